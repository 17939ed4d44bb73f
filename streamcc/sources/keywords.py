"""The reading options. The command line's flags and the fields of `options.Reading` are made from these.

`streamcc --help` imports this module, so it imports nothing heavy.
"""

import os
from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypedDict, get_args


@dataclass(frozen=True)
class Flag:
    help: str
    metavar: str | None = None
    default: Any = None


class ReadingOptions(TypedDict, total=False):
    """Keywords of every function that takes a source."""

    kind: Annotated[Literal["vectors", "edges"] | None, Flag("What the source holds, if that is ambiguous.")]
    format: Annotated[
        str | None,
        Flag("One of {formats}. On a topic: json, avro or protobuf.  [default: by content and name]", "NAME"),
    ]
    charset: Annotated[str | None, Flag("The encoding of text, such as cp1252.", "NAME")]
    delimiter: Annotated[str | None, Flag("What separates the fields of a text table.", "CHARACTER")]
    table: Annotated[str | None, Flag("Which sheet, file of a zip or list of a JSON document.", "NAME")]
    schema_registry: Annotated[
        str | None, Flag("Where a topic's schemas are.  [default: STREAMCC_SCHEMA_REGISTRY]", "URL")
    ]
    id_column: Annotated[
        str | None, Flag("The column with the ids of vectors. On a topic, @key is the record's key.", "NAME")
    ]
    vector_column: Annotated[str | None, Flag("The column with the vectors, or a path such as a.b.", "NAME")]
    columns: Annotated[
        tuple[int | str, int | str] | str | None,
        Flag("The two columns with the ids of a pair, by name or by position from 1.", "U,V"),
    ]
    score_column: Annotated[
        int | str | None,
        Flag("In a table of pairs, the column whose score must reach --threshold.", "NAME|POSITION"),
    ]
    distance: Annotated[
        bool, Flag("The score column is a distance: similar means at most --threshold.", default=False)
    ]
    on_error: Annotated[
        Literal["fail", "skip"] | None,
        Flag("Whether a bad record ends the run or is left out.  [default: fail in a file, skip on a topic]"),
    ]
    assume_clean: Annotated[
        bool,
        Flag(
            "Save time and disk by promising that no record repeats what is there, or deletes what is not.",
            default=False,
        ),
    ]
    spool: Annotated[
        bool,
        Flag(
            "Keep vectors and their similar pairs in temporary files, to read them faster.  [default: on]",
            default=True,
        ),
    ]
    spool_dir: Annotated[str | os.PathLike[str] | None, Flag("Where temporary files go.", "FOLDER")]


KEYWORDS: dict[str, tuple[Any, Flag]] = {
    name: get_args(annotation) for name, annotation in ReadingOptions.__annotations__.items()
}
"""The type and the flag of each option."""
