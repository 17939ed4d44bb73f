import json
import shutil

import numpy as np
import pytest

import streamcc
from streamcc.core.errors import InputError
from streamcc.engines.local import LocalEngine
from tests.engines.workers import at_passes, figures
from tests.released.samples import RELEASED
from tests.support import blobs

VECTORS = blobs(1500, 12, 40, 0.3, 0)
SAMPLED = {"threshold": 0.8, "budget": 400}


@pytest.fixture
def folded(monkeypatch):
    """The titles of the passes that really read the data, besides the one that identifies it."""
    titles, fold = [], LocalEngine.fold

    def watched(self, current, snapshot, title=""):
        titles.extend([title] * title.startswith("pass"))
        return fold(self, current, snapshot, title)

    monkeypatch.setattr(LocalEngine, "fold", watched)
    return titles


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture
def begun(tmp_path):
    """A checkpoint after three passes."""
    with at_passes({4: interrupt}), pytest.raises(KeyboardInterrupt):
        streamcc.estimate(VECTORS, checkpoint=tmp_path / "run", **SAMPLED)
    return tmp_path / "run"


def test_a_run_goes_on_from_its_last_pass(begun, folded):
    resumed = streamcc.estimate(VECTORS, checkpoint=begun, **SAMPLED)
    assert folded[0].startswith("pass 4")
    assert len(folded) == resumed.passes - 3
    assert figures(resumed) == figures(streamcc.estimate(VECTORS, **SAMPLED))


@pytest.mark.parametrize(
    "run",
    [
        lambda **more: streamcc.sweep(VECTORS, thresholds="0.7,0.8", budget=600, **more).estimates[1],
        lambda **more: streamcc.cluster(VECTORS, threshold=0.8, method="cklpu", **more),
        lambda **more: streamcc.cluster(VECTORS, threshold=0.8, memory_limit="10kB", **more),
        lambda **more: streamcc.score(VECTORS, np.arange(1500) % 7, threshold=0.8, **more),
        lambda **more: streamcc.bound(VECTORS, threshold=0.8, method="wedges", **more),
    ],
)
def test_a_finished_run_is_replayed(run, tmp_path, folded):
    first = run(checkpoint=tmp_path)
    assert len(folded) == first.passes
    assert figures(run(checkpoint=tmp_path)) == figures(first)
    assert len(folded) == first.passes


@pytest.mark.parametrize(("name", "value"), [("seed", 1), ("threshold", 0.7), ("budget", 500), ("k", 3)])
def test_other_parameters_are_refused(begun, name, value):
    with pytest.raises(InputError, match=f"belongs to a run whose {name} was .*, not '?{value}"):
        streamcc.estimate(VECTORS, checkpoint=begun, **SAMPLED | {name: value})


def test_another_command_or_one_other_number_is_refused(begun):
    with pytest.raises(InputError, match="command was 'estimate', not 'cluster'"):
        streamcc.cluster(VECTORS, threshold=0.8, checkpoint=begun)
    changed = VECTORS.copy()
    changed[700, 3] += 1e-6
    with pytest.raises(InputError, match="belongs to other data"):
        streamcc.estimate(changed, checkpoint=begun, **SAMPLED)


def test_a_damaged_pass_is_done_again(begun, folded, caplog):
    (begun / "pass-2.state").write_bytes((begun / "pass-2.state").read_bytes()[:-1])
    resumed = streamcc.estimate(VECTORS, checkpoint=begun, **SAMPLED)
    assert [title[:6] for title in folded[:2]] == ["pass 2", "pass 4"]
    assert "pass-2.state is damaged" in caplog.text
    assert figures(resumed) == figures(streamcc.estimate(VECTORS, **SAMPLED))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("checkpoint.json", '{"schema": 3}', "comes from a newer streamcc"),
        ("checkpoint.json", "{", "is damaged"),
        ("notes.txt", "", "holds other files"),
    ],
)
def test_a_folder_that_is_no_checkpoint_is_left_alone(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        streamcc.estimate(VECTORS, checkpoint=tmp_path, **SAMPLED)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [(name, text)]


def test_a_checkpoint_of_version_1_resumes(tmp_path, folded):
    shutil.copytree(RELEASED / "checkpoints/agreement", tmp_path / "run")
    assert json.loads((tmp_path / "run/checkpoint.json").read_text())["schema"] == 1
    resumed = streamcc.cluster(
        RELEASED / "inputs/agreement.txt", method="agreement", checkpoint=tmp_path / "run"
    )
    assert folded[0].startswith("pass 3")
    assert figures(resumed) == figures(
        streamcc.cluster(RELEASED / "inputs/agreement.txt", method="agreement")
    )


def test_edges_derived_by_another_function_are_not_resumed(tmp_path):
    def clustered(similarity):
        return streamcc.cluster(VECTORS[:60], similarity=similarity, method="pivot", checkpoint=tmp_path)

    assert clustered(lambda a, b: a @ b.T > 0.5).edges == clustered(lambda a, b: a @ b.T > 0.5).edges
    with pytest.raises(InputError, match="belongs to a run whose similarity was"):
        clustered(lambda a, b: a @ b.T > 0.9)
