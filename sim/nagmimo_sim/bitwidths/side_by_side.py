"""Narrow slots that lie side by side in one grid, since one alone would take mostly Python's time."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo import Config, Slot
from nagmimo.receiver.pipeline import receive_llrs
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.montecarlo.slot_experiment import SlotExperiment
from nagmimo_sim.slots.cell import DrawnSlot

#: Slots times antennas in a grid.
_ANTENNAS, _MOST_SLOTS = 256, 64
#: Each design of a sweep sees the same grids, and drawing one takes longer than receiving it. These take 170 MB.
_KEPT_GRIDS = 64


class SideBySideExperiment(SlotExperiment):
    """Its detectors are the model's designs. Each slot is one group, with a drop of its own, and is estimated alone."""

    @property
    def groups_per_block(self) -> int:
        return int(np.clip(_ANTENNAS // self.config.antennas, 1, _MOST_SLOTS))

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"side_by_side": self.groups_per_block}

    def slots(self, random: np.random.Generator, count: int) -> list[Slot]:
        slot = self.slot
        return [slot.model_copy(update={"grid_start_prb": slot.prbs * place}) for place in range(count)]

    def draw(self, first: int, count: int) -> list[DrawnSlot]:
        return kept_slots(self.config, self.channel, self.seed, first, count, self.describe_channel().get("sha256"))

    def received(self, drawn: Sequence[DrawnSlot], first: int, snr: float) -> dict[str, list[list[NDArray]]]:
        slot, grid = drawn[0].slot, np.concatenate([one.at(snr) for one in drawn], axis=2)
        wide, mask = (
            slot.replace(ue=[ue.replace(prbs=ue.prbs * len(drawn)) for ue in slot.ue]),
            slot.data_mask(slot.prbs),
        )
        signs = [1.0 - 2 * slot.scrambling(ue) for ue in slot.ue]

        def code_words(model: Any) -> list[list[NDArray]]:
            seed = (self.seed + first) % 2**64
            llrs = receive_llrs(grid, wide, model.config, seed, model.arithmetic == "fixed", apart=True)
            by_slot = (np.stack(np.split(own, len(drawn), axis=1))[:, mask] for own in llrs.grids)
            words = (own.reshape(len(drawn), -1) * model.config.convention.sign for own in by_slot)
            return [list(ues) for ues in zip(*map(np.multiply, words, signs), strict=True)]

        return {label: code_words(model) for label, model in self.detectors.items()}


@lru_cache(maxsize=_KEPT_GRIDS)
def kept_slots(
    config: Config, channel: Channel, seed: int, first: int, count: int, digest: str | None
) -> list[DrawnSlot]:
    """The ``digest`` tells a file of channels from a later one with its name."""
    return SlotExperiment.draw(SideBySideExperiment(config, channel, {}, seed), first, count)


def has_narrow_slots(config: Config, channel: Channel) -> bool:
    """Those that a receiver gets by default."""
    return config.is_receiver and channel.slot is None and not channel.mix
