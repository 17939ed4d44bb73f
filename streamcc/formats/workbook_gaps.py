"""The cells of an .xlsx sheet that calamine reads as empty: errors such as #N/A, and formulas that were
saved without a result."""

import re
import zipfile
from collections.abc import Iterator
from functools import partial, reduce
from xml.etree import ElementTree

from streamcc.formats.members import opened_zip
from streamcc.sources.files import File

_SIGN = re.compile(rb"""t=["']e["']|</f>(<v ?/>|<v></v>|</c>)""")
_LONGEST_SIGN = 16


def unread_cells(file: File, sheet: str) -> Iterator[tuple[int, int, str]]:
    """The row and the column, from 0, and what the cell shows."""
    if not zipfile.is_zipfile(file.path):
        return
    with opened_zip(file, ElementTree.ParseError, KeyError) as book:
        if (member := _member_of(book, sheet)) is None or not _has_sign(book, member):
            return
        with book.open(member) as stream:
            for _, row in ElementTree.iterparse(stream):
                if row.tag.endswith("}row"):
                    yield from filter(None, map(_unread, row))
                    row.clear()


def _member_of(book: zipfile.ZipFile, sheet: str) -> str | None:
    if "xl/workbook.xml" not in book.namelist():
        return None
    sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    ids = [
        it.get(key) for it in sheets if it.get("name") == sheet for key in it.attrib if key.endswith("}id")
    ]
    for link in ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels")):
        if link.get("Id") in ids:
            return "xl/" + link.attrib["Target"].removeprefix("/").removeprefix("xl/")
    return None


def _has_sign(book: zipfile.ZipFile, member: str) -> bool:
    """Parsing takes many times as long as this look."""
    text = b""
    with book.open(member) as stream:
        for piece in iter(partial(stream.read, 1 << 20), b""):
            if _SIGN.search(text := text[-_LONGEST_SIGN:] + piece):
                return True
    return False


def _unread(cell: ElementTree.Element) -> tuple[int, int, str] | None:
    value, formula, kind = cell.findtext("{*}v"), cell.findtext("{*}f"), cell.get("t", "n")
    text = value if kind == "e" else f"={formula}" if formula and not value and kind == "n" else None
    if not text or not (place := re.fullmatch(r"([A-Z]{1,3})(\d{1,7})", cell.get("r", ""))):
        return None
    return int(place[2]) - 1, reduce(lambda n, letter: 26 * n + ord(letter) - 64, place[1], 0) - 1, text
