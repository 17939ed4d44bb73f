"""The review page of `streamcc.dedupe`."""

import io
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamcc.api.deduplication import Deduplication
from streamcc.core.jit import Array
from streamcc.duplicates.found import Found
from streamcc.formats.whole.table import UserTable
from streamcc.labels.cells import CellBatch, RecordCells
from streamcc.report.page import write_review
from streamcc.report.review import KeptCurve, Review, RowMatches, RowPairs, RowSources, ScoreScale
from streamcc.sources.rules import in_prose

_BLOCK_PAIRS = 1 << 20
_THUMBNAIL = (128, 128)


@dataclass(frozen=True, kw_only=True)
class DedupeRun:
    """A run of `dedupe` that has its result."""

    result: Deduplication
    found: Found
    table: UserTable
    """With the rows of the reference after its own, as `names` has them."""
    names: pa.Array
    survivors: Array
    id_column: str | None
    by_text: bool
    images: Sequence[Path]
    sources: Array | None
    one_per: str
    links: tuple[Array | None, Array | None]
    """Must and cannot."""

    def write_review(self, path: str | os.PathLike[str]) -> None:
        result, found, rows = self.result, self.found, np.arange(self.table.count)
        clusters = np.r_[self.survivors, rows[result.rows :]]
        must_link, cannot_link = (
            None if each is None else self.names.take(each.ravel()) for each in self.links
        )
        cells, compared = self._cells()
        blocks = (slice(start, start + _BLOCK_PAIRS) for start in range(0, len(found.pairs.u), _BLOCK_PAIRS))
        curve: KeptCurve | str = "There is no threshold curve, as there was too little to compare."
        if len(found.curve) > 1 and (len(found.pairs.u) or result.threshold < 1):
            thresholds, kept = zip(*found.curve, strict=True)
            curve = KeptCurve(thresholds, kept, "Other thresholds are estimated, by a quicker search.")
        own = self.table.parts[: max(1, int(np.searchsorted(self.table.starts, result.rows)))]
        notes = ["The threshold was chosen from the data."] * result.threshold_chosen
        if compared:
            notes.append(f"Rows were compared by {in_prose(list(map(repr, compared)))}, with {result.model}.")
        if self.sources is not None:
            notes.append(f"No cluster has two rows with the same {self.one_per}.")
        matches = RowMatches(found.matches[: result.rows], found.match_scores[: result.rows])
        review = Review(
            title=in_prose([Path(part.name).name or part.name for part in own]),
            names=self.names,
            clusters=clusters,
            leads=clusters == rows,
            lead_title="kept" if result.matched is None else "lead",
            cluster_name=lambda row: self.names[clusters[row]].as_py(),
            pairs=(RowPairs(*(each[block] for each in found.pairs)) for block in blocks),
            scale=ScoreScale("cosine", found.threshold, found.unlisted),
            curve=curve,
            originals=found.originals,
            columns=cells.names,
            compared=compared or None,
            cell=cells.text,
            picture=(lambda row: _thumbnail(self.images[row])) if self.images else None,
            sources=None if self.sources is None else RowSources(self.one_per, self.sources),
            matches=None if result.matched is None else matches,
            must_link=must_link,
            cannot_link=cannot_link,
            cost=result.cost,
            lower_bound=result.lower_bound,
            gap=result.gap,
            recall=result.recall,
            notes=notes,
        )
        write_review(path, review)

    def _cells(self) -> tuple[RecordCells, list[str]]:
        """Also the names of the compared columns. "Name" in one file is "name" in another."""
        parts, asked = self.table.parts, list(self.result.columns) if self.by_text else []
        hidden = [*filter(None, [self.id_column]), *(() if self.images else self.result.columns)]
        columns = {self._title(name): name for name in asked}
        compared = list(columns)
        for part in parts:
            known = {part.position(name) for name in (*hidden, *columns.values())}
            columns |= {name: name for i, name in enumerate(part.names) if i not in known}
        batches = [
            CellBatch(part.count, {title: part.find(name) for title, name in columns.items()})
            for part in parts
        ]
        return RecordCells(batches, np.arange(self.table.count)), compared

    def _title(self, name: str) -> str:
        """A column may be asked for by its number."""
        positions = ((part, part.position(name)) for part in self.table.parts)
        return next((part.names[position] for part, position in positions if position is not None), name)


def _thumbnail(path: Path) -> bytes | None:
    from streamcc.embedding.pictures import read_picture  # it needs Pillow

    try:
        picture = read_picture(path)
    except Exception:  # decoders raise anything, and the run has reported this file
        return None
    picture.thumbnail(_THUMBNAIL)
    picture.save(stream := io.BytesIO(), "JPEG", quality=70)
    return stream.getvalue()
