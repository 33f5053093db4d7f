"""One way to read a user's file as resource grids.

An order has a letter for each axis: ``b`` antennas, ``s`` symbols, ``k`` subcarriers, ``c`` real and imaginary part,
and ``n`` for any that counts slots. Slots may also follow each other along the symbols, as in MATLAB's 5G Toolbox.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError, Slot
from nagmimo.design.system import MAX_ANTENNAS
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_PRBS
from nagmimo_sim.datafiles.containers import Index, Variable, raw_variable
from nagmimo_sim.datafiles.formats.variable import arranged
from nagmimo_sim.datafiles.grid_evidence import between_guards
from nagmimo_sim.datafiles.variables import Contents

#: NumPy's and Sionna's, and MATLAB's; each also without an axis of antennas.
_USUAL = ("bsk", "sk"), ("ksb", "ks")
#: Where the shape leaves doubt, so many grids of each reading are looked at.
EXAMINED = 4


class GridHints(NamedTuple):
    """What the user says about a file. Whatever is ``None`` is worked out."""

    antennas: int | None = None
    grid_var: str | None = None
    grid_axes: str | None = None
    sample_type: str | None = None  #: of a file of raw I/Q samples
    grid_prbs: int | None = None  #: of the carrier, which lies in the middle of any guard bands
    fft_size: int | None = None  #: if the file has samples in time
    fft_order: bool = False


@dataclass(frozen=True)
class GridFile:
    variable: Variable
    order: str
    contents: Contents
    fft_order: bool = False  #: its upper half of the subcarriers comes first
    prbs: int | None = None  #: if it has guard bands around them
    title: str | None = None  #: of a file whose grids are made from something else
    warnings: tuple[str, ...] = ()

    def size(self, letter: str) -> int:
        return PRB_SUBCARRIERS * self.prbs if letter == "k" and self.prbs else self._stored(letter)

    def _stored(self, letter: str) -> int:
        return math.prod(size for size, own in zip(self.variable.shape, self.order, strict=True) if own == letter)

    @property
    def count(self) -> int:
        return self.size("n") * self.size("s") // SYMBOLS_PER_SLOT

    def place(self, number: int, antenna: int, symbol: int, subcarrier: int) -> str:
        """Of a sample of that slot, by the file's own indices."""
        if self.title:
            return f"in slot {number}"
        within = {"b": antenna, "s": symbol, "k": self._subcarriers(np.arange(self._stored("k")))[subcarrier]}
        index = zip(self._index(number), self.order, strict=True)
        return self.variable.place(cut.start + within.get(letter, 0) for cut, letter in index)

    def _index(self, number: int) -> Index:
        outer, within = divmod(number, self.size("s") // SYMBOLS_PER_SLOT)
        counting = [size for size, letter in zip(self.variable.shape, self.order, strict=True) if letter == "n"]
        places = (slice(place, place + 1) for place in np.unravel_index(outer, counting or [1]))
        symbols = slice(within * SYMBOLS_PER_SLOT, (within + 1) * SYMBOLS_PER_SLOT)
        return tuple(next(places) if one == "n" else symbols if one == "s" else slice(0, None) for one in self.order)

    def read(self, number: int) -> NDArray:
        """One slot, as (antennas, 14, subcarriers)."""
        values = arranged(self.variable.read(self._index(number)), self.order, "nbskc")
        return self._subcarriers(values.reshape(self.size("b"), SYMBOLS_PER_SLOT, -1))

    def _subcarriers(self, values: NDArray) -> NDArray:
        values = np.fft.fftshift(values, axes=-1) if self.fft_order else values
        return values[..., between_guards(values.shape[-1], self.prbs)] if self.prbs else values

    @property
    def is_usual(self) -> bool:
        order = "".join(
            one for one, size in zip(self.order, self.variable.shape, strict=True) if size > 1 and one != "c"
        )
        outer = self.order[: self.variable.cell_axes].strip("n")
        return not outer and (order.lstrip("n") in _USUAL[0] or order.strip("n") in _USUAL[1])

    def __str__(self) -> str:
        if self.title:
            return self.title + f", {self.prbs} PRBs" * bool(self.prbs)
        found = " in an FFT's order" * self.fft_order + f", {self.prbs} PRBs between guard bands" * bool(self.prbs)
        return f"{self.variable} with axes {self.order}{found}"


def shows(test: Callable[[NDArray, Slot], bool], file: GridFile, slot: Slot) -> bool:
    return any(test(file.read(number), slot) for number in range(min(file.count, EXAMINED)))


def is_possible(file: GridFile, hints: GridHints) -> bool:
    prbs, spare = divmod(file.size("k"), PRB_SUBCARRIERS)
    has_antennas = hints.antennas in (None, file.size("b")) and 0 < file.size("b") <= MAX_ANTENNAS
    has_parts = "c" not in file.order or file.size("c") == 2
    return (
        has_antennas
        and has_parts
        and 0 < prbs <= MAX_PRBS
        and not spare
        and file.count > 0
        and not file.size("s") % SYMBOLS_PER_SLOT
    )


def raw_samples(path: Path, sample_type: str, sizes: Sequence[int | None]) -> Variable:
    try:
        return raw_variable(path, sample_type, list(sizes))
    except InputError as error:
        raise InputError(str(error).replace("--users", "--grid-prbs").replace("a frame", "a slot")) from None
