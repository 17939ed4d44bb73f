import random
from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest

from streamcc import InputError
from streamcc.live.decided import Decided
from streamcc.live.scale import WeightScale
from streamcc.live.state import LiveState
from streamcc.live.state_tables import facts_of, restored, tables_of
from tests.live.model import SlowLive, check_inheritance, text


def link(state, pairs, listed=True, scores=None, times=0):
    u, v = (state.nodes(text(map(str, ends))) for ends in zip(*pairs, strict=True))
    state.set_pairs(u, v, np.asarray(listed), scores and np.array(scores), np.asarray(times))


def remove(state, nodes):
    slots = state.nodes(text(map(str, nodes)))
    state.isolate(slots)
    state.withdraw(slots)


def clique(*nodes):
    return list(combinations(nodes, 2))


def clusters_of(state):
    return dict(zip(*state.table().to_pydict().values(), strict=True))


def events_of(committed):
    return [tuple(event.values()) for event in committed.events.to_pylist()]


class SlowStore:
    def __init__(self):
        self.rows, self.schemas = defaultdict(dict), {}

    def save(self, state):
        if whole := state.needs_whole or not self.schemas:
            self.rows.clear()
        for name, table in tables_of(state, whole).items():
            self.schemas[name] = table.schema
            self.rows[name].update({row["slot"]: row for row in table.to_pylist()})

    def tables(self):
        return {
            name: pa.Table.from_pylist(
                [row for _, row in sorted(self.rows[name].items()) if row["alive"]], schema
            )
            for name, schema in self.schemas.items()
        }


def check_packing(state, tables, model):
    """The stored packing is a proof of the bound, whatever the size of the graph."""
    ids = dict(zip(tables["nodes"]["slot"].to_pylist(), tables["nodes"]["id"].to_pylist(), strict=True))
    forbidden = {frozenset(pair) for group in model.apart for pair in combinations(group, 2)}
    value = sum(max(model.pairs.get(pair, 0), 0) for pair in forbidden)
    used, stars = Counter(), defaultdict(list)
    for row in tables["pairs"].to_pylist() * (not state.scale):
        if row["centre"] >= 0:
            (leaf,) = {row["ends"] >> 32, row["ends"] & 0xFFFFFFFF} - {row["centre"]}
            stars[ids[row["centre"]], row["head"]].append(ids[leaf])
    packed = [(centre, leaves, 1) for (centre, _), leaves in stars.items()]
    for row in tables["wedges"].to_pylist() if state.scale else []:
        ends = [ids[row["ends"] >> 32], ids[row["ends"] & 0xFFFFFFFF]]
        packed.append((ids[row["centre"]], ends, state.scale.real(row["amount"])))
    for centre, leaves, amount in packed:
        value += amount * (len(leaves) - 1)
        for leaf in leaves:
            used[frozenset((centre, leaf)), 1] += amount
        for pair in combinations(leaves, 2):
            used[frozenset(pair), -1] += amount
    for (pair, sign), amount in used.items():
        weight = (
            -np.inf if pair in forbidden else model.pairs.get(pair, -(state.unlisted if state.scale else 1))
        )
        assert amount <= sign * weight + 1e-9
    assert state.lower_bound == pytest.approx(value, abs=1e-9)


def constrain(state, model, draws, names):
    shuffled = draws.sample(names, len(names))
    group, pair, holders = shuffled[:3], shuffled[2:4], shuffled[2 : 3 + len(names) // 2]
    values = {node: draws.choice("xy") for node in holders}
    model.together, model.apart = (
        [group],
        [pair, *([n for n in values if values[n] == each] for each in "xy")],
    )
    decided = Decided().with_links(text([*group[:2], *group[1:]]), text(pair))
    state.constrain(decided.with_values("source", text(values), text(values.values())))


@pytest.mark.parametrize("constrained", [False, True])
@pytest.mark.parametrize("scale", [None, (0.5, 0.1), (0.5, None), (0.5, 0.0)])
@pytest.mark.parametrize("size", [6, 14, 40])
def test_any_sequence_of_changes_agrees_with_the_model(size, scale, constrained):
    draws, model, store = random.Random(f"{size}{scale}{constrained}"), SlowLive(), SlowStore()
    state, names = LiveState(scale and WeightScale(*scale)), [f"{'n' * (i % 2)}{i}" for i in range(size)]
    state.promise(text(names[::2]), text(draws.choice(["c3", "mine", "yours"]) for _ in names[::2]))
    for _ in range(70):
        before, changed = dict(model.clusters), draws.random() < 0.9
        for _ in range(draws.randint(1, 3) * changed):
            step, some = draws.random(), draws.sample(names, draws.randint(2, min(size, 12)))
            if step < 0.7:
                pairs = [draws.sample(some, 2) for _ in range(draws.randint(1, 2 * size))]
                listed, scores = (
                    [draws.random() < 0.8 for _ in pairs],
                    [draws.randint(2, 10) / 10 for _ in pairs],
                )
                link(state, pairs, listed, scores)
                for pair, kept, score in zip(map(frozenset, pairs), listed, scores, strict=True):
                    model.pairs.pop(pair, None)
                    model.pairs |= {pair: score - 0.5 if scale else 1} if kept else {}
            elif step < 0.85:
                remove(state, some[:2])
                for node in some[:2]:
                    model.remove(node)
            elif step < 0.95 or not constrained:
                state.declare(state.nodes(text(some)))
                model.declared.update(some)
            else:
                constrain(state, model, draws, names)
        if not changed:
            state.polish(20_000)
        committed, unlisted = state.commit(), state.unlisted if scale else 1
        model.replay(committed.assignments, committed.events)
        model.check(state.table(), state.cost, state.lower_bound, unlisted)
        if model.clusters.keys() <= before.keys():
            check_inheritance(before, model.clusters)
            assert committed.moved == sum(before[node] != each for node, each in model.clusters.items())
        if not changed and before != model.clusters:
            assert state.cost < model.cost(before, unlisted)
        assert (state.ids.count, state.edges) == (len(model.live), sum(w >= 0 for w in model.pairs.values()))
        store.save(state)
        check_packing(state, tables := store.tables(), model)
        if draws.random() < 0.2:
            figures, state = (state.cost, state.lower_bound), restored(facts_of(state), tables)
            assert (state.cost, state.lower_bound) == figures


@pytest.mark.parametrize("seed", range(10))
def test_small_graphs_end_at_the_optimum(seed):
    draws, state, model = random.Random(seed), LiveState(seed=seed), SlowLive()
    for pair in draws.sample(clique(*"abcdefg"), 11):
        link(state, [pair])
        state.commit()
        model.pairs[frozenset(pair)] = 1
    assert state.cost == model.optimum(1)


def test_the_larger_keeps_its_id_in_a_merge_and_in_a_split():
    state = LiveState()
    link(state, clique(1, 2) + clique(3, 4, 5))
    state.commit()
    small, large = (clusters_of(state)[node] for node in "13")
    link(state, bridges := [(u, v) for u in (1, 2) for v in (3, 4, 5)])
    assert events_of(merged := state.commit()) == [("merged", large, [small], 5)]
    assert merged.moved == 2
    link(state, bridges, listed=False)
    assert events_of(state.commit()) == [("split", large, ["c3"], 3)]
    assert clusters_of(state) == {"1": "c3", "2": "c3", "3": large, "4": large, "5": large}


def test_an_id_outlives_all_its_first_members_and_then_retires():
    state = LiveState()
    link(state, clique(0, 1, 2))
    assert events_of(state.commit()) == [("created", "c1", [], 3)]
    for node in range(3, 9):
        link(state, clique(node - 2, node - 1, node))
        remove(state, [node - 3])
        assert events_of(state.commit()) == []
    remove(state, [6, 7])
    assert events_of(state.commit()) == [("retired", "c1", [], 0)]
    assert state.graph.nodes.used == 4


def test_a_tie_moves_nobody():
    state = LiveState()
    link(state, [("a", "b")])
    state.commit()
    link(state, [("b", "c")])
    assert state.commit().moved == 0
    state.polish(100_000)
    assert not len(state.commit().assignments)


def test_published_ids_are_adopted_and_only_differences_told():
    state = LiveState()
    link(state, clique(1, 2, 3) + clique(4, 5))
    state.adopt(text("1245X"), text(["c7", "c7", "own", "own", "c9"]), next_serial=20)
    committed = state.commit()
    assert committed.assignments.to_pydict() == {
        "id": ["3", "X"],
        "cluster": ["c7", None],
        "previous": [None, "c9"],
    }
    assert events_of(committed) == [("retired", "c9", [], 0)]
    link(state, [(8, 9)])
    assert events_of(state.commit()) == [("created", "c20", [], 2)]


def test_old_pairs_and_declarations_expire_unless_renewed():
    state = LiveState()
    link(state, [(1, 2), (3, 4)], times=[5, 5])
    state.declare(state.nodes(text("15")), np.array([9, 5]))
    link(state, [(4, 3)], times=9)
    state.commit()
    assert state.graph.ids(state.expire(6)).to_pylist() == ["5"]
    state.commit()
    assert set(clusters_of(state)) == set("134")


def test_contradictions_are_refused_and_change_nothing():
    state = LiveState()
    with pytest.raises(InputError, match=r"--must-link joins them: '[ac]' = 'b', 'b' = '[ac]'"):
        state.constrain(Decided().with_links(text("abbc"), text("ac")))
    link(state, clique(*"abc"))
    state.commit()
    assert state.cost == 0
