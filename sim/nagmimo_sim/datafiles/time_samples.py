"""Samples in time, as grids that still have their guard bands and an FFT's order."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError, Slot
from nagmimo.design.system import MAX_ANTENNAS
from nagmimo.nr.ofdm import LEAST_FFT, PREFIX, slot_start, symbol_start
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo_sim.datafiles.formats.variable import Variable, arranged, by_slot

#: The FFT's window starts this share of the prefix early, so that a UE that is early stays within it.
_ADVANCE = 0.25


class Demodulated(NamedTuple):
    grids: Variable  #: (slots, antennas, 14, the FFT's size)
    rest: int  #: the samples after the last whole slot


def time_orders(path: Path, variable: Variable, given: str | None) -> Iterator[str]:
    """With ``t`` for time, which is the longest axis. An axis of length 1 is ``n``."""
    shape, parts = variable.shape, "c" * (not variable.is_complex)
    others = [axis for axis, size in enumerate(shape) if size > 1 and axis != np.argmax(shape)]
    orders = []
    for letters in {"b" + parts: None, parts + "b": None, parts: None}:
        named = dict(zip(others, letters, strict=False)) | {int(np.argmax(shape)): "t"}
        order = "".join(named.get(axis, "n") for axis in range(len(shape)))
        sizes = dict(zip(order, shape, strict=True))
        if len(letters) == len(others) and sizes.get("c", 2) == 2 and sizes.get("b", 1) <= MAX_ANTENNAS:
            orders += [order] * (given in (None, order))
    if not orders:
        raise InputError(
            f"{path}: with --fft-size, {variable} needs one axis of samples in time, and at most one of antennas. "
            "Join the slots in time; --grid-axes then takes t, b and c. For a grid, leave out --fft-size."
        )
    yield from orders


def demodulated(path: Path, variable: Variable, order: str, fft_size: int, first: Slot) -> Demodulated:
    """The samples start with the first prefix of the slot ``first``."""
    if fft_size % LEAST_FFT:
        raise InputError(f"--fft-size {fft_size} has no whole cyclic prefix. Resample, to a multiple of {LEAST_FFT}.")
    step, spacing, sizes = fft_size // LEAST_FFT, first.spacing_khz, dict(zip(order, variable.shape, strict=True))
    advance, origin = int(_ADVANCE * PREFIX * step), slot_start(first.slot, spacing)
    count = sizes["t"] // (SYMBOLS_PER_SLOT * (LEAST_FFT + PREFIX) * step)
    while (end := step * (slot_start(first.slot + count, spacing) - origin)) > sizes["t"]:
        count -= 1
    if not count:
        needed = step * (slot_start(first.slot + 1, spacing) - origin)
        raise InputError(f"{path}: {variable} is shorter than a slot of {needed:,} samples. Check --fft-size.")

    def grid(number: int) -> NDArray:
        symbols = SYMBOLS_PER_SLOT * (first.slot + number) + np.arange(SYMBOLS_PER_SLOT)
        starts = step * (symbol_start(symbols, spacing) - origin) - advance
        span = slice(starts[0], starts[-1] + fft_size)
        values = variable.read(tuple(span if letter == "t" else slice(None) for letter in order))
        values = arranged(values, order, "nbtc")
        # The prefix's samples stand for the symbol's last ones.
        places = starts[:, None] - starts[0] + np.roll(np.arange(fft_size), -advance)
        return np.fft.fft(values.reshape(sizes.get("b", 1), -1)[:, places], norm="ortho")

    shape = count, sizes.get("b", 1), SYMBOLS_PER_SLOT, fft_size
    return Demodulated(by_slot(variable.name, shape, grid), sizes["t"] - end)
