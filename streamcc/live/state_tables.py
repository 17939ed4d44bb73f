"""A `LiveState` as the facts and tables of a save, and back. Their names are a stored format."""

from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.threads import beside
from streamcc.live.decided import Decided
from streamcc.live.scale import WeightScale
from streamcc.live.slots import slotted
from streamcc.live.state import LiveState


def facts_of(state: LiveState) -> dict[str, Any]:
    """As JSON."""
    return {
        "seed": state.seed,
        "scale": state.scale and vars(state.scale).copy(),
        "unlisted": state.graph.unlisted,
        "unlisted_chosen_at": state.chosen_at,
        "next_serial": state.ids.next_serial,
        "one_per": state.next_decided.column,
    }


def tables_of(state: LiveState, whole: bool) -> dict[str, pa.Table]:
    """Right after a commit: all rows, or those that have changed since the last call. See `slotted`."""
    graph = state.graph
    nodes, pairs = graph.nodes.take_unsaved(whole), graph.pairs.take_unsaved(whole)
    of_nodes = {
        "id": graph.ids(nodes),
        "declared": graph.declared[nodes],
        "cluster": state.ids.serials(nodes),
    }
    of_pairs = {
        "ends": graph.pairs.keys[pairs],
        "weight": graph.weights[pairs],
        "time": graph.times[pairs],
    }
    state.needs_whole &= not whole
    return {
        "nodes": slotted(nodes, graph.nodes.holds(nodes), **of_nodes),
        "pairs": slotted(pairs, graph.pairs.holds(pairs), **of_pairs, **state.bound.columns(pairs)),
        **state.bound.tables(whole),
        **state.promises.tables(whole),
        **(state.next_decided.tables() if whole else {}),
    }


def restored(facts: dict[str, Any], tables: dict[str, pa.Table]) -> LiveState:
    """The tables hold the last row of each slot that is alive, in the order of the slots."""
    state = LiveState(facts["scale"] and WeightScale(**facts["scale"]), facts["seed"])
    graph, search = state.graph, state.search
    nodes, declared, serials = (np.array(tables["nodes"][name]) for name in ("slot", "declared", "cluster"))
    pairs, codes, weights = (np.array(tables["pairs"][name]) for name in ("slot", "ends", "weight"))
    graph.restore_nodes(nodes, tables["nodes"]["id"].combine_chunks())
    linked = beside(graph.restore_pairs, pairs, codes, weights, tables["pairs"]["time"].to_numpy())
    graph.declared[nodes], graph.unlisted = declared, facts["unlisted"]
    labels = pa.array(serials).dictionary_encode().indices.to_numpy()
    search.restore(nodes, labels)
    search.recount(codes, weights)
    state.ids.assume(nodes, labels, serials)
    state.ids.next_serial, state.chosen_at = facts["next_serial"], facts["unlisted_chosen_at"]
    state.edges, state.decided = (
        int(np.count_nonzero(weights >= 0)),
        Decided.of_tables(tables, facts["one_per"]),
    )
    linked.result()
    search.constrain(state.decided.rules())
    state.promises.restore(tables)
    state.bound.restore(pairs, state.forbidden(pairs), tables)
    return state
