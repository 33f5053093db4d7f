"""The Gold sequence of TS 38.211, 5.2.1, and what it is started with for scrambling and for pilots."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: The system frame number counts so many, and starts again.
FRAMES = 1024
SYMBOLS_PER_SLOT = 14
STATE_BITS = 31
_DISCARDED = 1600
_FIRST_TAPS, _SECOND_TAPS = (0, 3), (0, 1, 2, 3)


def gold(start: ArrayLike, length: int) -> NDArray[np.uint8]:
    """``c(0)`` to ``c(length - 1)`` along a last axis, for each ``c_init`` in ``start``."""
    total = _DISCARDED + length
    return (_shift_register(1, _FIRST_TAPS, total) ^ _shift_register(start, _SECOND_TAPS, total))[..., _DISCARDED:]


@lru_cache(maxsize=32)
def kept_gold(start: int | tuple[int, ...], length: int) -> NDArray[np.uint8]:
    """:func:`gold`, for a sequence that is needed again and again."""
    bits = gold(start, length)
    bits.flags.writeable = False
    return bits


def scrambling(rnti: int, data_id: int, length: int) -> NDArray[np.uint8]:
    return kept_gold((rnti << 15) + data_id, length)


def dmrs_start(slot: ArrayLike, symbol: ArrayLike, dmrs_id: ArrayLike, n_scid: ArrayLike) -> NDArray[np.int64]:
    """``c_init`` of a symbol's pilots. The arguments broadcast."""
    slot, symbol, dmrs_id, n_scid = (np.asarray(value, np.int64) for value in (slot, symbol, dmrs_id, n_scid))
    product = (SYMBOLS_PER_SLOT * slot + symbol + 1) * (2 * dmrs_id + 1)
    return ((product << 17) + 2 * dmrs_id + n_scid) % (1 << STATE_BITS)


def pilot_signs(bits: NDArray) -> NDArray[np.complex128]:
    """Each two bits of the last axis as one of +-1 +-j."""
    return (1.0 - 2 * np.ascontiguousarray(bits)).view(np.complex128)


def _shift_register(start: ArrayLike, taps: tuple[int, ...], length: int) -> NDArray[np.uint8]:
    start = np.asarray(start, np.int64)
    bits = np.zeros((*start.shape, length), np.uint8)
    bits[..., :STATE_BITS] = start[..., None] >> np.arange(STATE_BITS) & 1
    known = STATE_BITS
    while known < length:
        # Over GF(2) the recurrence also holds with all its distances doubled, which gives many bits at once.
        stride = 1 << (known // STATE_BITS).bit_length() - 1
        count = min((STATE_BITS - max(taps)) * stride, length - known)
        for tap in taps:
            first = known - (STATE_BITS - tap) * stride
            bits[..., known : known + count] ^= bits[..., first : first + count]
        known += count
    return bits
