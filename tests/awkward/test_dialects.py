"""A table in any dialect gives the clean result or a refusal, never another result."""

import csv
import gzip
import io
import random

import numpy as np
import pytest

from streamcc.core.errors import InputError
from tests.reading import load

IDS = ["{}", "00{}", "n{}", "Smith, J{}", "Zoë {}", 'a "{}" b', "x;{}", "{}@b.org"]
ENDS = [("source", "target"), ("ID 1", "ID 2"), ("rec_id_l", "rec_id_r"), ("left_index", "right_index")]
TABLES = 200


def written(rng, header, rows):
    delimiter = rng.choice(",;\t| ")
    point = rng.choice("..,")
    style = rng.choice(["{}", "{:.4f}", "{:.4e}"])
    rows = [[style.format(x).replace(".", point) if isinstance(x, float) else x for x in row] for row in rows]
    if rng.random() < 0.2:
        header, rows = ["", *header], [[i, *row] for i, row in enumerate(rows)]
    lines = [[name.upper() for name in header] if rng.random() < 0.2 else header, *rows]
    if rng.random() < 0.2:
        lines.insert(rng.randrange(2, len(lines)), lines[0])
    if rng.random() < 0.2 and delimiter != " ":
        lines = [[*line, ""] for line in lines]
    if rng.random() < 0.3:
        lines.insert(rng.randrange(len(lines)), [])
    end, stream = rng.choice(["\n", "\r\n", "\r"]), io.StringIO()
    stream.write(
        rng.choice(["", "", f"Export of March{end}", f"# made by hand{end}", f"sep={delimiter}{end}"])
    )
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    csv.writer(stream, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows(lines)
    text = stream.getvalue().removesuffix(rng.choice(["", end]))
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return gzip.compress(data) if rng.random() < 0.1 else data


def pairs(rng):
    form, size = rng.choice(IDS), rng.randint(3, 12)
    ends = rng.sample([(u, v) for u in range(8) for v in range(u)], size)
    rows = [[form.format(u), form.format(v), rng.randrange(1, 16) / 16] for u, v in ends]
    nodes = {end: set() for row in rows for end in row[:2]}
    for u, v, score in rows:
        if score >= 0.5:
            nodes[u].add(v)
            nodes[v].add(u)
    header, order = [*rng.choice(ENDS), "score"], rng.sample(range(3), 3)
    options = {"score_column": "score", "min_score": 0.5}
    return [header[i] for i in order], [[row[i] for i in order] for row in rows], options, nodes


def vectors(rng):
    form, width = rng.choice(IDS), rng.choice([3, 4, 12])
    nodes = {form.format(i + 1): [rng.randrange(-15, 16, 2) / 16 for _ in range(width)] for i in range(6)}
    if rng.random() < 0.3:
        return ["id", "embedding"], [[name, str(vector)] for name, vector in nodes.items()], {}, nodes
    return ["id", *(f"x{i}" for i in np.arange(width))], [[name, *x] for name, x in nodes.items()], {}, nodes


@pytest.mark.parametrize("table", [pairs, vectors])
def test_the_clean_result_or_a_refusal(table, tmp_path):
    refused, misread = 0, []
    for seed in range(TABLES):
        rng = random.Random(seed)
        header, rows, options, nodes = table(rng)
        (path := tmp_path / f"{seed}.csv").write_bytes(written(rng, header, rows))
        try:
            if load(path, **options).nodes != nodes:
                misread.append((seed, path.read_bytes()[:200]))
        except InputError:
            refused += 1
    assert not misread
    assert refused < TABLES / 4
