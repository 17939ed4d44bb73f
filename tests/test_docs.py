"""The manual: its examples run, its links lead somewhere, and its reference is complete."""

import ast
import asyncio
import gzip
import inspect
import re
import shlex
import uuid
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner
from pydantic import BaseModel

import streamcc
from streamcc.cli import streamcc as cli
from streamcc.core.results import LiveEstimate

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)
BROKER = re.compile(r"(?:localhost|127\.0\.0\.1):9092")
TOPICS = {
    "items": "vectors.npy",
    "embeddings": "vectors.npy",
    "matches": "matches.parquet",
    "links": "matches.parquet",
}
"""The topics that examples expect to find, and what they hold."""


def examples(text):
    """In the page's order: the source of each Python block, and the arguments of each command."""
    for language, body in FENCE.findall(text):
        if language == "python":
            yield body
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                if command := re.match(r"\s*(?:\$ )?(?:\S*bin/)?streamcc (.*)", line):
                    yield shlex.split(command[1], comments=True)


def run_python(source, names):
    code = compile(source, "<example>", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT)
    if inspect.iscoroutine(result := eval(code, names)):
        asyncio.run(result)


def run_command(arguments):
    if "--time-limit" in arguments:
        arguments = [*arguments, "--time-limit", "0.1"]  # the last one counts
    if arguments[0] == "watch":
        arguments = [*arguments, "--count", "1"]
    result = CliRunner().invoke(cli, arguments, catch_exceptions=False)
    assert result.exit_code == 0, f"streamcc {shlex.join(arguments)}\n{result.output}"
    assert result.stdout
    return result.stdout


def needs_more(arguments, earlier):
    """Servers, what waits for them, and the embed extra. Other tests run those."""
    name = arguments[0]
    waits = name == "watch" and not any("--publish" in each for each in earlier)
    waits |= name == "follow" and arguments[1].startswith("kafka://") and "--until-end" not in arguments
    return name in ("monitor", "worker", "embed") or "--engine" in arguments or waits


@pytest.fixture
def names(tmp_path, monkeypatch):
    """Writes the files that examples read, and gives the variables that they take for granted."""
    monkeypatch.chdir(tmp_path)
    rng, ids = np.random.default_rng(0), np.arange(1260)  # enough for a budget of 2%
    known, labels = ids // 6, ids // 5
    vectors = (rng.normal(size=(210, 32))[known] + 0.3 * rng.normal(size=(1260, 32))).astype("f")
    chance = np.where(known[:, None] == known, 0.9, 0.0002)
    u, v = np.nonzero(np.triu(rng.random(chance.shape) < chance, 1))

    np.save("vectors.npy", vectors)
    pq.write_table(pa.table({"id": ids, "vector": list(vectors)})[:60], "songs.parquet")
    pq.write_table(pa.table({"u": u, "v": v}), "matches.parquet")
    np.savetxt("graph.txt", np.c_[u, v], "%d")
    Path("graph.txt.gz").write_bytes(gzip.compress(Path("graph.txt").read_bytes()))
    for name, column in ("labels.txt", labels), ("dbscan.txt", labels), ("known.txt", known):
        np.savetxt(name, column, "%d")
    titles = ["Harbour Lights", "Robot Breakfast", "Harbour lights (live)"]
    tables = {
        "edges.csv": {"u": u, "v": v},
        "today.csv": {"u": u, "v": v},
        "clusters.csv": {"id": ids, "cluster": labels},
        "yesterday.csv": {"id": ids, "cluster": labels},
        "predictions.csv": {
            "match_probability": rng.random(len(u)) ** 0.2,
            "unique_id_l": u,
            "unique_id_r": v,
        },
        "pairs.csv": {"u": u, "v": v, "match_probability": rng.random(len(u))},
        "people.csv": {"id": ids, "source": ids % 6},
        "truth.csv": {"id": ids, "cluster": known},
        "firms.csv": {"name": ["Acme Tools Inc.", "ACME Tools, Inc", "Globex Corporation"]},
        "same.csv": {"u": [0], "v": [1]},
        "different.csv": {"u": [1], "v": [2]},
        "songs.csv": {"title": titles, "artist": titles, "album": titles, "year": [1999, 2004, 2001]},
        **{f"{name}.csv": {"name": titles, "text": titles} for name in ("abt", "buy", "train", "test")},
    }
    for name, columns in tables.items():
        pyarrow.csv.write_csv(pa.table(columns), name)
    return {"streamcc": streamcc, "vectors": vectors, "labels": labels, "known": known}


def on_broker(text, broker):
    """The page with this broker for its own, and with topics that no other test has."""
    prefix = f"kafka://{broker}/docs-{uuid.uuid4().hex}-"
    text = BROKER.sub(broker, text).replace(f"kafka://{broker}/", prefix)
    for topic, file in TOPICS.items():
        if prefix + topic in str(list(examples(text))):
            streamcc.produce(file, prefix + topic, partitions=2)
    return text


def pages_with_examples():
    for page in PAGES:
        if found := list(examples(page.read_text("utf-8"))):
            yield pytest.param(
                page, id=page.name, marks=[pytest.mark.kafka] if BROKER.search(str(found)) else []
            )


@pytest.mark.parametrize("page", list(pages_with_examples()))
def test_the_examples_run(page, names, request):
    text, earlier = page.read_text("utf-8"), []
    if request.node.get_closest_marker("kafka"):
        text = on_broker(text, request.getfixturevalue("broker"))
    for example in examples(text):
        if isinstance(example, str):
            run_python(example, names)
        elif needs_more(example, earlier):
            cli.commands[example[0]].make_context(example[0], example[1:])
        else:
            run_command(example)
            earlier.append(example)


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


def test_the_reference_names_every_command_public_name_and_json_field():
    wanted = {*cli.commands, *streamcc.__all__}
    for model in LiveEstimate, *(getattr(streamcc, name) for name in streamcc.__all__):
        if inspect.isclass(model) and issubclass(model, BaseModel):
            schema = model.model_json_schema(mode="serialization")
            for part in schema, *schema.get("$defs", {}).values():
                wanted |= part["properties"].keys()
    assert not wanted - set(re.findall(r"`(\w+)", prose(ROOT / "docs/reference.md")))


def test_every_method_is_compared():
    options = [each for command in cli.commands.values() for each in command.params if each.name == "method"]
    rows = re.findall(r"^\| \[?`([\w-]+)`", prose(ROOT / "docs/methods.md"), re.M)
    assert set(rows) == {choice for option in options for choice in option.type.choices}
