"""The beats that the model expects of the hardware for a group."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm import du, sums
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.detection import decide
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.gram.link.packets import Packet, chunk_of, result_beats, sums_packet, words_of
from nagmimo.gram.link.segments import REPORTS
from nagmimo.gram.link.words import BLANK_EXPONENT, Kind
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.numerics.value import BlockFloat, Value
from nagmimo.receiver.front_end.arithmetic import Numbers
from nagmimo.receiver.link.groups import Group
from nagmimo.receiver.link.words import ReceiverWords
from nagmimo.receiver.probed.estimator import estimate
from nagmimo.receiver.probed.filters import DEROTATED_POWER
from nagmimo.receiver.probed.frames import WEIGHT_EXPONENTS, frames_of
from nagmimo.receiver.probed.judgement import LEAST_POWER
from nagmimo.receiver.probed.plan import time_blocks
from nagmimo.receiver.probed.rounding import Rounding
from nagmimo.receiver.samples import digitise


class Expected:
    """The DUs that have their bit in ``lacks`` have samples of zero."""

    def __init__(self, group: Group, lacks: int = 0) -> None:
        self._group, self._lacks, self._config = group, lacks, group.config
        config, stretch, self._words = group.config, group.stretch, ReceiverWords(group.config)
        self._arithmetic = FixedArithmetic(config.signal_formats)
        self._rounding = Rounding(self._arithmetic)
        values = group.as_taken()
        values[[unit for unit in range(config.clusters) if lacks >> unit & 1]] = 0
        grid = np.zeros((config.antennas, SYMBOLS_PER_SLOT, stretch.subcarriers.stop), complex)
        by_antenna = values.swapaxes(1, 2).reshape(config.antennas, stretch.slot.symbols, -1)
        grid[:, stretch.slot.allocated_symbols, stretch.subcarriers] = by_antenna
        self.estimates = estimate(
            self._rounding, digitise(Numbers(self._arithmetic), grid, stretch, config), stretch, config
        )
        #: Of each result: its subcarrier in the group, and its place among the data symbols.
        self._subcarrier, self._symbol = np.divmod(np.arange(group.results), int(group.for_cu["data_symbol_count"]))
        self._frames = self._subcarrier * time_blocks(stretch, config)[0].size + self._symbol

    def results(self, seed: int) -> list[Packet]:
        config, words, descriptor = self._config, self._words, self._group.for_cu
        chunk = chunk_of(config, **self.arguments())
        indices = (int(descriptor["first_frame"]) + np.arange(len(chunk))) % 2**32
        llrs, pull, energy = (one[self._frames] for one in decide(config, self._arithmetic, chunk, seed, indices)[0])
        equalised = words.detector.equalised.pack_bytes(np.concatenate([pull.raw, energy.raw[..., None]], axis=-1))
        beats = result_beats(config, config.convention.sign * llrs.real(), equalised[:, :, 0])
        shared = {"lacks": self._lacks, "ports": sum(int(x) << 4 * user for user, x in enumerate(descriptor["ports"]))}
        for name, power in sums.totals(self._arithmetic, self._reports()).items():
            if name != "crowding":
                shared[name] = int(power.mantissa.raw.flat[0])
                shared[f"{name}_exponent"] = max(power.exponent.item(), BLANK_EXPONENT)
        users = [
            words.result_user.pack(
                ends_block=int(index == len(beats) - 1),
                subcarrier=int(descriptor["first_subcarrier"]) + int(self._subcarrier[index]),
                symbol=int(descriptor["data_symbols"][self._symbol[index]]),
                **shared,
            )
            for index in range(len(beats))
        ]
        tag = int(descriptor["tag"])
        return [Packet(words_of(one), [user] * config.tiles, tag) for one, user in zip(beats, users, strict=True)]

    def messages(self, unit: int) -> list[Packet]:
        """Of one DU."""
        config, length = self._config, int(self._group.for_du["block_length"])
        chunk, packets = chunk_of(config, **self.arguments(is_weighted=not config.rejects_jointly)), []
        sent = {name: one[:, unit] for name, one in sums.messages(config, self._arithmetic, chunk).items()}
        sent |= {name: one[np.zeros(len(chunk), int), unit] for name, one in self._reports().items()}
        for frame, symbol in zip(self._frames, self._symbol, strict=True):
            kinds = [Kind.GRAM] * int(symbol % length == 0)
            kinds.append(Kind.LAST_VECTOR if frame == self._frames[-1] else Kind.VECTOR)
            packets += [sums_packet(config, 1, kind, sent, frame) for kind in kinds]
        return packets

    def arguments(self, is_weighted: bool = True) -> dict[str, Any]:
        """Of :func:`nagmimo.detect`. With joint rejection a DU leaves it to the CU to weigh the columns."""
        config, estimates = self._config, self.estimates
        if not estimates.stretch.ues:
            estimates = replace(estimates, terms=[[0 * estimates.samples.of_pilots[:, :, 0]]])
        if not is_weighted:
            neutral = np.full_like(estimates.noise.crowding, WEIGHT_EXPONENTS.index(0))
            estimates = replace(estimates, noise=estimates.noise._replace(crowding=neutral))
        [arguments] = frames_of(self._rounding, estimates, config)
        return arguments

    def _reports(self) -> sums.Sums:
        """(1, DUs, 1, 2) each."""
        (floor, total, crowding), spare = self.estimates.noise, self._words.spare_bits
        is_heard, fraction = total > LEAST_POWER, self._config.formats.matched.fraction
        pairs: list[tuple[NDArray, NDArray]] = [(np.stack([crowding > 0, crowding > 1], axis=-1), 0 * crowding)]
        for power in (floor, total):
            mantissa, exponent = np.frexp(power / DEROTATED_POWER)
            bits = CONSTANTS["mantissa"].fraction + spare
            exponent = np.where(is_heard, exponent + 2 * self.estimates.samples.exponents - bits, du.BLANK)
            pairs.append((np.floor(np.ldexp(mantissa * is_heard, bits))[..., None] * [1, 0], exponent))
        return {
            name: BlockFloat(Value(raw[:, :, None].astype(np.int64), fraction), exponent[..., None, None])
            for name, (raw, exponent) in zip(REPORTS, pairs, strict=True)
        }
