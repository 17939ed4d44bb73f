"""Ids that are composed of a dataset and an id within it, as Splink writes them: `crm-__-7`."""

from contextlib import closing
from dataclasses import replace
from functools import partial

import pyarrow as pa
import pyarrow.compute as pc

from streamcc.sources.records import Log, Records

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
    with closing(log.batches()) as batches:
        for records in batches:
            for ids in (records.ids, records.others):
                seen.update(filter(None, pc.unique(datasets_of(ids)).to_pylist()))
            if len(seen) > 1:
                return replace(log, layout=f"{log.layout}, ids written as DATASET{JOINT}ID")
    prefix = len(seen.pop() + JOINT) if seen else 0
    return replace(log.mapped(partial(_bare, prefix)), composed=False)


def _bare(prefix: int, records: Records) -> Records:
    u, v = (pc.utf8_replace_slice(ends, 0, prefix, "") for ends in (records.ids, records.others))
    return replace(records, ids=u, others=v)
