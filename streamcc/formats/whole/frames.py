"""Python's tables as parts, and given back in their own kind. Their libraries are not imported for it."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.formats.objects import is_instance
from streamcc.formats.whole.cells import Cells, cells_of
from streamcc.formats.whole.part import TablePart, with_stored_index
from streamcc.tables.values import UNCONVERTED, by_key, is_missing


def is_frame(source: Any) -> bool:
    return hasattr(source, "iloc") or hasattr(source, "__arrow_c_stream__")


def part_of(source: Any, name: str) -> TablePart:
    """Of a pandas, Polars or Arrow table or column, a mapping of columns, or a list of records or texts."""
    if is_instance(source, "pandas", "Series") or is_instance(source, "polars", "Series"):
        source = source.to_frame("text" if source.name in (None, "") else source.name)
    if is_instance(source, "pandas", "DataFrame"):
        return _pandas_part(source, name)
    if is_instance(source, "polars", "DataFrame"):
        return _arrow_part(source.to_arrow(), name, source)
    if isinstance(source, pa.Array | pa.ChunkedArray):
        return _arrow_part(pa.table({"text": source}), name)
    if hasattr(source, "__arrow_c_stream__"):
        return _arrow_part(source if isinstance(source, pa.Table) else pa.table(source), name)
    columns = source if isinstance(source, Mapping) else None
    if columns is None and isinstance(source, Iterable) and not isinstance(source, bytes | set):
        rows = list(source)
        if rows and all(isinstance(row, Mapping) for row in rows):
            columns = by_key(rows)
        elif all(isinstance(row, str) or is_missing(row) for row in rows):
            columns = {"text": rows}
    if columns is None or not all(
        np.iterable(each) and not isinstance(each, str) and len(getattr(each, "columns", ())) == 0
        for each in columns.values()
    ):
        raise InputError(
            f"can't read this {type(source).__name__} as a table: give a path, a DataFrame, an Arrow table, "
            "a list of those, or a list of texts or of dicts"
        )
    cells = [_python_cells(each) for each in columns.values()]
    if len(counts := {*map(len, cells)}) != 1:
        raise InputError(f"{name} needs columns of one length")
    return TablePart(name, list(map(str, columns)), cells, counts.pop())


def _arrow_part(table: pa.Table, name: str, frame: Any = None) -> TablePart:
    columns = list(map(cells_of, table.columns))
    part = TablePart(name, table.column_names, columns, len(table), schema=table.schema, frame=frame)
    return with_stored_index(part)


def _pandas_part(frame: Any, name: str) -> TablePart:
    """An index that does more than count the rows comes last, as it does in Parquet."""
    if all(isinstance(each, str) for each in frame.columns):
        with suppress(*UNCONVERTED):
            return _arrow_part(pa.Table.from_pandas(frame, nthreads=1), name, frame)
    columns = [(str(title), frame.iloc[:, i]) for i, title in enumerate(frame.columns)]
    if any(frame.index.names) or not np.array_equal(frame.index, np.arange(len(frame))):
        for i, title in enumerate(frame.index.names):
            columns.append((str(title or f"__index_level_{i}__"), frame.index.get_level_values(i)))
    cells = [_pandas_cells(values) for _, values in columns]
    return TablePart(name, [title for title, _ in columns], cells, len(frame), frame=frame)


def _pandas_cells(values: Any) -> Cells:
    if values.dtype != object:
        with suppress(*UNCONVERTED):
            return cells_of(pa.array(values, from_pandas=True))
    return _python_cells(values)


def _python_cells(values: Iterable[Any]) -> Cells:
    plain = (each.tolist() if isinstance(each, np.ndarray | np.number | np.str_) else each for each in values)
    return cells_of([None if is_missing(each) else each for each in plain])


def frame_with(parts: Sequence[TablePart], added: Mapping[str, pa.Array], rows: Array | None) -> Any:
    """The parts' frames as one, with further columns. None unless they are all of one library."""
    frames = [part.frame for part in parts]
    if all(is_instance(frame, "pandas", "DataFrame") for frame in frames):
        frame = frames[0].copy() if len(frames) == 1 else _concatenated(frames)
        pandas = sys.modules["pandas"]
        for name, values in added.items():
            exact = {values.type: pandas.Int64Dtype()} if values.null_count and values.type == "int64" else {}
            frame[name] = values.to_pandas(types_mapper=exact.get).array
        return frame if rows is None else frame[rows]
    if all(is_instance(frame, "polars", "DataFrame") for frame in frames):
        polars = sys.modules["polars"]
        frame = polars.concat(frames, how="diagonal_relaxed")
        frame = frame.with_columns(polars.Series(name, values) for name, values in added.items())
        return frame if rows is None else frame.filter(polars.Series(rows))
    return None


def _concatenated(frames: list[Any]) -> Any:
    """pandas would round integers to floats, where another frame has floats or lacks the column."""
    if not all(frame.columns.is_unique or frame.columns.equals(frames[0].columns) for frame in frames):
        raise InputError("frames with different columns can't be stacked if a name repeats in one of them")

    def exact(frame: Any) -> Any:
        types = {}
        for name, kind in frame.dtypes.items() if frame.columns.is_unique else ():
            others = {other.dtypes[name].kind if name in other else None for other in frames}
            if isinstance(kind, np.dtype) and kind.kind in "iub" and len(others) > 1:
                types[name] = frame[name].convert_dtypes().dtype if others == {kind.kind, None} else object
        return frame.astype(types)

    return sys.modules["pandas"].concat(list(map(exact, frames)))
