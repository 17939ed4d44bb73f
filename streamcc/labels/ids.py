"""The ids in records and link files, which may name datasets whether or not the source does."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.sources.datasets import JOINT


@dataclass(frozen=True)
class GivenIds:
    name: str
    """How messages refer to where they were given."""
    ids: pa.Array
    composed: bool = False
    """From a column of datasets and one of ids."""

    def matching(self, composed: bool) -> pa.Array:
        """As a source spells them whose ids are, or are not, composed."""
        if composed == self.composed or not len(self.ids):
            return self.ids
        if composed:
            if len(bare := self.ids.filter(pc.invert(pc.match_substring(self.ids, JOINT)))):
                raise InputError(
                    f"{self.name}: the source has several datasets, but the id {bare[0].as_py()!r} names "
                    f"none. Add source_dataset columns as Splink does, or write ids as DATASET{JOINT}ID"
                )
            return self.ids
        counts = _bare(self.ids.unique()).value_counts()
        if len(shared := counts.field("values").filter(pc.greater(counts.field("counts"), 1))):
            raise InputError(
                f"{self.name} has the id {shared[0].as_py()!r} in several datasets, but the source doesn't "
                "tell datasets apart. Keep only the source's dataset, or give every record an id of its own"
            )
        return _bare(self.ids)


def _bare(ids: pa.Array) -> pa.Array:
    return pc.list_element(pc.split_pattern(ids, JOINT, max_splits=1), 1)
