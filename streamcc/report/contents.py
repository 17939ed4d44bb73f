"""What the page holds of the rows: the most doubtful ones, until its bytes are spent."""

import base64
import json
import math
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow.compute as pc
from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from streamcc.core.jit import Array
from streamcc.report.doubts import Doubts, rows_of
from streamcc.report.review import MOST_COLUMNS, Review

MOST_BYTES = 9_000_000
"""Of data. The rest of the page takes under 100 kB."""
MOST_ROWS = 40_000
"""A browser searches this many without a pause."""
MOST_MEMBERS = 200
"""Of one cluster."""
_ROW_CHARACTERS, _CELL_CHARACTERS = 12_000, 3000
"""Cells are cut so that neither is exceeded."""
_NAME_CHARACTERS = 200
"""Of a column or a cluster. A row's name is never cut, as the link files need it."""
_CLUSTER_SHARE, _NEAR_SHARE, _MATCH_SHARE, _EARLIER_SHARE = 0.02, 0.25, 0.5, 0.4
"""Of the bytes, the most for one cluster, for pairs kept apart, for matches, and for earlier decisions."""
_ENTRY_BYTES = 40
"""For a row's or a pair's place in a list, with its figures."""


def as_json(value: Any) -> Markup:
    """Safe inside a script element."""
    return htmlsafe_json_dumps(value, json.dumps, ensure_ascii=False, separators=(",", ":"), allow_nan=False)


def _bytes(value: Any) -> int:
    return len(as_json(value).encode(errors="replace")) + _ENTRY_BYTES


def shortened(name: str) -> str:
    return name if len(name) <= _NAME_CHARACTERS else name[:_NAME_CHARACTERS] + "…"


def contents_of(review: Review, doubts: Doubts) -> dict[str, Any]:
    """Clusters and pairs refer to rows by their place in `rows`."""
    earlier = _earlier(review)
    held = _HeldRows(review, doubts, _bytes(earlier))
    near = _near(review, doubts, held)
    matches = _matches(review, held)
    clusters = _clusters(review, doubts, held)
    alone = np.flatnonzero(lone_rows(review))
    for row in alone[:MOST_ROWS].tolist():
        if held.full:
            break
        held.add([row])
    return {
        "columns": [
            {"name": shortened(name), "compared": review.compared is None or name in review.compared}
            for name in (review.columns[each] for each in held.columns)
        ],
        "rows": held.rows,
        "clusters": clusters,
        "near": near,
        "matches": matches,
        "alone": [held.places[row] for row in alone[np.isin(alone, list(held.places))].tolist()],
        "earlier": earlier,
    }


def lone_rows(review: Review) -> Array:
    """Marks the table's rows that have no duplicate, neither in it nor in the reference."""
    alone = np.bincount(review.clusters)[review.clusters[: review.own]] == 1
    return alone & (review.matches.rows < 0) if review.matches else alone


def _earlier(review: Review) -> dict[str, Any] | None:
    """The decisions that the run was given, and the sources of their rows. None if they are too many."""
    given = {"same": review.must_link, "different": review.cannot_link}
    lists = {mark: ends for mark, ends in given.items() if ends is not None and len(ends)}
    most = _EARLIER_SHARE * MOST_BYTES
    if sum(pc.sum(pc.binary_length(ends)).as_py() + 3 * len(ends) for ends in lists.values()) > most:
        return None
    earlier: dict[str, Any] = {"same": [], "different": [], "sources": []}
    earlier |= {mark: ends.to_pylist() for mark, ends in lists.items()}
    if review.sources:
        rows = rows_of(review, review.must_link).ravel()
        earlier["sources"] = np.where(rows >= 0, review.sources.numbers[rows], -1).tolist()
    return earlier if _bytes(earlier) <= most else None


class _HeldRows:
    def __init__(self, review: Review, doubts: Doubts, spent: int) -> None:
        self._review, self._doubts, self.spent = review, doubts, spent
        names, compared = review.columns, set(review.compared or ())
        self.columns = sorted(range(len(names)), key=lambda each: names[each] not in compared)[:MOST_COLUMNS]
        self._characters = min(_CELL_CHARACTERS, _ROW_CHARACTERS // max(len(self.columns), 1))
        self._sizes = np.bincount(review.clusters)
        self.rows: list[list[Any]] = []
        self.places: dict[int, int] = {}
        self.full = False

    def add(self, rows: Sequence[int], extra: int = _ENTRY_BYTES) -> list[int] | None:
        """The places of all these rows, or None if they don't fit. `extra` bytes go with them."""
        new = {row: self._described(row) for row in rows if row not in self.places}
        size = extra + sum(map(_bytes, new.values()))
        if self.spent + size > MOST_BYTES or len(self.rows) + len(new) > MOST_ROWS:
            self.full = size < _NEAR_SHARE * MOST_BYTES  # a few giant names don't end the page
            return None
        self.spent += size
        for row, described in new.items():
            self.places[row] = len(self.rows)
            self.rows.append(described)
        return [self.places[row] for row in rows]

    def _described(self, row: int) -> list[Any]:
        """As `Row` in review.js reads it."""
        review, doubts = self._review, self._doubts
        picture = review.picture and review.picture(row)
        return [
            review.names[row].as_py(),
            [self._cut(review.cell(row, column)) for column in self.columns],
            _figure(review, doubts.support[row]),
            int(doubts.inside[row]),
            int(doubts.outside[row]),
            int(self._sizes[review.clusters[row]]) if row < review.own else 0,
            int(review.sources.numbers[row]) if review.sources else -1,
            *([base64.b64encode(picture).decode()] if picture else []),
        ]

    def _cut(self, text: str) -> str | list[Any]:
        """Of a long text: its start, and the length and checksum of the rest, to tell whether it differs."""
        if len(text) <= self._characters:
            return text
        rest = text[self._characters :]
        return [text[: self._characters], len(rest), zlib.crc32(rest.encode(errors="replace"))]


def _figure(review: Review, score: float) -> float | None:
    if not math.isfinite(score):
        return None
    return float(f"{review.scale.shown(score) if review.scale else score:.5g}")


def _near(review: Review, doubts: Doubts, held: _HeldRows) -> list[list[Any]]:
    near, most = [], held.spent + _NEAR_SHARE * (MOST_BYTES - held.spent)
    for u, v, score, barred in zip(*(each.tolist() for each in doubts.near), strict=True):
        if held.full or held.spent > most:
            break
        if places := held.add([u, v]):
            near.append([*places, _figure(review, score) if review.scale else None, barred])
    return near


def _matches(review: Review, held: _HeldRows) -> list[list[Any]]:
    """The weakest first, each with the reference's row before its own."""
    if not review.matches:
        return []
    (others, scores), found = review.matches, []
    rows, most = np.flatnonzero(others >= 0), held.spent + _MATCH_SHARE * (MOST_BYTES - held.spent)
    for row in rows[np.argsort(scores[rows], kind="stable")][: int(_MATCH_SHARE * MOST_ROWS / 2)].tolist():
        if held.full or held.spent > most:
            break
        if places := held.add([int(others[row]), row]):
            found.append([*places, _figure(review, scores[row])])
    return found


def _clusters(review: Review, doubts: Doubts, held: _HeldRows) -> list[list[Any]]:
    """Each one's name and rows: the lead, and then the weakest. Copies come after all that differs."""
    clusters, support = review.clusters, doubts.support
    sizes, weakest = np.bincount(clusters), np.full(len(clusters), np.inf)
    np.minimum.at(weakest, clusters, support)
    copies = np.zeros(len(clusters), bool)
    if review.originals is not None:
        copies = review.originals != np.arange(len(clusters))
    members, starts = np.lexsort((support, copies, ~review.leads, clusters)), np.cumsum(sizes) - sizes
    several = np.flatnonzero(sizes > 1)
    found = []
    for cluster in several[np.lexsort((-sizes[several], weakest[several]))][:MOST_ROWS].tolist():
        rows = members[starts[cluster] :][: min(sizes[cluster], MOST_MEMBERS)].tolist()
        name, most = shortened(review.cluster_name(rows[0])), held.spent + _CLUSTER_SHARE * MOST_BYTES
        if places := held.add(rows[:2], _bytes(name)):
            for row in rows[2:]:
                if held.full or held.spent > most:
                    break
                places += held.add([row], 0) or []
            found.append([name, _figure(review, weakest[cluster]), places])
        if held.full:
            break
    return found
