"""Fields read as ids, numbers and operations, with the reason why a row can't be."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.jit import Array
from streamcc.formats.text.decoding import not_utf8
from streamcc.formats.text.fields import Fields
from streamcc.tables.columns import read_ops, unknown_op

NUMBER = re.compile(r"[-+−]?([0-9]+(\.[0-9]*|,[0-9]+)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
WHOLE = re.compile(r"[-+]?[0-9]+")
MISSING = re.compile(r"(?i)|#?n/?a|[-+]?(nan|inf|infinity)|null|none|#[a-z/0]+[!?]")
MISQUOTED = "a quotation mark is unclosed or has text after it"
_FLOAT = r"(?i)^[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)$"


def numbers(values: pa.Array, decimal_comma: bool) -> tuple[Array, Array]:
    """Binary values as float64, and which of them are no number. Those are NaN."""
    text = (pc.replace_substring(values, ",", ".") if decimal_comma else values).view(pa.string())
    with suppress(pa.ArrowInvalid, UnicodeError):
        return text.cast(pa.float64()).to_numpy(), np.zeros(len(text), bool)
    text = pc.ascii_trim_whitespace(pc.replace_substring(text, "\N{MINUS SIGN}", "-"))
    good = pc.match_substring_regex(text.view(pa.binary()), _FLOAT)
    return pc.if_else(good, text, "nan").cast(pa.float64()).to_numpy(), ~np.asarray(good)


def shown(value: pa.Scalar) -> str:
    return repr(value.as_py()[:40].decode(errors="replace"))


class CheckedFields:
    """The columns of one batch of rows. The first fault found in a row is the one reported."""

    def __init__(self, source: str, fields: Fields) -> None:
        self.source, self.fields = source, fields
        self.good = np.ones(len(fields), bool)
        self._faults: dict[int, str] = {}
        self.reject(fields.misquoted, lambda _: MISQUOTED)

    def reject(self, rows: Array, cause: Callable[[int], str]) -> None:
        for row in np.flatnonzero(rows & self.good).tolist():
            self._faults[row] = cause(row)
        self.good &= ~rows

    def forget(self, rows: Array) -> None:
        """These rows are no records at all, so they are not bad ones either."""
        for row in np.flatnonzero(rows).tolist():
            self._faults.pop(row, None)
        self.good &= ~rows

    def text(self, values: pa.Array) -> pa.Array:
        with suppress(pa.ArrowInvalid):
            return values.cast(pa.string())
        text = pa.array([value.decode(errors="replace") for value in values.to_pylist()], pa.string())
        changed = np.asarray(pc.not_equal(text.cast(pa.binary()), values))
        self.reject(changed, lambda row: not_utf8(values[row].as_py()))
        return text

    def deletions(self, op: int | None) -> Array:
        if op is None:
            return np.zeros(len(self.fields), bool)
        ops = self.text(self.fields.column(op))
        deleted, unknown = read_ops(ops)
        self.reject(unknown, lambda row: unknown_op(ops[row].as_py()))
        return deleted

    def broken(self) -> list[str]:
        lines = self.fields.lines
        return [f"{self.source}, line {lines[row]}: {self._faults[row]}" for row in sorted(self._faults)]

    def place(self) -> Callable[[int], str]:
        """Of the good rows."""
        source, lines = self.source, self.fields.lines[self.good]
        return lambda row: f"{source}, line {lines[row]}"

    def kept(self, values: pa.Array) -> pa.Array:
        return values if self.good.all() else values.filter(self.good)
