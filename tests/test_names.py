import re
from collections import Counter
from pathlib import Path

import streamcc

STORED_TWICE = {"Pair"}
"""Checkpoints name one of them, and pickled sweeps the other."""


def test_no_two_classes_share_a_name():
    sources = (path.read_text(encoding="utf-8") for path in Path(streamcc.__file__).parent.rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"(?m)^class _?(\w+)", text))
    assert {name for name, count in names.items() if count > 1} == STORED_TWICE
