"""Must-link pairs as groups, and the constraints that contradict them."""

from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from streamcc.core.constraints import Constraints, NumberedConstraints
from streamcc.core.errors import InputError
from streamcc.core.graph import Graph
from streamcc.core.jit import Array, Keys
from streamcc.core.partition import inside_degrees

_SHOWN = 12


def checked(
    constraints: Constraints, keys: Keys, ids: pa.Array, cliques_of: Graph | None
) -> NumberedConstraints:
    """They are refused unless some clustering obeys them all, and has only cliques if a graph is given."""
    numbered = constraints.numbered(keys)
    groups, (_, cannot, values) = linked_groups(numbered), numbered

    def refuse(u: Any, v: Any, cause: str) -> InputError:
        a, b = (repr(ids[int(end)].as_py()) for end in (u, v))
        if u == v:
            return InputError(f"--cannot-link pairs {a} with itself")
        return InputError(f"{a} and {b} {cause}, yet --must-link joins them: {_chain(numbered, u, v, ids)}")

    for u, v in cannot[groups[cannot[:, 0]] == groups[cannot[:, 1]]]:
        raise refuse(u, v, "are a --cannot-link pair")
    if constraints.one_per:
        order = np.flatnonzero(values >= 0)
        order = order[np.lexsort((values[order], groups[order]))]
        for i in np.flatnonzero((np.diff(groups[order]) == 0) & (np.diff(values[order]) == 0)):
            raise refuse(
                order[i], order[i + 1], f"have the same {constraints.one_per.column!r} under --one-per"
            )
    if cliques_of is not None:
        for u in np.flatnonzero(inside_degrees(cliques_of, groups) < np.bincount(groups)[groups] - 1):
            near = cliques_of.neighbours[cliques_of.bounds[u] : cliques_of.bounds[u + 1]]
            v = np.setdiff1d(np.flatnonzero(groups == groups[u]), np.r_[near, u])[0]
            raise refuse(u, v, "are not similar, which cluster deletion forbids in a cluster")
    return numbered


def linked_groups(constraints: NumberedConstraints) -> Array:
    """A number from 0 for each node, shared by those that must be together."""
    return connected_components(_links(constraints), directed=False)[1].astype(np.int32)


def _links(constraints: NumberedConstraints) -> csr_array:
    pairs, nodes = constraints.must_link, len(constraints.values)
    return csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), (nodes, nodes))


def _chain(constraints: NumberedConstraints, u: int, v: int, ids: pa.Array) -> str:
    """A shortest one."""
    _, before = breadth_first_order(_links(constraints), v, directed=False)
    path = [u]
    while path[-1] != v:
        path.append(before[path[-1]])
    pairs = [f"{a!r} = {b!r}" for a, b in pairwise(ids.take(path).to_pylist())]
    if len(pairs) > _SHOWN:
        pairs[_SHOWN // 2 : -_SHOWN // 2] = [f"{len(pairs) - _SHOWN:,} more"]
    return ", ".join(pairs)
