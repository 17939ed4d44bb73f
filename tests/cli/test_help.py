import re

import click
import pytest
from click.testing import CliRunner

from streamcc.cli import streamcc as cli
from streamcc.cli.sections import SECTIONS


def flags_of(command):
    return [max(each.opts, key=len) for each in command.params if isinstance(each, click.Option)]


@pytest.mark.parametrize("name", cli.commands)
def test_each_flag_is_explained_once_under_its_purpose_with_the_common_ones_first(name):
    command, text = cli.commands[name], CliRunner().invoke(cli, [name, "--help"]).stdout
    headings = re.findall(r"^(\w.*):$", text, re.M)
    shown = re.findall(r"^  (?:-\w, )?(--[\w-]+)", text.partition("Common options:")[2], re.M)
    assert headings == ["Common options", *(each for each in SECTIONS if each in headings)]
    assert sorted(shown) == sorted([*flags_of(command), "--help"])
    assert shown[: len(command.common.split())] == command.common.split()
    assert all(each.help for each in command.params if isinstance(each, click.Option))


def test_no_section_names_a_flag_that_is_gone():
    flags = {flag for command in cli.commands.values() for flag in flags_of(command)}
    assert set(" ".join(SECTIONS.values()).split()) - flags == {"--help"}


def test_commands_are_listed_in_their_order_and_not_cut_short():
    listing = CliRunner().invoke(cli, ["--help"]).stdout.partition("Commands:")[2]
    assert re.findall(r"^  (\w+)", listing, re.M) == list(cli.commands)
    assert "..." not in listing
