"""Which columns of a table hold the ids and the clusters."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from streamcc.core.errors import InputError
from streamcc.sources.rules import account
from streamcc.tables.columns import chosen, first_named, listed, plain
from streamcc.tables.table import Table, Wanted

logger = logging.getLogger("streamcc")

_ID_NAMES = ("id", "node", "nodeid", "vertex", "vertexid")
_CLUSTER_NAMES = tuple(
    word + ending
    for word in ("cluster", "label", "community", "class", "group", "target")
    for ending in ("", "id", "s")
)
LABELS = Wanted("label", _ID_NAMES, _CLUSTER_NAMES, own_header=("id", "cluster"))
_LIKE_CLUSTERS = re.compile(r"(?i)cluster|label|communit|class|group|partition|component|louvain|leiden")


class Choice(NamedTuple):
    """The columns that the user named, by name, dotted path or position from 1."""

    clusters: str | int | None = None
    ids: str | int | None = None
    flag: str = "--label"
    """How the two flags start."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(
            each for each in (self.clusters, self.ids) if isinstance(each, str) and not each.isdecimal()
        )

    def refuse(self, source: str) -> None:
        """For labels that are no table."""
        if self.clusters is not None or self.ids is not None:
            raise InputError(
                f"{source} has no columns, so {self.flag}-column and {self.flag}-id-column don't apply"
            )

    def wanted(self) -> Wanted:
        ids, values = (
            (plain(each),) if each in self.names else () for each in map(str, (self.ids, self.clusters))
        )
        return replace(LABELS, ids=ids + LABELS.ids, values=values + LABELS.values, chosen=self.names)


UNCHOSEN = Choice()


class LabelColumns(NamedTuple):
    """Labels as they were found: Arrow arrays or Python values, not yet checked."""

    ids: Any
    """None for rows that are numbered from 0."""
    clusters: Any
    place: Callable[[int], str]


def label_columns(source: str, names: Sequence[str], choice: Choice = UNCHOSEN) -> tuple[int | None, int]:
    """The positions of the ids, if there are any, and of the clusters. It says which they are."""
    ids, clusters = _positions(source, names, choice)
    others = (name for i, name in enumerate(names) if i not in (ids, clusters))
    rivals = list(filter(_LIKE_CLUSTERS.search, others)) if choice.clusters is None else []
    if rivals:
        what = f"the clusters are taken from {names[clusters]!r}, not from {listed(rivals)}"
        account(source, what, f"{choice.flag}-column chooses")
    if ids is not None:
        logger.info("%s: clusters in column %r, ids in column %r", source, names[clusters], names[ids])
    return ids, clusters


def _positions(source: str, names: Sequence[str], choice: Choice) -> tuple[int | None, int]:
    ids, clusters = (
        None if column is None else chosen(source, names, len(names), column, choice.flag + ending)
        for column, ending in ((choice.ids, "-id-column"), (choice.clusters, "-column"))
    )
    if ids is not None and ids == clusters:
        raise InputError(f"{choice.flag}-column and {choice.flag}-id-column name the same column")
    free = ["" if i in (ids, clusters) else name for i, name in enumerate(names)]
    ids = first_named(free, _ID_NAMES) if ids is None else ids
    clusters = first_named(free, _CLUSTER_NAMES) if clusters is None else clusters
    if ids is not None and clusters is not None:
        return ids, clusters
    if len(names) == 1 and ids is None:
        return None, 0
    if len(names) == 2:
        return (1, 0) if ids == 1 or clusters == 0 else (0, 1)
    raise InputError(
        f"{source} has the columns {listed(names)}: labels need just a node's id and its cluster, "
        f"or a header that calls those two 'id' and 'cluster'. Name them with {choice.flag}-id-column "
        f"and {choice.flag}-column"
    )


def table_columns(table: Table, choice: Choice = UNCHOSEN) -> Iterator[LabelColumns]:
    """A batch at a time."""
    if table.names:
        ids, clusters = label_columns(table.file.name, table.names, choice)
        for batch in table.batches([clusters] if ids is None else [clusters, ids]):
            yield LabelColumns(
                None if ids is None else batch.columns[1], batch.columns[0], table.places(batch)
            )
