"""SimpleSampling (section 2 of Liu, Villalobos and Zhang): find the pivots of a uniform sample of nodes.

The paper draws separate pairs. Every pair within the sample is used here, which takes no more memory.
"""

import numpy as np

from streamcc.core.blocks import Nodes
from streamcc.core.hashing import salt
from streamcc.core.oracle import Oracle
from streamcc.core.passes import Algorithm, Together
from streamcc.estimators.held import subgraph_clusterability
from streamcc.estimators.methods import Effort
from streamcc.estimators.pairs import clustering_totals
from streamcc.estimators.pivot_search import PivotSearch
from streamcc.estimators.statistics import Totals
from streamcc.sketches.induced import Subgraph
from streamcc.sketches.samples import CountNodes, Fetch, TopRanked


def simple_sampling(oracle: Oracle, effort: Effort, seed: int) -> Algorithm[Totals]:
    """Its searches are too many to end in a set number of passes."""
    budget, k = effort.nodes, effort.k
    sample, count = yield Together([TopRanked(budget, int(salt(seed, "simple sampling"))), CountNodes()])
    keys, oracle = np.sort(sample.nodes.keys), oracle.tuned(sample.nodes)
    del sample  # the search needs its room
    pivots = yield from PivotSearch(oracle, k, seed, budget, None).pivots(keys)
    nodes = Nodes.concat((yield Fetch(keys)))
    labels = np.unique(pivots, return_inverse=True)[1][np.searchsorted(keys, nodes.keys)]
    graph = Subgraph.of_nodes(nodes, oracle, count)
    totals = clustering_totals(graph, np.ones(len(keys), np.int64), labels)
    return totals._replace(clusterability=subgraph_clusterability(graph, seed))
