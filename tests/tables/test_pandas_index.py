"""pandas' index gives the ids in every format, and never merges rows."""

import numpy as np
import pandas as pd
import pytest

SAVERS = {"csv": pd.DataFrame.to_csv, "parquet": pd.DataFrame.to_parquet, "feather": pd.DataFrame.to_feather}
VECTORS = (np.arange(12).reshape(4, 3) + 0.5).tolist()
NUMBERS = ["0", "1", "2", "3"]


@pytest.mark.parametrize("form", SAVERS)
@pytest.mark.parametrize(
    ("indexes", "ids"),
    [
        ([["007", "NA", "1e5", "é, è"]], ["007", "NA", "1e5", "é, è"]),
        ([[9, 4, 7, 2]], ["9", "4", "7", "2"]),
        ([["a", "b"], ["c", "d"]], ["a", "b", "c", "d"]),
        ([["a", "b", "a", "b"]], NUMBERS),
        ([range(2), range(2)], NUMBERS),
        ([[5, 3], [3, 8]], NUMBERS),
        ([range(2), [3, 2]], None),
    ],
)
def test_the_index_holds_the_ids_unless_it_repeats(read, tmp_path, form, indexes, ids):
    rows = iter(VECTORS)
    for i, index in enumerate(indexes):
        frame = pd.DataFrame({"embedding": [next(rows) for _ in index]}, index)
        SAVERS[form](frame, tmp_path / f"{i}.{form}")
    nodes = read.all(tmp_path).nodes
    assert sorted(nodes.values()) == VECTORS
    assert ids is None or nodes == dict(zip(ids, VECTORS, strict=True))
