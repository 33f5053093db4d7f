"""Finds the carrier in a grid that has guard bands, or in samples in time."""

from dataclasses import replace
from pathlib import Path

from nagmimo import InputError, Slot
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.ofdm import LEAST_FFT
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo_sim.datafiles.containers import is_raw
from nagmimo_sim.datafiles.formats.variable import letters_of
from nagmimo_sim.datafiles.grid_evidence import carrier_prbs, has_pilots
from nagmimo_sim.datafiles.grids import EXAMINED, GridFile, GridHints, is_possible, raw_samples, shows
from nagmimo_sim.datafiles.time_samples import demodulated, time_orders
from nagmimo_sim.datafiles.variables import Contents, Role

SAMPLES = Role("samples", "--grid-var", ("rxwaveform", "waveform", "samples", "iq"), ("y", "rx", "received"))
#: The carrier's width is looked for in so many slots of samples in time, of which some may be idle.
_EXAMINED_IN_TIME = 20
MAX_FFT = 8192


def less_guard_bands(every: list[GridFile], slot: Slot, hints: GridHints) -> list[GridFile]:
    """The possible readings. Where none shows pilots, those that do so between guard bands."""
    if prbs := hints.grid_prbs:
        wide = [one for one in every if one.size("k") >= PRB_SUBCARRIERS * prbs]
        every = [replace(one, prbs=prbs) if one.size("k") > PRB_SUBCARRIERS * prbs else one for one in wide]
    found = [one for one in every if is_possible(one, hints)]
    needed = PRB_SUBCARRIERS * slot.prbs
    guarded = [
        one
        for one in every
        if needed < one.size("k") <= MAX_FFT and not prbs and is_possible(replace(one, prbs=slot.prbs), hints)
        if one.size("k") % PRB_SUBCARRIERS or not one.size("k") % LEAST_FFT
    ]
    if not guarded or any(shows(has_pilots, one, slot) for one in found):
        return found
    for is_swapped in dict.fromkeys([hints.fft_order, True]):
        carriers = [_carrier(replace(one, fft_order=is_swapped), slot, EXAMINED) for one in guarded]
        if any(carriers):
            return list(filter(None, carriers))
    return [one for one in found if one.size("k") >= needed]


def _carrier(file: GridFile, slot: Slot, grids: int) -> GridFile | None:
    widths = (carrier_prbs(file.read(number), slot) for number in range(min(file.count, grids)))
    return next((replace(file, prbs=prbs) for prbs in widths if prbs), None)


def in_time(path: Path, slot: Slot, hints: GridHints, fft_size: int) -> GridFile:
    given = hints.grid_axes and letters_of(hints.grid_axes)
    if hints.sample_type is not None and is_raw(path):
        if hints.antennas is None:
            raise InputError(f"{path} has raw samples, which do not tell their sizes. Give --antennas.")
        shapes = {"tb": [None, hints.antennas], "bt": [hints.antennas, None]}
        orders = [order for order in shapes if order == (given or "").removesuffix("c")] or list(shapes)
        stored = [(raw_samples(path, hints.sample_type, shapes[order]), order) for order in orders]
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
        if hints.grid_prbs and shows(has_pilots, own := replace(reading, prbs=prbs), slot):
            return own
        if not hints.grid_prbs and (found := _carrier(reading, slot, _EXAMINED_IN_TIME)):
            return found
    doubt = (
        f"No pilots show how wide the carrier in {path} is, so it is taken to end with the last UE. Check --fft-size "
        "and that the samples start with a slot, and give --grid-prbs."
    )
    return replace(readings[0], prbs=prbs, warnings=readings[0].warnings + (doubt,) * (not hints.grid_prbs))
