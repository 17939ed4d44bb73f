"""Finding a column by its name or position, and the names that have a meaning in every format."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array

ID_NAMES = ("id", "ids", "uid", "uuid")
"""No other column is taken for the id unasked: a column of labels would merge its rows."""
ROW_NUMBERS = ("", "unnamed0", "index")
"""What pandas and R call the column in which they number the rows."""
LABEL_NAMES = ("label", "labels", "class", "target", "cluster", "category")
KEY_NAME = re.compile(r"(?i:word|token|name|key|file|filename|path|url|.*[\W_]id)|.*[a-z]I[Dd]")
"""Neither these nor labels are dimensions, even if they hold numbers."""
VECTOR_COLUMNS = 9
"""So many columns of numbers are a vector, unless two others are named as the ends of edges."""


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).lower()


def listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:12]) + (", …" if len(names) > 12 else "")


def named(names: Sequence[str], name: str) -> int | None:
    """The position of a column by its exact name, or else by its plain one."""
    if name in names:
        return names.index(name)
    matches = [i for i, each in enumerate(names) if plain(each) == plain(name)]
    return matches[0] if len(matches) == 1 else None


def first_named(names: Sequence[str], choices: Sequence[str]) -> int | None:
    """The position of the column that has the earliest of these plain names."""
    spelled = [plain(name) for name in names]
    return next((spelled.index(choice) for choice in choices if choice in spelled), None)


def numbered_family(names: Sequence[str]) -> list[str]:
    """The names that differ only in their digits, such as x0 and x1, if most do."""
    stems = [re.sub("[0-9]+", "0", name) for name in names]
    stem, count = Counter(stems).most_common(1)[0] if stems else ("", 0)
    most = "0" in stem and count > max(1, len(names) / 2)
    return [name for name, own in zip(names, stems, strict=True) if most and own == stem]


def one_column(
    source: str, names: Sequence[str], flag: str, choice: str | None, candidates: Sequence[str]
) -> str | None:
    """The column that the flag names, or else the only candidate."""
    if choice is not None:
        return names[chosen(source, names, len(names), choice, flag)]
    if len(candidates) > 1:
        raise InputError(f"{source} has columns {listed(candidates)}: choose one with {flag}")
    return candidates[0] if candidates else None


def chosen(source: str, names: Sequence[str] | None, width: int, column: int | str, flag: str) -> int:
    """The position, from 0, of the column that a flag gives by name or by position from 1."""
    if isinstance(column, str):
        if names and (position := named(names, column)) is not None:
            return position
        column = int(column) if column.isdecimal() and len(column) < 19 else column
    if isinstance(column, int) and 1 <= column <= width:
        return column - 1
    present = listed(names) if names else f"numbered 1 to {width}"
    raise InputError(f"{source} has no column {column!r} for {flag}; its columns are {present}")


def read_ops(ops: pa.Array) -> tuple[Array, Array]:
    """Which rows are deletions, and which have an unknown op. A missing op is an insertion."""
    words = pc.ascii_lower(pc.ascii_trim_whitespace(ops.cast(pa.large_string()).fill_null("")))
    codes = pc.index_in(words, value_set=pa.array(["delete", "insert", ""], pa.large_string()))
    found = np.asarray(codes.fill_null(-1))
    return found == 0, found < 0


def unknown_op(op: object) -> str:
    return f"the op is {op!r}, not 'insert' or 'delete'"
