"""Which columns of a table of pairs hold the two ends, the score and the datasets."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from streamcc.core.errors import InputError
from streamcc.sources.options import Reading
from streamcc.sources.rules import account, only_reading
from streamcc.tables.columns import ID_NAMES, ROW_NUMBERS, chosen, listed, named, numbered_family, plain
from streamcc.tables.distances import check_direction
from streamcc.tables.twins import Twins, is_measure, twins_of

logger = logging.getLogger("streamcc")

_SIDES = (("source", "target"), ("src", "dst"), ("src", "dest"), ("source", "destination"), ("from", "to"))
_NOUNS = ("", "id", "node", "nodeid")
_END_NAMES = (
    ("u", "v"),
    ("head", "tail"),
    ("idl", "idr"),
    ("uniqueidl", "uniqueidr"),
    *((a + noun, b + noun) for a, b in (*_SIDES, ("left", "right")) for noun in _NOUNS),
    *((noun + a, noun + b) for a, b in (("1", "2"), ("a", "b")) for noun in (*_NOUNS[1:], "vertex")),
)
"""Names for the two ends of an edge, as `plain` spells them."""
_DATASET = "source dataset"
_NEVER_SCORES = (*ID_NAMES, *ROW_NUMBERS, "edgeid", "pairid", "key", "time", "timestamp", "timeset", "date")


class EdgeColumns(NamedTuple):
    u: int
    v: int
    op: int | None
    score: int | None = None
    watched: tuple[tuple[int, str], ...] = ()
    """The position and title of each ignored column that could turn out to hold verdicts or scores."""
    ends: str = ""
    """The ends, as --columns would name them."""
    ordered: bool = True
    """A later row overrides an earlier one. Of a matrix's two entries for a pair, either may be similar."""
    datasets: tuple[int, ...] = ()
    """The columns that say from which dataset each end comes, in Splink's output."""

    @property
    def extra(self) -> list[int]:
        """The positions that `Scores` asks for."""
        scores = [position for position, _ in self.watched] if self.score is None else [self.score]
        return [*scores, *self.datasets]


def known_ends(names: Sequence[str]) -> tuple[int, int] | None:
    """Two columns that are named as the ends of pairs, or as twin ids, in what is no table of vectors."""
    if (ends := usual_ends(names)) or len(numbered_family(names)) > 2:
        return ends
    return next(((each.left, each.right) for each in twins_of(names) if each.keys), None)


def usual_ends(names: Sequence[str]) -> tuple[int, int] | None:
    spelled = [plain(name) for name in names]
    pairs = ((spelled.index(a), spelled.index(b)) for a, b in _END_NAMES if a in spelled and b in spelled)
    return next(pairs, None)


def edge_columns(
    source: str, names: Sequence[str] | None, width: int, reading: Reading, op: int | None = None
) -> EdgeColumns:
    """The columns of an edge table. Pass each batch of its rows through a `scores.Scores`.

    `op` is the position of the operations in a table without names.
    """
    op, score = named(names, "op") if names else op, None
    if reading.score_column is not None:
        score = chosen(source, names, width, reading.score_column, "--score-column")
        if names and not str(reading.score_column).isdigit():
            check_direction(source, names[score], reading)
    if reading.columns:
        u, v = (chosen(source, names, width, column, "--columns") for column in reading.columns)
        if u == v:
            raise InputError("--columns names the same column twice")
        if score in (u, v):
            raise InputError("--score-column names a column that --columns names too")
        return EdgeColumns(u, v, None if op in (u, v) else op, score, datasets=_datasets(names, u, v))
    rest = [i for i in range(width) if i not in (op, score)]
    spelled = [plain(names[i]) if names and i < len(names) else "?" for i in range(width)]
    if len(rest) > 2 and spelled[0] in ROW_NUMBERS and rest[0] == 0:
        del rest[0]
    if len(rest) < 2:
        besides = "" if score is None else " besides the score"
        raise InputError(f"{source} has fewer than two columns{besides}, but an edge has two ends")
    u, v = _ends(source, names, rest, score) if names else rest[:2]
    datasets = _datasets(names, u, v)
    further = [i for i in rest if i not in (u, v, *datasets)]
    for each in twins_of(names or ()) if score is not None else ():
        if names and each.stem in ("dataset", "table", "source") and {*each[:2]} <= {*further}:
            what = f"ignored {names[each.left]!r} and {names[each.right]!r}, so equal ids are one record"
            account(source, what, "If they are datasets, name them source_dataset_l and source_dataset_r")
    if score is not None or not further:
        return EdgeColumns(u, v, op, score, datasets=datasets)
    titles = [names[i] if names and i < len(names) else str(i + 1) for i in range(width)]
    logger.warning(
        "%s: ignoring %s %s. --score-column with --threshold filters the rows; --columns %s,%s takes all",
        source,
        "column" if len(further) == 1 else "columns",
        listed([titles[i] for i in further]) if names else ", ".join(titles[i] for i in further[:12]),
        titles[u],
        titles[v],
    )
    watched = tuple((i, titles[i]) for i in further if spelled[i] not in _NEVER_SCORES)
    return EdgeColumns(u, v, op, None, watched, f"{titles[u]},{titles[v]}", datasets=datasets)


def _ends(source: str, names: Sequence[str], rest: list[int], score: int | None) -> tuple[int, int]:
    """Among the columns `rest`: those with usual names, or twins, or else the first two."""
    if (usual := usual_ends(names)) and score not in usual:
        return usual
    u, v = rest[:2]
    if len(rest) == 2 or v >= len(names):
        return u, v
    every = [each for each in twins_of(names) if each.left in rest and each.right in rest]
    twins = [each for each in every if each.stem != _DATASET]
    keys = [each for each in twins if each.keys]

    def shown(candidates: list[Twins]) -> dict[str, tuple[int, int]]:
        return {f"{names[each.left]},{names[each.right]}": (each.left, each.right) for each in candidates}

    own = next((each for each in twins if {each.left, each.right} == {u, v}), None)
    if own and (own.keys or not keys):
        return u, v
    numbered = plain(names[u]) in ("id", "edgeid", "pairid")
    unfit = is_measure(names[u]) or is_measure(names[v]) or any(u in each[:2] for each in every)
    if not own and (candidates := keys if numbered else (keys or twins) if unfit else []):
        return only_reading(source, "the ends of a pair", shown(candidates), "Choose with --columns")
    if numbered:
        raise InputError(
            f"{source} has the columns {listed(names)}: name the two ends of an edge with --columns"
        )
    took = f"took {names[u]!r} and {names[v]!r} for the ends, as they come first"
    if twins:
        account(source, took, f"--columns {next(iter(shown(keys or twins)))} takes those twins instead")
    elif score is not None and not names[u].isdecimal():
        ignored = listed([names[i] for i in rest[2:] if i < len(names)])
        account(source, f"{took}, and ignored {ignored}", "--columns names the ends")
    return u, v


def _datasets(names: Sequence[str] | None, u: int, v: int) -> tuple[int, ...]:
    twins = twins_of(names or ())
    sides = next((each for each in twins if each.stem == _DATASET), None)
    if sides is None or {u, v} & {sides.left, sides.right}:
        return ()
    return (sides.right, sides.left) if any(each[:2] == (v, u) for each in twins) else sides[:2]


def entry_columns(source: str, valued: bool, reading: Reading) -> EdgeColumns:
    """The entries of an adjacency matrix, as an edge table."""
    columns = edge_columns(source, ("row", "column", "value")[: 2 + valued], 2 + valued, reading)
    if {columns.u, columns.v} != {0, 1}:
        raise InputError(
            f"{source} is a matrix: the ends of its edges are row,column and its scores are value"
        )
    return columns._replace(ordered=False)
