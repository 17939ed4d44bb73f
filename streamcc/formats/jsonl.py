"""JSON Lines: an object a line, whose fields are the columns of a table, or a bare list a line."""

import codecs
import re
import reprlib
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import chain, repeat
from typing import Any, BinaryIO

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.core.snapshot import Kind
from streamcc.formats.text.decoding import chunks_of, not_utf8
from streamcc.formats.text.table import open_table as delimited_table
from streamcc.sources.files import File
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.tables.json_objects import INEXACT, LISTS, JsonRow, exactly_loaded, numbers_in, schema_of
from streamcc.tables.layout import Layout, layout_of
from streamcc.tables.lookalikes import SAMPLE, refuse_triples
from streamcc.tables.reader import BatchConverter
from streamcc.tables.table import ROW, Table, TableBatch, Verbatim, Wanted

_NON_FINITE = re.compile(rb'("(?:[^"\\]++|\\.)*+"?)|NaN|-?Infinity')
"""Python's `json` writes these, which JSON lacks. The group is a string, which is left as it is."""
_Parsed = tuple[list[JsonRow], Array, dict[int, str]]


def open_table(file: File, reading: Reading, wanted: Wanted) -> Table:
    """Its columns are the fields of the first object, or of all if the whole table is wanted."""
    if wanted.whole:
        return _whole_table(file, reading)

    def objects() -> Generator[tuple[list[JsonRow], Array], None, None]:
        with closing(_JsonLines(file, reading, lists=None).parsed()) as chunks:
            for rows, numbers, faults in chunks:
                _refuse_faults(file, numbers, faults)
                if rows:
                    yield rows, numbers

    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        with closing(objects()) as chunks:
            for rows, numbers in chunks:
                yield TableBatch([list(map(dict.get, rows, repeat(names[i]))) for i in positions], numbers)

    with closing(chunks_of(file, reading)) as text:
        if not wanted.prose and not re.search(rb"(?m)^[ \t]*[\[{]", next(text, b"")):  # a bare value a line
            return delimited_table(file, reading, wanted)
    with closing(objects()) as first:
        rows, numbers = next(first, ([], np.empty(0)))
    if rows and not rows[0]:
        raise InputError(
            f"{file.name}, line {numbers[0]}: the first object has no fields to name the columns"
        )
    names = list(rows[0]) if rows else []
    return Table(file, "JSON Lines", names, batches, unit="line")


def _refuse_faults(file: File, numbers: Array, faults: dict[int, str]) -> None:
    for row, fault in faults.items():
        raise InputError(
            f"{file.name}, line {numbers[row]}: expected one JSON object a line; this is {fault}"
        )


def _whole_table(file: File, reading: Reading) -> Table:
    reader = _JsonLines(file, reading, lists=None)

    def batches(positions: Sequence[int]) -> Generator[TableBatch, None, None]:
        for lines, (rows, numbers, _) in reader.with_lines():
            lines = [line.removeprefix(codecs.BOM_UTF8).strip() for line in lines]
            lines = lines if len(lines) == len(rows) else [line for line in lines if line.startswith(b"{")]
            records = pa.array(lines, pa.binary())
            for i in np.flatnonzero(pc.match_substring_regex(records, INEXACT)):
                rows[i] = exactly_loaded(lines[i])
            counts = np.fromiter(map(len, rows), np.int32)
            verbatim = Verbatim(
                records, pa.repeat(b"\n", len(rows)), np.full(len(rows), ROW, np.int8), counts
            )
            columns = [list(map(dict.get, rows, repeat(names[i]))) for i in positions]
            yield TableBatch(columns, numbers, verbatim)

    fields: dict[str, None] = {}
    with closing(reader.parsed()) as chunks:
        for rows, numbers, faults in chunks:
            _refuse_faults(file, numbers, faults)
            fields |= dict.fromkeys(chain.from_iterable(rows))
    names = list(fields)
    return Table(file, "JSON Lines", names, batches, unit="line")


def write(tables: Iterator[pa.Table], stream: BinaryIO) -> None:
    for table in tables:
        for batch in table.to_batches(1 << 16):
            stream.writelines(
                orjson.dumps(row, option=orjson.OPT_APPEND_NEWLINE) for row in batch.to_pylist()
            )


def open_file(file: File, reading: Reading, first_row: int) -> Log:
    lines = _JsonLines(file, reading, "edges" if _lists_are_edges(file, reading) else "vectors")
    sample = lines.sample()
    if not sample:
        return Log(file.name, reading.kind or "vectors", [], rows=0, layout="empty JSON Lines")
    schema = schema_of(sample)
    layout = layout_of(file.name, schema, reading)
    description, nested = f"JSON Lines, {layout}", layout.nested
    layout = replace(layout, nested=())  # they are picked from the rows, before Arrow sees them
    if layout.op is None and layout.ids is not None and "op" not in layout.names:
        layout = replace(layout, op="op")  # the first deletion may come long after the sample

    def read() -> Generator[Records, None, None]:
        reader = BatchConverter(file.name, layout, reading, first_row, unit="line")
        with closing(lines.parsed()) as chunks:
            for rows, numbers, faults in chunks:
                if layout.ends and not (reading.columns or reading.score_column):
                    _refuse_new_fields(file.name, rows, numbers, {*schema.names, "id", "op"}, layout)
                for field in nested:
                    title = field.name
                    for row in rows:
                        row[title] = field.of_value(file.name, row.get(field.column))
                nodes = _node_rows(rows, layout) if layout.ends else None
                yield from reader.records(_batch(rows, layout, faults), numbers, faults, nodes)

    return Log(
        file.name,
        layout.kind,
        [read],
        distinct=layout.ids is None,
        layout=description,
        composed=layout.composed,
    )


def _lists_are_edges(file: File, reading: Reading) -> bool:
    if reading.kind or reading.columns or reading.score_column:
        return reading.kind != "vectors"
    with closing(chunks_of(file, reading)) as chunks, suppress(orjson.JSONDecodeError):
        lines = next(chunks, b"").lstrip().splitlines()[:SAMPLE]
        match orjson.loads(b"".join(lines[:1])):
            case [int(), int(), float()] | [float(), int(), int()]:
                refuse_triples(file.name, _triples(lines))
            case [int(), int()]:
                raise InputError(f"{file.name} has pairs of integers: pass --kind edges or --kind vectors")
            case [str(), *_] | [_, str(), *_]:
                return True
    return False


def _triples(lines: list[bytes]) -> Array:
    with suppress(ValueError, TypeError):  # bad rows are blamed when they are read
        return np.array([orjson.loads(line) for line in lines if line], float)
    return np.empty((0, 3))


@dataclass(frozen=True)
class _JsonLines:
    file: File
    reading: Reading
    lists: Kind | None
    """What a bare list is. None allows only objects."""

    def parsed(self) -> Generator[_Parsed, None, None]:
        """Each chunk's rows, the numbers of their lines, and the faults of those left empty."""
        with closing(self.with_lines()) as chunks:
            yield from (parsed for _, parsed in chunks)

    def with_lines(self) -> Generator[tuple[list[bytes], _Parsed], None, None]:
        first = 1
        with closing(chunks_of(self.file, self.reading)) as chunks:
            for chunk in chunks:
                lines = chunk.splitlines()
                numbers, first = np.arange(first, first + len(lines)), first + len(lines)
                try:
                    rows = list(map(orjson.loads, lines))
                except orjson.JSONDecodeError:
                    rows = []
                objects = {*map(type, rows)} == {dict}
                yield lines, (rows, numbers, {}) if objects else self._one_by_one(lines, numbers)

    def sample(self) -> list[JsonRow]:
        """The first chunk's rows, of those that say more than that a node exists or has gone."""
        bare: list[JsonRow] = []
        with closing(self.parsed()) as chunks:
            for rows, numbers, faults in chunks:
                if telling := [row for row in rows if row.keys() - {"id", "op"}]:
                    return telling
                if rows and not bare and len(faults) == len(rows):
                    raise InputError(
                        f"{self.file.name}, line {numbers[0]}: {faults[0]}. JSON Lines has one whole object "
                        "on each line"
                    )
                bare = bare or rows
        if bare and self.reading.kind == "edges":
            return [{"u": "", "v": ""}]
        return [{"id": "", "vector": [0]}] if bare else []

    def _one_by_one(self, lines: list[bytes], numbers: Array) -> _Parsed:
        rows: list[JsonRow] = []
        kept, faults = [], {}
        for line, number in zip(lines, numbers, strict=True):
            line = line.removeprefix(b"\xef\xbb\xbf").strip()
            if line and not line.startswith((b"#", b"//")):
                row = self._row(line)
                if isinstance(row, str):
                    faults[len(rows)] = row
                rows.append({} if isinstance(row, str) else row)
                kept.append(number)
        return rows, np.array(kept, np.int64), faults

    def _row(self, line: bytes) -> JsonRow | str:
        """The row, or why there is none."""
        if b"NaN" in line or b"Infinity" in line:
            line = _NON_FINITE.sub(lambda found: found[1] or b"null", line)
        try:
            value = orjson.loads(line)
        except orjson.JSONDecodeError as error:
            text = line.decode(errors="replace").encode() == line
            return f"not valid JSON ({error.msg})" if text else not_utf8(line)
        if self.lists is None:
            return value if isinstance(value, dict) else "another kind of value"
        if isinstance(value, list) and not (value and isinstance(value[0], dict | list)):
            return {str(i): x for i, x in enumerate(value, 1)} if self.lists == "edges" else {"vector": value}
        return value if isinstance(value, dict) else "not a JSON object, or a flat list"


def _refuse_new_fields(
    source: str, rows: list[JsonRow], lines: Array, known: set[str], layout: Layout
) -> None:
    """A field that the first rows lack was not announced as ignored, and it may be a rating."""
    if not known.issuperset(chain.from_iterable(rows)):
        line, name = next((n, k) for n, row in zip(lines, rows, strict=True) for k in row if k not in known)
        raise InputError(
            f"{source}, line {line}: the first rows have no field {name[:40]!r}, which may say which pairs "
            f"are similar. Pass --columns {layout.ids},{layout.others} to take every row as a similar pair"
        )


def _node_rows(rows: list[JsonRow], layout: Layout) -> Array:
    """Give both ends to each row that has only an id, as on a topic, and mark those rows."""
    nodes = np.zeros(len(rows), bool)
    u, v = layout.ids or "", layout.others or ""
    for i, row in enumerate(rows):
        if "id" in row and row.get(u) is None and row.get(v) is None:
            row[u] = row[v] = row["id"]
            if layout.ends and layout.ends.score is not None:
                row[layout.extra[0][1]] = 0
            nodes[i] = True
    return nodes


def _batch(rows: list[JsonRow], layout: Layout, faults: dict[int, str]) -> pa.RecordBatch:
    """The layout's columns. Values of the wrong type are added to `faults`."""

    def checked(name: str, types: set[type], what: str) -> list[Any]:
        values = list(map(dict.get, rows, repeat(name)))
        if not {*map(type, values)} <= {*types, type(None)}:
            for i, value in enumerate(values):
                if value is not None and type(value) not in types:
                    faults.setdefault(i, f"{name!r} is {reprlib.repr(value):.40}, not {what}")
                    values[i] = None
        return values

    columns = {name: _text(map(_scalar, map(dict.get, rows, repeat(name)))) for _, name in layout.extra}
    for name in (layout.ids, layout.others, layout.op):
        if name is not None:
            columns[name] = _text(iter(checked(name, {str, int}, "text or a 64-bit integer")))
    for name in layout.dimensions:
        columns[name] = _floats(checked(name, {int, float, bool}, "a number"))
    if layout.vectors is not None:
        columns[layout.vectors] = _vectors(checked(layout.vectors, {list, str}, "a list"), faults)
    return pa.record_batch(columns)


def _scalar(value: Any) -> Any:
    return None if isinstance(value, list | dict) else value


def _text(values: Iterator[Any]) -> pa.Array:
    return pa.array([None if value is None else str(value) for value in values], pa.large_string())


def _floats(values: list[Any]) -> pa.Array:
    return pa.array(np.array(values, np.float64))


def _vectors(values: list[Any], faults: dict[int, str]) -> pa.Array:
    for i, value in enumerate(values):
        if value is not None:
            values[i] = numbers_in(value)
            if values[i] is None:
                faults.setdefault(i, "the vector is not a list of numbers")
    try:
        return pa.array(values, LISTS)
    except (pa.ArrowException, OverflowError):  # integers that no float equals
        return pa.array([value and _floats(value).to_pylist() for value in values], LISTS)
