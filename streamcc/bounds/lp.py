"""The linear programs of strong triadic closure (Veldt, ICML 2022, section 3.2), solved by HiGHS.

Both give each pair a share z of a mistake, so that the pairs of every open wedge hold a whole one. For
deletion only edges take a share. The dual is a weighted packing of open wedges.

An interrupt returns at once, but in a process that lives on, HiGHS finishes in the background. The value is
reported to six decimals, and its certificate may fall short of that by a rounding error.
"""

from typing import NamedTuple

import numpy as np

from streamcc.bounds.groups import NearCliques, far_ends, groups_of
from streamcc.bounds.packing import Packing
from streamcc.bounds.wedges import as_packing
from streamcc.core.anytime import run_native
from streamcc.core.errors import InputError, StreamccError
from streamcc.core.graph import Graph
from streamcc.core.jit import Array, kernel

MOST_WEDGES = 200_000
"""The size of the largest LP, which has a constraint for each open wedge."""

_WHOLE = 2**30
"""Weights are multiples of 1 / _WHOLE, so floats add up to 2**23 of them without error."""
_GRID, _NOISE = 1024, 1e-6
"""A value this near a multiple of 1 / _GRID is taken for it. HiGHS is exact to about a tenth of that."""


class Relaxation(NamedTuple):
    value: float
    """The optimum, to six decimals. `packing` proves it, less a rounding error."""
    pairs: Array
    """Rows of two node numbers: the pairs with a positive share."""
    shares: Array
    packing: Packing


def solve_lp(graph: Graph, deletion: bool) -> Relaxation:
    wedges = _open_wedges(graph, groups_of(graph), MOST_WEDGES + 1)
    if len(wedges) > MOST_WEDGES:
        raise InputError(
            f"the graph has more than {MOST_WEDGES:,} open wedges, which is the most that the LP takes; "
            "cluster it with match-flip-pivot or auto, or bound it with stars or wedges"
        )
    if not len(wedges):
        return Relaxation(0.0, np.empty((0, 2), np.int32), np.empty(0), as_packing(wedges, np.empty(0)))
    sides = np.sort(wedges[:, [[0, 1], [0, 2]] if deletion else [[0, 1], [0, 2], [1, 2]]]).astype(np.int64)
    codes, members = np.unique(sides[..., 0] * graph.nodes + sides[..., 1], return_inverse=True)
    value, shares, weights = run_native("solving the LP", lambda: _solve(members))
    weights = _feasible(weights, members)
    pairs = np.column_stack(np.divmod(codes[shares > 0], graph.nodes)).astype(np.int32)
    packing = as_packing(wedges[weights > 0], weights[weights > 0])
    return Relaxation(round(value, 6), pairs, shares[shares > 0], packing)


def _solve(members: Array) -> tuple[float, Array, Array]:
    """The optimum, the pairs' shares and the wedges' weights. A row of `members` numbers a wedge's pairs."""
    from scipy.optimize import linprog  # slow to import
    from scipy.sparse import csc_array

    wedges, width = members.shape
    matrix = csc_array((np.ones(members.size), members.ravel(), width * np.arange(wedges + 1)))
    result = linprog(-np.ones(wedges), matrix, np.ones(matrix.shape[0]), method="highs-ipm")
    if not result.success:
        raise StreamccError(f"HiGHS did not solve the LP: {result.message}")
    return -result.fun, _snapped(-result.ineqlin.marginals), _snapped(result.x)


def _snapped(values: Array) -> Array:
    """Without the solver's noise around 0, ½, 1 and other short binary fractions."""
    near = np.rint(values * _GRID) / _GRID
    return np.clip(np.where(np.abs(values - near) < _NOISE, near, values), 0, 1)


def _feasible(weights: Array, members: Array) -> Array:
    """Rounded, then scaled down in whole numbers wherever a pair carries more than 1."""
    units = np.rint(weights * _WHOLE).astype(np.int64)
    loads = np.zeros(members.max() + 1, np.int64)
    np.add.at(loads, members, units[:, None])
    return units * _WHOLE // np.maximum(loads[members].max(axis=1), _WHOLE) / _WHOLE


@kernel
def _open_wedges(graph: Graph, groups: NearCliques, most: int) -> Array:
    """Rows of a centre and two ends. The search stops at `most`."""
    wedges, found = np.empty((most, 3), np.int32), 0
    others = np.empty(len(graph.keys), np.int64)
    for centre in range(len(graph.keys)):
        for slot in range(graph.bounds[centre], graph.bounds[centre + 1]):
            end = int(np.int64(graph.neighbours[slot]))
            for i in range(far_ends(graph, groups, centre, end, others)):
                if end < others[i]:
                    wedges[found, 0], wedges[found, 1], wedges[found, 2] = centre, end, others[i]
                    found += 1
                    if found == most:
                        return wedges
    return wedges[:found]
