"""Transport blocks through the receiver: each UE sends one in each slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nagmimo_sim.channels.uplink import block_generator
from nagmimo_sim.coded.ldpc import DECODER_ITERATIONS
from nagmimo_sim.coded.transport import TransportCode, code_for
from nagmimo_sim.extra import sionna_version
from nagmimo_sim.montecarlo.counts import Count
from nagmimo_sim.montecarlo.experiment import Tally
from nagmimo_sim.montecarlo.slot_experiment import SlotExperiment
from nagmimo_sim.slots.cell import send


@dataclass(frozen=True)
class CodedSlotExperiment(SlotExperiment):
    measures = (("bler", "block"), ("ber", "bit"))

    @property
    def trials_per_group(self) -> int:
        return len(self.slot.ue)

    def describe_channel(self) -> dict[str, Any]:
        return super().describe_channel() | {"decoder_iterations": DECODER_ITERATIONS, "sionna": sionna_version()}

    def run_block(self, first: int, count: int, snrs: Sequence[float]) -> dict[float, Tally]:
        random = block_generator(self.seed, first)
        slots = self.slots(random, count)
        # All the blocks of one code go through it together. Every slot has as many of them.
        places: dict[TransportCode, list[tuple[int, int]]] = {}
        for drop, slot in enumerate(slots):
            for index, ue in enumerate(slot.ue):
                places.setdefault(code_for(slot, ue, DECODER_ITERATIONS), []).append((drop, index))
        blocks = {
            code: random.integers(2, size=(len(own), code.block_bits), dtype=np.uint8) for code, own in places.items()
        }
        words = {
            place: word
            for code, own in places.items()
            for place, word in zip(own, code.encode(blocks[code]), strict=True)
        }
        by_slot = [[words[drop, index] for index in range(len(slot.ue))] for drop, slot in enumerate(slots)]
        drawn = send(slots, by_slot, self.config, self.channel, random, first)

        def measured(llrs: list[list[Any]]) -> tuple[Count, ...]:
            wrong = [
                code.decode(np.stack([llrs[drop][index] for drop, index in own]))[0] != blocks[code]
                for code, own in places.items()
            ]
            failed = np.concatenate([bits.any(axis=1).reshape(count, -1) for bits in wrong], axis=1)
            return Count.of(failed), Count.of(np.concatenate([bits.reshape(count, -1) for bits in wrong], axis=1))

        return {
            snr: {label: measured(llrs) for label, llrs in self.received(drawn, first, snr).items()} for snr in snrs
        }
