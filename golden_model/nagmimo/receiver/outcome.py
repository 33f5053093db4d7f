"""The host's work once a slot is detected: it orders and descrambles the LLRs, and says how each UE fared."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from nagmimo.errors import PilotWarning
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.slot import Slot
from nagmimo.numerics.trace import Trace
from nagmimo.qam import constellation
from nagmimo.receiver.code_words import ByUe, descrambled
from nagmimo.receiver.measurements import Measurements
from nagmimo.receiver.misplaced import misplacement
from nagmimo.receiver.presence import CONVINCING, is_silent
from nagmimo.receiver.result import SlotResult, UeResult
from nagmimo.receiver.schedule import Stretch
from nagmimo.receiver.sinr import calibrated, in_decibels


class Outcome:
    def __init__(self, grid: NDArray, slot: Slot) -> None:
        self._grid, self._slot = grid, slot
        self._llrs, self._symbols = ByUe(slot, np.float64, is_by_bit=True), ByUe(slot, np.complex128)
        self._sinr = ByUe(slot, np.float64)
        self.measured = Measurements(slot, grid.shape[2] // PRB_SUBCARRIERS)

    def add(self, stretch: Stretch, subcarrier: int, llrs: NDArray, symbols: NDArray, sinr: NDArray) -> None:
        """Each is (subcarriers, data symbols, users, ...), from that subcarrier of the grid on."""
        for collected, values in ((self._llrs, llrs), (self._symbols, symbols), (self._sinr, sinr)):
            collected.add(stretch, subcarrier, values)

    def result(self, diagnose: bool, saturations: dict[str, int], trace: Trace | None = None) -> SlotResult:
        sinrs = [(own[0] + own[-1]) / 2 for own in self._sinr.grids]
        ues = [self._of_ue(index, sinrs) for index in range(len(self._slot.ue))]
        notes = list(self._misplaced_pilots(ues)) if diagnose else []
        for note in notes:
            warnings.warn(note, PilotWarning, stacklevel=3)
        return SlotResult(ues, self.measured.noise, self.measured.interference, saturations, notes, trace)

    def _of_ue(self, index: int, sinrs: list[NDArray]) -> UeResult:
        slot, ue, measured, symbols = self._slot, self._slot.ue[index], self.measured, self._symbols.grids[index]
        silent = is_silent(self._grid, slot, index, symbols, sinrs, measured.likeness(index))
        word = descrambled(self._llrs.as_sent(index), slot, index)
        fitted = calibrated(sinrs[index], symbols, slot.data_mask(ue.prbs), constellation(ue.qam))
        return UeResult(
            ue.rnti,
            np.zeros_like(word) if silent else word,
            self._symbols.as_sent(index),
            *in_decibels(fitted * (not silent), ue.prbs),
            np.nan if silent else measured.timing_offset_us(index),
            np.nan if silent else measured.frequency_offset_hz(index),
            silent,
        )

    def _misplaced_pilots(self, ues: list[UeResult]) -> Iterator[str]:
        grid, slot, measured = self._grid, self._slot, self.measured
        for index, (ue, result) in enumerate(zip(slot.ue, ues, strict=True)):
            own = slice(ue.start_prb, ue.end_prb)
            is_disturbed = bool(measured.interference[own].sum() > measured.noise[own].sum())
            # With wrong pilots a UE can pass for present, and its own signal then counts as interference.
            is_doubtful = is_disturbed and measured.likeness(index) < CONVINCING
            if result.silent or is_doubtful:
                yield from filter(None, [misplacement(grid, slot, index, is_disturbed and result.silent)])
