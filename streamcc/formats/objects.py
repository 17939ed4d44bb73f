"""Python's arrays, tables, sparse matrices and graphs as logs. Their libraries are not imported for it."""

import os
import sys
from collections import Counter
from collections.abc import Generator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import EmptyError, InputError
from streamcc.formats.sparse import Sparse, sparse_log
from streamcc.sources import sizes
from streamcc.sources.options import Reading
from streamcc.sources.records import Log, Records
from streamcc.tables.columns import plain
from streamcc.tables.layout import layout_of
from streamcc.tables.matrix import matrix_log
from streamcc.tables.pandas_index import IN_THE_INDEX
from streamcc.tables.reader import BatchConverter, block_rows
from streamcc.tables.values import arrow_column, by_key


def open_object(source: Any, reading: Reading) -> Log:
    if reading.format or reading.charset or reading.delimiter:
        raise InputError("format, charset and delimiter apply only to files")
    if reading.table:
        raise InputError("table applies only to files")
    if isinstance(source, np.ndarray):
        if source.dtype.names:
            return _table_log("the array", _table({n: source[n] for n in source.dtype.names}), reading)
        if source.dtype.kind in "OUT" and source.ndim:
            return _rows_log("the array", source.tolist(), reading)
        return matrix_log("the array", source, reading)
    if is_instance(source, "pandas", "DataFrame") or is_instance(source, "pandas", "Series"):
        return _frame_log(source if source.ndim == 2 else source.to_frame(), reading)
    if is_instance(source, "networkx", "Graph"):
        return networkx_log(source, reading)
    if _is_sparse(source):
        return _sparse_log(source, reading)
    if hasattr(source, "__arrow_c_stream__") or hasattr(source, "__arrow_c_array__"):
        return _table_log("the table", _arrow_table(source), reading)
    if isinstance(source, list | tuple):
        return _rows_log("the list", source, reading)
    if hasattr(source, "__array__"):
        try:
            array = np.asarray(source)
        except (TypeError, ValueError, RuntimeError) as error:
            raise InputError(f"can't read the {type(source).__name__} as an array: {error}") from None
        return open_object(array, reading)
    raise InputError(
        f"can't read a {type(source).__name__}: give a path, an array, a list of rows, a DataFrame, an Arrow "
        "table, a sparse matrix or a networkx graph"
    )


def own_scores(source: Any, kind: str | None) -> str | None:
    """The column of scores that a graph has without being asked."""
    if is_instance(source, "networkx", "Graph"):
        return "weight"
    square = _is_sparse(source) and source.ndim == 2 and source.shape[0] == source.shape[1]
    return "value" if square and kind != "vectors" else None


def is_instance(source: Any, module: str, name: str) -> bool:
    return isinstance(source, getattr(sys.modules.get(module), name, ()))


def _is_sparse(source: Any) -> bool:
    return is_instance(source, "scipy.sparse", "sparray") or is_instance(source, "scipy.sparse", "spmatrix")


def _arrow_table(source: Any) -> pa.Table:
    if isinstance(source, pa.Table):
        return source
    values = pa.chunked_array(source if hasattr(source, "__arrow_c_stream__") else [pa.array(source)])
    return (
        pa.Table.from_struct_array(values)
        if pa.types.is_struct(values.type)
        else pa.table({"vector": values})
    )


def _table_log(name: str, table: pa.Table, reading: Reading) -> Log:
    if not len(table):
        raise EmptyError(f"{name} is empty")
    layout = layout_of(name, table.schema, reading)
    table = table.select(layout.names)

    def read(start: int, stop: int) -> Generator[Records, None, None]:
        batches = table[start:stop].to_batches()
        for records in BatchConverter(name, layout, reading, 0, start).all(batches):
            yield replace(records, costly=False)

    block = block_rows(name, layout, table[:64].combine_chunks().to_batches()[0])
    parts = [partial(read, *span) for span in sizes.shard_ranges(len(table), block)]
    return Log(
        name, layout.kind, parts, len(table), layout.ids is None, layout=str(layout), composed=layout.composed
    )


def _table(columns: Mapping[str, Any]) -> pa.Table:
    return pa.table({name: arrow_column(name, values) for name, values in columns.items()})


def _frame_log(frame: Any, reading: Reading) -> Log:
    """An index other than the rows' own numbers holds the ids of vectors, unless a column does."""
    names = list(map(str, frame.columns))
    columns = [arrow_column(name, frame.iloc[:, i]) for i, name in enumerate(names)]
    index, table = frame.index, pa.Table.from_arrays(columns, names)
    if reading.id_column is not None and reading.id_column == index.name and index.name not in names:
        return _table_log(
            "the DataFrame", table.append_column(index.name, arrow_column("index", index)), reading
        )
    log = _table_log("the DataFrame", table, reading)
    if not log.distinct or not index.is_unique or np.array_equal(index, np.arange(len(index))):
        return log
    ids = arrow_column("index", index if index.dtype.kind in "iu" else list(map(str, index)))
    named = reading.model_copy(update={"id_column": "__index_level_0__", "kind": "vectors"})
    indexed = _table_log("the DataFrame", table.append_column("__index_level_0__", ids), named)
    return replace(indexed, layout=log.layout.replace("rows numbered", IN_THE_INDEX))


def _rows_log(name: str, rows: list[Any] | tuple[Any, ...], reading: Reading) -> Log:
    """Vectors, pairs with or without further columns, or mappings that name their columns."""
    if not rows:
        raise EmptyError(f"{name} is empty")
    if all(isinstance(row, Mapping) for row in rows):
        return _table_log(name, _table(by_key(rows)), reading)
    for i, row in enumerate(rows):
        if isinstance(row, str | bytes | os.PathLike | Mapping | set) or not np.iterable(row):
            cure = "; for several files, give a folder or a glob" * isinstance(row, str | os.PathLike)
            raise InputError(f"{name}, row {i}: expected a vector or a pair, found {row!r:.40}{cure}")
    asked = reading.kind == "edges" or reading.columns or reading.score_column
    if asked or (not reading.kind and any(isinstance(value, str) for value in rows[0])):
        columns = by_key([{str(i): value for i, value in enumerate(row, 1)} for row in rows])
        return _table_log(name, _table(columns), reading.model_copy(update={"kind": "edges"}))
    try:
        matrix = np.asarray(rows)
    except ValueError:
        matrix = np.empty(0, object)
    if matrix.dtype.kind in "OU":  # read as a table, which can blame a row
        return _table_log(name, _table({"vector": [list(row) for row in rows]}), reading)
    return matrix_log(name, matrix, reading)


def _sparse_log(matrix: Any, reading: Reading) -> Log:
    if matrix.ndim != 2:
        raise InputError(f"the sparse array has shape {matrix.shape}; expected a matrix")
    rows = matrix.tocsr()
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    entries = rows.indices[: rows.nnz], rows.data[: rows.nnz]
    return sparse_log(Sparse("the sparse matrix", "csr", rows.shape, rows.indptr, *entries), reading)


def networkx_log(graph: Any, reading: Reading, name: str = "the graph") -> Log:
    """A node's id is its `str`. The attributes of edges are further columns."""
    names = {node: str(node) for node in graph}
    if len(set(names.values())) < len(names):
        raise InputError(
            f"{name} has two nodes whose text is {Counter(names.values()).most_common(1)[0][0]!r}"
        )
    if not names:
        raise EmptyError(f"{name} is empty")
    ids, edges = arrow_column("nodes", list(names.values())), list(graph.edges(data=True))

    def declared() -> Generator[Records, None, None]:
        for start in range(0, len(ids), sizes.BLOCK_EDGES):
            block = ids[start : start + sizes.BLOCK_EDGES]
            yield Records(block, lambda _: f"{name}, among its nodes", others=block)

    parts = []
    if edges:
        ends = {"u": [names[u] for u, _, _ in edges], "v": [names[v] for _, v, _ in edges]}
        further = {
            key: v
            for key, v in by_key([data for *_, data in edges]).items()
            if plain(key) not in ("u", "v", "op")
        }
        # Edges have no order in time, so a low score must not delete the edge that runs the other way.
        timeless = reading.model_copy(update={"kind": "edges", "assume_clean": True})
        parts = [*_table_log(name, _table(ends | further), timeless).parts]
    return Log(name, "edges", [*parts, declared], layout="networkx", order=lambda: ids)
