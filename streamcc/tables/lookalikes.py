"""Numbers that would pass for vectors, and columns that would pass unnoticed, as the first rows show."""

import re
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from streamcc.core.jit import Array
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.sources.rules import account, in_prose, only_reading

SAMPLE = 100
SPREAD = "a column a dimension"
"""How the layout of a typed table says so."""
VECTOR_NAME = re.compile(r"(?i)(.*[\W_])?(vectors?|embeddings?)([\W_].*)?|features|emb|vec")
ID_LIKE = re.compile(r"(?i:key|.*[\W_](id|key|uuid)|(doc|item|record|row)id)|.*[a-z]I[Dd]")


def is_open(reading: Reading) -> bool:
    """Whether no flag says what the source holds."""
    flags = (reading.kind, reading.columns, reading.score_column, reading.vector_column, reading.id_column)
    return not any(flags)


def refuse_square(source: str, corner: Array, labelled: bool = False) -> None:
    """`corner` is the top left of a matrix that may be square. `labelled` rows are named as its columns."""
    if not labelled:
        if len(corner) < 3 or not np.allclose(corner, corner.T, atol=1e-6, equal_nan=True):
            return
        if not np.triu(corner, 1).any() or (corner == corner[0, 0]).all():
            return
    only_reading(
        source,
        "its square of numbers",
        dict.fromkeys(["a similarity or adjacency matrix", "a vector a row"]),
        "Pass --kind vectors for vectors. Give a matrix as a row for each pair, or as a sparse matrix "
        "(scipy.sparse.csr_array, save_npz), with --score-column value if it holds scores",
    )


def refuse_triples(source: str, head: Array) -> None:
    """Two columns of row numbers beside one of fractions are more often scored pairs than points."""
    if head.shape[1] != 3 or len(head) < 2 or not np.isfinite(head).all():
        return
    whole = (head == np.round(head)).all(axis=0)
    ends = head[:, whole]
    if whole.sum() != 2 or whole[0] == whole[2] or ends.min() < -1 or ends.max() < 2:
        return
    (u, v), (score,) = np.flatnonzero(whole) + 1, np.flatnonzero(~whole) + 1
    only_reading(
        source,
        "its rows",
        dict.fromkeys(["pairs with a score", "vectors of 3 dimensions"]),
        f"Pass --columns {u},{v} --score-column {score}, or --kind vectors",
    )


def note_unused_ids(source: str, names: Sequence[str]) -> None:
    """`names` are the columns that could hold ids, in a table that has no column of ids."""
    if found := [name for name in names if ID_LIKE.fullmatch(name)]:
        what = f"the ids are not taken from {in_prose(list(map(repr, found)), 'or')}"
        account(source, what, f"--id-column {found[0]} takes them from there")


def watched(log: Log, reading: Reading) -> Log:
    """The log, which looks at its first vectors when they are first read."""
    if log.kind != "vectors" or not log.parts:
        return log
    return replace(log, parts=[_Watched(replace(log, parts=log.parts[:1]), reading), *log.parts[1:]])


@dataclass
class _Watched:
    log: Log
    reading: Reading
    seen: bool = False

    def __call__(self) -> Generator[Records, None, None]:
        with closing(self.log.parts[0]()) as batches:
            for records in batches:
                if not self.seen and records.vectors is not None:
                    self._look(records.vectors)
                    self.seen = True
                yield records

    def _look(self, vectors: Array) -> None:
        log, size = self.log, min(len(vectors), SAMPLE)
        if SPREAD in log.layout and is_open(self.reading):
            if len(vectors) <= vectors.shape[1] == (log.rows or vectors.shape[1]):
                refuse_square(log.name, vectors[:size, :size])
            if log.distinct:
                refuse_triples(log.name, vectors[:size])
        _note_odd_dimensions(log.name, vectors, self.reading)


def _note_odd_dimensions(source: str, vectors: Array, reading: Reading) -> None:
    """Warn of ids or classes among the dimensions, and of bytes that are not the vector's own values."""
    head = vectors[:SAMPLE, :4096]
    head = head[np.isfinite(head).all(axis=1)].astype(float)
    if len(head) < 4 or not head.size:
        return
    whole, width = (head == np.round(head)).all(axis=0), head.shape[1]
    if whole.all():
        _note_bytes(source, head, reading)
    elif whole.sum() <= min(3, width / 3) and not reading.vector_column:
        weights = (head**2).mean(axis=0)
        outer = np.isin(np.arange(width), (0, vectors.shape[1] - 1)) & (np.ptp(head, axis=0) > 0)
        odd = np.flatnonzero(whole & ((weights > weights[~whole].sum()) | (outer & (width > 4))))
        if len(odd):
            which = f"dimension {in_prose([str(i + 1) for i in odd])} of {vectors.shape[1]}"
            dominates = ", and dominates the others" * bool(weights[odd].sum() > weights[~whole].sum())
            account(
                source,
                f"{which} holds only whole numbers, as an id or a class does{dominates}",
                "If it is one, leave it out: in a table, with --vector-column FIRST:LAST",
            )


def _note_bytes(source: str, head: Array, reading: Reading) -> None:
    unsigned = head.min() >= 0 and 128 <= head.max() <= 255 and 96 < head.mean() < 160
    signed = -128 <= head.min() < 0 and head.max() <= 127
    if head.size < 24:
        return
    if (unsigned or signed) and head.std() > 66:  # random bytes have 74
        what = "the values look like packed bits, but each byte is compared as one number"
        account(source, what, "If they are, unpack them with numpy.unpackbits")
    elif unsigned and reading.nonzero:
        what = "the values are bytes around 128, so nearly every cosine is high"
        account(source, what, "Subtract 128 from quantised vectors, or unpack bits with numpy.unpackbits")
