"""Vectors as text: a column for each dimension or a list in one column, word2vec and GloVe."""

import re
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.text.fields import BLANKS, Fields, split_fields
from streamcc.formats.text.sheet import Sheet, spelled
from streamcc.formats.text.values import NUMBER, CheckedFields, numbers, shown
from streamcc.formats.text.vector_columns import VectorColumns, vector_columns, word2vec_counts
from streamcc.sources import sizes
from streamcc.sources.checks import check_dimension, wrong_width
from streamcc.sources.records import Log, Records
from streamcc.sources.rules import account
from streamcc.tables.matrix import as_vectors
from streamcc.tables.pandas_index import IN_THE_INDEX, repeats

_TOTAL = re.compile(r"(?i)((grand |sub)?totals?|sum|summe|gesamt(ergebnis)?|mean|average):?")
_WRAPPING = r"^\s*(array|tensor)\(|,\s*(dtype|device|grad_fn|requires_grad)=[^,)]+|np\.\w+\("


def vector_log(sheet: Sheet, first_row: int) -> Log:
    name, declared = sheet.file.name, None
    if counts := word2vec_counts(sheet):
        line = split_fields(sheet.head, BLANKS, most_rows=1).lines[0]
        sheet, declared = replace(sheet, rows=sheet.rows[1:], skipped=int(line)), counts[0]
        columns = VectorColumns(list(range(1, sheet.width)), False, 0, None)
        if sheet.reading.id_column or sheet.reading.vector_column:
            columns = vector_columns(sheet)
    else:
        columns = vector_columns(sheet)
    index = (fields.column(0) for fields in sheet.batches())
    if columns.from_index and (not sheet.reading.index_ids or repeats(name, index, "1")):
        columns = columns._replace(ids=None)
    sample = [value for position in columns.values[:100] for value in sheet.sample(position)]
    width = len(columns.values)
    if columns.packed:
        lengths = pc.list_value_length(_lists(pa.array([value.encode() for value in sample], pa.binary())))
        width = (
            Counter(filter(None, lengths.to_pylist())).most_common(1)[0][0] if pc.sum(lengths).as_py() else 1
        )
    check_dimension(name, width)
    words = sheet.separator == BLANKS and not sheet.header and columns.ids == 0 and not columns.packed
    words &= width + 1 == sheet.width and len(re.findall(rb'(?m)^".+" ', sheet.head)) <= len(sheet.rows) / 2
    comma = not columns.packed and not any("." in value and NUMBER.fullmatch(value) for value in sample)
    part = _VectorRows(sheet, columns, width, words, comma, first_row, declared)
    what = "word2vec text" if counts else "GloVe text" if words else _described(sheet, columns)
    return Log(name, "vectors", [part], distinct=columns.ids is None, layout=what)


def _described(sheet: Sheet, columns: VectorColumns) -> str:
    first, last = sheet.title(columns.values[0]), sheet.title(columns.values[-1])
    parts = [f"text {sheet.described}", f"vectors in {first}" + (f" to {last}" if first != last else "")]
    if columns.ids is None:
        parts.append("rows numbered")
    else:
        parts.append(IN_THE_INDEX if columns.from_index else f"ids in {sheet.title(columns.ids)}")
    if columns.op is not None:
        parts.append(f"operations in {sheet.title(columns.op)}")
    if rest := sorted(set(range(sheet.width)) - {*columns.values, columns.ids, columns.op}):
        parts.append("ignoring " + ", ".join(map(sheet.title, rest[:5])) + ", …" * (len(rest) > 5))
    return ", ".join(parts)


def _lists(values: pa.Array) -> pa.Array:
    """The components of each value, as text."""
    if pc.match_substring(values, "(").true_count:
        values = pc.replace_substring(pc.replace_substring_regex(values, _WRAPPING, ""), ")", "")
    text = pc.ascii_trim(pc.replace_substring(values, ",", " ").view(pa.string()), "[]{}( \t\r\n")
    return pc.ascii_split_whitespace(pc.if_else(pc.equal(text, ""), None, text))


@dataclass(frozen=True)
class _VectorRows:
    sheet: Sheet
    columns: VectorColumns
    width: int
    words: bool
    """A vocabulary, in which " and # are words like any other, and a word may hold spaces."""
    decimal_comma: bool
    first_row: int
    declared: int | None

    def __call__(self) -> Generator[Records, None, None]:
        rows, last = 0, None
        with closing(self.sheet.batches(quotes=not self.words, comments=self.columns.ids != 0)) as batches:
            for batch in batches:
                for fields in self._blocks(batch):
                    records = self._records(fields, self.first_row + rows)
                    rows += len(records) + len(records.broken)
                    last = records if len(records) else last
                    yield records
        if last is not None and not self.words and _TOTAL.fullmatch(name := str(last.ids[-1])):
            what = f"the last row is read as a vector with the id {name!r}"
            account(last.place(len(last) - 1), what, "Remove it if it sums up the others")
        if self.declared not in (None, rows):
            raise InputError(
                f"{self.sheet.file.name}: the header counts {self.declared:,} words, but {rows:,} follow; "
                "if the file is not truncated, remove its first line"
            )

    def _blocks(self, fields: Fields) -> Iterator[Fields]:
        block = sizes.block_vectors(self.width)
        return (fields.only(slice(start, start + block)) for start in range(0, len(fields), block))

    def _records(self, fields: Fields, number: int) -> Records:
        cells, columns = CheckedFields(self.sheet.file.name, fields), self.columns
        deleted = cells.deletions(columns.op)
        if not self.words:
            expected = f"expected {self.sheet.width} fields separated by {spelled(self.sheet.separator)}"
            cells.reject(fields.counts > self.sheet.width, lambda i: f"{expected}, found {fields.counts[i]}")
        vectors = self._packed(cells, ~deleted) if columns.packed else self._spread(cells, ~deleted)
        if columns.ids is None:
            ids = pa.array(np.arange(number, number + len(fields)))
        else:
            names = self._words(cells) if self.words else fields.column(columns.ids)
            ids = cells.text(names)
            if columns.ids == 0 and not cells.good.all():  # "#tag" is an id only if a vector follows
                cells.forget(~cells.good & np.asarray(pc.match_substring_regex(names, "^[#%]")))
        good = cells.good
        return Records(
            cells.kept(ids),
            cells.place(),
            vectors=as_vectors(vectors if good.all() else vectors[good]),
            deleted=deleted[good] if deleted[good].any() else None,
            broken=cells.broken(),
            costly=True,
        )

    def _spread(self, cells: CheckedFields, live: Array) -> Array:
        counts, positions = cells.fields.counts, np.array(self.columns.values)
        present = np.searchsorted(positions, counts)
        cells.reject(live & (present < self.width), lambda i: wrong_width(present[i], self.width))
        if self.words:
            positions = positions + np.maximum(counts - self.sheet.width, 0)[:, None]
        return self._matrix(cells, live & cells.good, positions)

    def _matrix(self, cells: CheckedFields, rows: Array, positions: Array) -> Array:
        values = cells.fields.only(rows).cells(positions if positions.ndim == 1 else positions[rows])
        return self._parsed(cells, rows, values)

    def _packed(self, cells: CheckedFields, live: Array) -> Array:
        values = cells.fields.column(self.columns.values[0])
        cut = "the vector was cut short with '...' when it was printed; save it as a list"
        cells.reject(live & np.asarray(pc.match_substring(values, "...")), lambda _: cut)
        lists = _lists(values)
        widths = np.asarray(pc.list_value_length(lists).fill_null(0))
        cells.reject(live & (widths != self.width), lambda i: wrong_width(widths[i], self.width))
        unclosed = pc.and_not(pc.starts_with(values, "["), pc.ends_with(values, "]"))
        cells.reject(live & np.asarray(unclosed), lambda _: "the vector has no closing bracket")
        rows = live & cells.good
        return self._parsed(cells, rows, lists.filter(rows).flatten().view(pa.binary()))

    def _parsed(self, cells: CheckedFields, rows: Array, values: pa.Array) -> Array:
        """A row for each of the cells' rows, from the components of just the given ones."""
        parsed, bad = (each.reshape(-1, self.width) for each in numbers(values, self.decimal_comma))
        if bad.any():
            rank, faulty = np.cumsum(rows) - 1, np.zeros(len(rows), bool)
            faulty[rows] = bad.any(axis=1)

            def cause(row: int) -> str:
                at = int(bad[rank[row]].argmax())
                return f"dimension {at + 1} is {shown(values[rank[row] * self.width + at])}, not a number"

            cells.reject(faulty, cause)
        if rows.all():
            return parsed
        vectors = np.zeros((len(rows), self.width))
        vectors[rows] = parsed
        return vectors

    def _words(self, cells: CheckedFields) -> pa.Array:
        """What stands before the numbers. A spare number is no part of a word."""
        fields, words = cells.fields, cells.fields.column(0)
        if not (long := fields.counts > self.sheet.width).any():
            return words
        spaced, spare = words.to_pylist(), np.zeros(len(fields), bool)
        for row in np.flatnonzero(long):
            pieces = fields.values.slice(fields.starts[row], fields.counts[row] - self.width).to_pylist()
            spaced[row] = b" ".join(pieces)
            spare[row] = bool(NUMBER.fullmatch(pieces[-1].decode(errors="replace")))
        cells.reject(spare, lambda i: wrong_width(fields.counts[i] - 1, self.width))
        return pa.array(spaced, pa.binary())
