"""Record keys, and the partition that Kafka's default partitioner gives each.

A node's key is its id in UTF-8. An edge's key is its two ids in byte order with 0xFF between them. That
byte never occurs in UTF-8, so no two pairs share a key, and no pair shares one with a node.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamcc.core.ids import bytes_of
from streamcc.core.jit import Array, kernel
from streamcc.kafka.wire.message import Malformed

_SEPARATOR = b"\xff"


def record_keys(table: pa.Table) -> pa.Array:
    """The key of each row of a block."""
    if "u" not in table.column_names:
        return _utf8(table["id"])
    u, v = _utf8(table["u"]), _utf8(table["v"])
    ordered = pc.less(u, v)
    separator = pa.scalar(_SEPARATOR, pa.large_binary())
    pairs = pc.binary_join_element_wise(pc.if_else(ordered, u, v), pc.if_else(ordered, v, u), separator)
    return pc.if_else(pc.equal(u, v), u, pairs)


def fields_of_key(key: bytes | None) -> dict[str, str]:
    """The node or the edge that a key names."""
    if key is None:
        raise Malformed("a null value without a key")
    first, separator, second = key.partition(_SEPARATOR)
    try:
        return {"u": first.decode(), "v": second.decode()} if separator else {"id": key.decode()}
    except UnicodeDecodeError:
        raise Malformed("a null value whose key is not UTF-8") from None


def partitions_of(keys: pa.Array, partitions: int) -> Array:
    """Where Java's and aiokafka's producers would send each of `record_keys`."""
    return (_murmur2(*bytes_of(keys)) & 0x7FFFFFFF) % partitions


def _utf8(ids: pa.ChunkedArray) -> pa.Array:
    return ids.cast(pa.large_string()).cast(pa.large_binary()).combine_chunks()


@kernel
def _murmur2(data: Array, bounds: Array) -> Array:
    """MurmurHash2 with Kafka's seed. Words of 32 bits are held in 64, where no product overflows."""
    m, word = 0x5BD1E995, 0xFFFFFFFF
    hashes = np.empty(len(bounds) - 1, np.int64)
    for row in range(len(hashes)):
        start, end = bounds[row], bounds[row + 1]
        h = 0x9747B28C ^ (end - start)
        for i in range(start, end, 4):
            k = 0
            for j in range(min(4, end - i)):
                k |= int(data[i + j]) << (8 * j)
            if end - i >= 4:
                k = (k * m) & word
                k = ((k ^ (k >> 24)) * m) & word
                h = ((h * m) & word) ^ k
            else:
                h = ((h ^ k) * m) & word
        h = ((h ^ (h >> 13)) * m) & word
        hashes[row] = h ^ (h >> 15)
    return hashes
