"""Both ends of the HARQ processes, each of which is known by its UE's RNTI and its number."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.errors import InputError
from nagmimo.nr.slot import Slot, Ue
from nagmimo.ulsch.ldpc import ITERATIONS

# The code is imported where it is used, so that importing nagmimo does not load Numba.
if TYPE_CHECKING:
    from nagmimo.ulsch.transport import TransportCode


class Sent(NamedTuple):
    block: NDArray[np.uint8]
    code_word: NDArray[np.uint8]  #: not yet scrambled


class Decoded(NamedTuple):
    bits: NDArray[np.uint8]
    passed: bool
    uci_llrs: dict[str, NDArray]
    is_alone: bool  #: there was no earlier transmission to add it to
    passed_earlier: bool  #: only an earlier transmission of the block passed


def _continues(ue: Ue, code: TransportCode) -> bool:
    return not ue.new_data and ue.tb_bytes in (None, code.block_bits // 8)


class Sender:
    """Sends random transport blocks, and each again where a grant has ``new_data = false``. UCI is random bits."""

    def __init__(self) -> None:
        self._kept: dict[tuple[int, int], tuple[TransportCode, NDArray[np.uint8]]] = {}

    def send(self, slot: Slot, ue: Ue, random: np.random.Generator) -> Sent:
        from nagmimo.ulsch.transport import TransportCode
        from nagmimo.ulsch.uci import Layout

        slot, key = slot.of(ue), (ue.rnti, ue.harq_process)
        if key not in self._kept or not _continues(ue, self._kept[key][0]):
            code = TransportCode.of(slot, ue)
            self._kept[key] = code, random.integers(2, size=code.block_bits, dtype=np.uint8)
        code, block = self._kept[key]
        layout = Layout(slot, ue, code)
        word = code.encode(block, ue, layout.data_bits)
        if layout.uci:
            word = layout.joined(word, random.integers(2, size=slot.code_word_bits(ue), dtype=np.uint8))
        return Sent(block, word)


@dataclass
class _Process:
    code: TransportCode
    #: The sum of all transmissions, and then, if the UE seemed silent in any, the sum of the others.
    sums: list[NDArray[np.int16]] = field(default_factory=list)
    block: NDArray[np.uint8] | None = None  #: once it has passed

    def add(self, llrs: NDArray, ue: Ue, silent: bool) -> None:
        self.sums = self.sums or [self.code.no_soft_bits()]
        if silent and len(self.sums) == 1:
            self.sums.append(self.sums[0].copy())
        for soft in self.sums[:1] if silent else self.sums:
            self.code.add_llrs(soft, llrs, ue)

    def decode(self, iterations: int) -> tuple[NDArray[np.uint8], bool]:
        guesses = []
        for soft in self.sums:
            bits, passed = self.code.decode(soft, iterations)
            if passed:
                self.block, self.sums = bits, []
                return bits, True
            guesses.append(bits)
        return guesses[0], False


class Harq:
    """The soft bits of the blocks that have not yet passed. Give the same one to each slot, in their order."""

    def __init__(self, iterations: int = ITERATIONS) -> None:
        self._iterations = iterations
        self._processes: dict[tuple[int, int], _Process] = {}

    def decode(self, slot: Slot, ue: Ue, llrs: NDArray, silent: bool = False) -> Decoded:
        """``llrs`` are a whole code word's, descrambled, as log P(1) / P(0)."""
        from nagmimo.ulsch.transport import TransportCode
        from nagmimo.ulsch.uci import Layout

        if np.shape(llrs) != (length := slot.code_word_bits(ue),) or np.isnan(llrs).any():
            raise InputError(f"The LLRs of rnti {ue.rnti} have shape {np.shape(llrs)}. Give {length:,}, with no NaN.")
        slot, process = slot.of(ue), self._processes.get((ue.rnti, ue.harq_process))
        is_new = process is None or not _continues(ue, process.code)
        if process is None or is_new:
            process = _Process(TransportCode.of(slot, ue))
        data, uci = Layout(slot, ue, process.code).split(np.asarray(llrs))
        process.add(data, ue, silent)
        self._processes[ue.rnti, ue.harq_process] = process
        bits, passed = process.decode(self._iterations)
        if process.block is None:
            return Decoded(bits, False, uci, is_new, False)
        return Decoded(process.block, True, uci, is_new, not passed)
