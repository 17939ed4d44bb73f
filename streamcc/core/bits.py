"""Sets of small numbers as rows of 64-bit words, for kernels."""

import numpy as np

from streamcc.core.jit import inlined


@inlined
def bit(number: int) -> np.uint64:
    """Within the word `number >> 6`."""
    return np.uint64(1) << np.uint64(number & 63)


@inlined
def ones(x: np.uint64) -> int:
    """LLVM knows this for a population count, and emits the instruction."""
    x -= x >> np.uint64(1) & np.uint64(0x5555555555555555)
    x = (x & np.uint64(0x3333333333333333)) + (x >> np.uint64(2) & np.uint64(0x3333333333333333))
    x = (x + (x >> np.uint64(4))) & np.uint64(0x0F0F0F0F0F0F0F0F)
    return int(np.int64(x * np.uint64(0x0101010101010101) >> np.uint64(56)))


@inlined
def lowest(x: np.uint64) -> int:
    """The place of the lowest bit that is set."""
    return ones(~x & (x - np.uint64(1)))
