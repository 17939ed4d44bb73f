"""Bounds, certificates, and refining a user's labels."""

import json
import math
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pytest
from click.testing import CliRunner

import streamcc
from streamcc.cli import streamcc as command
from tests.released.samples import RELEASED
from tests.support import blobs

VERIFY = Path(__file__).parents[2] / "examples/verify.py"


@pytest.fixture
def novel(tmp_path):
    nx.write_edgelist(nx.les_miserables_graph(), tmp_path / "g.txt", data=False)
    return tmp_path / "g.txt"


def verify(graph, certificate):
    return subprocess.run([sys.executable, VERIFY, graph, certificate], capture_output=True, text=True)


@pytest.mark.parametrize("objective", ["editing", "deletion"])
@pytest.mark.parametrize("method", ["stars", "wedges", "lp"])
def test_a_certificate_proves_the_bound(novel, method, objective):
    proof = novel.with_name("proof.jsonl")
    flags = ["--method", method, "--objective", objective, "--certificate", str(proof), "--json"]
    result = json.loads(CliRunner().invoke(command, ["bound", str(novel), *flags]).stdout)
    assert (result["nodes"], result["edges"], result["cost"], result["gap"]) == (77, 254, None, None)
    checked = verify(novel, proof)
    assert checked.returncode == 0
    assert float(checked.stdout.split()[-1]) == pytest.approx(result["lower_bound"], rel=1e-5)
    assert 0 < result["lower_bound"] <= streamcc.cluster(novel, objective=objective).cost


def test_a_stored_certificate_of_version_1_is_verified_and_a_forged_one_is_not(tmp_path):
    stored = RELEASED / "results" / "certificate-1.jsonl"
    (tmp_path / "g.txt").write_text("hub a\nhub b\nhub c\n")
    assert verify(tmp_path / "g.txt", stored).stdout == "claimed 2, proven 2\n"
    assert streamcc.Bound.model_validate_json(stored.read_text().splitlines()[0]).lower_bound == 2
    (tmp_path / "claim.jsonl").write_text(stored.read_text().splitlines()[0])
    assert verify(tmp_path / "g.txt", tmp_path / "claim.jsonl").returncode == 1
    (tmp_path / "g.txt").write_text("hub a\nhub b\nhub c\na b\n")
    assert verify(tmp_path / "g.txt", stored).returncode == 1


CLAIM = {"schema": 1, "method": "stars", "objective": "editing", "lower_bound": 1}
WEDGE = {"centre": "a", "leaves": ["b", "d"]}
OPPOSITE = {"centre": "c", "leaves": ["b", "d"]}


@pytest.mark.parametrize(
    ("claim", "stars", "code"),
    [
        ({}, [WEDGE], 0),
        ({"objective": "deletion", "lower_bound": 2}, [WEDGE, OPPOSITE], 0),
        *(
            ({"objective": each, "lower_bound": 2}, [WEDGE, OPPOSITE], 1)
            for each in ("editing", "Editing", None)
        ),
        *(
            ({"lower_bound": each}, [WEDGE], 1)
            for each in (math.nan, -math.inf, True, "1", None, -1, 1.000001)
        ),
        *(({name: 2}, [WEDGE], 1) for name in ("schema", "method", "cost", "gap", "clusters")),
        ({"schema": True}, [WEDGE], 1),
        *(({}, [WEDGE | {"weight": each}], 1) for each in (math.nan, math.inf, True, "1", None, 0, 2)),
        ({}, [WEDGE | {"weight": 1.0}, WEDGE | {"weight": 1e-20}], 1),
        ({}, [WEDGE | {"leaves": "bd"}], 1),
        ({}, [WEDGE | {"wieght": 0.5}], 1),
        ({"method": "lp"}, [WEDGE | {"weight": 1 - 2**-30}], 0),
        ({"method": "lp"}, [WEDGE | {"weight": 0.5}], 1),
        ({"method": "lp", "lower_bound": 1.000001}, [WEDGE], 1),
    ],
)
def test_only_what_was_checked_is_accepted(tmp_path, claim, stars, code):
    (tmp_path / "g.txt").write_text("a b\nb c\nc d\nd a\n")
    (tmp_path / "proof.jsonl").write_text("\n".join(map(json.dumps, [CLAIM | claim, *stars])))
    assert verify(tmp_path / "g.txt", tmp_path / "proof.jsonl").returncode == code


@pytest.mark.parametrize(
    "text", ["", "[]", '{"lower_bound": 9, ' + json.dumps(CLAIM | {"lower_bound": 0})[1:]]
)
def test_a_missing_or_ambiguous_claim_is_refused(novel, text):
    novel.with_name("proof.jsonl").write_text(text)
    assert verify(novel, novel.with_name("proof.jsonl")).returncode == 1


def test_cluster_score_and_bound_agree(novel):
    found = streamcc.cluster(novel, seed=4)
    scored = streamcc.score(novel, found, seed=4)
    assert found.lower_bound == scored.lower_bound == streamcc.bound(novel, seed=4).lower_bound
    assert found.gap == scored.gap == pytest.approx(found.cost / found.lower_bound - 1)
    assert streamcc.score(novel, found, memory_limit="1kB").gap is None


def test_a_memory_limit_is_named_in_its_own_unit(novel):
    with pytest.raises(streamcc.InputError, match=r"memory_limit= of 1\.0 KB: raise it"):
        streamcc.bound(novel, memory_limit="1kB")


def named(path, init):
    return dict(zip(*streamcc.cluster(path, init=init).table.to_pydict().values(), strict=True))


def test_clusters_that_survive_keep_their_names(tmp_path, caplog):
    (tmp_path / "g.txt").write_text("a b\nb c\na c\nd e\nf g\nh i\n")
    init = {"a": "red", "b": "red", "c": "blue", "d": "blue", "e": "blue", "f": "red", "h": -1, "i": -1}
    assert named(tmp_path / "g.txt", init) == dict(
        zip("abcdefghi", ["red"] * 3 + ["blue"] * 2 + list("ffhh"), strict=True)
    )
    assert "no label for 1 node" in caplog.text


def test_a_new_cluster_never_takes_an_old_name(tmp_path):
    (tmp_path / "g.txt").write_text("0 1\n1 2\n0 2\n3 4\n")
    assert list(named(tmp_path / "g.txt", [3] * 5).values()) == ["3", "3", "3", "new:3", "new:3"]


def test_an_optimal_start_is_left_as_it_is(novel):
    first = streamcc.cluster(novel, seed=1)
    assert streamcc.cluster(novel, init=first, seed=2).table == first.table


def test_an_approximate_result_is_not_called_proven():
    result = streamcc.cluster(blobs(6000, 16, 300, 0.2, 0), threshold=0.8, approximate=True)
    assert result.recall > 0.9
    assert (result.lower_bound, result.gap) == (None, None)
    assert "Nothing is proven" in str(result)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("cluster --method cm --time-limit 1", "does not apply to the method cm without --refine"),
        ("cluster --method pivot --objective deletion", "--objective does not apply"),
        ("cluster --time-limit -1", "time_limit can't be -1"),
        ("cluster --memory-limit lots", "memory_limit can't be 'lots'"),
        ("cluster --single-pass", "more than one pass"),
        ("bound --method lp --time-limit 1", "does not apply to the method lp"),
        ("bound --memory-limit 1kB", "streamcc estimate"),
        ("bound --certificate none/proof.jsonl", "there is no folder"),
    ],
)
def test_bad_options_are_named(novel, flags, message):
    run = CliRunner().invoke(command, [*flags.split(), str(novel)])
    assert run.exit_code == 2
    assert message in run.stderr


@pytest.mark.parametrize(("near", "far", "distance"), [(0.5, 0.1, False), (0.5, 0.9, True)])
def test_a_certificate_of_scored_pairs_is_checked_at_its_threshold(near, far, distance, tmp_path):
    pairs, proof = tmp_path / "pairs.csv", tmp_path / "proof.jsonl"
    pairs.write_text(f"u,v,score\na,c,{near}\na,b,{near}\nb,c,{near}\na,c,{far}\n")
    streamcc.bound(pairs, score_column="score", threshold=0.5, distance=distance, certificate=proof)
    assert verify(pairs, proof).stdout == "claimed 1, proven 1\n"
    pairs.write_text(f"a,b,{near}\nb,c,{far}\n")
    refused = verify(pairs, proof)
    assert (refused.returncode, refused.stderr.partition(" in ")[0]) == (
        1,
        "not proven: a leaf is not adjacent to the centre",
    )
