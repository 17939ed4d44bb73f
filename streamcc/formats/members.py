"""What the formats share that may hold several tables."""

from collections.abc import Sequence

from streamcc.core.errors import InputError
from streamcc.sources.options import Reading
from streamcc.sources.rules import listed, only_reading


def chosen_table(source: str, names: Sequence[str], reading: Reading) -> str:
    """The one that --table names, or else the only one."""
    if not names:
        raise InputError(f"{source} holds no table")
    if reading.table is None:
        advice = "Choose one with --table, or save it as a file of its own"
        return only_reading(source, "the table", {repr(name): name for name in names}, advice)
    if reading.table not in names:
        raise InputError(f"{source} has no table {reading.table!r}; it has {listed([*map(repr, names)])}")
    return str(reading.table)
