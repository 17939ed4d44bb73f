"""What a user gives beside the stream: clusters to start from, records and constraints."""

import hashlib
import logging

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.core.ids import keys_of
from streamcc.core.results import plural
from streamcc.labels.decisions import Decisions
from streamcc.labels.read import Labels
from streamcc.labels.records import DATASET, is_dataset
from streamcc.live.tracker import Tracker
from streamcc.sources.datasets import datasets_of
from streamcc.sources.rules import account

logger = logging.getLogger("streamcc")


def digest_of(labels: Labels) -> str:
    return hashlib.sha256(labels.keys.tobytes() + keys_of(labels.clusters).tobytes()).hexdigest()


def start_from(tracker: Tracker, labels: Labels, name: str) -> None:
    """A state that has been saved takes only the labels that it began with, and is left as it is."""
    if labels.numbered:
        raise InputError(f"{name} has labels without ids: give each label its node's id")
    digest = digest_of(labels)
    if tracker.is_new:
        named = pc.invert(pc.starts_with(labels.clusters, "noise:"))
        if named.true_count:
            tracker.state.promise(labels.ids.filter(named), labels.clusters.filter(named))
        tracker.remembered["init"] = digest
    elif tracker.remembered.get("init") != digest:
        assert tracker.folder is not None
        raise InputError(
            f"{tracker.folder.name} has its cluster ids already, and they didn't start from {name}: leave "
            "out --init, or name a new folder"
        )


def follow_decisions(tracker: Tracker, decisions: Decisions, composed: bool = False) -> None:
    """Each list of links that is given replaces the stored one, and values of one-per are added to theirs."""
    decisions.check(composed)
    old, records = tracker.state.next_decided, decisions.records
    links = decisions.must_link, decisions.cannot_link
    decided = old.with_links(*(None if ends is None else ends.matching(composed) for ends in links))
    for given, before, after in zip(
        links, (old.must_link, old.cannot_link), (decided.must_link, decided.cannot_link), strict=True
    ):
        if given and len(before) and before != after:
            counts = plural(len(after) // 2, "pair"), plural(len(before) // 2, "stored one")
            logger.info("%s: %s in place of %s", given.name, *counts)
    if decisions.one_per is not None and records and records.values is not None:
        column = DATASET if is_dataset(decisions.one_per) else decisions.one_per
        decided = decided.with_values(column, records.given.matching(composed), records.values)
    tracker.state.constrain(decided)


def check_arrivals(tracker: Tracker, ids: pa.Array, decisions: Decisions, composed: bool, name: str) -> None:
    """Under one-per, each of these new nodes needs a value. A composed id has its dataset for one."""
    decided, records = tracker.state.next_decided, decisions.records
    column = decisions.one_per or decided.column
    if column is None or not len(ids):
        return
    if composed and is_dataset(column):
        tracker.state.constrain(decided.with_values(DATASET, ids, datasets_of(ids)))
        return
    known = [decided.holders, *([records.given.matching(composed)] if records and decisions.one_per else [])]
    if len(missing := ids.filter(~np.isin(keys_of(ids), np.concatenate([keys_of(each) for each in known])))):
        what = f"{plural(len(missing), 'new node')}, such as {missing[0].as_py()!r}"
        if records and decisions.one_per:
            raise InputError(
                f"{records.given.name} has no record for {what}, but --one-per needs each one's {column!r}"
            )
        account(name, f"no {column!r} is known for {what}", "Give --records and --one-per to limit them too")
