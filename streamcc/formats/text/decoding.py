"""Text, however it is compressed and encoded, as UTF-8 in chunks of whole lines."""

import bz2
import codecs
import gzip
import lzma
import re
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from typing import Any, BinaryIO

import pyarrow as pa

from streamcc.core.errors import InputError
from streamcc.sources import sizes
from streamcc.sources.files import File
from streamcc.sources.options import Reading

_UNPACKERS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda raw: pa.CompressedInputStream(raw, "zstd"),
}
_MARKS = {  # UTF-32's comes first, as it begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_NOT_TEXT = {
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "a workbook; save the sheet as CSV",
    rb"(?s).{257}ustar[\0 ][0 ]": "a tar archive; unpack it first",
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded, as it could run code",
}
_HEAD_BYTES = 4096


@contextmanager
def unpacked(file: File) -> Iterator[BinaryIO]:
    """Like `file.open`, but through gzip, bzip2, xz or zstd if the first bytes say so."""
    with file.open(EOFError, zlib.error, lzma.LZMAError, pa.ArrowException) as raw:
        head = raw.peek(10)
        unpack = next((each for magic, each in _UNPACKERS.items() if re.match(magic, head)), None)
        with unpack(raw) if unpack else raw as stream:
            yield stream


def chunks_of(file: File, reading: Reading | None = None) -> Generator[bytes, None, None]:
    """Lines keep their endings: LF, CRLF or CR. There is no byte-order mark at the start.

    Text that is taken for UTF-8 is not checked, so that a reader can blame one record: see `not_utf8`.
    """
    rest = b""
    with closing(pieces_of(file, reading.charset if reading else None)) as pieces:
        for piece in pieces:
            if b"\0" in piece:
                raise InputError(
                    f"{file.name} is not text, as it has NUL characters: it is a binary file of an unknown "
                    "format (see --format), is damaged, or needs --charset"
                )
            # A final CR may be the first half of a CRLF.
            end = piece.rfind(b"\n") + 1
            end = max(end, piece.rfind(b"\r", end, -1) + 1)
            if end:
                yield b"".join((rest, memoryview(piece)[:end]))
                rest = piece[end:]
            else:
                rest += piece
            if len(rest) > sizes.LINE_BYTES:
                raise InputError(f"{file.name} has a line of more than {sizes.LINE_BYTES:,} bytes")
    if rest := rest.removesuffix(b"\x1a"):  # DOS's end of file
        yield rest


def encoding_of(file: File, reading: Reading) -> tuple[str, bytes]:
    """The charset that the text is read in, and its byte-order mark."""
    with unpacked(file) as stream:
        return _encoding(stream.read(_HEAD_BYTES), reading.charset)


def is_unicode(file: File) -> bool:
    """Whether the text can be read without a charset."""
    with closing(chunks_of(file)) as chunks:
        return all(chunk.isascii() or chunk.decode(errors="ignore").encode() == chunk for chunk in chunks)


def decoded(value: bytes, source: str, line: int) -> str:
    try:
        return value.decode()
    except UnicodeDecodeError as error:
        raise InputError(f"{source}, line {line}: {not_utf8(value[: error.end][-40:])}") from None


def not_utf8(value: bytes) -> str:
    """The cause and the cure. No code page is guessed, as the wrong one would change ids."""
    shown = value[:40].decode(errors="replace")
    return f"not valid UTF-8 ({shown!r}); name the encoding, such as --charset cp1252 for Western Windows"


def pieces_of(file: File, charset: str | None) -> Generator[bytes, None, None]:
    """As UTF-8, but cut anywhere."""
    with unpacked(file) as stream:
        piece = stream.read(_HEAD_BYTES)
        for magic, what in _NOT_TEXT.items():
            if re.match(magic, piece):
                raise InputError(f"{file.name} is {what}")
        charset, mark = _encoding(piece, charset)
        recode = _Recoder(file.name, charset) if charset != "utf-8" else None
        ahead = piece[len(mark) :]
        while ahead := ahead + stream.read(max(0, sizes.TEXT_BYTES - len(ahead))):
            piece, ahead = ahead[: sizes.TEXT_BYTES], ahead[sizes.TEXT_BYTES :]
            file.verify()
            yield recode(piece) if recode else piece
        if recode:
            yield recode(b"")


def _encoding(head: bytes, chosen: str | None) -> tuple[str, bytes]:
    mark = next((mark for mark in _MARKS if head.startswith(mark)), b"")
    return _MARKS.get(mark) or _charset(head, chosen), mark


def _charset(head: bytes, chosen: str | None) -> str:
    """Without a mark, wide text shows by where the zero bytes of its digits, separators and breaks lie."""
    if chosen:
        try:
            "a".encode(chosen)  # also refuses the codecs that are not for text
        except (LookupError, ValueError):
            raise InputError(f"--charset {chosen} is unknown; try cp1252, cp1251, shift_jis or gbk") from None
        chosen = codecs.lookup(chosen).name.removesuffix("-sig")
        if chosen not in ("utf-16", "utf-32"):
            return chosen
    if b"\0" in head:
        for wide in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
            text = head[: len(head) // 4 * 4].decode(wide, "replace")
            plain = len(re.findall(r"[\t\n\r -~]", text))
            if plain > len(text) / 8 and not re.search(r"[\0-\x08\ufffd]", text[:-1]):
                return wide
    return f"{chosen}-le" if chosen else "utf-8"


class _Recoder:
    def __init__(self, name: str, charset: str) -> None:
        self._name, self._charset = name, charset
        self._decoder = codecs.getincrementaldecoder(charset)()
        self._line = 1

    def __call__(self, piece: bytes) -> bytes:
        """An empty piece ends the text."""
        try:
            text = self._decoder.decode(piece, final=not piece).encode()
        except UnicodeError as error:
            before = piece[: getattr(error, "start", 0)].decode(self._charset, "ignore")
            line = self._line + before.count("\n")
            raise InputError(
                f"{self._name}, line {line}: not valid {self._charset}; the file is damaged or truncated, "
                "or needs another --charset"
            ) from None
        self._line += text.count(b"\n")
        return text
