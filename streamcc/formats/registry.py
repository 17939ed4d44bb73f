"""Every format that is read or written. `streamcc --help` lists them, so nothing heavy is imported here."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import ModuleType
from typing import Literal

Product = Literal["labels", "vectors"]
"""What a command writes: the columns `id` and `cluster`, or `id` and `vector`."""


@dataclass(frozen=True)
class Format:
    """How a format is recognised, and its module, which has one or more of these functions:

    - `open_table(file, reading, wanted) -> Table` gives labels and texts, and vectors and pairs too.
    - `open_file(file, reading, first_row) -> Log` gives vectors and pairs, if the format is no table or has
      a better way to them.
    - `write(tables, stream)` writes one or more Arrow tables of one schema, for the names in `writes`.
    """

    module: str
    """Its name, from `streamcc.formats` if it starts with a dot."""
    suffixes: tuple[str, ...] = ()
    magic: tuple[bytes, ...] = ()
    """The first bytes. Where formats share them, the suffix decides, or else the earlier row."""
    opening: bytes = b""
    """A pattern for how the text starts, once it is unpacked."""
    text: bool = False
    member: str = ""
    """A pattern for a name that marks a zip archive as this format."""
    several: bool = False
    """It may hold several tables, of which --table chooses one."""
    writes: Mapping[str, tuple[Product, ...]] = field(default_factory=dict)
    """What may be written to a name with each suffix."""
    keeps_ids: bool = True

    def load(self) -> ModuleType:
        return importlib.import_module(self.module, __package__)


ZIP = b"PK\x03\x04"
_XML = rb"(?s)(?:\s++|<!--.*?-->|<[?!][^>]*+>)*+"

FORMATS = {
    "text": Format(".text.delimited", text=True, writes={".csv": ("labels",)}),
    "jsonl": Format(
        ".jsonl",
        (".jsonl", ".ndjson"),
        opening=rb'\s*\{\s*"',
        text=True,
        writes={".jsonl": ("labels",), ".ndjson": ("labels",)},
    ),
    "json": Format(".document", opening=rb'\s*+\[\s*+(\{\s*+"|\[\s*+[-\d"])', text=True, several=True),
    "parquet": Format(
        ".parquet", (".parquet", ".pq"), (b"PAR1",), writes={".parquet": ("labels", "vectors")}
    ),
    "arrow": Format(".arrow", (".arrow", ".arrows", ".feather"), (b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")),
    "npy": Format(".npy", (".npy",), (b"\x93NUMPY",), writes={".npy": ("vectors",)}, keeps_ids=False),
    "npz": Format(".npz", (".npz",), (ZIP,), member=r".*\.npy"),
    "xlsx": Format(
        ".workbook",
        (".xlsx", ".xlsm", ".xlsb", ".ods"),
        (ZIP, b"\xd0\xcf\x11\xe0"),
        member=r"xl/workbook\.(xml|bin)|content\.xml",
        several=True,
    ),
    "zip": Format(".zipped", (".zip",), (ZIP,), member=".*", several=True),
    "hdf5": Format(".hdf5", (".h5", ".hdf5"), (b"\x89HDF\r\n\x1a\n",)),
    "safetensors": Format(".tensors", (".safetensors",)),
    "fbin": Format(".bins", (".fbin",)),
    "u8bin": Format(".bins", (".u8bin",)),
    "i8bin": Format(".bins", (".i8bin",)),
    "fvecs": Format(".vecs", (".fvecs",)),
    "bvecs": Format(".vecs", (".bvecs",)),
    "ivecs": Format(".vecs", (".ivecs",)),
    "mtx": Format(".market", (".mtx",), opening=rb"(?i)\s*%+\s*MatrixMarket", text=True),
    "metis": Format(".metis", (".graph", ".metis"), text=True),
    "pace": Format(".pace", opening=rb"(?:\s*+[c#%][^\r\n]*+)*+\s*+p[ \t]+cep[ \t]+\S", text=True),
    "graphml": Format(".networks", opening=_XML + rb"<graphml\b", text=True),
    "gexf": Format(".networks", opening=_XML + rb"<gexf\b", text=True),
    "gml": Format(
        ".networks",
        opening=rb"(?:\s*+(?:#|Creator|Version)[^\r\n]*+)*+\s*+graph\s*+\[\s*+[A-Za-z#]",
        text=True,
    ),
    "pajek": Format(".networks", opening=rb"(?i)(?:\s*+%[^\r\n]*+)*+\s*+\*(vertices|network)\s", text=True),
}


def writers(product: Product) -> dict[str, Format]:
    """By the suffix of the output's name."""
    return {
        suffix: each for each in FORMATS.values() for suffix, held in each.writes.items() if product in held
    }
