"""Where a marked table is written: the format that a name asks for, checked before the work."""

import gzip
import os
import re
from contextlib import nullcontext
from dataclasses import dataclass
from typing import BinaryIO, cast

from streamcc.core.errors import InputError
from streamcc.core.extras import require
from streamcc.core.output import check_writable, written_whole
from streamcc.core.results import plural
from streamcc.formats import parquet
from streamcc.formats.whole import to_jsonl, to_text, to_xlsx
from streamcc.formats.whole.marked import MarkedTable
from streamcc.formats.whole.table import UserTable
from streamcc.sources.inputs import Inputs
from streamcc.sources.rules import account

_NAME = re.compile(r"(?is).*\.(?:(csv|tsv|txt|jsonl|ndjson)(\.gz)?|(parquet|xlsx))")
_MOST_ADDED = 4


@dataclass(frozen=True)
class TableOutput:
    path: str
    suffix: str
    packed: bool

    @staticmethod
    def at(target: str | os.PathLike[str], inputs: Inputs) -> "TableOutput":
        """Nothing is created yet."""
        inputs.protect(path := os.fspath(target))
        if not (name := _NAME.fullmatch(path)):
            raise InputError(
                f"can't write {path}: the name must end in .csv, .tsv, .txt, .jsonl or .ndjson, with or "
                "without .gz, or in .parquet or .xlsx"
            )
        check_writable(path)
        output = TableOutput(path, (name[1] or name[3]).lower(), bool(name[2]))
        if output.suffix == "xlsx":
            require("xlsxwriter", "excel", f"writing {path}")
        return output

    @property
    def delimited(self) -> bool:
        return self.suffix in ("csv", "tsv", "txt")

    def check_fits(self, table: UserTable, rows: int) -> None:
        if self.suffix == "xlsx":
            to_xlsx.check_fits(table, rows, _MOST_ADDED, self.path)

    def write(self, marked: MarkedTable) -> None:
        self.check_fits(marked.table, marked.count)
        separator = "\t" if self.suffix == "tsv" else None
        if not (self.delimited and to_text.keeps_titles(marked, separator)):
            for part in (part for part in marked.table.parts if part.titles):
                account(part.name, f"{self.path} lacks the {plural(part.titles, 'row')} above the header")
        with (
            written_whole(self.path) as file,
            gzip.GzipFile("", "wb", 6, file, mtime=0) if self.packed else nullcontext(file) as opened,
        ):
            stream = cast(BinaryIO, opened)
            if self.delimited:
                to_text.write(marked, stream, self.path, separator)
            elif self.suffix == "parquet":
                parquet.write(iter([marked.as_arrow(self.path)]), stream)
            else:
                (to_xlsx if self.suffix == "xlsx" else to_jsonl).write(marked, stream, self.path)
