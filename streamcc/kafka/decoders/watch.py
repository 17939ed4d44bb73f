"""What to say of a topic once it has been read: tombstones that delete nothing, and the decoder's remarks.

Tombstones are not checked on a topic with blocks of edges.
"""

import threading
from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamcc.core.hashing import hash_keys
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array, Keys
from streamcc.core.results import plural
from streamcc.kafka.decoders.decoder import Decoder
from streamcc.kafka.wire import Message
from streamcc.sources.records import Records, inserted

_SLOTS = 1 << 23
_WATCHED = 10_000
_SALT = np.uint64(0)


class TopicWatch:
    """Marks a slot for each insertion. A tombstone whose slot is never marked matches nothing for certain."""

    def __init__(self, decoder: Decoder, forgets: bool) -> None:
        """A topic that `forgets` records has such tombstones anyway, so there only doubtful keys count."""
        self._decoder = decoder
        self._marks = None if forgets and decoder.keys.related else np.zeros(_SLOTS, bool)
        self._slots: list[Array] = []
        self._examples: list[tuple[str, bytes | None]] = []
        self._count = 0
        self._remarks: Counter[str] = Counter()
        self._said: set[str] = set()
        self._lock = threading.Lock()

    def see(self, messages: Sequence[Message], records: Records) -> None:
        """`records` are a batch of those that `messages` gave."""
        if records.remarks:
            with self._lock:
                self._remarks.update(records.remarks)
        if (marks := self._marks) is None or not len(records):
            return
        live, u = inserted(records), keys_of(records.ids)
        if records.others is None:
            slots = _slots(u)
        elif records.costly or not live.any():
            v = keys_of(records.others)
            slots = np.where(u == v, _slots(u), _slots(hash_keys(np.minimum(u, v), _SALT) + np.maximum(u, v)))
            marks[_slots(u)[live]] = marks[_slots(v)[live]] = True
        else:
            self._marks = None  # blocks of edges are read faster than they could be marked
            return
        marks[slots[live]] = True
        if records.deleted is None or self._count >= _WATCHED or records.offsets is None:
            return
        keys = {each.offset: each.key for each in messages if each.value is None or each.value == b"null"}
        rows = np.flatnonzero(records.deleted & np.isin(records.offsets, list(keys)))[:_WATCHED]
        with self._lock:
            self._slots.append(slots[rows])
            self._examples += [(records.place(row), keys[records.offsets[row]]) for row in rows.tolist()]
            self._count += len(rows)

    def warnings(self) -> list[str]:
        """Those that were not given before."""
        new = [what for what in self._remarks if what not in self._said]
        self._said.update(new)
        found = [f"{plural(self._remarks[what], 'record')} {what}" for what in new]
        if complaint := self._complaint():
            self._marks = None
            found.append(complaint)
        return found

    def _complaint(self) -> str | None:
        """If most of the tombstones so far match nothing."""
        if self._marks is None or not self._count:
            return None
        missed = np.flatnonzero(~self._marks[np.concatenate(self._slots)])
        # On a large topic, some of them meet another record's slot.
        if 2 * len(missed) <= self._count * (1 - np.count_nonzero(self._marks) / _SLOTS):
            return None
        place, key = self._examples[missed[0]]
        cure = "the ids" if self._decoder.kind == "vectors" else "the two ends"
        return (
            f"{len(missed):,} of {self._count:,} tombstones match no record, so they delete nothing. "
            f"The first has the key {key!r:.80} ({place}). Unless their records have expired, the keys are "
            f"not {cure}" + ": pass --id-column @key, or a field that they hold" * (cure == "the ids")
        )


def _slots(keys: Keys) -> Array:
    return hash_keys(keys, _SALT).view(np.int64) & (_SLOTS - 1)
