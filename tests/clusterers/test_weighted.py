"""Weights and constraints, through the public functions, against every partition of a few nodes."""

import json
import logging
import math
import sys
from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import streamcc
from examples import verify
from streamcc import InputError
from tests import slow
from tests.support import blobs

NODES = 7
WEIGHTED = {"score_column": "score", "threshold": 0.5, "objective": "weighted"}


class Case:
    def __init__(self, seed, objective):
        rng, every = np.random.default_rng(seed), list(combinations(range(NODES), 2))
        self.scores = {pair: round(rng.random(), 3) for pair in every if rng.random() < 0.7}
        self.objective, self.unlisted = objective, [0, 0.03, 0.4][seed % 3]
        picks = [every[i] for i in rng.permutation(len(every))]
        constrained = objective != "weighted" or seed % 2
        self.must, self.cannot = (
            picks[: rng.integers(3) * constrained],
            picks[3 : 3 + rng.integers(4) * constrained],
        )
        self.values = rng.choice([*"abcdef", None], NODES).tolist() if constrained and seed % 4 < 2 else None
        self.pairs = pd.DataFrame(
            [(*pair, score) for pair, score in self.scores.items()], columns=["u", "v", "score"]
        )
        self.records = pd.DataFrame({"id": range(NODES), "source": self.values})
        self.options = WEIGHTED | {"objective": objective, "records": self.records}
        if objective == "weighted":
            self.options["unlisted"] = self.unlisted
        if constrained:
            self.options |= {
                "must_link": self.must,
                "cannot_link": self.cannot,
                "one_per": self.values and "source",
            }

    def violations(self, labels):
        joined = [(u, v) for u, v in combinations(range(NODES), 2) if labels[u] == labels[v]]
        alike = [
            (u, v) for u, v in joined if self.values and self.values[u] and self.values[u] == self.values[v]
        ]
        return len(alike) + len({*self.cannot} & {*joined}) + len({*self.must} - {*joined})

    def cost(self, labels):
        total = 0
        for u, v in combinations(range(NODES), 2):
            weight = self.scores[u, v] - 0.5 if (u, v) in self.scores else -self.unlisted
            if self.objective != "weighted":
                weight = (
                    1
                    if self.scores.get((u, v), 0) >= 0.5
                    else -1
                    if self.objective == "editing"
                    else -math.inf
                )
            total += max(0, -weight if labels[u] == labels[v] else weight)
        return total

    def optimum(self):
        return min(
            (self.cost(each) for each in slow.partitions(NODES) if not self.violations(each)),
            default=math.inf,
        )


def verified(case, folder, monkeypatch):
    case.pairs[(case.pairs["score"] >= 0.5) | (case.objective == "weighted")].to_csv(
        folder / "pairs", index=False
    )
    case.records.to_csv(folder / "records", index=False)
    for name in "must", "cannot":
        (folder / name).write_text("".join(f"{u} {v}\n" for u, v in getattr(case, name)))
    monkeypatch.chdir(folder)
    flags = "--must-link must --cannot-link cannot --records records --one-per source"
    monkeypatch.setattr(sys, "argv", ["verify", "pairs", "proof", *flags.split()])
    return verify.main()


@pytest.mark.parametrize(
    ("objective", "seed"),
    [("weighted", seed) for seed in range(36)]
    + [(each, seed) for each in ("editing", "deletion") for seed in range(12)],
)
def test_small_cases_get_the_optimum_and_a_bound_that_verifies(objective, seed, tmp_path, monkeypatch):
    case = Case(seed, objective)
    if (best := case.optimum()) == math.inf:
        with pytest.raises(InputError, match="yet must_link= joins them"):
            streamcc.cluster(case.pairs, **case.options)
        return
    found = streamcc.cluster(case.pairs, **case.options)
    assert not case.violations(found.labels)
    assert found.cost == pytest.approx(case.cost(found.labels)) == pytest.approx(best)
    bound = streamcc.bound(case.pairs, method="cycles", certificate=tmp_path / "proof", **case.options)
    assert bound.lower_bound <= found.lower_bound <= best + 1e-9
    assert verified(case, tmp_path, monkeypatch)
    claim, *cycles = (tmp_path / "proof").read_text().splitlines()
    raised = json.loads(claim) | {"lower_bound": bound.lower_bound + 0.001}
    (tmp_path / "proof").write_text("\n".join([json.dumps(raised), *cycles]))
    assert not verified(case, tmp_path, monkeypatch)


@pytest.mark.parametrize("seed", range(8))
def test_any_labels_are_scored_and_repaired(seed):
    case, labels = Case(seed, "weighted"), np.random.default_rng(seed).integers(3, size=NODES)
    scored = streamcc.score(case.pairs, labels, **case.options)
    assert scored.cost == pytest.approx(case.cost(labels)) == pytest.approx(scored.split + scored.joined)
    assert (scored.violations or 0) == case.violations(labels)
    assert scored.lower_bound <= scored.cost
    if case.optimum() < math.inf:
        assert not case.violations(streamcc.cluster(case.pairs, init=labels, **case.options).labels)


def test_a_cycle_that_charges_too_much_proves_nothing_more():
    cycles = [{"cycle": ["a", "b", "c"], "amount": 1}] * 2
    assert verify.proven_by_cycles(lambda pair, joined: 1, cycles) <= 1


def entities(count, seed):
    rng = np.random.default_rng(seed)
    u = rng.integers(8 * count, size=24 * count)
    inside = rng.random(len(u)) < 0.8
    v = np.where(inside, u // 8 * 8 + rng.integers(8, size=len(u)), rng.integers(8 * count, size=len(u)))
    scores = rng.normal(np.where(inside, 0.8, 0.35), 0.15).round(4)
    pairs = pd.DataFrame({"u": np.minimum(u, v), "v": np.maximum(u, v), "score": scores})
    return pairs[u != v].drop_duplicates(["u", "v"])


def test_scores_beat_their_rounding_and_one_seed_gives_one_answer(caplog):
    caplog.set_level(logging.INFO, "streamcc")
    pairs, truth = entities(60, 0), dict(enumerate(np.arange(480) // 8))
    found = streamcc.cluster(pairs, **WEIGHTED)
    assert 'objective="weighted"' not in caplog.text
    assert streamcc.cluster(pairs.sample(frac=1, random_state=0), **WEIGHTED).table == found.table
    rounded = streamcc.cluster(pairs, **WEIGHTED | {"objective": "editing"})
    assert 'objective="weighted"' in caplog.text
    weighted, plain = (streamcc.score(pairs, each, truth=truth, **WEIGHTED) for each in (found, rounded))
    assert weighted.f1 > plain.f1 + 0.1
    assert (weighted.cost, weighted.unlisted) == (found.cost, found.unlisted)
    assert streamcc.cluster(pairs, init=found, seed=1, **WEIGHTED).cost <= found.cost


def test_many_values_are_kept_apart_on_every_level():
    pairs, values = (
        entities(150, 1),
        np.random.default_rng(0).integers(4, size=1200) + np.arange(1200) // 16 * 4,
    )
    records = pd.DataFrame({"id": range(1200), "shop": values})
    found = streamcc.cluster(pairs, records=records, one_per="shop", unlisted=0, **WEIGHTED)
    assert found.clusters < 700
    assert not records.assign(cluster=found.labels).duplicated(["cluster", "shop"]).any()


def test_the_default_for_unlisted_pairs_falls_as_mismatches_are_listed():
    matches = [(i, i + 1, 1.0) for i in range(10)]
    lists = matches, matches + [(i, i + 2, 0.1) for i in range(10)]
    found = [streamcc.cluster(each, **WEIGHTED | {"score_column": 3}).unlisted for each in lists]
    assert found == [0.1, 0.025]


def test_every_kind_of_source_gives_the_same_cost(tmp_path, topic_url):
    pairs = entities(12, 2)
    options = {"threshold": 0.5, "objective": "weighted", "unlisted": 0.02}
    expected = streamcc.cluster(pairs, score_column="score", **options).cost
    streamcc.produce(pairs, topic_url, scores=True, score_column="score")
    pairs.to_csv(tmp_path / "pairs.csv", index=False)
    for source in topic_url, tmp_path / "pairs.csv":
        assert streamcc.cluster(source, score_column="score", **options).cost == expected
    matrix = sparse.coo_array((pairs["score"], (pairs["u"], pairs["v"])), (96, 96))
    for source in (
        matrix,
        nx.from_pandas_edgelist(pairs.rename(columns={"score": "weight"}), "u", "v", "weight"),
    ):
        assert streamcc.cluster(source, **options).cost == expected
    distances = pairs.assign(score=1 - pairs["score"])
    assert streamcc.cluster(distances, score_column="score", distance=True, **options).cost == expected
    assert streamcc.CorrelationClustering(similarity="precomputed", **options).fit(matrix).cost_ == expected


def test_vectors_weigh_their_similarity_down_to_the_floor():
    vectors = blobs(150, 8, 10, 0.5, 0)
    unit = vectors / np.linalg.norm(vectors.astype(float), axis=1, keepdims=True)
    found = streamcc.cluster(vectors, threshold=0.8, objective="weighted")
    weights = np.triu(np.maximum(unit @ unit.T - 0.8, -found.unlisted), 1)
    joined = found.labels[:, None] == found.labels
    assert found.cost == pytest.approx(np.maximum(np.where(joined, -weights, weights), 0).sum())
    fitted = streamcc.CorrelationClustering(objective="weighted").fit(vectors, one_per=np.arange(150) % 3)
    assert np.bincount(fitted.labels_).max() == 3


def test_splinks_link_output_needs_no_records():
    rows = [("crm", 1, "shop", 1, 0.99), ("crm", 1, "shop", 2, 0.9)]
    frame = pd.DataFrame(
        rows, columns=["source_dataset_l", "unique_id_l", "source_dataset_r", "unique_id_r", "score"]
    )
    table = (
        streamcc.cluster(frame, one_per="source_dataset", **WEIGHTED)
        .table.to_pandas()
        .set_index("id")["cluster"]
    )
    assert table["crm-__-1"] == table["shop-__-1"] != table["shop-__-2"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"must_link": [("a", "b"), ("b", "c")], "cannot_link": [("a", "c")]}, "'[ac]' = 'b', 'b' = '[ac]'"),
        ({"method": "cm"}, "cm can't use weights"),
        ({"objective": "editing", "method": "pivot", "must_link": [("a", "b")]}, "pivot without refine=True"),
        ({"objective": "editing", "unlisted": 0}, 'unlisted= needs objective="weighted"'),
        ({"unlisted": -1}, "unlisted can't be -1"),
        ({"memory_limit": 100}, "weights work only in memory"),
        ({"objective": "editing", "memory_limit": 100, "must_link": [("a", "b")]}, "only in memory"),
    ],
)
def test_refusals(options, cause):
    pairs = pd.DataFrame({"u": ["a", "b"], "v": ["b", "c"], "score": [0.9, 0.8]})
    with pytest.raises(InputError, match=cause):
        streamcc.cluster(pairs, **WEIGHTED | options)


@pytest.mark.parametrize(("outlier", "unlisted"), [(1e12, 0.1), (0.9, 1e12)])
def test_one_huge_number_does_not_round_the_other_weights_away(outlier, unlisted, caplog):
    pairs = pd.DataFrame({"u": [*"abax"], "v": [*"bccy"], "score": [0.9, 0.8, 0.4, outlier]})
    result = streamcc.cluster(pairs, **WEIGHTED, unlisted=unlisted)
    assert (result.clusters, result.cost, result.lower_bound) == (2, 0.1, 0.1)
    assert "too coarse" not in caplog.text


def test_weights_that_must_be_rounded_away_get_a_warning(caplog):
    pairs = pd.DataFrame({"u": [*"abax"], "v": [*"bccy"], "score": [0.9, 0.8, 0.4, 1e30]})
    streamcc.cluster(pairs, **WEIGHTED)
    assert "too coarse for the median of 0.4" in caplog.text


def test_infinite_scores_and_splinks_records_verify(tmp_path, monkeypatch, capsys):
    pairs, records, proof = (str(tmp_path / name) for name in ("pairs.csv", "records.csv", "proof.jsonl"))
    (tmp_path / "pairs.csv").write_text("u,v,score\na,b,inf\nb,c,0.9\nx,y,0.8\ny,z,0.8\nx,z,-inf\n")
    (tmp_path / "records.csv").write_text("unique_id,source\na,1\nb,2\nc,1\nx,1\ny,2\nz,3\n")
    streamcc.bound(pairs, **WEIGHTED, records=records, one_per="source", certificate=proof)
    monkeypatch.setattr(sys, "argv", ["verify", pairs, proof, "--records", records, "--one-per", "source"])
    assert verify.main()
    assert "claimed 0.7, proven 0.7" in capsys.readouterr().out


def test_the_bound_sees_a_large_star_and_what_constraints_force():
    star = [(0, leaf, 1.0) for leaf in range(1, 3001)]
    assert (
        streamcc.bound(star, **WEIGHTED | {"score_column": 3}).lower_bound == 750
    )  # each cycle has two edges
    pairs = [("a", "b", 0.9), ("c", "d", 0.2)]
    found = streamcc.cluster(
        pairs, cannot_link=[("a", "b")], must_link=[("c", "d")], **WEIGHTED | {"score_column": 3}
    )
    assert found.cost == found.lower_bound == 0.7
