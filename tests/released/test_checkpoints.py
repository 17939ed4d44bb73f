"""Checkpoints that users hold. A failure here calls for a change to the code, never to a sample."""

import json
import shutil
from collections import Counter

import numpy as np
import pytest

from streamcc.api.engines import codec
from streamcc.core.passes import alongside, once
from streamcc.estimators import c4approx
from streamcc.estimators.thresholds import FindNames
from tests.released.samples import RELEASED, RUNS, computed_passes, findings, run

SAMPLES = [f"{name}-1" for name in RUNS] + ["estimate-edges-2", "sweep-sampled-2"]


def resume(sample, folder):
    """Checks the findings, and returns the passes that were stored, and those that were computed now."""
    recorded = json.loads((RELEASED / "checkpoints" / f"{sample}.json").read_text())
    with computed_passes() as computed:
        result = run(sample.rpartition("-")[0], checkpoint=folder)
    assert findings(result) == recorded["findings"]
    return Counter(recorded["passes"]), computed


def copied(sample, tmp_path):
    return shutil.copytree(RELEASED / "checkpoints" / sample, tmp_path / sample)


@pytest.mark.parametrize("sample", SAMPLES)
def test_no_stored_pass_is_computed_again(sample, tmp_path, caplog):
    emptied = copied(sample, tmp_path / "emptied")
    for path in emptied.glob("*.state"):
        path.unlink()
    stored, needed = resume(sample, emptied)
    _, computed = resume(sample, copied(sample, tmp_path))
    assert stored.keys() <= codec()._classes.keys()
    assert stored & needed
    assert computed <= needed - stored
    assert not [each for each in caplog.records if each.levelname == "WARNING"]


def test_an_unfinished_checkpoint_of_version_1_is_finished_once(tmp_path):
    folder = copied("estimate-vectors-1", tmp_path)
    for path in folder.glob("*.state"):
        if int(path.stem.removeprefix("pass-")) > 2:
            path.unlink()
    _, computed = resume("estimate-vectors-1", folder)
    assert (computed["WeighNodes"], computed["CountDegrees"]) == (0, 1)
    assert not resume("estimate-vectors-1", folder)[1]


@pytest.mark.parametrize("sample", ["estimate-edges-1", "sweep-sampled-1", "sweep-sampled-2"])
def test_work_added_deep_in_an_estimator_is_all_that_is_computed(sample, tmp_path, monkeypatch):
    _, before = resume(sample, copied(sample, tmp_path / "before"))
    totals, added = c4approx._totals, []

    def with_more(*arguments):
        added.append(FindNames(np.array([len(added)], np.uint64)))
        return (yield from alongside(totals(*arguments), once(added[-1])))[0]

    monkeypatch.setattr(c4approx, "_totals", with_more)
    _, computed = resume(sample, copied(sample, tmp_path))
    assert added
    assert computed == before + Counter(FindNames=len(added))
