"""What `streamcc.dedupe` returns."""

import os
from typing import Any, Literal

from pydantic import Field, PrivateAttr, computed_field

from streamcc.api.public import public
from streamcc.api.result import gap_of
from streamcc.core.results import Model, aligned, plural
from streamcc.formats.whole.marked import MarkedTable
from streamcc.formats.whole.output import TableOutput
from streamcc.sources.inputs import Inputs
from streamcc.tables.columns import listed

_SHOWN = 12


@public()
class Deduplication(Model):
    """The figures of a run of `dedupe`. The rows themselves are in `table`, not in the JSON.

    Attributes:
        rows: those of the source.
        clusters: the groups of duplicates, lone rows included.
        duplicates: the rows that are not kept.
        kept: the rows that are.
        matched: the duplicates that match a row of `against`, if that was given.
        columns: those that were compared.
        left_out: why each other column was not, unless the user chose. These phrases may change.
        model: what compared them: "trigrams", a neural model, or "equality" for numbers and dates alone. None
            if the table had its own vectors.
        threshold: the least similarity of duplicates.
        threshold_chosen: whether it was chosen from the data.
        cost: the clusters' mistakes, each counted by how far its similarity is from the threshold.
        lower_bound: no clustering costs less. None if an index found the pairs.
        recall: the share of the similar pairs that an index found, by an estimate. None if all pairs were
            compared.

    >>> import streamcc
    >>> result = streamcc.dedupe(["Acme Inc.", "Globex", "ACME Inc"], threshold=0.8)
    >>> result.rows, result.duplicates, result.kept
    (3, 1, 2)
    """

    schema_version: Literal[1] = Field(default=1, alias="schema")
    rows: int
    clusters: int
    duplicates: int
    kept: int
    matched: int | None = None
    columns: list[str]
    left_out: dict[str, str]
    model: str | None
    threshold: float
    threshold_chosen: bool
    cost: float | None
    lower_bound: float | None
    recall: float | None
    seed: int
    seconds: float

    _marked: MarkedTable = PrivateAttr()
    _inputs: Inputs = PrivateAttr(Inputs())
    _table: Any = PrivateAttr(None)

    @computed_field  # type: ignore[prop-decorator]
    @property
    def gap(self) -> float | None:
        """The cost is at most this share above the optimum. None without a bound, or if only that is 0.

        >>> import streamcc
        >>> streamcc.dedupe(["Acme Inc.", "ACME Inc"], threshold=0.8).gap
        0.0
        """
        return gap_of(self.cost, self.lower_bound)

    @property
    def table(self) -> Any:
        """The user's table with the added columns: a pandas or Polars frame for such, and otherwise an Arrow
        table. The cells of a CSV file stay text.

        Example:
            >>> import streamcc
            >>> streamcc.dedupe(["Acme Inc.", "ACME Inc"], threshold=0.8).table.to_pydict()
            {'text': ['Acme Inc.', 'ACME Inc'], 'cluster': [1, 1], 'keep': [True, False]}
        """
        if self._table is None:
            self._table = self._marked.as_given()
        return self._table

    def write(self, target: str | os.PathLike[str]) -> None:
        """Write the table, whole or not at all, as `dedupe` does with `output`.

        Args:
            target: a name that ends in .csv, .tsv, .txt, .jsonl or .ndjson, with or without .gz, or in
                .parquet or .xlsx.

        Raises:
            InputError: it is one of the inputs, can't be written, or is a workbook that can't hold the table.

        Example:
            >>> import pathlib, streamcc, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     path = pathlib.Path(folder, "firms.csv")
            ...     streamcc.dedupe(["Acme Inc.", "ACME Inc"], threshold=0.8).write(path)
            ...     path.read_text().splitlines()
            ['text,cluster,keep', 'Acme Inc.,1,true', 'ACME Inc,1,false']
        """
        TableOutput.at(target, self._inputs).write(self._marked)

    def __str__(self) -> str:
        by = f", compared by {listed(self.columns)}" * bool(self.columns)
        how = "chosen from the data" if self.threshold_chosen else "as given"
        rows: list[tuple[str, object, str]] = [
            ("threshold", f"{self.threshold:.15g}", f"the least similarity of duplicates, {how}"),
            ("duplicates", f"{self.duplicates:,}", "rows that are not kept"),
        ]
        if self.matched is not None:
            rows.append(("  matched", f"{self.matched:,}", "of those, rows that the reference has"))
        rows.append(
            ("kept", f"{self.kept:,}", "one row of each cluster" + " that is new" * bool(self.matched))
        )
        if (gap := self.gap) is not None:
            meaning = (
                "the clusters' cost is at most this far above the best" if gap else "no clusters cost less"
            )
            rows.append(("gap", f"{gap:.2%}", f"proven: {meaning}"))
        if self.recall is not None:
            rows.append(("recall", f"{self.recall:.1%}", "estimated: the similar pairs that an index found"))
        lines = [f"{plural(self.rows, 'row')}{by}", *aligned(rows)]
        if self.left_out:
            reasons = [f"{name!r} ({why})" for name, why in self.left_out.items()]
            lines.append(f"Left out {', '.join(reasons[:_SHOWN])}{', …' * (len(reasons) > _SHOWN)}.")
        added = self._marked.added if hasattr(self, "_marked") else ()  # one read from JSON has no table
        if renamed := [name for name in added if name.startswith("streamcc_")]:
            lines.append(f"Added {listed(renamed)}, as the plain names are taken.")
        return "\n".join([*lines, f"By {self.model or 'its own vectors'}: {self.seconds:.1f} s."])
