"""Where a slot's symbols lie in time, and the phases that the carrier gives them: TS 38.211, 5.3.1 and 5.4."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo.nr.sequences import SYMBOLS_PER_SLOT

#: Times are in samples of an FFT of this size, the least at which all prefixes are whole.
LEAST_FFT, PREFIX = 128, 9


def symbol_start(symbol: ArrayLike, spacing_khz: int) -> NDArray[np.int64]:
    """Where the part after its prefix starts. ``symbol`` counts from a subframe's start, and may go on past its end."""
    slots = spacing_khz // 15
    # The first symbol of each half subframe has a longer prefix.
    longer = (np.asarray(symbol) // (SYMBOLS_PER_SLOT // 2 * slots) + 1) * slots
    return np.asarray(symbol) * (LEAST_FFT + PREFIX) + PREFIX + longer


def slot_start(slot: int, spacing_khz: int) -> int:
    return int(symbol_start(SYMBOLS_PER_SLOT * slot - 1, spacing_khz)) + LEAST_FFT


def symbol_phases(slot: int, spacing_khz: int, carrier_hz: ArrayLike) -> NDArray[np.complex128]:
    """(..., 14): what each symbol of a slot is multiplied by when it is sent."""
    rate = 1e3 * spacing_khz * LEAST_FFT
    starts = symbol_start(SYMBOLS_PER_SLOT * (slot % (spacing_khz // 15)) + np.arange(SYMBOLS_PER_SLOT), spacing_khz)
    return np.exp(-2j * np.pi * (np.asarray(carrier_hz)[..., None] % rate / rate) * starts)
