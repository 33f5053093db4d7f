"""Powers on the wires: bfloat16, the upper half of an IEEE single. None is negative, so the sign bit is not read."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FRACTION_BITS, EXPONENT_BITS, BIAS = 7, 8, 127
BITS = FRACTION_BITS + EXPONENT_BITS


def encode(values: ArrayLike) -> NDArray[np.uint16]:
    """Of numbers that have at most eight significant bits."""
    return (np.asarray(values, np.float32).view(np.uint32) >> 16).astype(np.uint16)


def decode(words: ArrayLike) -> NDArray[np.float64]:
    return ((np.asarray(words, np.uint32) & (1 << BITS) - 1) << np.uint32(16)).view(np.float32).astype(np.float64)
