"""A column's cells as Arrow values, as text and as JSON, without rounding any."""

import base64
import datetime
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import chain
from typing import Any, TypeAlias

import orjson
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.errors import InputError
from streamcc.tables.values import UNCONVERTED, is_text

Cells: TypeAlias = pa.ChunkedArray | list[Any]
"""A list holds values that no one Arrow type would give back as they are."""

TEXT = pa.large_string()
_SIMPLE = (str, bool, int, float, bytes, datetime.date, datetime.time, datetime.datetime, datetime.timedelta)
_MOST_ZEROS = 80
"""More are written as an exponent."""


def cells_of(values: pa.Array | pa.ChunkedArray | list[Any]) -> Cells:
    if not isinstance(values, list):
        column = values if isinstance(values, pa.ChunkedArray) else pa.chunked_array([values])
        return column.cast(_without_views(column.type)) if "_view" in str(column.type) else column
    types = _types(values)
    if types == {list}:
        types = _types(list(chain.from_iterable(filter(None, values))))
    if types == {datetime.datetime} and any(getattr(each, "tzinfo", None) for each in values):
        return values
    if len(types) <= 1 and types.issubset(_SIMPLE):
        with suppress(*UNCONVERTED):
            return cells_of(pa.array(values))
    return values


def _without_views(kind: pa.DataType) -> pa.DataType:
    """Arrow can't choose rows from those."""
    if pa.types.is_struct(kind):
        return pa.struct(field.with_type(_without_views(field.type)) for field in kind)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.large_list(_without_views(kind.value_type))
    return {pa.string_view(): TEXT, pa.binary_view(): pa.large_binary()}.get(kind, kind)


def _types(values: list[Any]) -> set[type]:
    return {*map(type, values)} - {type(None)}


def stacked(pieces: Sequence[Any]) -> Cells:
    """Cells, one piece below the other. Types are widened only if that changes no value."""
    if any(isinstance(piece, list) for piece in pieces):
        return list(chain.from_iterable(map(as_python, pieces)))
    types = [piece.type for piece in pieces if piece.null_count < len(piece)] or [p.type for p in pieces[:1]]
    kind = types[0] if types else pa.null()
    with suppress(*UNCONVERTED):
        if len(set(types)) > 1:
            if len({_family(each) for each in types}) > 1:
                raise TypeError
            schemas = [pa.schema([("", each)]) for each in types]
            kind = pa.unify_schemas(schemas, promote_options="permissive").types[0]
        alike = (
            piece.cast(kind).chunks if piece.null_count < len(piece) else [pa.nulls(len(piece), kind)]
            for piece in pieces
        )
        return pa.chunked_array(list(chain.from_iterable(alike)), kind)
    return list(chain.from_iterable(map(as_python, pieces)))


def _family(kind: pa.DataType) -> object:
    return "text" if is_text(kind) else "whole" if pa.types.is_integer(kind) else kind.id


def as_python(cells: Cells) -> list[Any]:
    if isinstance(cells, list):
        return cells
    kind = cells.type
    if getattr(kind, "extension_name", "").startswith("pandas."):  # a period is stored as a mere number
        values = kind.to_pandas_dtype().__from_arrow__(cells)
        return [None if missing else str(each) for each, missing in zip(values, values.isna(), strict=True)]
    if kind == pa.float32():  # or 0.1 would become 0.100000001
        cells = cells.cast(TEXT).cast(pa.float64())
    try:
        if kind in (pa.time64("ns"), pa.duration("ns")):
            cells = cells.cast(pa.time64("us") if pa.types.is_time(kind) else pa.duration("us"))
        return cells.to_pylist()
    except (ValueError, OverflowError) as error:  # nanoseconds, or a year beyond Python's
        if pa.types.is_nested(kind):
            raise InputError(f"a nested value can be written only to Parquet: {error}") from None
        return as_text(cells).to_pylist()


def as_arrow(cells: Cells) -> pa.ChunkedArray:
    """Values of mixed types become text, unless they are numbers that one type holds exactly."""
    if not isinstance(cells, list):
        return cells
    types = _types(cells)
    candidates: list[Callable[[], list[Any]]] = []
    if len(types) == 1 or types == {int, float}:
        candidates.append(lambda: cells)
    if types <= {int, float, Decimal}:
        candidates.append(lambda: [None if each is None else Decimal(str(each)) for each in cells])
    if types == {datetime.date, datetime.datetime}:  # a workbook's times, of which some are at midnight
        candidates.append(lambda: [each and datetime.datetime.fromisoformat(str(each)) for each in cells])
    for candidate in candidates:
        with suppress(*UNCONVERTED):
            if "struct<>" not in str((column := pa.array(candidate())).type):  # which Parquet lacks
                return pa.chunked_array([column])
    return as_text(cells)


def as_text(cells: Cells) -> pa.ChunkedArray:
    """What a CSV file shows: nested values as JSON, and bytes that are no text in Base64. Nulls stay."""
    if not isinstance(cells, list):
        cells = decoded(cells)
        kind = cells.type
        if pa.types.is_duration(kind) and kind.unit == "ns":
            with suppress(pa.ArrowInvalid):
                return as_text(cells.cast(pa.duration("us")))
            return pc.replace_substring_regex(cells.cast(pa.int64()).cast(TEXT), r"(\d)$", r"\1 ns")
        if not (
            pa.types.is_duration(kind) or pa.types.is_decimal(kind) or isinstance(kind, pa.BaseExtensionType)
        ):
            with suppress(pa.ArrowException):
                text = cells.cast(TEXT)
                timed = pa.types.is_timestamp(kind) or pa.types.is_time(kind)
                if timed and not pc.any(pc.match_substring_regex(text, r"\.0*[1-9]")).as_py():
                    return pc.replace_substring_regex(text, r"\.0+", "")
                return text
    try:
        return pa.chunked_array([pa.array(list(map(text_of, as_python(cells))), TEXT)])
    except UnicodeError:
        raise InputError("the table holds text that is not valid Unicode") from None


def decoded(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Without a dictionary."""
    if not pa.types.is_dictionary(column.type):
        return column
    values = as_arrow(cells_of(pa.array([], column.type.value_type)))
    chunks = [chunk.dictionary.cast(values.type).take(chunk.indices) for chunk in column.chunks]
    return pa.chunked_array(chunks, values.type)


def as_words(cells: Cells) -> pa.Array:
    """What is compared: of a nested value only its leaves, and "" for what is missing."""
    if isinstance(cells, list) or pa.types.is_nested(cells.type):
        cells = [" ".join(_leaves(each)) for each in as_python(cells)]
    elif pa.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    return as_text(cells_of(cells)).fill_null("").combine_chunks()


def _leaves(value: Any) -> Iterator[str]:
    if isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _leaves(each)
    elif text := value == value and text_of(value):
        yield text


def text_of(value: Any) -> str | None:
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, bool | dict | list | tuple):
        return json_of(value).decode()
    if isinstance(value, Decimal) and value.is_finite() and abs(value.adjusted()) < _MOST_ZEROS:
        return f"{value:f}"
    return base64.b64encode(value).decode() if isinstance(value, bytes) else str(value)


def json_of(value: Any) -> bytes:
    try:
        return orjson.dumps(value, _unusual, orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError:  # such as an integer beyond 64 bits
        if isinstance(value, dict):
            return b"{%b}" % b",".join(json_of(str(k)) + b":" + json_of(v) for k, v in value.items())
        if isinstance(value, list | tuple):
            return b"[%b]" % b",".join(map(json_of, value))
        return json.dumps(value, default=str).encode()


def _unusual(value: Any) -> Any:
    return (
        orjson.Fragment(text_of(value) or "")
        if isinstance(value, Decimal) and value.is_finite()
        else text_of(value)
    )
