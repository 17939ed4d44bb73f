"""PostgreSQL, Kafka Connect and Debezium: after any changes, a topic gives the clusters of its table."""

import json
import uuid

import numpy as np
import pytest

import streamcc
from tests.pipelines import servers

ROWS, WIDTH = 200, 16
LONG = 768
"""PostgreSQL stores a vector of this width apart from its row, and logs it only if it must."""


class Pipeline:
    def __init__(self, broker, database):
        self.broker, self.database, self.prefix = broker, database, f"test-{uuid.uuid4().hex}-"
        self.has_pgvector = database.has_pgvector
        self._rng = np.random.default_rng(0)

    def vector(self, width=WIDTH):
        """SQL for a point near one of ten axes. Some are far enough that the clusters are not clean."""
        values = np.eye(width)[self._rng.integers(10)] + self._rng.normal(size=width) * 0.5 / width**0.5
        return f"ARRAY{values.round(3).tolist()}::real[]"

    def rows(self, numbers, width=WIDTH):
        return ", ".join(f"({number}, 'row {number}', {self.vector(width)})" for number in numbers)

    def url(self, shape, table):
        return f"kafka://{self.broker}/{self.prefix}{shape}.public.{table}"

    def select(self, query):
        return json.loads(self.database.sql(f"SELECT json_agg(t) FROM ({query}) t"))

    def create(self):
        vector = "vector" if self.has_pgvector else "real[]"
        self.database.sql(f"""
            {"CREATE EXTENSION vector;" if self.has_pgvector else ""}
            CREATE TABLE items (id bigint PRIMARY KEY, title text, embedding {vector});
            CREATE TABLE emptied (LIKE items INCLUDING ALL);
            CREATE TABLE wide (LIKE items INCLUDING ALL);
            CREATE TABLE wide_full (LIKE items INCLUDING ALL);
            ALTER TABLE wide_full REPLICA IDENTITY FULL;
            CREATE TABLE docs (doc_id text PRIMARY KEY, title text, floats real[]);
            CREATE TABLE pairs (u int, v int, score float8, PRIMARY KEY (u, v));
            INSERT INTO items VALUES {self.rows(range(ROWS))};
            INSERT INTO emptied SELECT * FROM items;
            INSERT INTO wide VALUES {self.rows(range(30), LONG)};
            INSERT INTO wide_full SELECT * FROM wide;
            INSERT INTO docs SELECT 'd' || id, title, embedding::real[] FROM items;
            SELECT setseed(0);
            INSERT INTO pairs SELECT u, v, random() FROM generate_series(1, 60) u, generate_series(1, 60) v
                WHERE u < v AND u / 8 = v / 8;
        """)
        if self.has_pgvector:
            self.database.sql("""
                ALTER TABLE docs ADD half halfvec GENERATED ALWAYS AS (floats::halfvec) STORED,
                    ADD sparse sparsevec GENERATED ALWAYS AS (floats::vector::sparsevec) STORED;
                ALTER TABLE docs ALTER half DROP EXPRESSION, ALTER sparse DROP EXPRESSION;
            """)

    def change(self):
        moves = (f"UPDATE items SET embedding = {self.vector()} WHERE id = {n};" for n in range(0, ROWS, 7))
        self.database.sql(f"""
            INSERT INTO items VALUES {self.rows(range(ROWS, ROWS + 50))};
            {" ".join(moves)}
            UPDATE items SET title = 'renamed' WHERE id % 11 = 0;
            UPDATE items SET id = id + 1000 WHERE id % 13 = 0;
            DELETE FROM items WHERE id % 5 = 0;
            INSERT INTO items VALUES {self.rows([5, 10])};
            BEGIN; DELETE FROM items; ROLLBACK;

            DELETE FROM docs WHERE doc_id LIKE '%3';
            UPDATE docs SET doc_id = doc_id || '-moved' WHERE doc_id LIKE '%4';

            TRUNCATE emptied;
            INSERT INTO emptied VALUES {self.rows(range(ROWS - 20, ROWS + 20))};

            UPDATE wide SET title = 'renamed' WHERE id < 10;
            UPDATE wide_full SET title = 'renamed' WHERE id < 10;

            UPDATE pairs SET score = 1 - score WHERE (u + v) % 3 = 0;
            DELETE FROM pairs WHERE (u * v) % 7 = 1;
            INSERT INTO pairs VALUES (1, 60, 0.9);
        """)


@pytest.fixture(scope="module")
def pipeline(tmp_path_factory, broker, database):
    pipeline = Pipeline(broker, database)
    pipeline.create()
    # With several partitions, a truncation is written to only one of them.
    topics = {"topic.creation.default.partitions": 3, "topic.creation.default.replication.factor": 1}
    connectors = {pipeline.prefix + shape: settings | topics for shape, settings in servers.SHAPES.items()}
    with servers.debezium(tmp_path_factory.mktemp("connect"), broker, database, connectors) as debezium:
        pipeline.change()
        debezium.catch_up()
    return pipeline


def outcome(source, **options):
    result = streamcc.cluster(source, seed=1, **options)
    assert 1 < result.clusters < result.nodes
    clusters = dict(zip(*result.table.to_pydict().values(), strict=True))
    return clusters, result.edges, result.cost, result.rejected


def of_table(pipeline, table, key="id", column="embedding"):
    return outcome(
        pipeline.select(f"SELECT {key} AS id, {column}::real[] AS vector FROM {table}"), threshold=0.8
    )


@pytest.mark.parametrize("shape", servers.SHAPES)
def test_inserts_updates_and_deletes(pipeline, shape):
    assert outcome(pipeline.url(shape, "items"), threshold=0.8) == of_table(pipeline, "items")


@pytest.mark.parametrize("shape", ["envelope", "flat_with_schemas", "rewrite"])
@pytest.mark.parametrize("column", ["floats", "half", "sparse"])
def test_each_type_of_vector_under_a_text_key(pipeline, shape, column):
    if column != "floats" and not pipeline.has_pgvector:
        pytest.skip(
            "this PostgreSQL has no pgvector; with micromamba on PATH, the tests install one that has"
        )
    expected = of_table(pipeline, "docs", "doc_id", "sparse::vector" if column == "sparse" else column)
    assert outcome(pipeline.url(shape, "docs"), threshold=0.8, vector_column=column) == expected


@pytest.mark.parametrize("shape", ["envelope", "envelope_with_schemas"])
def test_a_truncation(pipeline, shape):
    assert outcome(pipeline.url(shape, "emptied"), threshold=0.8) == of_table(pipeline, "emptied")


@pytest.mark.parametrize("shape", ["envelope", "flat", "rewrite_with_schemas"])
def test_scored_pairs(pipeline, shape):
    """A topic remembers the ends of a deleted pair as nodes, so each node here keeps another pair."""
    options = {"score_column": "score", "threshold": 0.3}
    expected = outcome(pipeline.select("SELECT * FROM pairs"), **options)
    assert outcome(pipeline.url(shape, "pairs"), **options) == expected


@pytest.mark.parametrize("shape", ["envelope", "flat", "rewrite"])
def test_long_vectors_with_the_full_replica_identity(pipeline, shape):
    assert outcome(pipeline.url(shape, "wide_full"), threshold=0.8) == of_table(pipeline, "wide_full")


@pytest.mark.parametrize("shape", ["envelope", "flat", "rewrite"])
def test_a_long_vector_that_an_update_leaves_out_is_not_lost(pipeline, shape):
    assert outcome(pipeline.url(shape, "wide"), threshold=0.8)[:3] == of_table(pipeline, "wide")[:3]
