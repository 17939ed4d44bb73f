"""The attributes that networkx writes after each edge, as in `1 2 {'weight': 0.9}`."""

import re
from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from streamcc.formats.text.fields import Fields

_FIRST_ROW = re.compile(
    rb"(?:\s*+[#%][^\r\n]*+)*+\s*+[^{\r\n]+([ \t,;|])\{(?:'[^\r\n]*)?\}[ \t]*(?:[\r\n]|$)"
)
_MOST_FIELDS = 256


def attribute_separator(head: bytes) -> str | None:
    """What stands before the attributes, if the first row ends with some."""
    match = _FIRST_ROW.match(head)
    return match[1].decode() if match else None


def has_attributes(rows: Sequence[list[str]]) -> bool:
    first = rows[0] if rows else []
    return any(field.startswith(("{'", "{}")) for field in first[2:]) and first[-1].endswith("}")


def attribute_names(rows: Sequence[list[str]]) -> list[str]:
    found = (name for row in rows for name in re.findall(r"[{ ]'([^']+)':", " ".join(row[2:])))
    return list(dict.fromkeys(found))


def attribute(fields: Fields, name: str) -> pa.Array:
    """Its value in each row, or nothing."""
    pieces = [fields.column(i) for i in range(2, min(int(fields.counts.max(initial=3)), _MOST_FIELDS))]
    text = pc.binary_join_element_wise(*pieces, pa.scalar(b" "))
    pattern = rf"[{{ ]'\Q{name}\E': *(?:np\.\w+\()?'?(?P<value>[^ ,')}}]*)"
    return pc.struct_field(pc.extract_regex(text, pattern), "value").fill_null(b"")
