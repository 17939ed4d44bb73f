"""The manual: its examples run and print what it shows, and its links lead somewhere.

Each page's examples run in order, in a folder of examples/samples.py. A `text` block directly after an
example is what that prints, or its error. `pytest tests/test_docs.py --rewrite-docs` brings those up to date.
"""

import contextlib
import io
import itertools
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import uuid
from pathlib import Path

import pytest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as cli

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
GUIDES = [ROOT / "README.md", DOCS / "getting-started.md", DOCS / "concepts.md", *DOCS.glob("guides/*.md")]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
EXAMPLE = re.compile(
    r"^```(?P<language>sh|python)\n(?P<code>.*?)^```$(?:\n\n```text\n(?P<shown>.*?)^```$)?", re.M | re.S
)
UNSTEADY = re.compile(r"[\d.]+ s\b|(?<=\.\d{4})\d+")
"""Timings, and the last digits of a float32 score, which depend on the processor."""
SETTING_UP = ("make ", "pip ", "source ", "export ", "docker ", "dask ", "python examples/samples.py ")
"""Lines that a reader runs before or beside the examples."""


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    runpy.run_path(str(ROOT / "examples/samples.py"))["main"](folder)
    return folder


@pytest.fixture
def in_samples(samples, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "samples"))


def run_python(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def needs_more(arguments):
    """Servers, what waits for them, and neural models. Other tests run those."""
    name = arguments[0]
    waits = name == "follow" and arguments[1].startswith("kafka://") and "--until-end" not in arguments
    neural = (name == "embed" or "--model" in arguments) and "trigrams" not in arguments
    return name in ("monitor", "worker") or "--engine" in arguments or waits or neural


def run_command(arguments, fails):
    if needs_more(arguments):
        cli.commands[arguments[0]].make_context(arguments[0], arguments[1:])
        return ""
    if arguments[0] == "watch":
        arguments = [*arguments, "--count", "1"]
    result = CliRunner().invoke(cli, [*arguments, "--quiet"] if fails else arguments, catch_exceptions=False)
    assert result.exit_code == (2 if fails else 0), f"streamcc {shlex.join(arguments)}\n{result.output}"
    return result.stderr if fails else result.stdout


def run_shell(code, shown):
    printed = ""
    for line in code.replace("\\\n", " ").splitlines():
        if line.startswith("streamcc "):
            printed += run_command(shlex.split(line, comments=True)[1:], (shown or "").startswith("error:"))
        elif line == "make demo" and shown is not None:
            printed += run_python((ROOT / "examples/demo.py").read_text(), {})
        elif not line.startswith(SETTING_UP):
            line = re.sub(r"^python ", f"{shlex.quote(sys.executable)} ", line)
            printed += subprocess.run(line, shell=True, check=True, stdout=subprocess.PIPE, text=True).stdout
    return printed


def pages_with_examples():
    for page in PAGES:
        if code := "".join(example["code"] for example in EXAMPLE.finditer(page.read_text("utf-8"))):
            marks = [pytest.mark.kafka] if "localhost:9092" in code else []
            yield pytest.param(page, id=str(page.relative_to(ROOT)), marks=marks)


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_the_examples_print_what_is_shown(page, in_samples, request):
    broker = request.getfixturevalue("broker") if request.node.get_closest_marker("kafka") else ""
    own, names = f"docs-{uuid.uuid4().hex}-", {}  # no other test has topics with this prefix

    def as_run(example):
        code = (
            example["code"]
            .replace("localhost:9092/", f"localhost:9092/{own}")
            .replace("localhost:9092", broker)
        )
        shown = example["shown"]
        printed = run_python(code, names) if example["language"] == "python" else run_shell(code, shown)
        printed = printed.replace(f"{broker}/{own}", "localhost:9092/").replace(own, "")
        if shown is None or UNSTEADY.sub("", printed) == UNSTEADY.sub("", shown):
            return example[0]
        return f"{example[0][: example.start('shown') - example.start()]}{printed}```"

    text = page.read_text("utf-8")
    true = EXAMPLE.sub(as_run, text)
    if request.config.getoption("--rewrite-docs"):
        page.write_text(true, "utf-8")
    else:
        assert text == true, "if the new output is right, run with --rewrite-docs and reread the page"


def test_no_output_in_a_guide_escapes_that_check():
    assert not [page.name for page in GUIDES if "```text" in EXAMPLE.sub("", page.read_text("utf-8"))]


def test_the_five_nodes_of_the_concepts(in_samples):
    page = (DOCS / "concepts.md").read_text("utf-8")
    edges = {line.replace(",", "") for line in Path("five.csv").read_text().split()[1:]}

    def mistakes(clusters):
        together = {u + v for cluster in clusters for u, v in itertools.combinations(sorted(cluster), 2)}
        return len(edges - together), len(together - edges)

    def pivot(order):
        if not order:
            return []
        cluster = "".join(v for v in order if v == order[0] or "".join(sorted(v + order[0])) in edges)
        return [cluster, *pivot([v for v in order if v not in cluster])]

    costs, clusterings = [], {}
    for name, cell, *figures in re.findall(r"^\| (.+) \| (`.+`) \| (\d) \| (\d) \| (\d) \|$", page, re.M):
        clusters = clusterings[name] = cell.replace("`", "").split()
        score = streamcc.score("five.csv", {node: cluster for cluster in clusters for node in cluster})
        assert [score.split, score.joined, score.cost] == [*map(int, figures)]
        assert (score.split, score.joined) == mistakes(clusters)
        costs.append(score.cost)
        if name in ("the best", "Pivot, starting at c"):
            assert f"a gap of {score.gap:.0%}" in page
    assert re.findall(r">cost (\d)<", (DOCS / "img/five.svg").read_text()) == [*map(str, costs[:3])]
    assert [set(each) for each in pivot("cabde")] == [*map(set, clusterings["Pivot, starting at c"])]
    assert pivot("abcde") == clusterings["the best"]
    assert (
        f"1 − {min(costs)} / {len(edges)} = {streamcc.estimate('five.csv').clusterability.value:.2f}" in page
    )


def test_the_readmes_figures_are_those_of_the_benchmarks():
    number = re.compile(r"\d+(?:[.,]\d+)*")
    figures = (ROOT / "README.md").read_text("utf-8").split("## Figures")[1].split("##")[0]
    assert set(number.findall(figures)) <= set(number.findall((DOCS / "benchmarks.md").read_text("utf-8")))


def prose(page):
    return FENCE.sub("", page.read_text("utf-8"))


def anchors(page):
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", prose(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken
