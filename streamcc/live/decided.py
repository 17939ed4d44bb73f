"""The constraints of live clusters, by id, as they are kept from one run to the next."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from streamcc.core.constraints import Constraints, OnePer
from streamcc.core.errors import InputError
from streamcc.core.ids import keys_of
from streamcc.live.rules import Rules
from streamcc.live.slots import last_rows, slotted


def _no_text() -> pa.Array:
    return pa.array([], pa.large_string())


@dataclass(frozen=True)
class Decided:
    must_link: pa.Array = field(default_factory=_no_text)
    """The two ends of each pair in turn."""
    cannot_link: pa.Array = field(default_factory=_no_text)
    column: str | None = None
    """Of one-per."""
    holders: pa.Array = field(default_factory=_no_text)
    values: pa.Array = field(default_factory=_no_text)
    """Of the holders, in that column."""

    def with_links(self, must_link: pa.Array | None, cannot_link: pa.Array | None) -> "Decided":
        """Each list that is given replaces the old one."""
        must, cannot = (
            old if new is None else new.cast(pa.large_string())
            for old, new in ((self.must_link, must_link), (self.cannot_link, cannot_link))
        )
        return Decided(must, cannot, self.column, self.holders, self.values)

    def with_values(self, column: str, holders: pa.Array, values: pa.Array) -> "Decided":
        """These are added to the old ones. A node's last value counts, and null takes it away."""
        if self.column not in (None, column):
            raise InputError(f"these clusters hold one record per {self.column!r}, not per {column!r}")
        holders = pa.concat_arrays([self.holders, holders.cast(pa.large_string())])
        values = pa.concat_arrays([self.values, values.cast(pa.large_string())])
        last = last_rows(keys_of(holders))
        last = last[np.asarray(values.is_valid())[last]]
        return Decided(self.must_link, self.cannot_link, column, holders.take(last), values.take(last))

    def allows_more_than(self, old: "Decided") -> bool:
        """Whether some pair that was kept apart may now be joined."""
        if not old._cannot() <= self._cannot():
            return True
        keys, old_keys = keys_of(self.holders), keys_of(old.holders)
        return (
            not np.isin(old_keys, keys).all()
            or self.values.take(np.searchsorted(keys, old_keys)) != old.values
        )

    def rules(self) -> Rules:
        """Contradictions are refused."""
        must, cannot = (keys_of(ends).reshape(-1, 2) for ends in (self.must_link, self.cannot_link))
        one_per = None if self.column is None else OnePer(self.column, keys_of(self.holders), self.values)
        constraints = Constraints(must, cannot, one_per)
        if len(must) or len(cannot):
            from streamcc.clusterers.constraints import checked  # it loads SciPy

            ids = pa.concat_arrays([self.must_link, self.cannot_link])
            keys, rows = np.unique(keys_of(ids), return_index=True)
            checked(constraints, keys, ids.take(rows), None)
        return Rules.of(constraints)

    def tables(self) -> dict[str, pa.Table]:
        return {
            "must_link": slotted(np.arange(len(self.must_link)), id=self.must_link),
            "cannot_link": slotted(np.arange(len(self.cannot_link)), id=self.cannot_link),
            "one_per": slotted(np.arange(len(self.holders)), id=self.holders, value=self.values),
        }

    @staticmethod
    def of_tables(tables: dict[str, pa.Table], column: str | None) -> "Decided":
        must, cannot, holders = (
            tables[name]["id"].combine_chunks() for name in ("must_link", "cannot_link", "one_per")
        )
        return Decided(must, cannot, column, holders, tables["one_per"]["value"].combine_chunks())

    def _cannot(self) -> set[tuple[int, ...]]:
        return set(map(tuple, np.sort(keys_of(self.cannot_link).reshape(-1, 2), axis=1).tolist()))
