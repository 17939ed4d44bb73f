"""The float32 products of scattered pairs. FAISS takes them, unless few nodes are held."""

from collections.abc import Iterator
from contextlib import contextmanager

import faiss
import numpy as np

from streamcc.core.jit import Array, kernel, vectorised_kernel
from streamcc.core.oracle import Tile


def tile_products(tile: Tile, x: Array, y: Array, scales: Array | None) -> Array:
    """The larger side is read once and in order, while the smaller one stays in cache."""
    counts = np.diff(tile.bounds)
    if len(y) <= len(counts):
        products = _products_by_row(x[tile.rows], tile.bounds, y, tile.columns)
    else:
        rows, columns, places = _by_column(tile.bounds, tile.columns, tile.start, len(y))
        products = _paired_products(x, rows, y, columns)[places]
    if scales is not None:
        products *= np.repeat(scales[tile.rows], counts)
    return products


@vectorised_kernel
def _products_by_row(x: Array, bounds: Array, y: Array, columns: Array) -> Array:
    """Four at a time, which share the loads of their row."""
    products = np.empty(len(columns), np.float32)
    for row in range(len(x)):
        last = bounds[row + 1] - 1
        for n in range(bounds[row], last + 1, 4):
            places = n, min(n + 1, last), min(n + 2, last), min(n + 3, last)
            a, b, c, d = columns[n], columns[places[1]], columns[places[2]], columns[places[3]]
            with_a = with_b = with_c = with_d = np.float32(0)
            for i in range(x.shape[1]):
                with_a += x[row, i] * y[a, i]
                with_b += x[row, i] * y[b, i]
                with_c += x[row, i] * y[c, i]
                with_d += x[row, i] * y[d, i]
            products[n], products[places[1]] = with_a, with_b
            products[places[2]], products[places[3]] = with_c, with_d
    return products


@contextmanager
def one_faiss_thread() -> Iterator[None]:
    """For the calling thread alone."""
    threads = faiss.omp_get_max_threads()
    faiss.omp_set_num_threads(1)
    try:
        yield
    finally:
        faiss.omp_set_num_threads(threads)


def _paired_products(x: Array, rows: Array, y: Array, columns: Array) -> Array:
    products = np.empty(len(rows), np.float32)
    with one_faiss_thread():  # the engine has one on every core already
        pointers = (faiss.swig_ptr(array) for array in (x, rows, y, columns, products))
        faiss.pairwise_indexed_inner_product(x.shape[1], len(rows), *pointers)
    return products


@kernel
def _by_column(bounds: Array, columns: Array, start: int, held: int) -> tuple[Array, Array, Array]:
    """A tile's pairs as rows and columns, sorted by column, and where each pair went."""
    ends = np.zeros(held + 1, np.int64)
    for column in columns:
        ends[column + 1] += 1
    ends = np.cumsum(ends)
    pairs = np.empty((3, len(columns)), np.int64)
    for row in range(len(bounds) - 1):
        for n in range(bounds[row], bounds[row + 1]):
            place = ends[columns[n]]
            ends[columns[n]] += 1
            pairs[0, place], pairs[1, place], pairs[2, n] = start + row, columns[n], place
    return pairs[0], pairs[1], pairs[2]
