"""Opens a user's file of resource grids.

An order has a letter for each axis: ``b`` antennas, ``s`` symbols, ``k`` subcarriers, ``c`` real and imaginary part,
and ``n`` for any that counts slots. Slots may also follow each other along the symbols, as in MATLAB's 5G Toolbox.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError, Slot
from nagmimo.design.system import MAX_ANTENNAS
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.ofdm import LEAST_FFT
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_PRBS
from nagmimo_sim.datafiles.containers import Index, Variable, is_raw, raw_variable
from nagmimo_sim.datafiles.grid_evidence import are_slots, between_guards, carrier_prbs, has_pilots, share_data
from nagmimo_sim.datafiles.time_samples import demodulated, time_orders
from nagmimo_sim.datafiles.variables import Contents, Role

GRID = Role("grid", "--grid-var", ("grid", "rxgrid", "resourcegrid"), ("y", "rx", "received", "yfreq", "iq", "samples"))
SAMPLES = Role("samples", "--grid-var", ("rxwaveform", "waveform", "samples", "iq"), ("y", "rx", "received"))
#: NumPy's and Sionna's, and MATLAB's; each also without an axis of antennas.
_USUAL = ("bsk", "sk"), ("ksb", "ks")
#: Where the shape leaves doubt, so many grids of each reading are looked at.
_EXAMINED, _EXAMINED_IN_TIME = 4, 20
MAX_FFT = 8192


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
        values = self.variable.read(self._index(number))
        values = values.transpose(sorted(range(len(self.order)), key=lambda axis: "nbskc".index(self.order[axis])))
        values = values[..., 0] + 1j * values[..., 1] if "c" in self.order else values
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


def open_grids(path: Path, slot: Slot, hints: GridHints) -> GridFile:
    """Where the shape allows several readings, the slot's pilots and data choose among them."""
    if hints.fft_size:
        return _in_time(path, slot, hints, hints.fft_size)
    if hints.sample_type is not None and is_raw(path):
        found = list(_raw_readings(path, slot, hints))
    else:
        contents = Contents(path)
        variable = _grid_in(contents, hints.grid_var)
        orders = _orders(variable) if hints.grid_axes is None else [_checked(variable, hints.grid_axes)]
        every = [GridFile(variable, order, contents, hints.fft_order) for order in orders]
        if not (found := _less_guard_bands(every, slot, hints)):
            raise _lacks_the_sizes(path, variable, hints)
    # A grid too narrow for the slot is left for the receiver to refuse, which can say why.
    found = [one for one in found if one.size("k") >= PRB_SUBCARRIERS * slot.prbs] or found
    found = list({_meaning(one): one for one in found}.values())
    if len({_plane(one) for one in found}) > 1:
        with_pilots = {_plane(one) for one in found if _shows(has_pilots, one, slot)}
        found = [one for one in found if _plane(one) in with_pilots] or found
    if len(found) > 1:
        found = [one for one in found if one.size("b") == 1 or not _shows(are_slots, one, slot)] or found
        found = [one for one in found if one.size("b") > 1] or found
    if len(found) > 1:
        found = [one for one in found if _shows(share_data, one, slot)] or found
        # Custom may choose the symbols' and subcarriers' axes, since a wrong choice shows. Antennas for slots may not.
        planes = {_plane(one) for one in found if one.is_usual}
        found = [one for one in found if _plane(one) in planes] or found
    # Each reading of raw samples has a variable of its own, and the first is the usual one.
    if len(found) > 1 and found[0].variable is found[1].variable:
        ways = " or ".join(
            f"{one.order} ({one.size('b')} antennas, {one.size('k')} subcarriers, {one.count} slots)" for one in found
        )
        raise InputError(f"{path}: the axes of {found[0].variable} could be {ways}. Settle it with --grid-axes.")
    return found[0]


def _shows(test: Callable[[NDArray, Slot], bool], file: GridFile, slot: Slot) -> bool:
    return any(test(file.read(number), slot) for number in range(min(file.count, _EXAMINED)))


def _less_guard_bands(every: list[GridFile], slot: Slot, hints: GridHints) -> list[GridFile]:
    """The possible readings. Where none shows pilots, those that do so between guard bands."""
    if prbs := hints.grid_prbs:
        wide = [one for one in every if one.size("k") >= PRB_SUBCARRIERS * prbs]
        every = [replace(one, prbs=prbs) if one.size("k") > PRB_SUBCARRIERS * prbs else one for one in wide]
    found = [one for one in every if _is_possible(one, hints)]
    needed = PRB_SUBCARRIERS * slot.prbs
    guarded = [
        one
        for one in every
        if needed < one.size("k") <= MAX_FFT and not prbs and _is_possible(replace(one, prbs=slot.prbs), hints)
        if one.size("k") % PRB_SUBCARRIERS or not one.size("k") % LEAST_FFT
    ]
    if not guarded or any(_shows(has_pilots, one, slot) for one in found):
        return found
    for is_swapped in dict.fromkeys([hints.fft_order, True]):
        carriers = [_carrier(replace(one, fft_order=is_swapped), slot, _EXAMINED) for one in guarded]
        if any(carriers):
            return list(filter(None, carriers))
    return [one for one in found if one.size("k") >= needed]


def _carrier(file: GridFile, slot: Slot, grids: int) -> GridFile | None:
    widths = (carrier_prbs(file.read(number), slot) for number in range(min(file.count, grids)))
    return next((replace(file, prbs=prbs) for prbs in widths if prbs), None)


def _in_time(path: Path, slot: Slot, hints: GridHints, fft_size: int) -> GridFile:
    given = hints.grid_axes and "".join(filter(str.isalpha, hints.grid_axes.lower()))
    if hints.sample_type is not None and is_raw(path):
        if hints.antennas is None:
            raise InputError(f"{path} has raw samples, which do not tell their sizes. Give --antennas.")
        shapes = {"tb": [None, hints.antennas], "bt": [hints.antennas, None]}
        orders = [order for order in shapes if order == (given or "").removesuffix("c")] or list(shapes)
        stored = [(_raw(path, hints.sample_type, shapes[order]), order) for order in orders]
    else:
        contents = Contents(path)
        long = [one for one in contents.variables if max(one.shape, default=0) >= SYMBOLS_PER_SLOT * LEAST_FFT]
        variable = contents.find(SAMPLES, hints.grid_var) or (long[0] if len(long) == 1 else contents.require(SAMPLES))
        stored = [(variable, order) for order in time_orders(path, variable, given)]
    readings = []
    for variable, order in stored:
        grids, rest = demodulated(path, variable, order, fft_size, slot)
        title = f"{variable} with axes {order}, through an FFT of {fft_size}"
        cut = (f"{path} ends {rest:,} samples into slot {grids.shape[0]:,}, which is left out.",) * bool(rest)
        readings.append(GridFile(grids, "nbsk", Contents(path, []), True, None, title, cut))
    if PRB_SUBCARRIERS * (prbs := hints.grid_prbs or slot.prbs) > fft_size:
        raise InputError(f"{prbs} PRBs do not fit in --fft-size {fft_size}. Give the sample rate over the spacing.")
    for reading in readings:
        if hints.grid_prbs and _shows(has_pilots, own := replace(reading, prbs=prbs), slot):
            return own
        if not hints.grid_prbs and (found := _carrier(reading, slot, _EXAMINED_IN_TIME)):
            return found
    doubt = (
        f"No pilots show how wide the carrier in {path} is, so it is taken to end with the last UE. Check --fft-size "
        "and that the samples start with a slot, and give --grid-prbs."
    )
    return replace(readings[0], prbs=prbs, warnings=readings[0].warnings + (doubt,) * (not hints.grid_prbs))


def _grid_in(contents: Contents, name: str | None) -> Variable:
    matrices = [
        one
        for one in contents.variables
        if len(one.shape) >= 2 and math.prod(one.shape) >= PRB_SUBCARRIERS * SYMBOLS_PER_SLOT
    ]
    variable = contents.find(GRID, name) or (matrices[0] if len(matrices) == 1 else contents.require(GRID))
    if not variable.is_complex and 2 not in variable.shape:
        raise InputError(
            f"{contents.path}: {variable} is real. Save the grid as complex numbers, or with an axis for I and Q."
        )
    return variable


def _orders(variable: Variable) -> Iterator[str]:
    for letters in ("bsk", "sk"):
        needed = letters + "c" * (not variable.is_complex)
        for places in itertools.permutations(range(len(variable.shape)), len(needed)):
            named = dict(zip(places, needed, strict=True))
            yield "".join(named.get(axis, "n") for axis in range(len(variable.shape)))


def _checked(variable: Variable, given: str) -> str:
    order, parts = "".join(filter(str.isalpha, given.lower())), "c" * (not variable.is_complex)
    if len(order) != len(variable.shape) or sorted(order.replace("n", "")) not in (
        sorted(f"bsk{parts}"),
        sorted(f"sk{parts}"),
    ):
        raise InputError(
            f"--grid-axes {given} does not fit {variable}. Give one letter for each axis: b antennas, s symbols, "
            "k subcarriers, n slots, and c for real and imaginary part."
        )
    return order


def _is_possible(file: GridFile, hints: GridHints) -> bool:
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


def _plane(file: GridFile) -> tuple[int, int]:
    return file.order.index("s"), file.order.index("k")


def _meaning(file: GridFile) -> tuple:
    """Equal for readings that differ only in what they call axes of length 1."""
    return tuple((letter, size) for letter, size in zip(file.order, file.variable.shape, strict=True) if size != 1)


def _raw_readings(path: Path, slot: Slot, hints: GridHints) -> Iterator[GridFile]:
    """Slot after slot. The usual order comes first."""
    if hints.antennas is None or hints.sample_type is None:
        raise InputError(f"{path} has raw samples, which do not tell their sizes. Give --antennas and --grid-prbs.")
    sizes = {"b": hints.antennas, "s": SYMBOLS_PER_SLOT, "k": PRB_SUBCARRIERS * (hints.grid_prbs or slot.prbs)}
    given = "".join(filter(str.isalpha, (hints.grid_axes or "").lower())).removesuffix("c").removeprefix("n")
    if given and sorted(given) != sorted(sizes):
        raise InputError(f"--grid-axes {hints.grid_axes} does not fit raw samples. Give b, s and k, the slowest first.")
    for order in [given] if given else map("".join, itertools.permutations(sizes)):
        variable = _raw(path, hints.sample_type, [None, *(sizes[letter] for letter in order)])
        yield GridFile(variable, f"n{order}", Contents(path, [variable]), hints.fft_order)


def _raw(path: Path, sample_type: str, sizes: Sequence[int | None]) -> Variable:
    try:
        return raw_variable(path, sample_type, list(sizes))
    except InputError as error:
        raise InputError(str(error).replace("--users", "--grid-prbs").replace("a frame", "a slot")) from None


def _lacks_the_sizes(path: Path, variable: Variable, hints: GridHints) -> InputError:
    return InputError(
        f"{path}: {variable} needs an axis of {hints.antennas or 'some'} antennas, one of 14 symbols for each slot, "
        f"and one of 12 subcarriers for each of up to {MAX_PRBS} PRBs. If it has guard bands, give --grid-prbs. "
        "For samples in time give --fft-size, or else name the axes with --grid-axes."
    )
