"""Clustering balls of at most 128 nodes, each a row of two words, by annealed node moves.

A node's gain is 2 × (its neighbours in its cluster) − (the cluster's other members). Clusterability is the
sum of all gains over the sum of all degrees: the mean of gain / degree over nodes drawn by degree.
"""

import numpy as np

from streamcc.core.bits import bit, lowest, ones
from streamcc.core.hashing import below
from streamcc.core.jit import Array, Keys, kernel
from streamcc.refinement.moves import BEST_ODDS, COLDEST

_TEMPERATURES = np.r_[np.geomspace(0.7, 0.2, 10), [COLDEST] * 5]
"""Of each sweep, in mistakes: ten that cool, and five that take only the best moves."""
_LOSSES = np.arange(8)
_ODDS = (BEST_ODDS * np.exp(-_LOSSES / _TEMPERATURES[:, None])).astype(np.int64)
"""For each sweep, of a move that is 0, 1, ... worse than the best. The last column is all zeros."""
_AVERAGED = 3
"""The last sweeps, in which only ties are drawn. Averaging them takes out the luck of those draws."""

_EVERY = np.uint64(2**64 - 1)
_ODD, _EVEN = np.uint64(0xAAAAAAAAAAAAAAAA), np.uint64(0x5555555555555555)


def centre_shares(links: Array, sizes: Array, salts: Keys, halved: Array) -> tuple[Array, Array]:
    """Each centre's gain over its degree; and for the `halved` balls, how much higher that is among only
    every other node. A ball's centre is its node 0."""
    shares = _solve(links, sizes, salts, _EVERY, _ODDS)
    rises, some = np.zeros(len(shares)), (links[halved], sizes[halved], salts[halved])
    rises[halved] = (_solve(*some, _ODD, _ODDS) + _solve(*some, _EVEN, _ODDS)) / 2 - shares[halved]
    return shares, rises


@kernel
def _solve(links: Array, sizes: Array, salts: Keys, present: np.uint64, odds: Array) -> Array:
    shares, worst = np.zeros(len(sizes)), odds.shape[1] - 1
    members, options = np.empty((128, 2), np.uint64), np.empty((129, 2), np.int64)
    labels, counts, unused = np.empty(128, np.int64), np.empty(128, np.int64), np.empty(128, np.int64)
    for ball in range(len(sizes)):
        rows, draws, spare = links[ball], salts[ball : ball + 1].copy(), 0
        in_low = present | np.uint64(1)
        members[:] = 0
        for node in range(sizes[ball]):
            labels[node], counts[node], members[node, node >> 6] = node, 1, bit(node)
        for sweep in range(len(odds)):
            for node in range(sizes[ball]):
                if node and not present & bit(node):
                    continue
                label = labels[node]
                members[label, node >> 6] ^= bit(node)
                counts[label] -= 1
                unused[spare] = label
                spare += counts[label] == 0
                # The options are being alone, and each cluster that holds a neighbour.
                low, high = rows[node, 0] & in_low, rows[node, 1] & present
                low_left, high_left, found, best = low, high, 1, 0
                options[0, 0], options[0, 1] = -1, 0
                while low_left | high_left:
                    label = labels[lowest(low_left) if low_left else 64 + lowest(high_left)]
                    low_left &= ~members[label, 0]
                    high_left &= ~members[label, 1]
                    gain = (
                        2 * (ones(low & members[label, 0]) + ones(high & members[label, 1])) - counts[label]
                    )
                    options[found, 0], options[found, 1] = label, gain
                    found += gain > best - worst
                    best = max(best, gain)
                total = 0
                for i in range(found):
                    total += odds[sweep, min(best - options[i, 1], worst)]
                draw, chosen = below(draws, total), -1
                while draw >= 0:
                    chosen += 1
                    draw -= odds[sweep, min(best - options[chosen, 1], worst)]
                label = options[chosen, 0]
                if label < 0:
                    spare -= 1
                    label = unused[spare]
                labels[node] = label
                members[label, node >> 6] |= bit(node)
                counts[label] += 1
            if sweep >= len(odds) - _AVERAGED:
                low, high, label = rows[0, 0] & in_low, rows[0, 1] & present, labels[0]
                gain = (
                    2 * (ones(low & members[label, 0]) + ones(high & members[label, 1])) - counts[label] + 1
                )
                shares[ball] += gain / (_AVERAGED * (ones(low) + ones(high)))
    return shares
