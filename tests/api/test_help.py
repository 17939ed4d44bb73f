"""`help` describes every public name in full, and its examples run."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
import uuid
from typing import get_args

import pytest
from pydantic import BaseModel

import streamcc
from streamcc.api.public import keywords_of
from streamcc.core.docstrings import completed, entries

NEVER_FAIL = {"LiveClusters.close"}


def public():
    for name in streamcc.__all__:
        yield name, (value := getattr(streamcc, name))
        for part, member in inspect.getmembers(value) if inspect.isclass(value) else ():
            function = member.fget if isinstance(member, property) else member
            ours = inspect.isroutine(function) and str(getattr(function, "__module__", "")).startswith(
                "streamcc"
            )
            if ours and not part.startswith(("_", "model_")):
                yield f"{name}.{part}", member


def models_in(kind):
    if inspect.isclass(kind) and issubclass(kind, BaseModel):
        yield kind
        for field in kind.model_fields.values():
            yield from models_in(field.annotation)
    for each in get_args(kind):
        yield from models_in(each)


PUBLIC = dict(public())


@pytest.mark.parametrize("name", PUBLIC)
def test_parameters_result_and_errors_are_described(name):
    value = PUBLIC[name]
    doc = value.__doc__
    assert ">>> " in doc
    headings = re.findall(r"^(Args|Returns|Raises):$", doc, re.M)
    assert headings == [each for each in ("Args", "Returns", "Raises") if each in headings]
    assert not re.search(r"docs/|\.md\b|--[a-z]", doc)
    if inspect.isroutine(value):
        assert list(entries(doc, "Args")) == keywords_of(value)
        assert ("\nReturns:\n" in doc) == (inspect.signature(value).return_annotation is not None)
        assert bool(entries(doc, "Raises")) == (name not in NEVER_FAIL)
    elif dataclasses.is_dataclass(value):
        assert list(entries(doc, "Attributes")) == [field.name for field in dataclasses.fields(value)]
    elif inspect.isclass(value) and "__init__" in vars(value):
        assert list(entries(doc, "Args")) == keywords_of(value.__init__)
    for model in models_in(value):
        assert list(entries(model.__doc__, "Attributes")) == list(model.model_fields)


def test_shared_keywords_and_inherited_fields_are_among_them():
    described = entries(streamcc.bound.__doc__, "Args")
    assert {"engine", "charset", "must_link"} < described.keys()
    assert described["distance"].endswith("at most threshold=.")
    assert '"fail" or "skip"' in described["on_error"]
    assert entries(streamcc.Bound.__doc__, "Attributes")["passes"] == "how often the data was read."


def test_a_docstring_keeps_its_own_entries_and_gets_a_missing_section_before_its_example():
    shared = {"a": "shared.", "b": "shared."}
    assert completed("Do.\n\nArgs:\n    b: own.\n\n>>> 1", "Args", "ab", shared) == (
        "Do.\n\nArgs:\n    a: shared.\n    b: own.\n\n>>> 1"
    )
    assert completed("Do.\n\n>>> 1", "Args", "a", shared) == "Do.\n\nArgs:\n    a: shared.\n\n>>> 1"


def test_python_may_strip_the_docstrings():
    code = "import streamcc.api.public as p; assert p.public()(lambda seed: seed)(7) == 7"
    subprocess.run([sys.executable, "-OO", "-c", code], check=True)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.kafka] * ("9092" in each.__doc__))
        for name, each in PUBLIC.items()
    ],
)
def test_the_example_runs(name, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    doc = PUBLIC[name].__doc__
    if "9092" in doc:
        doc = doc.replace("localhost:9092/", f"{request.getfixturevalue('broker')}/test-{uuid.uuid4().hex}-")
    example = doctest.DocTestParser().get_doctest(doc, {"LiveClusters": streamcc.LiveClusters}, name, None, 0)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed
