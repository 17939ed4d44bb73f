"""State folders that a release wrote still open, and go on with the same ids."""

import json
import shutil

import pytest

from streamcc import LiveClusters
from tests.released.samples import RELEASED
from tests.released.states import STATES, figures_of, go_on


@pytest.mark.parametrize("name", STATES)
def test_a_state_opens_and_goes_on(name, tmp_path):
    folder, sample = tmp_path / "state", RELEASED / "states" / f"{name}-1"
    recorded = json.loads(sample.with_suffix(".json").read_text())
    with LiveClusters.load(shutil.copytree(sample, folder)) as live:
        assert figures_of(live) == recorded
        assert go_on(live, name).assignments.to_pylist() == [
            {"id": "new", "cluster": recorded["clusters"]["n8"], "previous": None}
        ]
        live.save(folder)
    with LiveClusters.load(folder) as loaded:
        assert figures_of(loaded) == figures_of(live)
