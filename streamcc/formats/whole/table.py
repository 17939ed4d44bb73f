"""A user's table: one or several files or frames, one below the other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.whole.cells import TEXT, Cells, as_words, stacked
from streamcc.formats.whole.part import TablePart
from streamcc.tables.columns import listed


@dataclass(frozen=True)
class UserTable:
    parts: Sequence[TablePart]

    @property
    def name(self) -> str:
        """For messages."""
        return self.parts[0].name + " and the other tables" * (len(self.parts) > 1)

    @cached_property
    def header(self) -> dict[str, str]:
        """The columns of all parts: each one's name here, and its own, which may repeat or be empty."""
        return {name: own for part in self.parts for name, own in zip(part.names, part.header, strict=True)}

    @property
    def names(self) -> list[str]:
        return list(self.header)

    @cached_property
    def starts(self) -> Array:
        """Each part's first row, and then the number of all."""
        return np.cumsum([0, *(part.count for part in self.parts)])

    @property
    def count(self) -> int:
        return int(self.starts[-1])

    @property
    def file_of_row(self) -> Array:
        return np.repeat(np.arange(len(self.parts), dtype=np.int32), np.diff(self.starts))

    def place(self, row: int) -> str:
        """Such as "a.csv, row 7"."""
        part = int(np.searchsorted(self.starts, row, "right")) - 1
        return f"{self.parts[part].name}, row {row - self.starts[part] + 1}"

    def column(self, name: str) -> Cells:
        """One of `names`, with nulls for the parts that lack it."""
        own = (part.columns[part.names.index(name)] if name in part.names else None for part in self.parts)
        return stacked(self._filled(list(own)))

    def values(self, name: str) -> Cells:
        """What a user means by a name, in each part: see `TablePart.find`."""
        return stacked(self._found(name))

    def texts(self, name: str) -> pa.Array:
        """The same as text, with "" for what is missing."""
        return pa.chunked_array(list(map(as_words, self._found(name))), TEXT).combine_chunks()

    def require(self, names: Sequence[str], flag: str, advice: str = "") -> None:
        """Each of the columns is in some part, and each part has one of them, or gets the advice."""
        has = np.array([[part.find(name) is not None for name in names] for part in self.parts], bool)
        lacking = [(self.name, [name], self.names) for name in np.array(names)[~has.any(axis=0)].tolist()]
        lacking += [
            (p.name, list(names), p.names) for p, row in zip(self.parts, has, strict=True) if not row.any()
        ]
        for source, missing, there in lacking if names else ():
            more = f". {advice}" if advice and source != self.name else ""
            raise InputError(
                f"{source} has no column {listed(missing)} for {flag}; it has {listed(there)}{more}"
            )

    def _found(self, name: str) -> list[Cells]:
        unnamed = name.isdecimal() and any(part.headed and name in part.names for part in self.parts)
        return self._filled(
            [None if unnamed and name not in it.names else it.find(name) for it in self.parts]
        )

    def _filled(self, pieces: Sequence[Cells | None]) -> list[Cells]:
        return [
            pa.chunked_array([pa.nulls(part.count)]) if piece is None else piece
            for piece, part in zip(pieces, self.parts, strict=True)
        ]
