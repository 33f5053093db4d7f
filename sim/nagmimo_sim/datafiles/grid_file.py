"""Opens a user's file of resource grids, and chooses among the ways to read it."""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path

from nagmimo import InputError, Slot
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_PRBS
from nagmimo_sim.datafiles.carrier import in_time, less_guard_bands
from nagmimo_sim.datafiles.containers import Variable, is_raw
from nagmimo_sim.datafiles.formats.variable import letters_of
from nagmimo_sim.datafiles.grid_evidence import are_slots, has_pilots, share_data
from nagmimo_sim.datafiles.grids import GridFile, GridHints, raw_samples, shows
from nagmimo_sim.datafiles.variables import Contents, Role

GRID = Role("grid", "--grid-var", ("grid", "rxgrid", "resourcegrid"), ("y", "rx", "received", "yfreq", "iq", "samples"))


def open_grids(path: Path, slot: Slot, hints: GridHints) -> GridFile:
    """Where the shape allows several readings, the slot's pilots and data choose among them."""
    if hints.fft_size:
        return in_time(path, slot, hints, hints.fft_size)
    if hints.sample_type is not None and is_raw(path):
        found = list(_raw_readings(path, slot, hints))
    else:
        contents = Contents(path)
        variable = _grid_in(contents, hints.grid_var)
        orders = _orders(variable) if hints.grid_axes is None else [_checked(variable, hints.grid_axes)]
        every = [GridFile(variable, order, contents, hints.fft_order) for order in orders]
        if not (found := less_guard_bands(every, slot, hints)):
            raise _lacks_the_sizes(path, variable, hints)
    # A grid too narrow for the slot is left for the receiver to refuse, which can say why.
    found = [one for one in found if one.size("k") >= PRB_SUBCARRIERS * slot.prbs] or found
    found = list({_meaning(one): one for one in found}.values())
    if len({_plane(one) for one in found}) > 1:
        with_pilots = {_plane(one) for one in found if shows(has_pilots, one, slot)}
        found = [one for one in found if _plane(one) in with_pilots] or found
    if len(found) > 1:
        found = [one for one in found if one.size("b") == 1 or not shows(are_slots, one, slot)] or found
        found = [one for one in found if one.size("b") > 1] or found
    if len(found) > 1:
        found = [one for one in found if shows(share_data, one, slot)] or found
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
    order, parts = letters_of(given), "c" * (not variable.is_complex)
    if len(order) != len(variable.shape) or sorted(order.replace("n", "")) not in (
        sorted(f"bsk{parts}"),
        sorted(f"sk{parts}"),
    ):
        raise InputError(
            f"--grid-axes {given} does not fit {variable}. Give one letter for each axis: b antennas, s symbols, "
            "k subcarriers, n slots, and c for real and imaginary part."
        )
    return order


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
    given = letters_of(hints.grid_axes or "").removesuffix("c").removeprefix("n")
    if given and sorted(given) != sorted(sizes):
        raise InputError(f"--grid-axes {hints.grid_axes} does not fit raw samples. Give b, s and k, the slowest first.")
    for order in [given] if given else map("".join, itertools.permutations(sizes)):
        variable = raw_samples(path, hints.sample_type, [None, *(sizes[letter] for letter in order)])
        yield GridFile(variable, f"n{order}", Contents(path, [variable]), hints.fft_order)


def _lacks_the_sizes(path: Path, variable: Variable, hints: GridHints) -> InputError:
    return InputError(
        f"{path}: {variable} needs an axis of {hints.antennas or 'some'} antennas, one of 14 symbols for each slot, "
        f"and one of 12 subcarriers for each of up to {MAX_PRBS} PRBs. If it has guard bands, give --grid-prbs. "
        "For samples in time give --fft-size, or else name the axes with --grid-axes."
    )
