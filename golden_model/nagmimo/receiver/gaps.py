"""Samples that say nothing: those that were lost on their way, and the DC subcarrier's."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.slot import Slot
from nagmimo.receiver.schedule import Stretch


def without_the_lost(grid: NDArray, missing: NDArray | None, stretch: Stretch) -> Iterator[tuple[NDArray, NDArray]]:
    """Grids, each with the data symbols that are to be detected from it, by their places among them.

    A zero in place of a sample would be taken at its word. But an antenna that is all zeros in a group counts as dead,
    and so each symbol is detected with the antennas that have it and all pilots.
    """
    slot, every = stretch.slot, np.arange(len(stretch.slot.data_symbols))
    if missing is None or not missing[:, slot.allocated_symbols][..., stretch.prbs].any():
        yield grid, every
        return
    lost: Any = missing[..., stretch.prbs].reshape(*missing.shape[:2], stretch.groups, -1).any(axis=-1)
    dead = lost[:, slot.data_symbols] | lost[:, slot.pilot_symbols].any(axis=1, keepdims=True)
    kinds, kind_of = np.unique(dead, axis=1, return_inverse=True)
    own = np.zeros(grid.shape, np.result_type(grid, np.complex64))
    is_lost = lost.repeat(PRB_SUBCARRIERS * stretch.width, axis=-1)
    for kind in np.argsort(kinds.sum(axis=(0, 2)), kind="stable"):
        is_dead = kinds[:, [kind]].repeat(PRB_SUBCARRIERS * stretch.width, axis=-1)
        own[..., stretch.subcarriers] = np.where(is_lost | is_dead, 0, grid[..., stretch.subcarriers])
        yield own, every[kind_of.ravel() == kind]


def without_dc(grid: NDArray, slot: Slot) -> NDArray:
    """Its data are cleared, and its pilots follow from the nearest ones with the same cover code."""
    if (dc := slot.dc_subcarrier) is None or dc >= grid.shape[2]:
        return grid
    grid, symbols = grid.astype(np.result_type(grid, np.complex64)), np.array(slot.pilot_symbols)
    grid[..., dc] = 0
    for ue in slot.ue:
        for port in ue.ports:
            if dc in (places := slot.pilot_subcarriers(ue, port)):
                at = int(np.searchsorted(places, dc))
                signs = slot.pilots(ue, range(ue.start_prb, ue.end_prb))[:, at % 2 :: 2]
                channels = grid[:, symbols[:, None], places[at % 2 :: 2]] / signs
                turn = np.exp(1j * np.angle(np.vdot(channels[..., :-1], channels[..., 1:])))
                steps = [step for step in (-1, 1) if 0 <= at // 2 + step < signs.shape[1]]
                guess = np.mean([channels[..., at // 2 + step] / turn**step for step in steps], axis=0)
                grid[:, symbols, dc] = guess * signs[:, at // 2]
    return grid
