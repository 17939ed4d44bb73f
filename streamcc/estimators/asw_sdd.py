"""Sparse edges plus dense non-edges: section 3 of Assadi, Shah and Wang, "Streaming Algorithms and Lower
Bounds for Estimating Correlation Clustering Cost".

Two nodes are close when fewer witnesses are adjacent to just one of them than ε times the larger number
adjacent to either. An edge is sparse if its ends are not close, and a non-edge is dense if they are. The
witnesses are the reference set, and do the work of the paper's Tool-spr and Tool-dns.
"""

from typing import NamedTuple

import numpy as np

from streamcc.core.bits import ones
from streamcc.core.jit import Array, kernel
from streamcc.core.oracle import Tile
from streamcc.estimators.pairs import pair_total, reference_set, sides_of, stands_for
from streamcc.estimators.statistics import Totals
from streamcc.sketches.induced import Subgraph

EPSILON = 0.5
"""Halfway between the nodes of a clique (0) and those of G(n, ½) (1)."""
LEAST_WITNESSES = 4
"""In a sample, a pair that has fewer at both ends is never close: the paper's promise of a high degree."""


class _Witnesses(NamedTuple):
    """A witness's neighbours are a list or a column of bits, whichever is smaller."""

    degrees: Array
    """How many witnesses each node is adjacent to."""
    starts: Array
    ends: Array
    listed: Array
    bits: Array


def asw_sdd(graph: Subgraph, seed: int) -> Totals:
    reference = reference_set(graph, seed)
    sides, witnesses = sides_of(graph, reference), _witnesses(graph, reference)
    counts = np.zeros((3, len(sides), 2), np.int64)
    for tile in graph.tiles(np.arange(len(sides))):
        _classify(tile, witnesses, sides, 1 if graph.whole else LEAST_WITNESSES, counts)
    edges, sparse, dense = counts
    # Definition 2: a node has no more dense non-edges than edges.
    factor = stands_for(graph, sides)
    degrees, wanted = (each[:, 0] + factor * each[:, 1] for each in (edges, dense))
    capped = dense * np.minimum(1, degrees / np.maximum(wanted, 1))[:, None]
    cost = pair_total(graph, sides, sparse + capped)
    return Totals(pair_total(graph, sides, edges), cost, None, attained=False)


def _witnesses(graph: Subgraph, reference: Array) -> _Witnesses:
    nodes = len(graph.keys)
    degrees, starts, ends = np.zeros((3, nodes), np.int64)
    lists, bits, size, columns = [np.empty(0, np.int32)], np.zeros((nodes, 0), np.uint64), 0, 0
    for tile in graph.tiles(reference):
        lengths = np.diff(tile.bounds)
        heavy = 32 * lengths > nodes
        degrees += np.bincount(tile.columns, minlength=nodes)
        lists.append(tile.columns[np.repeat(~heavy, lengths)])
        light = reference[tile.rows][~heavy]
        ends[light] = size + np.cumsum(lengths[~heavy])
        starts[light] = ends[light] - lengths[~heavy]
        size += len(lists[-1])
        if heavy.any():
            bits = np.pad(bits, ((0, 0), (0, -(-(columns + int(heavy.sum())) // 64) - bits.shape[1])))
            columns = _set_columns(tile, np.flatnonzero(heavy), bits, columns)
    return _Witnesses(degrees, starts, ends, np.concatenate(lists), np.ascontiguousarray(bits))


@kernel
def _set_columns(tile: Tile, rows: Array, bits: Array, column: int) -> int:
    for row in rows:
        for node in tile.columns[tile.bounds[row] : tile.bounds[row + 1]]:
            bits[node, column >> 6] |= np.uint64(1) << np.uint64(column & 63)
        column += 1
    return column


@kernel
def _classify(tile: Tile, witnesses: _Witnesses, sides: Array, least: int, counts: Array) -> None:
    """Count the edges, sparse edges and dense non-edges between each row and the nodes before it."""
    degrees, starts, ends, listed, bits = witnesses
    adjacent, common = np.zeros(len(sides), np.int64), np.zeros(len(sides), np.int64)
    everyone, met = np.arange(len(sides)), np.empty(len(sides), np.int64)
    for row in range(len(tile.bounds) - 1):
        node, size = tile.start + row, 0
        neighbours = tile.columns[tile.bounds[row] : tile.bounds[row + 1]]
        for other in neighbours:
            if other < node:
                adjacent[other], met[size] = 1, other
                size += 1
        for witness in neighbours:
            for i in range(starts[witness], ends[witness]):
                other = listed[i]
                if other < node:
                    met[size] = other
                    size += not (adjacent[other] or common[other])
                    common[other] += 1
        words = bits.shape[1] if bits[node].any() else 0
        for other in everyone[:node] if words else met[:size]:
            edge, larger = adjacent[other], max(degrees[node], degrees[other])
            total = degrees[node] + degrees[other] - edge * (2 - sides[node] - sides[other])
            close = larger >= least and total - 2 * min(degrees[node], degrees[other]) < EPSILON * larger
            if close:
                shared = common[other]
                for word in range(words):
                    shared += ones(bits[node, word] & bits[other, word])
                close = total - 2 * shared < EPSILON * larger
            for kind, counted in enumerate((edge == 1, edge == 1 and not close, edge == 0 and close)):
                if counted:
                    counts[kind, node, sides[other]] += 1
                    counts[kind, other, sides[node]] += 1
            adjacent[other] = common[other] = 0
