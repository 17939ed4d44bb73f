"""Rerun the benchmarks that docs/benchmarks.md names, and put what they print in its place there."""

import argparse
import platform
import re
import shlex
import subprocess
import sys
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
SECTION = re.compile(r"^(<!-- (\w[^\n]*) -->\n).*?^(<!-- / -->)$", re.M | re.S)


def commands(text: str) -> list[str]:
    return [match[2] for match in SECTION.finditer(text)]


def filled(text: str, command: str, output: str) -> str:
    return SECTION.sub(lambda m: f"{m[1]}\n{output.strip()}\n\n{m[3]}" if m[2] == command else m[0], text)


def hardware() -> str:
    from psutil import virtual_memory

    from streamcc.core.machine import cores

    described = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    model = next(iter(re.findall(r"model name\s*: (.*)", described)), platform.machine())
    return (
        f"Measured on {cores()} cores ({model}) with {virtual_memory().total / 1e9:.0f} GB, "
        f"under {platform.system()} and Python {platform.python_version()}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that the page describes")
    parser.add_argument("only", nargs="*", help="run only the commands that contain one of these")
    arguments = parser.parse_args()
    failed = []
    for command in commands(PAGE.read_text()):
        if arguments.only and not any(part in command for part in arguments.only):
            continue
        print(command, flush=True)
        if command == "hardware":
            output = hardware()
        else:
            name, *words = (arguments.data if word == "DATA" else word for word in shlex.split(command))
            run = subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *words], stdout=subprocess.PIPE)
            if run.returncode:
                failed.append(command)
                continue
            output = f"`python -m benchmarks.{command}`\n\n{run.stdout.decode().strip()}"
        PAGE.write_text(filled(PAGE.read_text(), command, output))
    sys.exit(f"These failed, and keep their old figures: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
