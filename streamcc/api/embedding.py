"""`streamcc.embed`."""

import logging
import os
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa
from pydantic import Field

from streamcc.api.arguments import reading_of, whole
from streamcc.api.public import public
from streamcc.core import progress
from streamcc.core.errors import BrokerError, InputError
from streamcc.core.ids import keys_of
from streamcc.core.jit import Array
from streamcc.core.output import check_writable, written_whole
from streamcc.core.results import Model, plural
from streamcc.core.table import KeyTable
from streamcc.embedding.encoder import Encoder
from streamcc.embedding.inputs import Item, images_among, texts_in, texts_of
from streamcc.embedding.models import IMAGE_MODEL, TEXT_MODEL, image_encoder, text_encoder
from streamcc.formats.registry import writers
from streamcc.kafka.address import is_topic_url, parse_address
from streamcc.snapshots.staging import evenly
from streamcc.sources.files import find_files
from streamcc.sources.inputs import Inputs
from streamcc.sources.rules import unsaid

logger = logging.getLogger("streamcc")

_SHOWN = 20
_BATCH_SIZE = 32


class Embedded(Model):
    """What `embed` wrote.

    Attributes:
        model: the one that made the vectors.
        rows: the number of vectors.
        dimension: the length of each.
        rejected: the unreadable images and empty texts, which have no vector.

    >>> import streamcc
    >>> result = streamcc.embed(["red apple", ""], "fruit.parquet", model="trigrams")
    >>> result.rows, result.rejected
    (1, 1)
    """

    schema_version: Literal[1] = Field(default=1, alias="schema")
    model: str
    rows: int
    dimension: int
    rejected: int
    seconds: float

    def __str__(self) -> str:
        skipped = f" Skipped {self.rejected:,} that could not be used." if self.rejected else ""
        vectors = f"{plural(self.rows, 'vector')} of {self.dimension} dimensions"
        return f"Wrote {vectors} from {self.model} in {self.seconds:.1f} s.{skipped}"


@public()
def embed(
    source: str | os.PathLike[str] | Iterable[str] | Any,
    output: str | os.PathLike[str],
    *,
    model: str | None = None,
    prompt: str | None = None,
    text_column: str | Sequence[str] = (),
    id_column: str | None = None,
    batch_size: int = _BATCH_SIZE,
    device: str | None = None,
    charset: str | None = None,
    delimiter: str | None = None,
    on_error: Literal["fail", "skip"] = "skip",
) -> Embedded:
    """Turn images or texts into unit vectors.

    Args:
        source: a folder or glob of images; a CSV, TSV, JSON Lines, Parquet or Arrow table of texts; a
            file with a text a line; a DataFrame or Arrow table; or a list of texts.
        output: a .parquet or .npy file, or `kafka://host:port/topic`.
        model: "trigrams", which needs no extra; "minilm", the default for texts, which needs the `onnx`
            or the `embed` extra; or, with the latter, any sentence-transformers or OpenCLIP model, by
            name, hub id or folder.
        prompt: what goes before each text, such as "query: " for e5 models.
        text_column: one or more columns, which are joined by spaces.
        id_column: the column with the ids, or "" to number the rows. By default it is "id", if there is one.
        batch_size: how many inputs the model takes at once.
        device: where the model runs, such as "cpu" or "cuda:0". The default is a GPU if there is one.
        on_error: an unreadable image or an empty text is left out with "skip", and ends the run with "fail".

    Returns:
        An `Embedded`, which says what was written.

    Raises:
        InputError: an argument or the source can't be used, or the model can't be loaded.
        BrokerError: the output is a topic, and Kafka is away or refuses.

    >>> import streamcc
    >>> streamcc.embed(["red apple", "green pear"], "fruit.parquet", model="trigrams").rows
    2
    """
    started, batch_size = time.perf_counter(), whole("batch_size", batch_size, 1)
    reading = reading_of(
        {"id_column": id_column, "charset": charset, "delimiter": delimiter, "on_error": on_error}
    )
    columns = [text_column] if isinstance(text_column, str) else list(text_column)
    keeps_ids = _check_output(output)
    is_path = isinstance(source, str | os.PathLike)
    files = find_files(str(source)) if is_path else []
    images = images_among(files, str(source)) if is_path and not columns else []
    inputs = Inputs(tuple(str(image.content) for image in images)) if images else Inputs.of(source)
    inputs.protect(output)
    held = images if is_path else texts_in(source, columns, reading)

    def items() -> Iterator[Item]:
        return iter(held) if held else (item for file in files for item in texts_of(file, columns, reading))

    if images and not keeps_ids:
        raise InputError(f"{output} can't say which image a vector belongs to: write a .parquet file")
    with unsaid():
        count = _survey(items(), keeps_ids, str(source) if is_path else "the list")
    model = model or (IMAGE_MODEL if images else TEXT_MODEL)
    if images and prompt is not None:
        raise InputError(f"--prompt is for texts, and {source} holds images")
    if images:
        encoder = image_encoder(model, device)
    else:
        encoder = text_encoder(model, prompt=prompt, device=device, batch_size=batch_size)
    run = _Run(encoder, reading.on_error == "skip")
    with progress.step("embedding", count) as advance:
        # Texts are sorted by length within each portion, which spares padding.
        tables = evenly(run.tables(items(), batch_size * (1 if images else 16), advance), 2048)
        if is_topic_url(output):
            _send(tables, str(output))
        else:
            with written_whole(output) as stream:
                writers("vectors")[Path(output).suffix.lower()].load().write(tables, stream)
    seconds = round(time.perf_counter() - started, 3)
    return Embedded(
        model=model, rows=run.rows, dimension=run.dimension, rejected=run.rejected, seconds=seconds
    )


class ImageVectors(NamedTuple):
    names: list[str]
    """Paths under the folder."""
    vectors: Array
    """A row for each name. That of an unreadable image is all zeros."""
    model: str


def image_vectors(
    images: Sequence[Item], model: str | None = None, device: str | None = None, skips: bool = True
) -> ImageVectors:
    """Of what `images_among` gives."""
    run = _Run(image_encoder(model := model or IMAGE_MODEL, device), skips)
    numbered = (image._replace(id=None) for image in images)
    with progress.step("embedding", len(images)) as advance:
        tables = list(run.tables(numbered, _BATCH_SIZE, advance))
    vectors = np.zeros((len(images), run.dimension), np.float32)
    for table in tables:
        rows = table["id"].cast(pa.int64()).to_numpy()
        vectors[rows] = table["vector"].chunk(0).flatten().to_numpy().reshape(len(rows), -1)
    return ImageVectors([str(image.id) for image in images], vectors, model)


def _check_output(output: str | os.PathLike[str]) -> bool:
    """Fail before the model is loaded. Returns whether the output has ids."""
    if is_topic_url(output):
        from streamcc.kafka.connection import connect

        with connect(address := parse_address(str(output))) as cluster:
            cluster.exists(address.topic, "Write")
        return True
    formats, suffix = writers("vectors"), Path(output).suffix.lower()
    if suffix not in formats:
        raise InputError(f"can't write {output}: give a topic, or a name that ends in {' or '.join(formats)}")
    check_writable(output)
    return formats[suffix].keeps_ids


def _survey(items: Iterator[Item], keeps_ids: bool, name: str) -> int:
    """Count the items, and find what would spoil the output before any is embedded."""
    count, seen = 0, KeyTable()
    while portion := list(islice(items, 4096)):
        if not keeps_ids and (empty := next((item for item in portion if not item.content.strip()), None)):
            raise InputError(
                f"{empty.place}: the text is empty, and a .npy file can't leave out a row: write .parquet"
            )
        ids = [str(count + i) if item.id is None else item.id for i, item in enumerate(portion)]
        repeated = seen.add(keys_of(pa.array(ids))) != count + np.arange(len(ids))
        if keeps_ids and (repeated.any() or "" in ids):
            row = ids.index("") if "" in ids else int(repeated.argmax())
            cause = f"the id {ids[row]!r} is used twice" if ids[row] else "the id is empty"
            raise InputError(
                f"{portion[row].place}: {cause}. Choose another column with --id-column, or '' for none"
            )
        count += len(portion)
    if not count:
        raise InputError(f"{name} holds no text and no image")
    return count


@dataclass
class _Run:
    encoder: Encoder
    skips: bool
    rows: int = 0
    dimension: int = 0
    rejected: int = 0

    def tables(self, items: Iterable[Item], size: int, advance: progress.Advance) -> Iterator[pa.Table]:
        numbered = (item if item.id else item._replace(id=str(row)) for row, item in enumerate(items))
        with ThreadPoolExecutor(4) as pool:
            while portion := list(islice(numbered, size)):
                decodes = isinstance(
                    portion[0].content, Path
                )  # for a text, a thread costs more than it saves
                ready = zip(portion, (pool.map if decodes else map)(self._prepared, portion), strict=True)
                good = [(str(item.id), prepared) for item, prepared in ready if self._usable(item, prepared)]
                if good:
                    vectors = self.encoder.encode([prepared for _, prepared in good])
                    self.rows, self.dimension = self.rows + len(good), vectors.shape[1]
                    yield _table_of([name for name, _ in good], vectors)
                advance(len(portion))
        if not self.rows:
            raise InputError(f"none of the {plural(self.rejected, 'input')} could be used")

    def _prepared(self, item: Item) -> Any:
        try:
            return self.encoder.prepare(item.content)
        except ValueError as error:
            return error

    def _usable(self, item: Item, prepared: Any) -> bool:
        if not isinstance(error := prepared, ValueError):
            return True
        if not self.skips:
            raise InputError(f"{item.place}: {error}")
        self.rejected += 1
        if self.rejected <= _SHOWN:
            logger.warning("%s: %s; skipped", item.place, error)
        return False


def _table_of(ids: list[str], vectors: Array) -> pa.Table:
    return pa.table(
        {"id": ids, "vector": pa.FixedSizeListArray.from_arrays(vectors.ravel(), vectors.shape[1])}
    )


def _send(tables: Iterator[pa.Table], url: str) -> None:
    from streamcc.api.topics import produce

    sent = 0
    for table in tables:
        try:
            with progress.shown_on(lambda *_: nullcontext(lambda _: None)):
                sent += produce(table, url).rows
        except BrokerError as error:
            raise BrokerError(f"{error}. The first {sent:,} vectors had been acknowledged before") from None
