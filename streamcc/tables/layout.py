"""Which columns of a typed table hold what."""

from dataclasses import dataclass, replace

import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.core.snapshot import Kind
from streamcc.sources.checks import check_dimension
from streamcc.sources.options import Reading
from streamcc.sources.rules import account, only_reading
from streamcc.tables.columns import (
    ID_NAMES,
    KEY_NAME,
    LABEL_NAMES,
    ROW_NUMBERS,
    VECTOR_COLUMNS,
    chosen,
    listed,
    numbered_family,
    one_column,
    plain,
)
from streamcc.tables.ends import EdgeColumns, edge_columns, known_ends
from streamcc.tables.lookalikes import SPREAD, VECTOR_NAME, note_unused_ids
from streamcc.tables.nested import Nested, nested_fields
from streamcc.tables.values import is_list, is_text

VECTOR_NAMES = ("vector", "vectors", "embedding", "embeddings")


@dataclass(frozen=True)
class Layout:
    """The names of the columns that fill each field of `Records`."""

    ids: str | None
    others: str | None = None
    vectors: str | None = None
    dimensions: tuple[str, ...] = ()
    """In place of `vectors`, a column for each dimension."""
    op: str | None = None
    ends: EdgeColumns | None = None
    extra: tuple[tuple[int, str], ...] = ()
    """The name of each of `ends.extra`."""
    nested: tuple[Nested, ...] = ()
    """Those of the above that lie within a column."""

    @property
    def kind(self) -> Kind:
        return "vectors" if self.ends is None else "edges"

    @property
    def composed(self) -> bool:
        return bool(self.ends and self.ends.datasets)

    @property
    def names(self) -> list[str]:
        """The table's own columns, which must be read."""
        within = {field.name: field.column for field in self.nested}
        return list(dict.fromkeys(within.get(name, name) for name in self.fields))

    def flat(self, source: str, batch: pa.RecordBatch) -> pa.RecordBatch:
        """The batch, with a column for each nested field."""
        if not self.nested:
            return batch
        found = {each.name: each.of_array(source, batch[each.column]) for each in self.nested}
        return pa.record_batch({name: batch[name] for name in batch.schema.names} | found)

    @property
    def fields(self) -> list[str]:
        names = (self.ids, self.others, self.vectors, self.op, *self.dimensions, *dict(self.extra).values())
        return list(dict.fromkeys(name for name in names if name is not None))

    def __str__(self) -> str:
        op = f", operations in {self.op!r}" if self.op else ""
        if self.ends is not None:
            scores = "" if self.ends.score is None else f", scores in {self.extra[0][1]!r}"
            return f"ends in {self.ids!r} and {self.others!r}{scores}{op}"
        ids = "rows numbered" if self.ids is None else f"ids in {self.ids!r}"
        if self.dimensions:
            return f"{SPREAD} from {self.dimensions[0]!r} to {self.dimensions[-1]!r}, {ids}{op}"
        return f"vectors in {self.vectors!r}, {ids}{op}"


def layout_of(source: str, schema: pa.Schema, reading: Reading) -> Layout:
    types = dict(zip(schema.names, schema.types, strict=True))
    if len(types) < len(schema):
        raise InputError(f"{source} has two columns of the same name: {listed(schema.names)}")
    names = [name for name in types if not name.startswith("__index_level_")]  # pandas' own
    flags = (reading.id_column, reading.vector_column, reading.score_column, *(reading.columns or ()))
    nested = nested_fields(schema, flags)
    types |= {name: field.type for name, field in nested.items()}
    lists = _vector_candidates(source, names, types, nested, reading)
    names += [name for name, field in nested.items() if not field.guessed and name not in names]
    if (reading.kind or _kind(names, types, lists, reading)) == "vectors":
        layout = _vector_layout(source, names, types, lists, reading)
    else:
        ends = edge_columns(source, names, len(names), reading)
        op, extra = None if ends.op is None else names[ends.op], tuple((i, names[i]) for i in ends.extra)
        layout = Layout(names[ends.u], names[ends.v], op=op, ends=ends, extra=extra)
    for name in (layout.ids, layout.others, layout.op):
        if name is not None and not _holds_ids(types[name]):
            raise InputError(f"{source}: column {name!r} holds {types[name]}, not integers or text")
    return replace(layout, nested=tuple(nested[name] for name in layout.fields if name in nested))


def _vector_candidates(
    source: str, names: list[str], types: dict[str, pa.DataType], nested: dict[str, Nested], reading: Reading
) -> list[str]:
    """Columns of lists come before nested ones. What is named as a vector is never passed over in silence."""
    lists = [name for name in names if _holds_lists(types[name]) and name not in nested]
    lists = lists or [name for name in names if is_text(types[name]) and plain(name) in VECTOR_NAMES]
    edges = reading.kind == "edges" or reading.columns or reading.score_column
    if edges or reading.vector_column or (known_ends(names) and not reading.kind):
        return lists
    inner = [name for name in nested if _holds_lists(types[name])]
    named = [name for name in inner if nested[name].spark or VECTOR_NAME.fullmatch(name)]
    unreadable = [
        name
        for name in names
        if (plain(name) in VECTOR_NAMES or (VECTOR_NAME.fullmatch(name) and "binary" in str(types[name])))
        and name not in lists
        and not _is_number(types[name])
        and all(nested[each].column != name for each in inner)
    ]
    rivals = named + unreadable
    if lists:
        if len(lists) == 1 and rivals and not VECTOR_NAME.fullmatch(lists[0]):
            advice = "Choose one with --vector-column"
            if is_text(types[lists[0]]) or pa.types.is_integer(types[lists[0]].value_type):
                only_reading(source, "the vectors", dict.fromkeys(map(repr, lists + rivals)), advice)
            account(source, f"the vectors are taken from {lists[0]!r}, not from {listed(rivals)}", advice)
        return lists
    numeric = _numeric(names, types)
    if len(numbered_family(numeric)) > 2:
        if rivals:
            account(source, f"ignoring {listed(rivals)}", "--vector-column chooses the vectors")
        return []
    if unreadable and not named:
        raise InputError(
            f"{source}: column {unreadable[0]!r} holds {types[unreadable[0]]}, not lists of numbers. "
            "Save it as such, or choose other columns with --vector-column"
        )
    keyed = reading.kind or reading.id_column or any(plain(name) in ID_NAMES for name in names)
    return named or [
        name
        for name in inner
        if (keyed or len(names) == 1) and len(numeric) < 2 and pa.types.is_floating(types[name].value_type)
    ]


def _kind(names: list[str], types: dict[str, pa.DataType], lists: list[str], reading: Reading) -> Kind:
    if reading.vector_column or reading.id_column:
        return "vectors"
    if reading.columns or reading.score_column:
        return "edges"
    if lists:
        return "vectors"
    numeric = _numeric(names, types)
    if len(numeric) < 2 or known_ends(names):
        return "edges"
    first = [name for name in names if plain(name) not in ("op", *ROW_NUMBERS)][:2]
    if len(numeric) >= VECTOR_COLUMNS or len(numbered_family(numeric)) > 2:
        return "vectors"
    if not all(_holds_ids(types[name]) for name in first):
        return "vectors"
    fractions = sum(pa.types.is_floating(types[name]) for name in numeric)
    return "vectors" if fractions > 1 and any(plain(name) in ID_NAMES for name in names) else "edges"


def _vector_layout(
    source: str, names: list[str], types: dict[str, pa.DataType], lists: list[str], reading: Reading
) -> Layout:
    span = _span(source, names, types, reading.vector_column)
    vectors = (
        None if span else one_column(source, list(types), "--vector-column", reading.vector_column, lists)
    )
    if vectors is not None and not (_holds_lists(types[vectors]) or is_text(types[vectors])):
        raise InputError(f"{source}: column {vectors!r} doesn't hold lists of numbers")
    known = [name for name in names if plain(name) in ID_NAMES]
    if vectors and vectors.startswith("response.body.") and "custom_id" in names:
        known = ["custom_id"]  # in OpenAI's batch output, `id` is only the request's
    ids = one_column(source, list(types), "--id-column", reading.id_column, known)
    if ids is None:
        note_unused_ids(source, [name for name in names if _holds_ids(types[name])])
    op = next((name for name in names if plain(name) == "op" and name not in (ids, vectors)), None)
    if op and ids is None:
        raise InputError(f"{source} has an {op!r} column but no ids: name their column with --id-column")
    if vectors is not None:
        return Layout(ids, vectors=vectors, op=op)
    numeric = [name for name in _numeric(names, types) if name != ids]
    numeric = span or numbered_family(numeric) or numeric
    if not numeric:
        raise InputError(f"{source} has no column of lists of numbers, or of numbers; it has {listed(names)}")
    check_dimension(source, len(numeric))
    return Layout(ids, dimensions=tuple(numeric), op=op)


def _span(source: str, names: list[str], types: dict[str, pa.DataType], choice: str | None) -> list[str]:
    """The columns of a --vector-column FIRST:LAST."""
    if choice is None or choice.count(":") != 1 or choice in types:
        return []
    first, last = (chosen(source, names, len(names), end, "--vector-column") for end in choice.split(":"))
    if first > last:
        raise InputError(f"--vector-column {choice} runs backwards")
    for name in names[first : last + 1]:
        if not _is_number(types[name]):
            raise InputError(f"{source}: column {name!r} holds {types[name]}, not numbers")
    return names[first : last + 1]


def _numeric(names: list[str], types: dict[str, pa.DataType]) -> list[str]:
    numbers = (name for name in names if _is_number(types[name]) and not KEY_NAME.fullmatch(name))
    return [name for name in numbers if plain(name) not in ("op", *ID_NAMES, *ROW_NUMBERS, *LABEL_NAMES)]


def _is_number(kind: pa.DataType) -> bool:
    return pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind)


def _holds_lists(kind: pa.DataType) -> bool:
    if isinstance(kind, pa.FixedShapeTensorType):
        return len(kind.shape) == 1 and _is_number(kind.value_type)
    return is_list(kind) and _is_number(kind.value_type)


def _holds_ids(kind: pa.DataType) -> bool:
    if pa.types.is_dictionary(kind):
        return _holds_ids(kind.value_type)
    if pa.types.is_decimal(kind):  # as databases export their integers
        return bool(kind.scale == 0)
    return pa.types.is_integer(kind) or is_text(kind) or kind in (pa.null(), pa.uuid())
