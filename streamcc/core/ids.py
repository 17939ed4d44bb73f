"""Ids are text; algorithms see 64-bit keys.

An id that is a plain decimal number below 2**63 is its own key, so numbered nodes need no dictionary.
Any other id has a 63-bit hash of its UTF-8 bytes as its key, with the top bit set.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.hashing import mix
from streamcc.core.jit import Array, Keys, kernel

HASHED = np.uint64(1 << 63)


def keys_of(ids: pa.Array) -> Keys:
    """The keys of an Arrow array of integers or strings, which must hold no null."""
    if pa.types.is_integer(ids.type):
        numbers = ids.to_numpy()
        keys = numbers.view(np.uint64) if numbers.itemsize == 8 else numbers.astype(np.uint64)
        if not len(keys) or keys.max() < HASHED:
            return keys
    text = ids.cast(pa.large_string())
    if not len(text):
        return np.empty(0, np.uint64)
    return _text_keys(*bytes_of(text))


def bytes_of(text: pa.Array) -> tuple[Array, Array]:
    """For a kernel: the bytes of large strings or binaries, and the bounds of each among them."""
    _, offsets, data = text.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(text) + 1, text.offset * 8)
    return np.frombuffer(data or b"", np.uint8), bounds


def names_of(ids: pa.Array, keys: Keys) -> pa.Array | None:
    """The text of those ids that can't be read back from their keys; None if there is no such id."""
    if not len(keys) or keys.max() < HASHED:
        return None
    return ids.filter(keys >= HASHED).cast(pa.large_string())


def ids_of(keys: Keys, names: pa.Array | None) -> pa.Array:
    """The text of each key. `names` holds the text of every hashed one, in any order."""
    numbers = pa.array(keys).cast(pa.large_string())
    if names is None or not len(names):
        return numbers
    place = pc.index_in(pa.array(keys), value_set=pa.array(keys_of(names)))
    return pc.coalesce(names.take(place), numbers)


@kernel
def _text_keys(data: Array, bounds: Array) -> Keys:
    keys = np.empty(len(bounds) - 1, np.uint64)
    for row in range(len(keys)):
        start, end = bounds[row], bounds[row + 1]
        plain = 0 < end - start <= 19 and (data[start] != 48 or end - start == 1)
        key = np.uint64(0)
        if plain:
            for i in range(start, end):
                if not 48 <= data[i] <= 57:
                    plain = False
                    break
                key = key * np.uint64(10) + np.uint64(data[i] - 48)
        if not plain or key >= HASHED:
            key = mix(np.uint64(end - start) + np.uint64(0x9E3779B97F4A7C15))
            for i in range(start, end, 8):
                word = np.uint64(0)
                for j in range(i, min(i + 8, end)):
                    word = (word << np.uint64(8)) | np.uint64(data[j])
                key = mix(key ^ word)
            key |= HASHED
        keys[row] = key
    return keys
