import uuid

import numpy as np
import pyarrow as pa
import pytest

from streamcc.duplicates.columns import choose_columns, joined_texts

ROWS = 200
rng = np.random.default_rng(0)
NAMES = [f"{a}{b}{c} {c}{a}" for a, b, c in rng.choice(list("abcdefghij"), (ROWS, 3))]


def numbers(low, high):
    return rng.integers(low, high, ROWS)


def chosen(columns, files=None):
    return choose_columns({name: pa.array(map(str, cells)) for name, cells in columns.items()}, files)


@pytest.mark.parametrize(
    ("name", "cells", "reason"),
    [
        ("id", numbers(0, 10**9), "an id"),
        ("customerId", numbers(0, 10**9), "an id"),
        ("CID", numbers(0, 90), "an id"),
        ("Unnamed: 0", range(ROWS), "an id"),
        ("cluster", numbers(0, 90), "an id"),
        ("n", rng.permutation(ROWS), "row numbers"),
        ("n", np.cumsum(numbers(1, 50)), "row numbers"),
        ("ref", [uuid.uuid5(uuid.NAMESPACE_OID, str(i)) for i in range(ROWS)], "UUIDs or hashes"),
        ("ref", [f"rec-{i}-org" for i in range(ROWS)], "a different code in every row"),
        ("country", ["NZ"] * ROWS, "the same in every row"),
        ("notes", [" "] * ROWS, "empty"),
        ("created", [f"2020-01-02T10:{i % 60:02}:00" for i in range(ROWS)], "times of day"),
        ("price", numbers(1, 9999) / 100, "decimal numbers"),
        ("notes", rng.choice(["NULL", "N/A", ""], ROWS), "empty"),
        ("Lead Status", rng.choice(["Open Deal", "Bad Timing"], ROWS), "bookkeeping"),
        ("contactOwner", rng.choice(NAMES[:5], ROWS), "bookkeeping"),
        ("last_modified", np.datetime64("2020-01-01") + numbers(0, 400), "bookkeeping"),
        ("Created", [f"Jan {1 + i % 28}, 2020" for i in range(ROWS)], "bookkeeping"),
        ("owner", NAMES, None),
        ("phone", numbers(10**9, 10**10), None),
        ("contact", [f"555-{i}" for i in rng.permutation(ROWS) * 7 + 1000], None),
        ("contact", [f"user{i}@example.org" for i in range(ROWS)], None),
        ("born", np.datetime64("1950-01-01") + rng.permutation(ROWS) * 40, None),
        ("born", [f"{1800 + i}-01-02 00:00:00" for i in range(ROWS)], None),
        ("code", numbers(2000, 2300), None),
        ("tax_id", numbers(0, 300) * 7919 + 10**7, None),
        ("town", rng.choice(["Ely", "Rye"], ROWS), None),
        ("paid", NAMES, None),
    ],
)
def test_a_column_beside_names(name, cells, reason):
    taken, left_out = chosen({"who": NAMES, name: cells})
    assert left_out.get(name) == reason
    assert taken == ["who"] + [name] * (reason is None)


def test_a_label_beside_sentences_is_left_out():
    texts = [f"where is the card that I ordered for {name}" for name in NAMES]
    assert chosen({"text": texts, "intent": rng.choice(["card_arrival", "refund"], ROWS)}).taken == ["text"]


def test_a_table_of_copies_is_compared_by_what_it_has():
    assert chosen({"id": range(5), "text": ["same"] * 5}).taken == ["text"]
    assert chosen({"id": range(5)}).taken == []


def test_files_may_name_their_columns_differently():
    files, half, blank = np.arange(ROWS) // 100, NAMES[:100], [""] * 100
    columns = {"n": [*range(100)] * 2, "from": ["crm"] * 100 + ["shop"] * 100, "name": half + blank}
    assert chosen(columns | {"title": blank + half}, files).taken == ["name", "title"]
    assert chosen(columns | {"both": NAMES}, files).taken == ["both"]


def test_joined_texts_skip_empty_cells():
    columns = pa.array(["a", "", None, "a"]), pa.chunked_array([["b", "b"], ["", ""]])
    assert joined_texts(columns).to_pylist() == ["a b", "b", "", "a"]
