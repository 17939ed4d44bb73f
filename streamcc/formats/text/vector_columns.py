"""Which columns of delimited text hold the vector, the id and the operation."""

import logging
import re
from collections import Counter
from typing import NamedTuple

from streamcc.core.errors import InputError
from streamcc.formats.text.fields import BLANKS
from streamcc.formats.text.sheet import Sheet
from streamcc.formats.text.values import MISSING, NUMBER
from streamcc.tables.columns import (
    ID_NAMES,
    KEY_NAME,
    LABEL_NAMES,
    ROW_NUMBERS,
    chosen,
    listed,
    named,
    plain,
)
from streamcc.tables.lookalikes import note_unused_ids

logger = logging.getLogger("streamcc")


class VectorColumns(NamedTuple):
    values: list[int]
    """The column of each dimension, or the one that holds lists."""
    packed: bool
    ids: int | None
    op: int | None
    from_index: bool = False
    """The ids are only pandas' index, which may repeat."""


def word2vec_counts(sheet: Sheet) -> tuple[int, int] | None:
    """The words and dimensions, if the first line gives them."""
    if sheet.header or sheet.separator != BLANKS or len(sheet.rows) < 2 or len(sheet.rows[0]) != 2:
        return None
    if not all(re.fullmatch("[0-9]{1,18}", count) for count in sheet.rows[0]):
        return None
    words, dimensions = map(int, sheet.rows[0])
    fits = dimensions > 1 and sheet.width == dimensions + 1
    return (words, dimensions) if fits and (dimensions > 3 or sheet.types[1] == "real") else None


def vector_columns(sheet: Sheet) -> VectorColumns:
    name, names, reading = sheet.file.name, sheet.header or [], sheet.reading
    op = named(names, "op")
    ids = _named_id(sheet)
    if reading.vector_column:
        values, packed = _chosen_values(sheet, reading.vector_column)
    else:
        values = [i for i, kind in enumerate(sheet.types) if kind == "list"]
        if len(values) > 1:
            titles = ", ".join(map(sheet.title, values[:12]))
            raise InputError(f"{name} has vectors in {titles}: choose one with --vector-column")
        packed = bool(values)
    index = bool(names) and plain(names[0]) in ROW_NUMBERS and 0 not in values
    if ids is None and not index and 0 not in values:
        ids = 0 if _first_is_id(sheet, bool(values)) else None
    if not values:
        values = _dimensions(sheet, {ids, op, 0 if index else None})
    if ids in values:
        raise InputError(f"{name}: {sheet.title(ids)} can't hold both the ids and the vectors")
    if ids is None and index:
        return VectorColumns(values, packed, 0, op, from_index=op is None)
    if ids is None and op is not None:
        raise InputError(f"{name} has an 'op' column but no ids: name their column with --id-column")
    if ids is None:
        note_unused_ids(name, [title for i, title in enumerate(names) if i and sheet.types[i] != "real"])
    return VectorColumns(values, packed, ids, op)


def _named_id(sheet: Sheet) -> int | None:
    if sheet.reading.id_column:
        return chosen(sheet.file.name, sheet.header, sheet.width, sheet.reading.id_column, "--id-column")
    found = [i for i, name in enumerate(sheet.header or ()) if plain(name) in ID_NAMES]
    if len(found) > 1:
        titles = ", ".join(map(sheet.title, found[:12]))
        raise InputError(f"{sheet.file.name} has columns {titles}: choose one with --id-column")
    return found[0] if found else None


def _chosen_values(sheet: Sheet, choice: str) -> tuple[list[int], bool]:
    """One column, or FIRST:LAST."""
    ranged = choice.count(":") == 1 and choice not in (sheet.header or ())
    ends = [
        chosen(sheet.file.name, sheet.header, sheet.width, end, "--vector-column")
        for end in (choice.split(":") if ranged else [choice])
    ]
    if ends[0] > ends[-1]:
        raise InputError(f"--vector-column {choice} runs backwards")
    return list(range(ends[0], ends[-1] + 1)), not ranged and sheet.types[ends[0]] not in ("whole", "real")


def _first_is_id(sheet: Sheet, values_found: bool) -> bool:
    """Only if its values differ: a column of labels would merge its rows."""
    sample, types, name = sheet.sample(0), sheet.types, sheet.file.name
    numeric = [value for value in sample if NUMBER.fullmatch(value)]
    wordy = types[0] == "text" or any(re.match("0[0-9]", value) for value in numeric)
    wordy |= sum(not MISSING.fullmatch(value) for value in sample) > len(numeric) and types[0] == "whole"
    if sheet.header:
        likely = bool(KEY_NAME.fullmatch(sheet.header[0])) and (wordy or types[0] == "whole")
        likely |= wordy and not values_found and "text" not in types[1:]
        likely &= plain(sheet.header[0]) not in LABEL_NAMES
    else:
        likely = wordy or (types[0] == "whole" and (values_found or "whole" not in types[1:]))
    if not likely or sheet.width < 2:
        return False
    distinct = len(set(sample)) == len(sample)
    if wordy and not sheet.header and sheet.separator == BLANKS:  # a vocabulary
        return True
    if not distinct and (wordy or sheet.header):
        logger.warning(
            "%s: rows are numbered, as the first column repeats; --id-column 1 takes it for ids", name
        )
    elif distinct and not (wordy or sheet.header or values_found):
        logger.warning(
            "%s: took column 1 for ids; --vector-column 1:%d makes it a dimension", name, sheet.width
        )
    return distinct


def _dimensions(sheet: Sheet, taken: set[int | None]) -> list[int]:
    """The columns of numbers, or the numbered family among them, such as x0, x1, …"""
    found = [i for i, kind in enumerate(sheet.types) if kind in ("whole", "real") and i not in taken]
    if found:  # a dimension that is missing from the first rows makes bad records, not shorter vectors
        found = sorted(
            {*found}
            | {
                i
                for i, kind in enumerate(sheet.types)
                if kind == "nothing"
                and i > found[0]
                and i not in taken
                and (i < found[-1] or not sheet.header)
            }
        )
    if sheet.header:
        names = sheet.header
        found = [i for i in found if plain(names[i]) not in LABEL_NAMES and not KEY_NAME.fullmatch(names[i])]
        stems = {i: re.sub("[0-9]+", "0", names[i]) for i in found}
        stem, count = Counter(stems.values()).most_common(1)[0] if found else ("", 0)
        if "0" in stem and count > max(1, len(found) / 2):
            family = (i for i, name in enumerate(names) if re.sub("[0-9]+", "0", name) == stem)
            found = [i for i in family if i not in taken]
    elif found and found[-1] - found[0] >= len(found):
        gap = next(i for i in range(found[0], found[-1]) if i not in found)
        if gap not in taken:
            raise InputError(
                f"{sheet.file.name}: column {gap + 1} holds text, between columns of numbers; "
                "choose the dimensions with --vector-column FIRST:LAST"
            )
    if not found:
        present = f"; it has {listed(sheet.header)}" if sheet.header else ""
        raise InputError(f"{sheet.file.name} has no column of numbers or of lists of numbers{present}")
    return found
