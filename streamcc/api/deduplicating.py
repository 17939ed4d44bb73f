"""`streamcc.dedupe`."""

import os
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamcc.api.arguments import Source, check_finite, reading_of, whole
from streamcc.api.compared import (
    PATH,
    Compared,
    compared_texts,
    compared_vectors,
    image_part,
    lengths_of,
    sources_of,
)
from streamcc.api.deduplication import Deduplication
from streamcc.api.embedding import image_vectors
from streamcc.api.matching import check_cosine, find_duplicates
from streamcc.api.public import public
from streamcc.core import progress
from streamcc.core.errors import InputError
from streamcc.core.jit import Array
from streamcc.embedding.inputs import Item, images_among
from streamcc.embedding.models import TRIGRAMS, text_encoder
from streamcc.formats.whole.marked import MarkedTable
from streamcc.formats.whole.output import TableOutput
from streamcc.formats.whole.reading import is_path, pinned, read_tables, sources_in
from streamcc.formats.whole.table import UserTable
from streamcc.labels.row_names import RowNames, files_of
from streamcc.labels.survivors import column_of_rule, column_ranks, survivors_of
from streamcc.report.target import check_report
from streamcc.sources.files import File
from streamcc.sources.inputs import Inputs

_EQUALITY = "equality"
"""What stands for the model where only numbers are compared."""


@public()
def dedupe(
    source: Source | Sequence[Source],
    *,
    output: str | os.PathLike[str] | None = None,
    text_column: str | Sequence[str] = (),
    vector_column: str | None = None,
    model: str | None = None,
    prompt: str | None = None,
    threshold: float | None = None,
    one_per: str | None = None,
    one_per_file: bool = False,
    against: Source | Sequence[Source] | None = None,
    must_link: Any = None,
    cannot_link: Any = None,
    keep: str = "first",
    only_kept: bool = False,
    id_column: str | None = None,
    report: str | os.PathLike[str] | None = None,
    seed: int = 0,
    format: str | None = None,
    charset: str | None = None,
    delimiter: str | None = None,
    table: str | None = None,
) -> Deduplication:
    """Find the rows of a table that describe the same thing, and give the table back with two more columns.

    `keep` is true for one row of each cluster of duplicates, and `cluster` is that row's name: its number
    from 1, or FILE:NUMBER if there are several files, which also adds the column `file`.

    Args:
        source: a file, folder or glob of tables or of images; a pandas, Polars or Arrow table; a list of
            those; or a list of texts or of dicts.
        output: where to write the table, as `Deduplication.write` does. It is checked before the work.
        text_column: one or more columns to compare, by name or by number from 1. By default they are chosen.
        vector_column: compare the vectors in this column instead.
        model: a neural model, such as "minilm". By default, texts are compared by their character trigrams.
        prompt: what that model reads before each text.
        threshold: the least cosine similarity of duplicates. By default it is chosen from the data.
        one_per: no cluster holds two rows with one value in this column.
        one_per_file: no cluster holds two rows of one file.
        against: a reference table. A row that it has too is not kept, and `match` names the reference's row.
        must_link: pairs of rows' names that are always in one cluster, as a list or a file.
        cannot_link: pairs that never are.
        keep: "first", "longest", "central" (the most similar to the others) or "max:COLUMN".
        only_kept: leave out the rows that are not kept.
        id_column: its values name the rows. None may repeat.
        report: write an HTML page here, in which to review the clusters and decide pairs.
        seed: the same seed gives the same result.
        format: the files' format, where their content and names don't tell.
        charset: the encoding of the files that are not UTF-8.
        delimiter: what separates the fields of a text table.
        table: which sheet, file of a zip or list of a JSON document.

    Returns:
        The figures, with the rows in `table`.

    Raises:
        InputError: the arguments or the table can't be used, or the output can't be written.

    Example:
        >>> import streamcc
        >>> firms = [{"name": "Acme Inc."}, {"name": "Globex"}, {"name": "ACME, Inc."}]
        >>> streamcc.dedupe(firms, threshold=0.8, keep="longest").table.to_pydict()
        {'name': ['Acme Inc.', 'Globex', 'ACME, Inc.'], 'cluster': [3, 2, 3], 'keep': [False, True, True]}
    """
    started, seed = time.perf_counter(), whole("seed", seed, 0)
    reading = reading_of({"format": format, "charset": charset, "delimiter": delimiter, "table": table})
    several = np.iterable(text_column) and not isinstance(text_column, str)
    wanted = [str(each) for each in (text_column if several else [text_column]) if each is not None]
    id_column, one_per = _one("id_column", id_column) or None, _one("one_per", one_per)
    vector_column, model = _one("vector_column", vector_column), _one("model", model)
    if model == "":
        raise InputError("--model needs a name, such as minilm")
    keep_column = column_of_rule(keep)
    if threshold is not None:
        check_finite(threshold)
        threshold = float(str(threshold) if isinstance(threshold, np.floating) else threshold)
        check_cosine(threshold)
    if one_per_file:
        _refuse("--one-per-file", one_per=one_per)
    if vector_column is not None:
        _refuse("--vector-column", text_column=wanted, model=model, prompt=prompt)
    groups = {"table": sources_in(source)} | ({} if against is None else {"against": sources_in(against)})
    named = [*groups["table"], *groups.get("against", ()), must_link, cannot_link]
    if len(piped := ["-" for each in named if is_path(each) and os.fspath(each) == "-"]) > 1:
        raise InputError("'-' is given twice, but standard input can be read only once")
    given = {name: list(map(pinned, group)) for name, group in groups.items()}
    images = _images(groups, given)
    pictures = [image for group in images for _, some in group for image in some]
    files = {name: [each for some in group for each in some] for name, group in given.items()}
    inputs = Inputs.of(_read(pictures, files), *piped, must_link, cannot_link)
    target = None if output is None else TableOutput.at(output, inputs)
    if report is not None:
        check_report(report, inputs, output)

    if images:
        options = {name: getattr(reading, name) for name in ("format", "charset", "delimiter", "table")}
        _refuse("images", text_column=wanted, vector_column=vector_column, prompt=prompt, **options)
        if keep == "longest":
            raise InputError("images have no text, so --keep longest doesn't apply")
        tables = [UserTable([image_part(*each) for each in group]) for group in images]
    else:
        chosen = [*wanted, *filter(None, (vector_column, id_column, one_per, keep_column))]
        with progress.step("reading"):
            tables = read_tables(files, reading, chosen, as_bytes=bool(target and target.delimited))
    own, reference = tables[0], tables[1] if against is not None else None
    everything = UserTable([part for each in tables for part in each.parts])
    if target:
        target.check_fits(own, 0 if only_kept else own.count)
    names = RowNames.of(own, reference, id_column)
    links = (
        names.linked(must_link, "--must-link", charset),
        names.linked(cannot_link, "--cannot-link", charset),
    )
    sources = _sources(own, everything.count, one_per, one_per_file)
    merits = np.zeros(own.count) if keep_column is None else column_ranks(own, keep_column)

    encoder = None
    if images:
        _, vectors, model = image_vectors(pictures, model)
        compared = Compared(vectors, [PATH])
    elif vector_column is not None:
        compared = compared_vectors(everything, vector_column)
    else:
        reserved = {name: flag for name, flag in ((id_column, "--id-column"), (one_per, "--one-per")) if name}
        compared = compared_texts(everything, wanted, reserved, model is None and threshold in (None, 1))
        if model in (None, TRIGRAMS):
            _refuse("trigrams, only with a neural --model", prompt=prompt)
            model = _EQUALITY if compared.exact else TRIGRAMS
        else:
            encoder = text_encoder(str(model), prompt=prompt)
    found = find_duplicates(
        compared.content,
        encoder=encoder,
        exact=compared.exact,
        threshold=1.0 if compared.exact else threshold,
        sources=sources,
        one_per=one_per or "file",
        reference=None if reference is None else np.arange(everything.count) >= own.count,
        must_link=links[0],
        cannot_link=links[1],
        names=names.texts,
        seed=seed,
    )

    if keep in ("longest", "central"):
        merits = lengths_of(own, compared) if keep == "longest" else found.centrality[: own.count]
    matches = found.matches[: own.count]
    survivors = survivors_of(found.clusters[: own.count], merits, matches >= 0)
    leads = survivors == np.arange(own.count)
    kept = leads & (matches < 0)
    added = {"cluster": names.own.take(survivors), "keep": pa.array(kept)}
    if len(own.parts) > 1:
        added["file"] = files_of(own)
    if reference is not None:
        added["match"] = names.reference.take(pa.array(matches - own.count, mask=matches < 0))
    marked = MarkedTable.of(own, added, kept if only_kept else None)
    if target:
        with progress.step("writing"):
            target.write(marked)
    result = Deduplication(
        rows=own.count,
        clusters=int(leads.sum()),
        duplicates=int((~kept).sum()),
        kept=int(kept.sum()),
        matched=None if reference is None else int((matches >= 0).sum()),
        columns=list(compared.columns),
        left_out=dict(compared.left_out),
        model=model,
        threshold=found.threshold,
        threshold_chosen=threshold is None,
        cost=found.cost,
        lower_bound=found.lower_bound,
        recall=found.recall,
        seed=seed,
        seconds=round(time.perf_counter() - started, 3),
    )
    result._marked, result._inputs = marked, inputs
    if report is not None:
        from streamcc.api.dedupe_review import DedupeRun  # it loads Jinja

        DedupeRun(
            result=result,
            found=found,
            table=everything,
            names=names.texts,
            survivors=survivors,
            id_column=id_column,
            by_text=not isinstance(compared.content, np.ndarray),
            images=[image.content for image in pictures],
            sources=sources,
            one_per=one_per or "file",
            links=links,
        ).write_review(report)
    return result


def _one(keyword: str, name: Any) -> str | None:
    """Of a column, which may be a number, or of a model, which may be a path."""
    if name is not None and not isinstance(name, str | int | np.integer | os.PathLike):
        raise InputError(f"{keyword} takes one name, not this {type(name).__name__}")
    return None if name is None else str(name)


def _refuse(beside: str, **options: Any) -> None:
    for name, value in options.items():
        if value not in (None, []):
            raise InputError(f"--{name.replace('_', '-')} can't be used with {beside}")


def _read(pictures: list[Item], files: dict[str, list[Any]]) -> Inputs:
    """Of a folder only what is read, so that an earlier page, or a table among images, can be replaced."""
    read = [image.content for image in pictures] or [
        each.path for group in files.values() for each in group if isinstance(each, File)
    ]
    return Inputs(tuple(map(os.path.abspath, read)))


def _images(
    groups: dict[str, list[Any]], given: dict[str, list[list[Any]]]
) -> list[list[tuple[str, list[Item]]]]:
    """For each group, each folder's name and images. Empty if the sources are tables.

    Images that are named one by one, as a shell expands a glob, count as one folder.
    """
    found, tables = [], []
    for name, group in groups.items():
        folders: dict[str, list[Item]] = {}
        for source, files in zip(group, given[name], strict=True):
            if is_path(source) and (images := images_among(files, os.fspath(source))):
                folders.setdefault(name if os.path.isfile(source) else os.fspath(source), []).extend(images)
            else:
                tables.append(files[0].name if isinstance(files[0], File) else "a table")
        found.append(list(folders.items()))
    if any(found) and tables:
        raise InputError(f"{tables[0]} can't be compared with images")
    return found if any(found) else []


def _sources(table: UserTable, rows: int, one_per: str | None, one_per_file: bool) -> Array | None:
    """For each row, and -1 for those of the reference."""
    if one_per is not None:
        table.require([one_per], "--one-per")
        numbers = sources_of(table, one_per)
    elif not one_per_file:
        return None
    elif len(table.parts) < 2:
        raise InputError("--one-per-file needs several files. Within one, name a column with --one-per")
    else:
        numbers = table.file_of_row
    return np.pad(numbers, (0, rows - table.count), constant_values=-1)
