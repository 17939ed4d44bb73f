"""Edge lists: a pair of ids on each row, as SNAP, KONECT, Gephi and spreadsheets write them."""

import logging
import re
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.formats.numbered import check_declared
from streamcc.formats.text.attributes import attribute, attribute_names, has_attributes
from streamcc.formats.text.decoding import chunks_of
from streamcc.formats.text.doubts import LostLines, check_first_two, may_be_header
from streamcc.formats.text.fields import BLANKS, Fields, split_fields, whole_pairs
from streamcc.formats.text.sheet import Sheet, Splitter, spelled
from streamcc.formats.text.values import CheckedFields
from streamcc.sources import sizes
from streamcc.sources.records import Log, Records
from streamcc.tables.columns import listed
from streamcc.tables.ends import EdgeColumns, edge_columns, known_ends
from streamcc.tables.scores import OP_ADVICE, Scores

logger = logging.getLogger("streamcc")

SIDES = ("left:", "right:")
"""Each side of a bipartite KONECT graph is numbered from 1."""

_KONECT = re.compile(
    rb"\s*+% *(sym|asym|bip)[ \t]+([a-z_]+)[ \t]*[\r\n]\s*+"
    rb"(?:% *(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(\d{1,18}))?[ \t]*[\r\n])?"
)
_SNAP = re.compile(rb"^# Nodes: (\d{1,18}) Edges: (\d{1,18})\s", re.MULTILINE)


class Banner(NamedTuple):
    """What the comments at the top declare."""

    name: str = "an edge list"
    edges: int = 0
    strict: bool = False
    """`edges` is a count of rows, so fewer mean that the file was cut short."""
    nodes: tuple[int, ...] = ()
    """For each side."""
    bipartite: bool = False


def konect_banner(sheet: Sheet) -> Banner | None:
    if not (match := _KONECT.match(sheet.head)):
        return None
    bipartite = match[1] == b"bip"
    edges, left, right = (int(count or 0) for count in match.groups()[2:])
    check_declared(sheet.file.name, max(left, right), sheet.file.size)
    name = (
        f"a bipartite KONECT graph with ids like {SIDES[0]}1 and {SIDES[1]}1"
        if bipartite
        else "a KONECT graph"
    )
    # A row of "positive" weights stands for that many edges.
    strict = match[2] != b"positive"
    return Banner(name, edges, strict, (left, right) if bipartite else (max(left, right),), bipartite)


def edge_log(sheet: Sheet) -> Log:
    name, reading = sheet.file.name, sheet.reading
    if not sheet.header and has_attributes(sheet.rows):
        return _networkx_log(sheet)
    if re.search(r"(?i)\.sif(\.\w+)?$", name) and sheet.width > 2 and not (sheet.header or reading.columns):
        rows = _EdgeRows(
            sheet, edge_columns(name, None, 3, reading.model_copy(update={"columns": (1, 3)})), 3
        )
        return Log(name, "edges", [rows], layout="SIF, ends in columns 1 and 3, whatever the relation")
    if sheet.guessed and sheet.header:
        logger.warning("%s: took %s for a header, as there are numbers below", name, listed(sheet.header))
    if not (sheet.header or reading.columns) and may_be_header(sheet.rows):
        advice = "if it is a header, name the two ends with --columns"
        logger.warning("%s: took %s for an edge; %s", name, listed(sheet.rows[0]), advice)
    snap = _SNAP.search(sheet.head[:4096])
    banner = konect_banner(sheet) or Banner(edges=int(snap[2]) if snap else 0)
    # Without a header, an optional weight or NetworkX's attributes may be missing from most rows.
    wide = [len(row) for row in sheet.rows if len(row) > sheet.width]
    ragged = sheet.header is None and (sheet.separator == BLANKS or len(wide) > 1)
    ragged &= bool(reading.columns or sheet.width > 2 or len(wide) > 1)
    width = max([sheet.width, *wide]) if ragged else sheet.width
    names = sheet.header or _commented_header(sheet)
    if not (names or reading.columns):
        check_first_two(sheet)
    columns = edge_columns(name, names, width if sheet.rows else 2, reading, None if names else _op(sheet))
    layout = f"{banner.name} {sheet.described}"
    if sheet.width > 2:
        layout += f", ends in {sheet.title(columns.u)} and {sheet.title(columns.v)}"
    if columns.op is not None:
        layout += f", operations in {sheet.title(columns.op)}"
    if columns.score is not None:
        layout += f", {'distances' if reading.distance else 'scores'} in {sheet.title(columns.score)}"
    most = None if ragged and reading.columns else width
    return Log(
        name,
        "edges",
        [_EdgeRows(sheet, columns, most, banner)],
        layout=layout,
        composed=bool(columns.datasets),
    )


def _networkx_log(sheet: Sheet) -> Log:
    """Each attribute is a further column."""
    name, reading = sheet.file.name, sheet.reading
    names = ["u", "v", *attribute_names(sheet.rows)]
    columns = edge_columns(name, names, len(names), reading)
    if {columns.u, columns.v} != {0, 1}:
        raise InputError(f"{name} is an edge list of networkx, so its ends are columns 1,2")
    if "weight" not in names and not reading.columns:  # the first may come after the sample
        columns = columns._replace(watched=(*columns.watched, (len(names), "weight")), ends="u,v")
        names.append("weight")
    layout = f"an edge list of networkx {sheet.described}"
    if columns.score is not None:
        layout += f", scores in {names[columns.score]!r}"
    return Log(
        name, "edges", [_EdgeRows(sheet, columns._replace(op=None), None, attributes=names)], layout=layout
    )


def _op(sheet: Sheet) -> int | None:
    """The column of operations, by what it holds."""
    if sheet.width < 3:
        return None
    words = [set(map(str.lower, sheet.sample(i))) for i in range(min(sheet.width, 8))]
    if words[0] <= {"+", "-"} and not sheet.reading.columns:
        raise InputError(f"{sheet.file.name}: column 1 holds signs, not nodes. {OP_ADVICE}")
    return next((i for i, each in enumerate(words) if each and each <= {"insert", "delete"}), None)


def _commented_header(sheet: Sheet) -> list[str] | None:
    """The last comment at the top, if it names the ends and has a field for each column."""
    match = re.match(rb"(?:\s*+[#%]++([^\r\n]*+))+", sheet.head[:4096])
    fields = split_fields(match[1] if match else b"", sheet.separator)
    names = fields.row(0) if len(fields) else []
    return names if len(names) == sheet.width and known_ends(names) else None


@dataclass(frozen=True)
class _EdgeRows:
    sheet: Sheet
    columns: EdgeColumns
    most_fields: int | None
    banner: Banner = field(default_factory=Banner)
    attributes: list[str] | None = None
    """The names of all columns, if the further ones are networkx's attributes."""
    reported: set[bool] = field(default_factory=set, compare=False)
    """Filled by the first whole reading, as every pass may read again."""

    def __call__(self) -> Generator[Records, None, None]:
        sheet, rows = self.sheet, 0
        splitter, scores = Splitter(sheet), Scores(self.columns, sheet.reading)
        lost = LostLines(sheet)

        def split(chunk: bytes, final: bool = False) -> Fields:
            text, line = splitter.rest + chunk, splitter.line
            lost.see(text, line, fields := splitter.split(chunk, final))
            return fields

        simple = self.columns[:4] == (0, 1, None, None) and sheet.width == 2 and not self.banner.bipartite
        with closing(chunks_of(sheet.file, sheet.reading)) as chunks:
            for chunk in chunks:
                clear = simple and splitter.line > sheet.skipped and not splitter.rest
                if clear and (pairs := whole_pairs(chunk, sheet.separator)) is not None:
                    yield _numbered(sheet.file.name, splitter.line, pa.array(pairs[0]), pa.array(pairs[1]))
                    splitter.line += pairs.shape[1]
                    rows += pairs.shape[1]
                else:
                    fields = split(chunk)
                    yield self._records(fields, scores)
                    rows += len(fields)
        if splitter.rest:
            fields = split(b"", final=True)
            yield self._records(fields, scores)
            rows += len(fields)
        if not self.reported:
            self.reported.add(True)
            lost.report(splitter.repeats)
        if rows < self.banner.edges:
            short = f"{sheet.file.name}: the header counts {self.banner.edges:,} edges, but {rows:,} follow"
            if self.banner.strict:
                raise InputError(f"{short}; if the file is not truncated, remove that count")
            logger.warning("%s", short)
        for side, count in enumerate(self.banner.nodes):
            for start in range(1, count + 1, sizes.BLOCK_EDGES):
                ids = self._sided(pa.array(np.arange(start, min(start + sizes.BLOCK_EDGES, count + 1))), side)
                yield Records(ids, lambda _: f"{sheet.file.name}, header", others=ids, costly=True)

    def _records(self, fields: Fields, scores: Scores) -> Records:
        cells, counts, most = CheckedFields(self.sheet.file.name, fields), fields.counts, self.most_fields
        needed, between = max(self.columns.u, self.columns.v) + 1, spelled(self.sheet.separator)
        cells.reject(
            counts < needed, lambda i: f"expected {needed} fields separated by {between}, found {counts[i]}"
        )
        if most is not None:
            advice = "--delimiter sets the separator, and --columns the two ends"
            cells.reject(counts > most, lambda i: f"expected {most} fields, found {counts[i]}; {advice}")
        if self.attributes and not self.sheet.reading.columns:
            astray = (counts > 2) & ~np.asarray(pc.starts_with(fields.column(2), "{"))
            cells.reject(
                astray, lambda _: f"expected two ids before the attributes, without {between} in them"
            )
        u, v = cells.text(fields.column(self.columns.u)), cells.text(fields.column(self.columns.v))
        for position in self.columns.datasets:
            cells.text(fields.column(position))
        deleted = cells.deletions(self.columns.op)[cells.good]
        records = Records(
            self._sided(cells.kept(u), 0),
            cells.place(),
            others=self._sided(cells.kept(v), 1),
            deleted=deleted if deleted.any() else None,
            broken=cells.broken(),
            costly=True,
        )
        if names := self.attributes:
            return scores(records, lambda position: cells.kept(attribute(fields, names[position])))
        return scores(records, lambda position: cells.kept(fields.column(position)))

    def _sided(self, ids: pa.Array, side: int) -> pa.Array:
        return (
            pc.utf8_replace_slice(ids.cast(pa.string()), 0, 0, SIDES[side]) if self.banner.bipartite else ids
        )


def _numbered(source: str, line: int, u: pa.Array, v: pa.Array) -> Records:
    return Records(u, lambda row: f"{source}, line {line + row}", others=v, costly=True)
