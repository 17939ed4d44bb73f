"""Embed the summaries of functions in Python's standard library, and feed them.

Read them with a threshold of 0.8. Needs the `onnx` extra.
"""

import importlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pacing import Row, feed, parser

import streamcc

MODULES = ["math", "cmath", "operator", "statistics", "os", "posixpath", "ntpath", "shutil", "base64", "re"]


def summaries() -> Iterator[Row]:
    for module in MODULES:
        for name, value in vars(importlib.import_module(module)).items():
            if callable(value) and value.__doc__ and not name.startswith("_"):
                yield {"id": f"{module}.{name}", "text": value.__doc__.strip().partition("\n\n")[0]}


def rows(model: str | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        texts, vectors = Path(folder, "texts.parquet"), Path(folder, "vectors.parquet")
        pq.write_table(pa.Table.from_pylist(list(summaries())), texts)
        print(streamcc.embed(texts, vectors, model=model))
        yield from pq.read_table(vectors).to_pylist()


arguments = parser(__doc__, rate=20)
arguments.add_argument("--model", help="a sentence-transformers model")
args = arguments.parse_args()
feed(rows(args.model), args)
