"""Many small JSON values at once, put together from columns of text."""

import orjson
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.jit import Array

_ESCAPED = r'["\\\x00-\x1f]'


def quoted(texts: pa.Array) -> pa.Array:
    """Each as a JSON string. Null stays null."""
    plain, special = _concatenated('"', texts, '"'), pc.match_substring_regex(texts, _ESCAPED)
    if not special.true_count:
        return plain
    escaped = pa.array(map(orjson.dumps, texts.filter(special).to_pylist()), pa.large_string())
    return pc.replace_with_mask(plain, special.fill_null(False), escaped)


def joined(*parts: pa.Array | str) -> Array:
    """The bytes of each row's parts, or None if one is null."""
    return _concatenated(*parts).cast(pa.large_binary()).to_numpy(zero_copy_only=False)


def _concatenated(*parts: pa.Array | str) -> pa.Array:
    text = pa.large_string()
    return pc.binary_join_element_wise(
        *(pa.scalar(part, text) if isinstance(part, str) else part.cast(text) for part in (*parts, ""))
    )
