"""Delimited text split into fields, with the true number of each line.

Arrow's CSV reader knows neither comments nor runs of blanks, and loses line numbers at empty lines.
"""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from streamcc.core.jit import Array, inlined, kernel

BLANKS = " "
"""As a separator: any run of spaces and tabs."""

_TAB, _LF, _CR, _SPACE, _QUOTE, _HASH, _PERCENT, _ZERO = b'\t\n\r "#%0'
_SLASH, _A, _Z, _BANG, _QUERY = b"/AZ!?"
_UNCLOSED, _UNFINISHED = -1, -2


@dataclass(frozen=True)
class Fields:
    """The rows that hold data. Fields are trimmed and unquoted, and empty ones at the end are dropped."""

    values: pa.Array
    """Binary, as they need not be valid UTF-8."""
    starts: Array
    """Where each row begins in `values`."""
    counts: Array
    lines: Array
    misquoted: Array
    next_line: int
    consumed: int
    """The bytes of the text that were split."""

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, position: int | Array) -> pa.Array:
        """One field of every row: empty where the row is too short."""
        return self.cells(np.asarray(position)[..., None])

    def cells(self, positions: Array) -> pa.Array:
        """Row by row, the fields at these positions, which may differ from row to row."""
        there = (positions >= 0) & (positions < self.counts[:, None])
        picks = np.where(there, self.starts[:, None] + positions, len(self.values) - 1)
        return self.values.take(picks.ravel())

    def row(self, i: int, most: int | None = None) -> list[str]:
        values = self.values.slice(self.starts[i], min(self.counts[i], most or self.counts[i]))
        return [value.decode(errors="replace") for value in values.to_pylist()]

    def only(self, rows: Array | slice) -> "Fields":
        return replace(
            self,
            starts=self.starts[rows],
            counts=self.counts[rows],
            lines=self.lines[rows],
            misquoted=self.misquoted[rows],
        )


def split_fields(
    text: bytes,
    separator: str,
    first_line: int = 1,
    *,
    quotes: bool = True,
    comments: bool = True,
    final: bool = True,
    most_rows: int = -1,
) -> Fields:
    """Split whole lines, which may end in LF, CRLF or CR. Lines that start with # or % are comments.

    Unless blanks are the separator, a quoted field may span lines. If the text is not `final`, a last
    row whose quotes are still open is not consumed.
    """
    data = _terminated(text)
    content = np.empty(len(data), np.uint8)
    bounds = np.empty(len(data) + 2, np.int32)
    rows = np.empty((len(data) // 2 + 1, 3), np.int32)
    fields, filled, lines, consumed = _split(
        data, ord(separator), quotes, comments, final, most_rows, content, bounds, rows
    )
    return _fields(content, bounds, rows[:filled], fields, first_line, lines, consumed)


def split_verbatim(
    text: bytes,
    separator: str | None,
    first_line: int = 1,
    *,
    quotes: bool = True,
    final: bool = True,
    most_rows: int = -1,
) -> tuple[Fields, Array]:
    """Like `split_fields`, but every line is a row, and nothing is trimmed or dropped. A field keeps the
    quotation marks that don't enclose it. Also gives where each row starts and ends in the text.

    Without a separator, a row is one field.
    """
    data = _terminated(text)
    content = np.empty(len(data), np.uint8)
    bounds = np.empty(len(data) + 2, np.int32)
    rows = np.empty((len(data) + 1, 5), np.int32)
    fields, filled, lines, consumed = _split_verbatim(
        data[: len(data) * bool(text)],
        ord(separator or "\0"),
        quotes,
        final,
        most_rows,
        content,
        bounds,
        rows,
    )
    return _fields(content, bounds, rows[:filled, :3], fields, first_line, lines, consumed), rows[:filled, 3:]


def _fields(
    content: Array, bounds: Array, rows: Array, fields: int, first_line: int, lines: int, consumed: int
) -> Fields:
    buffers = [None, pa.py_buffer(bounds), pa.py_buffer(content)]
    starts, numbers, misquoted = rows.T
    return Fields(
        pa.Array.from_buffers(pa.binary(), fields + 1, buffers),
        starts,
        np.diff(starts, append=fields),
        numbers.astype(np.int64) + first_line,
        misquoted != 0,
        first_line + lines,
        consumed,
    )


def whole_pairs(text: bytes, separator: str) -> Array | None:
    """Two rows of integers, if every line is just two numbers that would be written back the same."""
    data = _terminated(text)
    pairs = np.empty((2, len(data) // 4 + 1), np.int64)
    count = _whole_pairs(data, ord(separator), pairs)
    return pairs[:, :count] if count > 0 else None


def _terminated(text: bytes) -> Array:
    """A line break at the end stops every inner loop of the kernels."""
    return np.frombuffer(text + b"\n" * (not text.endswith((b"\n", b"\r"))), np.uint8)


@kernel
def _whole_pairs(data: Array, separator: int, pairs: Array) -> int:
    one, size = np.uint64(1), np.uint64(len(data))  # unsigned indices need no test for wrapping round
    i = count = np.uint64(0)
    while i < size:
        for end in range(2):
            start, number = i, np.int64(0)
            while data[i] >= _ZERO and data[i] <= _ZERO + 9:
                number = 10 * number + np.int64(data[i]) - _ZERO
                i += one
            if i == start or i - start > 18 or (data[start] == _ZERO and i - start > 1):
                return -1
            byte = data[i]
            i += one
            if end == 0:
                if byte != separator:
                    return -1
            elif byte == _CR:
                if i < size and data[i] == _LF:
                    i += one
            elif byte != _LF:
                return -1
            pairs[end, count] = number
        count += one
    return np.int64(count)  # type: ignore[return-value]


@inlined
def _is_comment(data: Array, i: int, separator: int) -> bool:
    """A spreadsheet's #N/A, #DIV/0! or #NAME? before a separator is a value."""
    if data[i] != _HASH:
        return bool(data[i] == _PERCENT)
    end = i + 1
    while data[end] == _SLASH or data[end] == _ZERO or (data[end] >= _A and data[end] <= _Z):
        end += 1
    if end > i + 3 and (data[end] == _BANG or data[end] == _QUERY):
        return bool(data[end + 1] != separator)
    return not (end == i + 4 and data[i + 2] == _SLASH and data[end] == separator)


@inlined
def _closing_quote(data: Array, i: int, separator: int) -> int:
    """A field spans lines only if it ends well, so that a stray quotation mark spoils just its own line."""
    spans = False
    while i < len(data) and (data[i] != _QUOTE or data[i + 1] == _QUOTE):
        spans |= data[i] == _LF or data[i] == _CR
        if spans and separator == _SPACE:
            return _UNCLOSED
        i += 2 if data[i] == _QUOTE else 1
    if i == len(data):
        return _UNFINISHED
    after = i + 1
    while data[after] == _SPACE:
        after += 1
    return i if not spans or data[after] == separator or data[after] in (_LF, _CR) else _UNCLOSED


@kernel
def _split(
    data: Array,
    separator: int,
    quotes: bool,
    comments: bool,
    final: bool,
    most_rows: int,
    content: Array,
    bounds: Array,
    rows: Array,
) -> tuple[int, int, int, int]:
    """Fill the fields, one spare empty field, and (first field, line, misquoted) for each row."""
    tab_is_blank = separator != _TAB
    other_separator = _TAB if separator == _SPACE else separator
    i = size = fields = filled = line = 0
    bounds[0] = 0
    while i < len(data) and filled != most_rows:
        row_start, row_line = i, line
        if data[i] == 0xEF and data[i + 1] == 0xBB and data[i + 2] == 0xBF:  # a byte-order mark
            i += 3
        first = used = fields
        misquoted = False
        while True:
            while data[i] == _SPACE or (data[i] == _TAB and tab_is_blank):
                i += 1
            if comments and fields == first and _is_comment(data, i, separator):
                while data[i] != _LF and data[i] != _CR:
                    i += 1
                break
            quoted = quotes and data[i] == _QUOTE
            if quoted:
                i += 1
                close = _closing_quote(data, i, separator)
                if close == _UNFINISHED and not final:
                    bounds[first + 1] = bounds[first]
                    return first, filled, row_line, row_start
                misquoted |= close < 0
                while i < close:
                    content[size] = data[i]
                    size += 1
                    line += data[i] == _LF or (data[i] == _CR and data[i + 1] != _LF)
                    i += 2 if data[i] == _QUOTE else 1
                i += close >= 0
            start = size
            byte = data[i]
            while byte != separator and byte != other_separator and byte != _LF and byte != _CR:
                content[size] = byte
                size += 1
                i += 1
                byte = data[i]
            while size > start and (content[size - 1] == _SPACE or content[size - 1] == _TAB):
                size -= 1
            misquoted |= quoted and size > start
            fields += 1
            bounds[fields] = size
            if size > bounds[fields - 1] or misquoted or (quoted and separator == _SPACE):
                used = fields
            if byte in (_LF, _CR):
                break
            i += 1
        fields = used
        if used > first:
            rows[filled, 0], rows[filled, 1], rows[filled, 2] = first, row_line, misquoted
            filled += 1
        i += 2 if data[i] == _CR and i + 1 < len(data) and data[i + 1] == _LF else 1
        line += 1
    bounds[fields + 1] = size
    return fields, filled, line, i


@kernel
def _split_verbatim(
    data: Array,
    separator: int,
    quotes: bool,
    final: bool,
    most_rows: int,
    content: Array,
    bounds: Array,
    rows: Array,
) -> tuple[int, int, int, int]:
    """As `_split`, and each row also has its start and its end."""
    i = size = fields = filled = line = 0
    bounds[0] = 0
    while i < len(data) and filled != most_rows:
        row_start, row_line, first = i, line, fields
        misquoted = False
        while True:
            opening, close = i, _UNCLOSED
            while data[opening] == _SPACE and separator != _SPACE:
                opening += 1
            quoted = quotes and data[opening] == _QUOTE
            if quoted:
                close = _closing_quote(data, opening + 1, separator)
                if close == _UNFINISHED and not final:
                    bounds[first + 1] = bounds[first]
                    return first, filled, row_line, row_start
            end, enclosed = max(i, close + 1), close >= 0
            while data[end] != separator and data[end] != _LF and data[end] != _CR:
                enclosed &= data[end] == _SPACE
                end += 1
            misquoted |= quoted and not enclosed
            i, stop = (opening + 1, close) if enclosed else (i, end)
            while i < stop:
                content[size] = data[i]
                size += 1
                line += data[i] == _LF or (data[i] == _CR and data[i + 1] != _LF)
                i += 2 if enclosed and data[i] == _QUOTE else 1
            fields += 1
            bounds[fields] = size
            i = end + 1
            if data[end] != separator:
                break
        rows[filled, 0], rows[filled, 1], rows[filled, 2] = first, row_line, misquoted
        rows[filled, 3], rows[filled, 4] = row_start, end
        filled += 1
        i += data[end] == _CR and i < len(data) and data[i] == _LF
        line += 1
    bounds[fields + 1] = size
    return fields, filled, line, i
