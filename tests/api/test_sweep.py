import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as command
from streamcc.core.budget import Budget, metered
from streamcc.core.hashing import ranks_of
from streamcc.core.ids import keys_of
from streamcc.core.passes import Together
from streamcc.engines.local import LocalEngine
from streamcc.estimators.c4approx import c4approx_ladder
from streamcc.estimators.methods import Effort
from streamcc.estimators.sweep import sweep
from streamcc.estimators.thresholds import Scale
from streamcc.oracles.ladder import VectorLadder
from streamcc.oracles.vectors import VectorOracle
from tests.support import MergingEngine, blobs, node_snapshot, vector_nodes

VECTORS = blobs(1200, 48, 80, 0.4, 0)
GRIDS = {"cosine": [0.3, 0.7, 0.85, 0.9], "dot": [10, 25, 40, 50], "l2": [9, 6, 4, 3.5]}


@pytest.mark.parametrize("metric", GRIDS)
@pytest.mark.parametrize("tuned", [False, True])
@pytest.mark.parametrize("first", [0, 1])
def test_each_rung_has_the_verdicts_of_its_own_oracle(metric, tuned, first):
    rng = np.random.default_rng(0)
    nodes = vector_nodes(np.round(blobs(900, 6, 80, 0.4, 0) @ rng.normal(size=(6, 48)) / 2.5))  # many ties
    oracles = [VectorOracle(metric, threshold) for threshold in GRIDS[metric][first:]]
    ladder = VectorLadder(oracles).tuned(nodes) if tuned else VectorLadder(oracles)
    (tiles,) = ladder.tiles(nodes, nodes)
    for tile, oracle in zip(tiles, oracles, strict=True):
        (own,) = oracle.tiles(nodes, nodes)
        assert len(own.columns)
        assert (tile.bounds.tolist(), tile.columns.tolist()) == (own.bounds.tolist(), own.columns.tolist())


@pytest.mark.parametrize("metric", GRIDS)
def test_when_all_fit_each_row_is_the_estimate(metric):
    result = streamcc.sweep(VECTORS[:500], similarity=metric, thresholds=GRIDS[metric][::-1], seed=3)
    assert [row.threshold for row in result.estimates] == GRIDS[metric]
    for row in result.estimates:
        alone = streamcc.estimate(VECTORS[:500], similarity=metric, threshold=row.threshold, seed=3)
        assert (row.edges, row.cost, row.lower_bound) == (alone.edges, alone.cost, alone.lower_bound)


def test_sampled_rows_are_unbiased_within_one_budget():
    runs = [
        [
            streamcc.sweep(VECTORS, thresholds=GRIDS["cosine"], budget=b, seed=seed).estimates
            for b in (400, 1200)
        ]
        for seed in range(20)
    ]
    for rung in range(4):
        for name in "edges", "cost":
            pairs = [(getattr(a[rung], name), getattr(b[rung], name).value) for a, b in runs]
            ratios = np.array([found.value / truth for found, truth in pairs])
            assert abs(ratios.mean() - 1) < 3.5 * ratios.std() / np.sqrt(20)
            assert sum(found.low <= truth <= found.high for found, truth in pairs) >= 17
        assert np.mean([a[rung].linked - b[rung].linked for a, b in runs]) == pytest.approx(0, abs=0.02)
    assert max(a[0].peak_nodes for a, _ in runs) <= 400


def test_thirteen_thresholds_have_150_wedges_each_within_the_budget():
    class Watching(LocalEngine):
        wedges = ()

        def fold(self, current, snapshot, title=""):
            if not self.wedges and isinstance(together := getattr(current, "inner", None), Together):
                firsts = [each.passes[0] for each in together.passes[0].passes]
                self.wedges = [len(each.columns) // 2 for each in firsts if hasattr(each, "columns")]
            return super().fold(current, snapshot, title)

    ladder = VectorLadder([VectorOracle("cosine", t) for t in np.linspace(0.6, 0.84, 13)])
    engine, nodes = Watching(), vector_nodes(blobs(10_000, 16, 2000, 0.4, 0))
    _, peak = engine.run(
        metered(c4approx_ladder(ladder, Effort(9750, 15), 0)), node_snapshot(nodes, 5000, 1, 0)
    )
    assert engine.wedges == [150] * 13
    assert peak <= 9750


def test_one_seed_gives_one_answer():
    scale = Scale(
        VectorOracle("cosine", 0).scores,
        1,
        lambda grid: VectorLadder([VectorOracle("cosine", t) for t in grid]),
    )
    first, second = (
        engine.run(
            sweep(scale, None, None, Budget.parse(600), 15, 0), node_snapshot(vector_nodes(VECTORS), *layout)
        )
        for engine, layout in [(LocalEngine(), (5000, 1, 0)), (MergingEngine(), (70, 3, 1))]
    )
    assert first == second


@pytest.mark.parametrize(
    "similarity", ["cosine", "l2", "dot", lambda a, b: -np.abs(a[:, None] - b).sum(axis=2)]
)
def test_the_default_range_holds_the_planted_groups(similarity):
    result = streamcc.sweep(VECTORS[:600], similarity=similarity)
    assert 8 <= len(result.estimates) <= 21
    assert 0.1 < result.estimates[0].edges.value / (600 * 599 / 2) <= 0.26
    assert result.estimates[-1].linked < 0.9
    labels = streamcc.cluster(VECTORS[:600], similarity=similarity, threshold=result.suggested).labels
    assert result.clear
    assert 75 <= len(set(labels)) <= 95


def test_the_command_prints_true_examples_and_draws(tmp_path):
    vectors = VECTORS[:400].astype(float)
    pq.write_table(
        pa.table({"id": [f"n{i}" for i in range(400)], "v": list(vectors)}), tmp_path / "v.parquet"
    )
    flags = ["sweep", str(tmp_path / "v.parquet"), "--thresholds", "0.2:0.8:0.2"]
    result = json.loads(
        CliRunner().invoke(command, [*flags, "--json", "--plot", str(tmp_path / "p.png")]).stdout
    )
    assert (result["schema"], [row["threshold"] for row in result["estimates"]]) == (1, [0.2, 0.4, 0.6, 0.8])
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    unit = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    sampled = ranks_of(keys_of(pa.array([f"n{i}" for i in range(400)])), 0).argsort().argsort() < 256
    scores, at = np.sort((unit @ unit.T)[np.triu(sampled[:, None] | sampled, 1)]), result["suggested"]
    shown = [unit[int(pair["u"][1:])] @ unit[int(pair["v"][1:])] for pair in result["examples"]]
    assert shown[::-1] == pytest.approx([*scores[scores < at][-3:], *scores[scores >= at][:3]])
    assert f"Suggested: --threshold {at}" in CliRunner().invoke(command, flags).stdout


def test_trivial_ends_get_no_suggestion():
    result = streamcc.sweep(VECTORS[:300], thresholds=[-0.9, 0.9999])
    assert (result.suggested, result.examples) == (None, [])
    assert "No suggestion" in str(result)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        *((VECTORS, {"thresholds": bad}, "thresholds must be") for bad in ("", "a", "0:1", "0:1:0", 0.5, [])),
        (VECTORS, {"thresholds": "0:inf:1"}, "thresholds must be"),
        (VECTORS, {"thresholds": "0:1:1e-9"}, "at most 100"),
        (VECTORS, {"thresholds": "0.5,80"}, "a cosine lies between"),
        (VECTORS, {"thresholds": "nan"}, "finite"),
        (VECTORS, {"budget": 50}, "too small to share"),
        (VECTORS, {"similarity": lambda a, b: a @ b.T > 0}, "returns verdicts"),
        (VECTORS[:1], {}, "at least two"),
        (np.ones((50, 3)), {}, "equally similar"),
        (np.array([[0, 1], [1, 2]]), {"kind": "edges"}, "has no threshold"),
    ],
)
def test_bad_input_is_named(data, options, message):
    with pytest.raises(streamcc.InputError, match=message):
        streamcc.sweep(data, **options)


def test_thresholds_are_printed_in_full():
    result = streamcc.sweep(VECTORS[:30].repeat(5, axis=0), thresholds=[0.9999995])
    assert "--threshold 0.9999995." in str(result)
    assert "≥ 0.9999995\n" in str(result.estimates[0])
