import pickle
from pathlib import Path

import pytest

from streamcc.api.arguments import reading_of
from streamcc.cli import streamcc as cli
from streamcc.core.errors import InputError
from streamcc.sources.keywords import KEYWORDS
from streamcc.sources.options import Reading


@pytest.mark.parametrize("command", ["estimate", "sweep", "cluster", "bound"])
def test_every_keyword_is_a_flag_with_the_same_default(command):
    given = cli.commands[command].make_context(command, ["source"]).params
    assert reading_of({name: given[name] for name in KEYWORDS}) == Reading()


def test_values_take_one_form():
    reading = reading_of({"columns": "a, 2", "spool_dir": "~/spool"})
    assert (reading.columns, reading.spool_dir) == (("a", "2"), Path.home() / "spool")
    assert pickle.loads(pickle.dumps(reading)) == reading


@pytest.mark.parametrize(
    "options", [{"columns": (0, 1)}, {"columns": "a"}, {"score_column": 0}, {"spool_dir": 3}, {"kind": "x"}]
)
def test_a_bad_value_is_named(options):
    with pytest.raises(InputError, match=f"{next(iter(options))} can't be"):
        reading_of(options, threshold=0.5)
