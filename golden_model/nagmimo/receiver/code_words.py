"""From the detector's order, a subcarrier at a time, to the order in which each UE sent."""

import numpy as np
from numpy.typing import NDArray

from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.slot import Slot
from nagmimo.receiver.schedule import Stretch


class ByUe:
    """Collects a value for each resource element and layer, or with ``is_by_bit`` for each of its bits."""

    def __init__(self, slot: Slot, dtype: type, is_by_bit: bool = False, symbols: int | None = None) -> None:
        """It keeps only so many data ``symbols``, for a value that is the same on all."""
        self._slot, self._is_by_bit = slot, is_by_bit
        #: For each UE, (data symbols, its subcarriers, layers[, bits]).
        self.grids: list[NDArray] = [
            np.empty(
                (
                    symbols or len(slot.data_symbols),
                    PRB_SUBCARRIERS * ue.prbs,
                    ue.layers,
                    *[ue.bits_per_symbol] * is_by_bit,
                ),
                dtype,
            )
            for ue in slot.ue
        ]

    def add(self, stretch: Stretch, values: NDArray) -> None:
        """``values`` is (..., data symbols, users[, bits]), and its leading axes run over the subcarriers."""
        values = values.reshape(-1, *values.shape[-2 - self._is_by_bit :]).swapaxes(0, 1)
        for index, users in stretch.users():
            grid, first = self.grids[index], stretch.subcarriers.start - self._slot.ue[index].subcarriers.start
            grid[:, first : first + values.shape[1]] = values[: len(grid), :, users, *map(slice, grid.shape[3:])]

    def as_sent(self, index: int) -> NDArray:
        mask, grid = self._slot.data_mask(self._slot.ue[index].prbs), self.grids[index]
        return (grid if mask.all() else grid[mask]).ravel()


def descrambled(llrs: NDArray, slot: Slot, index: int) -> NDArray[np.float64]:
    """One UE's LLRs, given in the order sent."""
    return llrs.ravel() * (1 - 2 * slot.scrambling(slot.ue[index]).view(np.int8)) + 0.0
