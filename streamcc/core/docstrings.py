"""Docstrings that get the entries which they share with others at import, so that `help` shows them all."""

import inspect
import re
import textwrap
from collections.abc import Iterable, Mapping

_WIDTH = 100
_ORDER = ("Args", "Attributes", "Returns", "Raises", "Example")


def _section(heading: str) -> re.Pattern[str]:
    return re.compile(rf"^{heading}:\n((?:    .*\n)*)", re.M)


def entries(doc: str | None, heading: str) -> dict[str, str]:
    """Those of a section such as "Args", in which each starts with "name: " or "one, other: "."""
    section = _section(heading).search(inspect.cleandoc(doc or "") + "\n")
    found = re.findall(r"^    (\w[\w, ]*): (.*(?:\n     .*)*)", section[1] if section else "", re.M)
    return {name: " ".join(text.split()) for names, text in found for name in names.split(", ")}


def completed(doc: str | None, heading: str, names: Iterable[str], shared: Mapping[str, str]) -> str | None:
    """With an entry for each name in that section, in this order: its own, or else the shared one."""
    if doc is None:  # as under python -OO
        return None
    known, doc = {**shared, **entries(doc, heading)}, inspect.cleandoc(doc) + "\n"
    lines = [
        textwrap.fill(
            f"{name}: {known[name]}",
            _WIDTH,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
            break_on_hyphens=False,
        )
        for name in names
        if name in known
    ]
    if not lines:
        return doc.rstrip()
    section = "\n".join([f"{heading}:", *lines, ""])
    if own := _section(heading).search(doc):
        return (doc[: own.start()] + section + doc[own.end() :]).rstrip()
    headings = "|".join(_ORDER[_ORDER.index(heading) + 1 :])
    later = re.search(rf"^(({headings}):$|>>> )|\Z", doc, re.M)
    assert later
    return f"{doc[: later.start()].rstrip()}\n\n{section}\n{doc[later.start() :]}".rstrip()
