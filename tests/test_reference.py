"""The reference agrees with the code."""

import inspect
import re
import runpy
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from pydantic import BaseModel

import streamcc
from streamcc.cli import streamcc as cli
from streamcc.clusterers.augmented_rounding import verdicts
from streamcc.core.results import Result
from streamcc.engines.checkpoint import Manifest
from streamcc.kafka.commits import Claim
from streamcc.kafka.settings import Settings
from streamcc.kafka.wire.scores import MARKS
from streamcc.live import frames

DOCS = Path(__file__).parents[1] / "docs"
PUBLIC = [getattr(streamcc, name) for name in streamcc.__all__]
RESULTS = [each for each in PUBLIC if inspect.isclass(each) and issubclass(each, BaseModel)]


def page(name):
    return (DOCS / "reference" / f"{name}.md").read_text("utf-8")


def quoted(*pages):
    return set(re.findall(r"`(\w+)", "".join(map(page, pages))))


def built(name):
    """The text of each generated section, by its heading."""
    text = runpy.run_path(str(DOCS / "hooks.py"))["on_page_markdown"](page(name))
    return dict(re.findall(r"^#+ (\S+)\n\n````text\n(.*?)\n````", text, re.M | re.S))


def test_every_flag_is_generated_under_its_command():
    sections = built("commands")
    assert sections.keys() == cli.commands.keys()
    for name, command in cli.commands.items():
        flags = {flag for each in command.params for flag in each.opts if flag.startswith("--")}
        assert flags <= set(re.findall(r"--[\w-]+", sections[name]))


def test_every_public_name_is_generated_from_its_docstring():
    sections = built("python")
    for name, value in zip(streamcc.__all__, PUBLIC, strict=True):
        assert inspect.getdoc(value) in sections[f"streamcc.{name}"]
    assert sections["LiveClusters.add"].startswith("add(ids, vectors")
    assert "Clustering.labels" in sections
    assert "Clustering.model_dump" not in sections


def test_every_public_name_and_json_field_is_named():
    assert not set(streamcc.__all__) - quoted("python", "results")
    for model in RESULTS:
        schema = model.model_json_schema(mode="serialization")
        for part in schema, *schema.get("$defs", {}).values():
            assert not part["properties"].keys() - quoted("results")


def test_every_method_is_compared():
    options = [each for command in cli.commands.values() for each in command.params if each.name == "method"]
    cells = re.findall(r"^\| (.*?) \|", page("methods"), re.M)
    rows = re.findall(r"`([a-z][\w-]*)`", " ".join(cells))
    assert set(rows) == {choice for option in options for choice in option.type.choices}


def test_every_setting_is_listed():
    assert not {name.upper() for name in Settings.model_fields} - quoted("kafka")


def versions_of(model):
    field = model.model_fields["schema_version"]
    return set(get_args(field.annotation)), {field.default}


def test_the_versions_of_stored_formats_are_the_codes():
    rows = re.findall(r"^\| (\w[^|]*) \| ([\d, ]+) \| (.*) \|$", page("compatibility"), re.M)
    stated = {name: tuple(set(map(int, re.findall(r"\d+", c))) for c in cells) for name, *cells in rows}
    records = {1, *(int(mark.rpartition("-v")[2]) for mark in MARKS)}
    event = int(re.search(r'\{"schema":(\d+),"type"', page("topics"))[1])  # test_topic_parts writes this line
    assert stated == {
        "results, estimates and certificates": versions_of(Result),
        "records of an input topic": (records, records),
        "events": ({event}, {event}),
        "commits": versions_of(Claim),
        "checkpoints": versions_of(Manifest),
        "state folders": ({frames.VERSION}, {frames.VERSION}),
    }
    assert all(versions_of(model) == versions_of(Result) for model in RESULTS)


@pytest.mark.parametrize("d", [0.1, 0.35, 0.9])
def test_the_chances_of_a_predicted_pair_are_as_tabled(d):
    class Constant:
        def dissimilarities(self, a, b):
            return np.full(len(a), d)

    keys = np.arange(100_000, dtype=np.uint64)
    cells = re.search(rf"^\| {d} \| (.*) \| (.*) \|$", page("methods"), re.M).groups()
    stated = [{"always": 100, "never": 0}.get(cell) if "%" not in cell else int(cell[:2]) for cell in cells]
    drawn = verdicts(Constant(), 0, keys, keys + 1, keys, keys)
    assert [100 * each.mean() for each in drawn] == pytest.approx(stated, abs=1)
