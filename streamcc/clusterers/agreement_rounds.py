"""Agreement in a constant number of shuffles: Section 3.2 of Cohen-Addad et al. It equals `agreement`.

Nodes are hashed into groups, and the edges between two groups, or inside one, form a cell. So a cell meets
the nodes of only two groups however dense the graph is, and a hub's edges are spread over many cells. Cells
send partial results up to the groups, which combine them and share their tables with the cells.

One shuffle takes the edges to their cells, two find degrees and samples, two the light nodes, eight make four
rounds of the least label, and one counts the cost. If edges still join different labels, the caller unites
those and one more shuffle hands them out.

With n nodes, m edges and g groups, a cell holds about 2m / g² edges and the samples of 2n / g nodes, and a
group at most 2m / g entries. Under a checkpoint agreement runs as passes instead, which hold every node's
sample in each task.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.clusterers.agreement import BETA, LAMBDA, SAMPLE, agree, components, is_heavy, refuse_deletions
from streamcc.core.blocks import Edges
from streamcc.core.census import Census, Roll, not_clean
from streamcc.core.hashing import hash_keys, ranks_of, salt
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array, Keys, kernel
from streamcc.core.partition import Partition
from streamcc.core.rounds import Machines, Pieces
from streamcc.core.table import KeyTable
from streamcc.sketches.smallest import empty_rows, insert, repeating

_LABEL_ROUNDS = 4
_CELL_EDGES = 1 << 19
_GROUPS = 4, 64

NodeValues = tuple[Keys, Array]
"""The ascending keys of some nodes of one group, and a value for each."""


def agreement_rounds(
    machines: Machines,
    seed: int,
    counted: bool = True,
    beta: float = BETA,
    lambda_: float = LAMBDA,
    sample: int = SAMPLE,
    groups: int | None = None,
) -> Partition:
    blocks, rows = machines.read()
    grid = _Grid(machines, groups or int(np.clip(math.sqrt(2 * rows / _CELL_EDGES), *_GROUPS)))
    each = machines.each
    cells = grid.cells(blocks)
    nodes = each(partial(_merge_samples, sample), grid.up(partial(_sample, seed, sample), cells))
    agreeing = each(partial(_agreeing, seed, float(beta)), cells, grid.down(nodes))
    heavy = each(partial(_heavy, lambda_), nodes, grid.up(_count_ends, cells, agreeing))
    trees = each(_trees, cells, agreeing, grid.down(heavy))
    degrees = each(_degrees, nodes)
    del blocks, nodes, agreeing, heavy  # the engine may now drop them

    seen = each(_own_labels, cells)
    for _ in range(_LABEL_ROUNDS):  # Algorithm 3, but a label crosses a whole tree of a cell at once
        labels = each(partial(_combine, np.minimum), grid.up(_least_in_tree, cells, trees, seen))
        seen = each(_look_up, cells, grid.down(labels))

    census = _census(machines.gather(degrees), machines.gather(each(_names, cells)))
    columns = machines.gather(labels)
    numbers = np.searchsorted(census.keys, _in_order(columns))
    unsettled = np.searchsorted(census.keys, np.hstack(machines.gather(each(_unsettled, trees, seen))))
    if unsettled.size:  # only if 5β + 2λ ≥ 1, or the samples misled
        numbers = components(len(numbers), *unsettled)[numbers]
    partition = Partition(census, numbers)
    if not counted:
        return partition
    if unsettled.size:
        labels = machines.put([(keys, numbers[np.searchsorted(census.keys, keys)]) for keys, _ in columns])
        seen = each(_look_up, cells, grid.down(labels))
    inside = each(partial(_combine, np.add), grid.up(_count_inside, cells, seen))
    return partition.with_inside(_in_order(machines.gather(inside)))


class Cell(NamedTuple):
    sides: list[Keys]
    """Its nodes in each of its one or two groups, ascending. `u` and `v` number them through."""
    u: Array
    v: Array
    names: list[pa.Array]
    """In the cell inside a group, the text of that group's hashed ids."""

    @property
    def keys(self) -> Keys:
        return np.concatenate(self.sides)

    def split(self, values: Array) -> list[NodeValues]:
        return list(zip(self.sides, np.split(values, [len(self.sides[0])]), strict=False))


class Sampled(NamedTuple):
    keys: Keys
    degrees: Array
    samples: Keys
    """A row for each node; on the way up, the rows end to end without their padding."""


@dataclass(frozen=True)
class _Grid:
    machines: Machines
    groups: int

    @property
    def _pairs(self) -> list[list[int]]:
        """The groups of each cell."""
        return [sorted(set(pair)) for pair in combinations_with_replacement(range(self.groups), 2)]

    def cells(self, blocks: Pieces) -> Pieces:
        dealt = self.machines.each(partial(_deal, self.groups), blocks)
        inboxes = self.machines.shuffle(dealt, [range(len(self._pairs))] * len(dealt))
        return self.machines.each(_cell, inboxes)

    def up(self, step: Callable[..., list[Any]], *inputs: Pieces) -> Pieces:
        return self.machines.shuffle(self.machines.each(step, *inputs), self._pairs)

    def down(self, tables: Pieces) -> Pieces:
        pairs = list(enumerate(self._pairs))
        routes = [[cell for cell, pair in pairs if group in pair] for group in range(self.groups)]
        return self.machines.share(tables, routes)


def _deal(groups: int, blocks: Sequence[Edges]) -> list[tuple[bool, Keys, Keys, list[pa.Array]]]:
    """For each cell: whether it lies inside a group, its edges from the lower group on, and its names."""

    def group_of(keys: Keys) -> Array:
        return (hash_keys(keys, salt(0, "group")) % np.uint64(groups)).astype(np.int16)

    for block in blocks:
        refuse_deletions(block)
    u, v = np.concatenate([block.u for block in blocks]), np.concatenate([block.v for block in blocks])
    a, b = group_of(u), group_of(v)
    cell = np.minimum(a, b) * groups + np.maximum(a, b)
    order = np.argsort(cell, kind="stable")
    u, v = np.where(a <= b, u, v)[order], np.where(a <= b, v, u)[order]
    bounds = np.searchsorted(cell[order], np.arange(groups * groups + 1))
    names = _distinct([block.names for block in blocks if block.names is not None])
    homes = [group_of(keys_of(text)) for text in names]
    messages = []
    for i, j in combinations_with_replacement(range(groups), 2):
        rows = slice(*bounds[i * groups + j :][:2])
        own = [text.filter(home == i) for text, home in zip(names, homes, strict=True) if i == j]
        messages.append((i == j, u[rows].copy(), v[rows].copy(), own))
    return messages


def _distinct(names: list[pa.Array]) -> list[pa.Array]:
    return [pc.unique(pa.concat_arrays(names))] if names else []


def _cell(inbox: Sequence[tuple[bool, Keys, Keys, list[pa.Array]]]) -> Cell:
    inner, first, second, names = zip(*inbox, strict=True)
    u, v = np.concatenate(first), np.concatenate(second)
    sides = [np.union1d(u, v)] if inner[0] else [np.unique(u), np.unique(v)]
    table, real = KeyTable(np.concatenate(sides)), u != v
    text = _distinct([each for some in names for each in some])
    return Cell(sides, table.find(u[real]), table.find(v[real]), text)


def _sample(seed: int, size: int, cell: Cell) -> list[Sampled]:
    ranks, ends = ranks_of(cell.keys, seed), np.concatenate([cell.u, cell.v])
    degrees = np.bincount(ends, minlength=len(ranks))
    samples = empty_rows(len(ranks), min(size, degrees.max(initial=1)))
    _offer(samples, ends, ranks[np.concatenate([cell.v, cell.u])])
    return [
        Sampled(keys, counts, rows[np.arange(rows.shape[1]) < counts[:, None]])
        for (keys, counts), (_, rows) in zip(cell.split(degrees), cell.split(samples), strict=True)
    ]


def _merge_samples(size: int, inbox: Sequence[Sampled]) -> Sampled:
    keys, degrees = _combine(np.add, [(each.keys, each.degrees) for each in inbox])
    samples = empty_rows(len(keys), size)
    for each in inbox:
        rows = np.searchsorted(keys, each.keys).astype(np.int32)
        _offer(samples, np.repeat(rows, np.minimum(each.degrees, size)), each.samples)
    return Sampled(keys, degrees, samples)


@kernel
def _offer(samples: Keys, rows: Array, ranks: Keys) -> None:
    for i in range(len(rows)):
        if ranks[i] < samples[rows[i], -1]:
            insert(samples, rows[i], ranks[i])


def _combine(operation: np.ufunc, inbox: Sequence[NodeValues]) -> NodeValues:
    keys, values = map(np.concatenate, zip(*inbox, strict=True))
    order = np.argsort(keys, kind="stable")
    distinct, starts = np.unique(keys[order], return_index=True)
    return distinct, operation.reduceat(values[order], starts)


def _look_up(cell: Cell, inbox: Sequence[NodeValues]) -> Array:
    sides = zip(cell.sides, inbox, strict=True)
    return np.concatenate([values[np.searchsorted(keys, side)] for side, (keys, values) in sides])


def _agreeing(seed: int, beta: float, cell: Cell, inbox: Sequence[Sampled]) -> Array:
    degrees = _look_up(cell, [(each.keys, each.degrees) for each in inbox])
    samples = _look_up(cell, [(each.keys, each.samples) for each in inbox])
    return agree(cell.u, cell.v, ranks_of(cell.keys, seed), degrees, samples, beta)


def _count_ends(cell: Cell, chosen: Array) -> list[NodeValues]:
    return cell.split(np.bincount(np.concatenate([cell.u[chosen], cell.v[chosen]]), minlength=len(cell.keys)))


def _heavy(lambda_: float, nodes: Sampled, inbox: Sequence[NodeValues]) -> NodeValues:
    return nodes.keys, is_heavy(nodes.degrees, _combine(np.add, inbox)[1], lambda_)


def _trees(cell: Cell, agreeing: Array, inbox: Sequence[NodeValues]) -> Array:
    """For each node, the root of its component among the edges of this cell that stay."""
    heavy = _look_up(cell, inbox)
    stays = agreeing & (heavy[cell.u] | heavy[cell.v])
    return components(len(heavy), cell.u[stays], cell.v[stays])


def _own_labels(cell: Cell) -> Keys:
    return cell.keys


def _least_in_tree(cell: Cell, roots: Array, labels: Keys) -> list[NodeValues]:
    least = labels.copy()
    np.minimum.at(least, roots, labels)
    return cell.split(least[roots])


def _unsettled(roots: Array, labels: Keys) -> Keys:
    """The pairs of labels that still meet in a tree, as two rows."""
    differs = labels != labels[roots]
    return np.unique(np.stack([labels[differs], labels[roots[differs]]]), axis=1)


def _count_inside(cell: Cell, labels: Array) -> list[NodeValues]:
    return _count_ends(cell, labels[cell.u] == labels[cell.v])


def _names(cell: Cell) -> list[pa.Array]:
    return cell.names


def _degrees(nodes: Sampled) -> tuple[Keys, Array, Keys]:
    """With the nodes that have a neighbour twice in their sample."""
    return nodes.keys, nodes.degrees, nodes.keys[repeating(nodes.samples)]


def _census(groups: list[tuple[Keys, Array, Keys]], names: list[list[pa.Array]]) -> Census:
    keys, degrees, twice = map(np.concatenate, zip(*groups, strict=True))
    counts = np.column_stack([degrees, np.ones_like(degrees)])
    census, _ = Roll(KeyTable(keys), counts, names=[each for some in names for each in some]).census()
    if len(twice):
        node = census.ids[int(np.searchsorted(census.keys, twice.min()))].as_py()
        raise not_clean(f"an edge of node {node!r} is listed twice")
    return census


def _in_order(columns: list[NodeValues]) -> Array:
    keys, values = map(np.concatenate, zip(*columns, strict=True))
    return values[np.argsort(keys)]
