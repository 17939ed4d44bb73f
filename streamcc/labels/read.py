"""A cluster for each node, as we wrote it or as a user has it."""

import logging
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.census import Census
from streamcc.core.errors import InputError
from streamcc.core.ids import keys_of
from streamcc.core.jit import Keys
from streamcc.core.results import plural
from streamcc.formats import npy
from streamcc.formats.open import format_of, open_table, seekable
from streamcc.formats.registry import FORMATS
from streamcc.formats.text.decoding import is_unicode
from streamcc.labels.columns import UNCHOSEN, Choice, LabelColumns, label_columns, table_columns
from streamcc.sources.files import File, find_files
from streamcc.sources.options import Reading
from streamcc.sources.rules import each_warning_once

logger = logging.getLogger("streamcc")

_NOISE = r"^[-\x{2212}]1([.,]0*([eE]\+0+)?)?$"
_UNKNOWN = r"(?i)^(#?n/?a|nan|null|none|#[a-z/0]+[!?])$"


@dataclass(frozen=True)
class Labels:
    keys: Keys
    """Ascending, each once."""
    ids: pa.Array
    clusters: pa.Array
    """Strings."""
    numbered: bool = False
    """The ids are only the numbers of the rows."""

    def of(self, census: Census, name: str) -> pa.Array:
        """The cluster of each node of the census. `name` is how a message refers to these labels."""
        rows = np.minimum(np.searchsorted(self.keys, census.keys), len(self.keys) - 1)
        if (missing := self.keys[rows] != census.keys).any():
            node, count = census.ids[int(missing.argmax())].as_py(), int(missing.sum())
            hint = f". Without ids, its rows are the nodes 0 to {len(self.keys) - 1}" if self.numbered else ""
            share = f"{count:,} of the {plural(len(rows), 'node')}"
            raise InputError(f"{name} has no label for {share}, such as {node!r}{hint}")
        if self.numbered and rows[-1] + 1 == len(rows) < len(self.keys):  # a header would shift every label
            raise InputError(
                f"{name} has {len(self.keys):,} labels without ids, for {plural(len(rows), 'node')}: "
                "remove any header or spare rows, or give each label its node's id"
            )
        return self.clusters.take(rows)

    def for_nodes(self, ids: pa.Array | None, name: str) -> "Labels":
        """Labels without ids, given to the nodes of a source that has an order of its own."""
        if ids is None or not self.numbered:
            return self
        if len(ids) != len(self.keys):
            raise InputError(
                f"{name} has {plural(len(self.keys), 'label')} without ids, for {plural(len(ids), 'node')}: "
                "give one for each node in the source's order, or give each label its node's id"
            )
        keys = keys_of(ids)
        order = np.argsort(keys)
        return Labels(keys[order], ids.cast(pa.large_string()).take(order), self.clusters.take(order))


def read_labels(
    source: Any, name: str = "the labels argument", charset: str | None = None, choice: Choice = UNCHOSEN
) -> Labels:
    """From a path, a mapping, a sequence, a table or a `Clustering`. A path is its own `name`.

    The label -1, which DBSCAN gives to noise, leaves a node alone in a cluster named "noise:ID".
    """
    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        files = [file for file in find_files(name) if file.size]
        with each_warning_once():
            parts = [part for file in files for part in file_columns(file, charset, choice)]
    else:
        parts = [_object_columns(source, name, choice)]
    if not sum(len(part.clusters) for part in parts):
        raise InputError(f"{name} holds no labels")
    clusters = pa.concat_arrays([as_text(part.clusters, "label", part.place) for part in parts])
    if numbered := any(part.ids is None for part in parts):
        if any(part.ids is not None for part in parts):
            raise InputError(f"only some files of {name} have ids; choose files with a glob")
        ids = pa.array(np.arange(len(clusters))).cast(pa.large_string())
    else:
        ids = pa.concat_arrays([as_text(part.ids, "id", part.place) for part in parts])
    keys, firsts, inverse = np.unique(keys_of(ids), return_index=True, return_inverse=True)
    if (row := pc.index(pc.equal(clusters, clusters.take(firsts[inverse])), False).as_py()) >= 0:
        both = f"{clusters[firsts[inverse[row]]].as_py()!r} and {clusters[row].as_py()!r}"
        raise InputError(f"{name} gives node {ids[row].as_py()!r} two labels: {both}")
    ids = ids.take(firsts)
    return Labels(keys, ids, _noise_apart(ids, clusters.take(firsts), name), numbered)


def _noise_apart(ids: pa.Array, clusters: pa.Array, name: str) -> pa.Array:
    """Our own clusters are named by a member, so a label that is also its node's id is a mere name."""

    def having(pattern: str) -> pa.Array:
        marked = pc.match_substring_regex(clusters, pattern)
        return pc.and_not(marked, pc.is_in(clusters, ids.filter(pc.and_(marked, pc.equal(ids, clusters)))))

    if len(odd := clusters.filter(having(_UNKNOWN))):
        logger.warning("%s: %r is taken as the name of one cluster, not as no label", name, odd[0].as_py())
    noise = having(_NOISE)
    if not noise.true_count:
        return clusters
    logger.info("%s: -1 is taken as noise, which leaves %s alone", name, plural(noise.true_count, "node"))
    prefix = "noise:"
    while pc.starts_with(clusters, prefix).true_count:
        prefix += ":"
    return pc.if_else(noise, pc.utf8_replace_slice(ids, 0, 0, prefix), clusters)


def file_columns(file: File, charset: str | None = None, choice: Choice = UNCHOSEN) -> list[LabelColumns]:
    form = format_of(file)
    if form == "npy":  # an array, not a table
        stored = npy.stored_array(seekable(file, Reading()))
        _check_shape(stored.shape, file.name)
        return [_object_columns(stored[:], file.name, choice)]
    reading = Reading(format=form, charset=charset_of(file, charset))
    return list(table_columns(open_table(file, reading, choice.wanted()), choice))


def charset_of(file: File, charset: str | None) -> str | None:
    """The source's `charset` is for other files only if they are not UTF-8, as those that we wrote are."""
    return None if charset and FORMATS[format_of(file)].text and is_unicode(file) else charset


def _check_shape(shape: tuple[int, ...], name: str) -> None:
    if not shape or set(shape[1:]) - {1}:
        raise InputError(f"{name} has the shape {shape}, but labels are one value for each row")


def _object_columns(source: Any, name: str, choice: Choice) -> LabelColumns:
    def place(row: int) -> str:
        return f"{name}, row {row}"

    if hasattr(source, "to_arrow"):  # polars
        source = source.to_arrow()
    table = getattr(source, "table", source)
    if not isinstance(table, pa.Table) and not (hasattr(source, "iloc") and source.ndim == 2):
        choice.refuse(name)
    if isinstance(source, Mapping):
        return LabelColumns(list(source), list(source.values()), place)
    if hasattr(source, "iloc"):  # pandas
        if source.ndim == 2:
            ids, clusters = label_columns(name, list(map(str, source.columns)), choice)
            if ids is not None:
                return LabelColumns(source.iloc[:, ids], source.iloc[:, clusters], place)
            source = source.iloc[:, 0]
        if source.index.dtype.kind not in "iu":
            return LabelColumns(source.index, source, place)
        if not np.array_equal(source.index, np.arange(len(source))):
            raise InputError(f"{name}: pass .to_dict() if its index holds the ids, or else .to_numpy()")
        return LabelColumns(None, source, place)
    if isinstance(table, pa.Table):
        ids, clusters = label_columns(name, table.column_names, choice)
        return LabelColumns(None if ids is None else table.column(ids), table.column(clusters), place)
    if isinstance(source, np.ndarray):
        _check_shape(source.shape, name)
        values = source.ravel().astype(source.dtype.newbyteorder("="))
        if values.dtype.kind == "U" and (np.asarray(values).view(np.uint32) > sys.maxunicode).any():
            raise InputError(f"{name} holds a label that is not valid Unicode")
        return LabelColumns(None, values, place)
    if isinstance(source, Sequence | pa.Array | pa.ChunkedArray) and not isinstance(source, bytes):
        return LabelColumns(None, source, place)
    raise InputError(f"can't read labels from a {type(source).__name__}: give a path, mapping or sequence")


def as_text(values: Any, what: str, place: Callable[[int], str]) -> pa.Array:
    """Strings and whole numbers as text."""
    if not isinstance(values, pa.Array | pa.ChunkedArray):
        try:
            values = pa.array(values, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError, UnicodeError):  # mixed types, or huge numbers
            values = pa.array([_spelled(value) for value in values], pa.large_string())
    if isinstance(values, pa.ChunkedArray):
        values = values.combine_chunks()
    if pa.types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if pa.types.is_floating(values.type):
        numbers = values.to_numpy(zero_copy_only=False).astype(float)
        whole = (np.abs(numbers) <= 2**53) & (numbers == np.round(numbers))
        values = pa.array(np.where(whole, numbers, 0).astype(np.int64), mask=~whole)
    try:
        text = values.cast(pa.large_string())
    except pa.ArrowException:
        text = pa.nulls(len(values), pa.large_string())
    if (row := pc.index(text.fill_null(""), "").as_py()) >= 0:
        raise InputError(f"{place(row)}: the {what} is missing, or is neither text nor a whole number")
    return text


def _spelled(value: Any) -> str | None:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    valid = isinstance(value, int | np.integer) or (isinstance(value, str) and not _has_surrogate(value))
    return str(value) if valid else None


def _has_surrogate(text: str) -> bool:
    return text.encode(errors="replace").decode() != text
