"""Records what real Debezium writes, for `make test`: python -m tests.pipelines.capture

Each shape gets a file in tests/kafka/decoders/captured/, with a line for each record. Its key, value and
headers are the exact bytes, as UTF-8. The tables' last rows are in `tables.json`.
"""

import json
import tempfile
from pathlib import Path

from deploy.broker import Broker
from streamcc.kafka.address import parse_address
from streamcc.kafka.connection import connect
from streamcc.kafka.reader import TopicReader
from tests.pipelines import servers

CAPTURED = Path(__file__).parents[1] / "kafka/decoders/captured"
TABLES = ["items", "kinds", "pairs", "emptied", "wide", "wide_full"]

BEFORE_SNAPSHOT = """
CREATE EXTENSION vector;
CREATE TABLE items (id bigint PRIMARY KEY, title text, embedding vector(3));
INSERT INTO items VALUES (1, 'one', '[1,0,0]'), (2, 'two', '[0,1,0]'), (3, 'three', '[0,0,1]');

CREATE TABLE kinds (doc_id text PRIMARY KEY, half halfvec(3), sparse sparsevec(5), floats real[]);
INSERT INTO kinds VALUES ('a', '[1,0.5,0]', '{1:1.5,5:2}/5', '{1,0.25,0}');

CREATE TABLE pairs (u int, v int, score double precision, PRIMARY KEY (u, v));
INSERT INTO pairs VALUES (1, 2, 0.9), (2, 3, 0.8);

CREATE TABLE emptied (id int PRIMARY KEY, embedding vector(3));
INSERT INTO emptied VALUES (1, '[1,0,0]');

-- Vectors so long that PostgreSQL stores them apart, and leaves them out of an update that keeps them.
CREATE TABLE wide (id int PRIMARY KEY, title text, embedding vector(600), floats real[]);
ALTER TABLE wide ALTER floats SET STORAGE EXTERNAL;
CREATE TABLE wide_full (LIKE wide INCLUDING ALL);
ALTER TABLE wide_full REPLICA IDENTITY FULL;
"""
AFTER_SNAPSHOT = """
INSERT INTO items VALUES (4, 'four', '[0.5,0.5,0]'), (5, 'no vector yet', NULL);
UPDATE items SET embedding = '[0,0.25,1]' WHERE id = 1;
UPDATE items SET id = 20 WHERE id = 2;
DELETE FROM items WHERE id = 3;

INSERT INTO kinds VALUES ('b', '[0,1,-2]', '{2:-1}/5', '{0,1,-2}'), ('c', '[0,0,1]', '{3:1}/5', '{0,0,1}');
DELETE FROM kinds WHERE doc_id = 'c';

INSERT INTO pairs VALUES (3, 4, 0.7);
UPDATE pairs SET score = 0.1 WHERE u = 1;
DELETE FROM pairs WHERE u = 2;

INSERT INTO emptied VALUES (2, '[0,1,0]');
TRUNCATE emptied;
INSERT INTO emptied VALUES (3, '[0,0,1]');

INSERT INTO wide VALUES (1, 'old', array_fill(1, '{600}'), array_fill(1, '{600}'));
UPDATE wide SET title = 'new';
INSERT INTO wide_full SELECT id, 'old', embedding, floats FROM wide;
UPDATE wide_full SET title = 'new';
"""


def lines_of(broker, shape, table):
    address = parse_address(f"kafka://{broker}/{shape}.public.{table}")
    with connect(address) as cluster:
        (span,) = cluster.offsets(address.topic)
        for chunk in TopicReader(cluster, address.topic).read(span):
            for message in chunk:
                line = {"table": table, "key": text(message.key), "value": text(message.value)}
                yield json.dumps(line | {"headers": [[k, text(v)] for k, v in message.headers]}) + "\n"


def text(data):
    return None if data is None else data.decode()


def main():
    with tempfile.TemporaryDirectory() as name, Broker(Path(name)) as broker, servers.postgres() as database:
        database.sql(BEFORE_SNAPSHOT)
        with servers.debezium(Path(name), broker.address, database, servers.SHAPES) as debezium:
            database.sql(AFTER_SNAPSHOT)
            debezium.catch_up()
        for shape in servers.SHAPES:
            lines = [line for table in TABLES for line in lines_of(broker.address, shape, table)]
            (CAPTURED / f"{shape}.jsonl").write_text("".join(lines))
        rows = {table: json.loads(database.sql(f"SELECT json_agg(t) FROM {table} t")) for table in TABLES}
        (CAPTURED / "tables.json").write_text(json.dumps(rows) + "\n")


if __name__ == "__main__":
    main()
