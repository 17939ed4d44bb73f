"""Embed eight near copies each of twelve views of two photos, and feed them.

The threshold depends on the model: 0.8 suits a ResNet-18. Needs the `embed` extra.
"""

import itertools
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyarrow.parquet as pq
from pacing import Row, feed, parser
from PIL import Image
from sklearn.datasets import load_sample_image

import streamcc


def write_crops(folder: str) -> None:
    for name in "china", "flower":
        photo = Image.fromarray(load_sample_image(f"{name}.jpg"))
        for view, copy in itertools.product(range(6), range(8)):
            left, top = 205 * (view % 3) + 2 * copy, 205 * (view // 3) + 2 * copy
            photo.crop((left, top, left + 200, top + 200)).save(Path(folder, f"{name}-{view}-{copy}.jpg"))


def rows(model: str | None) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        write_crops(folder)
        print(streamcc.embed(f"{folder}/*.jpg", vectors := Path(folder, "vectors.parquet"), model=model))
        yield from pq.read_table(vectors).to_pylist()


arguments = parser(__doc__, rate=10)
arguments.add_argument("--model", help="an OpenCLIP model")
args = arguments.parse_args()
feed(rows(args.model), args)
