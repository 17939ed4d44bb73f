"""Keeping a block's projection: for the rest of its pass, and for later passes while there is room."""

from typing import NamedTuple

from streamcc.core.blocks import Nodes
from streamcc.core.jit import Array


class Projected(NamedTuple):
    """What the filter needs of some nodes, at any threshold."""

    short: Array
    squares: Array
    scales: Array | None
    """What turns the products of the vectors as they are stored into those of the prepared ones. None where
    nothing does, or where float32 could overflow or underflow."""
    basis: Array
    """Kept alive, so that its id is not used again."""


def recalled(nodes: Nodes, basis: Array) -> Projected | None:
    if id(basis) not in nodes.cache:
        # Threads share held nodes, and another may have projected them by now.
        nodes.cache.setdefault(id(basis), nodes.memos and nodes.memos.get(_memo_key(nodes, basis)))
    return nodes.cache[id(basis)]


def remembered(nodes: Nodes, found: Projected) -> Projected:
    nodes.cache[id(found.basis)] = found
    if nodes.memos:
        nodes.memos.offer(_memo_key(nodes, found.basis), found, found.short.nbytes + 24 * len(nodes))
    return found


def _memo_key(nodes: Nodes, basis: Array) -> tuple[int, bytes]:
    return id(basis), nodes.keys.tobytes()
