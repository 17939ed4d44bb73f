"""Ids that are composed of a dataset and an id within it, as Splink writes them: `crm-__-7`."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from streamcc.sources.records import Log, Part, Records

JOINT = "-__-"


def datasets_of(ids: pa.Array) -> pa.Array:
    """The dataset of each id of a log that is `composed`."""
    return pc.list_element(pc.split_pattern(ids, JOINT, max_splits=1), 0)


def composed(records: Records, left: pa.Array, right: pa.Array) -> Records:
    """`left` and `right` are the datasets of the ends. Without a dataset, an id is empty and so is bad."""

    def joined(datasets: pa.Array, ids: pa.Array) -> pa.Array:
        datasets, ids = (each.cast(pa.large_string()).fill_null("") for each in (datasets, ids))
        whole = pc.and_(pc.not_equal(datasets, ""), pc.not_equal(ids, ""))
        return pc.if_else(whole, pc.binary_join_element_wise(datasets, ids, pa.scalar(JOINT, ids.type)), "")

    return replace(records, ids=joined(left, records.ids), others=joined(right, records.others))


def settled(log: Log) -> Log:
    """Ids stay composed only if the whole source has more than one dataset."""
    if not log.composed:
        return log
    seen: set[str] = set()
    for part in log.parts:
        with closing(part()) as batches:
            for records in batches:
                for ids in (records.ids, records.others):
                    seen.update(filter(None, pc.unique(datasets_of(ids)).to_pylist()))
                if len(seen) > 1:
                    return replace(log, layout=f"{log.layout}, ids written as DATASET{JOINT}ID")
    prefix = len(seen.pop() + JOINT) if seen else 0
    return replace(log, parts=[_Bare(part, prefix) for part in log.parts], composed=False)


@dataclass(frozen=True)
class _Bare:
    part: Part
    prefix: int

    def __call__(self) -> Generator[Records, None, None]:
        with closing(self.part()) as batches:
            for records in batches:
                u, v = (pc.utf8_replace_slice(e, 0, self.prefix, "") for e in (records.ids, records.others))
                yield replace(records, ids=u, others=v)
