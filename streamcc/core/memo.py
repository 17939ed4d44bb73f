"""Room for what was derived from a snapshot's blocks, so that later passes need not derive it again."""

import threading
from typing import Any

MEMO_BYTES = 32 << 20
"""For all blocks of a snapshot together. Once it is spent, the other blocks keep nothing."""


class Memos:
    """Of one snapshot. A copy that is sent to another process starts empty."""

    def __init__(self) -> None:
        self._entries: dict[Any, Any] = {}
        self._left, self._turn = MEMO_BYTES, threading.Lock()

    def __reduce__(self) -> tuple[type["Memos"], tuple[()]]:
        return Memos, ()

    def get(self, key: Any) -> Any:
        return self._entries.get(key)

    def offer(self, key: Any, value: Any, size: int) -> None:
        with self._turn:
            if size <= self._left and key not in self._entries:
                self._entries[key], self._left = value, self._left - size
