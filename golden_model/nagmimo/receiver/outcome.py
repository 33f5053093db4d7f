"""The host's work once a slot is detected: it orders and descrambles the LLRs, and says how each UE fared."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from nagmimo.nr.slot import Slot
from nagmimo.numerics.trace import Trace
from nagmimo.qam import constellation
from nagmimo.receiver.code_words import ByUe, descrambled
from nagmimo.receiver.misplaced import Find, misplacement
from nagmimo.receiver.offsets import offset_warning
from nagmimo.receiver.presence import CONVINCING, SIGNIFICANT, is_silent
from nagmimo.receiver.result import SlotResult, UeResult
from nagmimo.receiver.schedule import Stretch
from nagmimo.receiver.sinr import calibrated, in_decibels


class Measured(Protocol):
    """What a front end tells of each PRB, and of the UE with an index."""

    noise: NDArray[np.float64]
    interference: NDArray[np.float64]

    def likeness(self, index: int) -> float:
        """The evidence that its pilots are there, as minus the logarithm of its chance."""

    def timing_offset_us(self, index: int) -> float: ...

    def frequency_offset_hz(self, index: int) -> float: ...


class Outcome:
    def __init__(self, grid: NDArray, slot: Slot, measured: Measured, places: Sequence[int] = ()) -> None:
        """``places`` are what warnings call the UEs, if that is not their index."""
        self.grid, self.slot = grid, slot
        self._llrs, self._symbols = ByUe(slot, np.float64, is_by_bit=True), ByUe(slot, np.complex128)
        self._sinr = ByUe(slot, np.float64)
        self._measured, self.places = measured, places or range(len(slot.ue))
        #: By UE, once there is a result: the settings that fit its pilots, and the bits a symbol that they promise.
        self.finds: dict[int, list[Find]] = {}
        self.promised: dict[int, float] = {}

    def add(self, stretch: Stretch, subcarrier: int, llrs: NDArray, symbols: NDArray, sinr: NDArray) -> None:
        """Each is (subcarriers, data symbols, users, ...), from that subcarrier of the grid on."""
        for collected, values in ((self._llrs, llrs), (self._symbols, symbols), (self._sinr, sinr)):
            collected.add(stretch, subcarrier, values)

    def result(self, diagnose: bool, saturations: dict[str, int], trace: Trace | None = None) -> SlotResult:
        sinrs = [(own[0] + own[-1]) / 2 for own in self._sinr.grids]
        ues = [self._of_ue(index, sinrs, diagnose) for index in range(len(self.slot.ue))]
        return SlotResult(ues, self._measured.noise, self._measured.interference, saturations, trace)

    def name(self, index: int) -> str:
        return f"UE {self.places[index]} (rnti {self.slot.ue[index].rnti})"

    def _of_ue(self, index: int, sinrs: list[NDArray], diagnose: bool) -> UeResult:
        slot, ue, measured, symbols = self.slot, self.slot.ue[index], self._measured, self._symbols.grids
        silent = is_silent(self.grid, slot, index, symbols, sinrs, measured.likeness(index))
        # Where there is no sample, a zero says nothing of the noise.
        mask = slot.data_mask(ue.prbs)
        heard = mask & symbols[index].any(axis=-1)
        fitted = calibrated(sinrs[index], symbols[index], heard if heard.any() else mask, constellation(ue.qam))
        offsets = measured.timing_offset_us(index), measured.frequency_offset_hz(index)
        self.promised[index] = float(np.mean(np.log2(1 + sinrs[index])))
        warning = self._about_its_pilots(index, silent) if diagnose else None
        if diagnose and not (warning or silent):
            warning = offset_warning(slot, ue, symbols[index], *offsets)
        if slot.dc_subcarrier in range(ue.subcarriers.start, ue.subcarriers.stop):
            self._llrs.grids[index][:, slot.dc_subcarrier - ue.subcarriers.start] = 0
        return UeResult(
            ue.rnti,
            descrambled(self._llrs.as_sent(index), slot, index),
            self._symbols.as_sent(index),
            *in_decibels(fitted, ue.prbs),
            offsets,
            silent,
            warning and f"{self.name(index)} {warning}",
        )

    def _about_its_pilots(self, index: int, silent: bool) -> str | None:
        ue, measured = self.slot.ue[index], self._measured
        own = slice(ue.start_prb, ue.end_prb)
        is_disturbed = bool(measured.interference[own].sum() > measured.noise[own].sum())
        # With wrong pilots a UE can pass for present, and its own signal then counts as interference.
        is_doubtful = measured.likeness(index) < (CONVINCING if is_disturbed else SIGNIFICANT)
        if not (silent or is_doubtful):
            return None
        warning, self.finds[index] = misplacement(self.grid, self.slot, index, is_disturbed and silent)
        return warning
