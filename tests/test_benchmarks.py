import ast
import importlib
import inspect
from pathlib import Path

import pytest

from benchmarks import page

SHARED = {"data", "measure", "page"}
MODULES = sorted(path.stem for path in Path(page.__file__).parent.glob("*.py"))


@pytest.mark.parametrize("name", MODULES)
def test_every_benchmark_imports(name):
    """Its functions' own imports of this project count too."""
    module = importlib.import_module(f"benchmarks.{name}")
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("streamcc"):
            imported = importlib.__import__(node.module, fromlist=[each.name for each in node.names])
            assert all(hasattr(imported, each.name) for each in node.names)


def test_the_page_names_every_benchmark():
    named = {command.split()[0] for command in page.commands(page.PAGE.read_text())}
    assert named - {"hardware"} == set(MODULES) - SHARED


def test_only_a_commands_own_section_is_replaced():
    text = "a\n<!-- one -->\nold\n<!-- / -->\nb\n<!-- one more -->\nkept\n<!-- / -->\n"
    assert page.filled(text, "one", r"| \1 |") == text.replace("old", "\n| \\1 |\n")
