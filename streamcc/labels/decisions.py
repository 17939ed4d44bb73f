"""What a user gives beside the source: all the records, and the constraints on their clusters."""

import os
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.constraints import Constraints, OnePer
from streamcc.core.errors import EmptyError, InputError
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array, Keys
from streamcc.core.results import plural
from streamcc.formats.open import open_log
from streamcc.labels.ids import GivenIds
from streamcc.labels.links import read_links
from streamcc.labels.records import DATASET, RecordTable, is_dataset, read_records
from streamcc.snapshots.declared import each_once
from streamcc.sources.datasets import datasets_of
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.sources.rules import account


@dataclass(frozen=True)
class Declared:
    """Gives the ids that get a cluster even without any pair: the records, then the ends of must-links."""

    decisions: "Decisions"

    @property
    def ordered(self) -> bool:
        """Records have an order that the result should keep. Links have none."""
        return self.decisions.records is not None

    def __call__(self, composed: bool) -> pa.Array | None:
        self.decisions.check(composed)
        records = self.decisions.records
        given = (None if records is None else records.given, self.decisions.must_link)
        parts = [each.matching(composed) for each in given if each and len(each.ids)]
        return each_once(*parts) if parts else None

    def pairs(self, source: Any, reading: Reading) -> Log:
        """The source's log. A linker may have found no pair at all, and then the records are the graph."""
        if (records := self.decisions.records) is None:
            return open_log(source, reading)
        try:
            log = open_log(source, reading)
            with closing(log.batches()) as batches:
                if any(len(batch) or batch.broken for batch in batches):
                    return log
            name = log.name
        except EmptyError:
            name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the source"
        account(name, "it has no pair, so nothing but a must-link joins records")
        given = records.given
        composed = given.composed and len(datasets_of(given.ids).unique()) > 1
        ids = given.matching(composed)

        def loops() -> Generator[Records, None, None]:
            yield Records(ids, lambda _: given.name, others=ids)

        return Log(name, "edges", [loops], composed=composed)


@dataclass(frozen=True)
class Decisions:
    records: RecordTable | None = None
    one_per: str | None = None
    must_link: GivenIds | None = None
    """The two ends of each pair in turn."""
    cannot_link: GivenIds | None = None

    @property
    def constrained(self) -> bool:
        return any(each is not None for each in (self.one_per, self.must_link, self.cannot_link))

    @property
    def declared(self) -> Declared:
        return Declared(self)

    def check(self, composed: bool) -> None:
        """Refuse what doesn't suit such a source, before its pairs are read."""
        if self.cannot_link:
            self.cannot_link.matching(composed)
        if self.one_per is None or (composed and is_dataset(self.one_per)):
            return
        if self.records is None or self.records.values is None:
            why = ", as the source doesn't name several datasets" * is_dataset(self.one_per)
            raise InputError(
                f"--one-per needs --records, a table with the columns 'id' and {self.one_per!r}{why}"
            )

    def note_new_nodes(self, are_known: Callable[[pa.Array], Array], composed: bool) -> None:
        """A mistyped id in a must-link becomes a node. Beside records, it shows as a node without one."""
        if self.records is None and self.must_link and len(self.must_link.ids):
            ids = self.must_link.matching(composed).unique()
            if len(new := ids.filter(~are_known(ids))):
                what = f"the source lacks {plural(len(new), 'id')}, such as {new[0].as_py()!r}"
                account(self.must_link.name, what, "Each becomes a node")

    def constraints(self, ids: pa.Array, composed: bool) -> Constraints:
        """`ids` are all the nodes of the graph."""
        self.check(composed)
        keys = keys_of(ids)
        must, cannot = (_pairs(each, composed) for each in (self.must_link, self.cannot_link))
        known = np.isin(cannot, keys)
        if self.cannot_link and not known.all():
            example = self.cannot_link.matching(composed)[int(known.argmin())].as_py()
            count = plural(int(np.count_nonzero(~known.all(axis=1))), "pair")
            account(
                self.cannot_link.name, f"left out {count} with an id that is no node, such as {example!r}"
            )
        return Constraints(must, cannot[known.all(axis=1)], self._one_per(ids, keys, composed))

    def _one_per(self, ids: pa.Array, keys: Keys, composed: bool) -> OnePer | None:
        if self.records:
            name, values = self.records.given.name, self.records.values
            listed = keys_of(self.records.given.matching(composed))
            if (missing := ~np.isin(keys, listed)).any():
                share = f"{int(missing.sum()):,} of the {plural(len(keys), 'node')}"
                what = f"no record for {share}, such as {ids[int(missing.argmax())].as_py()!r}"
                if values is not None:
                    raise InputError(f"{name} has {what}, but --one-per needs each one's {self.one_per!r}")
                account(name, what, "They are clustered too")
            if self.one_per is not None and values is not None:
                return OnePer(self.one_per, listed[np.asarray(pc.is_valid(values))], values.drop_null())
        return None if self.one_per is None else OnePer(DATASET, keys, datasets_of(ids))


def read_decisions(
    records: Any, one_per: str | None, must_link: Any, cannot_link: Any, charset: str | None, further: int = 0
) -> Decisions:
    """`charset` is for those files that are not UTF-8, and `further` is as in `read_records`."""
    one_per = None if one_per is None else str(one_per)
    if records is None:
        Decisions(one_per=one_per).check(composed=True)
    return Decisions(
        None if records is None else read_records(records, one_per, charset, further),
        one_per,
        None if must_link is None else read_links(must_link, "--must-link", charset),
        None if cannot_link is None else read_links(cannot_link, "--cannot-link", charset),
    )


def _pairs(ends: GivenIds | None, composed: bool) -> Keys:
    return (np.empty(0, np.uint64) if ends is None else keys_of(ends.matching(composed))).reshape(-1, 2)
