"""MkDocs fills the reference's `<!-- generated: NAME -->` lines from `--help` and from the docstrings."""

import inspect
import re
from collections.abc import Iterator
from typing import Any

import click

import streamcc
from streamcc.cli import streamcc as cli

WIDTH = 100


def _section(heading: str, text: str) -> str:
    """Fenced, so that nothing in the text is taken for Markdown."""
    return f"{heading}\n\n````text\n{text}\n````\n"


def commands() -> Iterator[str]:
    root = click.Context(cli, info_name="streamcc", terminal_width=WIDTH, **cli.context_settings)
    for name, command in cli.commands.items():
        yield _section(f"## {name}", command.get_help(click.Context(command, root, info_name=name)))


def _call(name: str, function: Any) -> str:
    """Without annotations, as many name types that are not public."""
    signature = inspect.signature(function)
    parameters = [
        each.replace(annotation=each.empty) for each in signature.parameters.values() if each.name != "self"
    ]
    return f"{name}{inspect.Signature(parameters)}"


def _members(kind: type) -> Iterator[tuple[str, Any]]:
    """The public methods and properties that streamcc defines, and not those of pydantic or scikit-learn."""
    for name, member in inspect.getmembers(kind):
        function = member.fget if isinstance(member, property) else member
        ours = inspect.isroutine(function) and str(getattr(function, "__module__", "")).startswith("streamcc")
        if ours and name[0] != "_" and function.__doc__:
            yield name, member


def _described(name: str, value: Any) -> str:
    built = inspect.isclass(value) and inspect.isfunction(vars(value).get("__init__"))
    head = f"{_call(name, value)}\n\n" if built or inspect.isroutine(value) else ""
    return head + (inspect.getdoc(value) or "")


def python() -> Iterator[str]:
    for name in sorted(streamcc.__all__, key=lambda name: (name[0].isupper(), name)):
        value = getattr(streamcc, name)
        yield _section(f"## streamcc.{name}", _described(name, value))
        for part, member in _members(value) if inspect.isclass(value) else ():
            yield _section(f"### {name}.{part}", _described(part, member))


def on_page_markdown(markdown: str, **_: object) -> str:
    parts = {"commands": commands, "python": python}
    return re.sub(r"<!-- generated: (\w+) -->", lambda match: "\n".join(parts[match[1]]()), markdown)
