"""What the samples tell of a file of grids: how its slots are numbered, and which axis counts antennas."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from nagmimo import Slot
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.slot_rules import MAX_PRBS
from nagmimo.receiver.misplaced import slot_number_fits

#: Evidence beyond doubt, in nats.
CLEAR = 9
#: So many antennas of a grid are looked at, on so many PRBs.
_ANTENNAS, _PRBS = 24, 32
#: Antennas hear the same data if their likeness passes that of noise by so many standard deviations.
_DEVIATIONS = 6
#: An antenna hears a UE well if its pilots give this share of the evidence that they can.
_WELL_HEARD = 0.3


def numbering(fits: Mapping[int, NDArray], slot: Slot) -> tuple[int, int]:
    """The first grid's slot number, and the step to the next, from some grids' :func:`slot_number_fits`.

    Where they leave it open, the first has the slot's own number and the step is one.
    """
    scores = _by_first_and_step(fits, slot)
    scores[slot.slot] += 2
    scores[:, 1] += 1
    first, step = np.unravel_index(scores.argmax(), scores.shape)
    return int(first), int(step)


def has_pilots(grid: NDArray, slot: Slot) -> bool:
    """Those of any slot number."""
    return bool(max(slot_number_fits(one, slot).max() for one in (grid[None], grid[:_ANTENNAS, None])) > CLEAR)


def carrier_prbs(grid: NDArray, slot: Slot) -> int | None:
    """The width of the carrier in the middle of the subcarriers, if its pilots show one."""
    needed, widths = PRB_SUBCARRIERS * slot.prbs, range(slot.prbs, min(MAX_PRBS, grid.shape[2] // PRB_SUBCARRIERS) + 1)
    firsts = [between_guards(grid.shape[2], prbs).start for prbs in widths]
    fits = [slot_number_fits(grid[None, :_ANTENNAS, :, first : first + needed], slot).max() for first in firsts]
    return widths[np.argmax(fits)] if max(fits, default=0) > CLEAR else None


def between_guards(subcarriers: int, prbs: int) -> slice:
    first = subcarriers // 2 - PRB_SUBCARRIERS * prbs // 2
    return slice(first, first + PRB_SUBCARRIERS * prbs)


def are_slots(grid: NDArray, slot: Slot) -> bool:
    """Whether what was read as the antennas of one grid are slots of one antenna."""
    fits = slot_number_fits(grid[:_ANTENNAS, None], slot)
    scores = _by_first_and_step(dict(enumerate(fits)), slot)
    if scores.max() > 1.2 * scores[:, 0].max() + CLEAR:
        return True
    # Slots may all have one number. But more antennas than layers cannot each hear them well, and share nothing.
    terms = slot.ue[0].prbs * slot.pattern.pilots_per_prb * len(slot.dmrs_symbols)
    is_heard = fits.max(axis=1).min() > _WELL_HEARD * terms
    return bool(is_heard and len(fits) > slot.layers_by_prb.max() and not share_data(grid, slot))


def share_data(grid: NDArray, slot: Slot) -> bool:
    """Whether its antennas hear the same data symbols, as those of one slot do."""
    symbols = [symbol for symbol in slot.data_symbols if symbol not in slot.dmrs_symbols] or slot.data_symbols
    prbs = np.flatnonzero(slot.layers_by_prb[: grid.shape[2] // PRB_SUBCARRIERS])[:_PRBS]
    places = PRB_SUBCARRIERS * prbs[:, None] + np.arange(PRB_SUBCARRIERS)
    # (PRBs, antennas, resource elements)
    samples = np.concatenate([grid[:_ANTENNAS, symbol, places] for symbol in symbols], axis=2).swapaxes(0, 1)
    phases = np.exp(1j * np.angle(np.nan_to_num(samples))) * (samples != 0)
    row, column = np.tril_indices(phases.shape[1], -1)
    # By chance each is exponential, with a mean of one.
    likeness = np.abs((phases @ phases.conj().swapaxes(1, 2))[:, row, column]) ** 2 / phases.shape[2]
    return bool(likeness.sum() > likeness.size + _DEVIATIONS * np.sqrt(likeness.size))


def _by_first_and_step(fits: Mapping[int, NDArray], slot: Slot) -> NDArray[np.float64]:
    first, step = np.indices((slot.slots_per_frame,) * 2)
    return np.sum([0.0 * first, *(own[(first + step * place) % len(own)] for place, own in fits.items())], axis=0)
