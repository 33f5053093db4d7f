"""What a Monte Carlo run measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo import Config
from nagmimo_sim.baselines.catalogue import Detector
from nagmimo_sim.baselines.problem import KnownChannels, Problem
from nagmimo_sim.channels.mix import bits_of, dealt, sent_bits
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.channels.uplink import Uplink
from nagmimo_sim.montecarlo.counts import Count

#: For each detector, a count for each of the experiment's measures.
Tally = dict[str, tuple[Count, ...]]

_BLOCK_ENTRIES = 1 << 20
_MAX_BLOCK_FRAMES = 1024


@dataclass(frozen=True)
class Experiment:
    """An uncoded uplink. Its measures are bit and symbol errors, and its groups are the frames of a channel."""

    config: Config
    channel: Channel
    detectors: Mapping[str, Detector]
    seed: int
    llrs: bool = False  #: whether a tally ends with a count of missing information

    #: The name of each measure's rate, and of its trials. The first measure decides when to stop.
    measures = (("ber", "bit"), ("ser", "symbol"))

    def __post_init__(self) -> None:
        self.channel.check_for(is_receiver=False)

    @property
    def group(self) -> str:
        return "frame" if self.channel.coherence == 1 else "channel"

    @property
    def trials_per_group(self) -> int:
        return self.channel.coherence * int(bits_of(dealt(self.channel.mix, self.config)).sum())

    @property
    def groups_per_block(self) -> int:
        return max(1, self.frames_per_block // self.channel.coherence)

    @property
    def frames_per_block(self) -> int:
        """Depends on the system alone, since a block's frames depend on its size."""
        return max(1, min(_MAX_BLOCK_FRAMES, _BLOCK_ENTRIES // (self.config.antennas * self.config.users)))

    def describe(self) -> dict[str, Any]:
        """All that decides the counts of a block, as plain data."""
        return {
            "measure": self.measures[0][0],
            "seed": self.seed,
            "config": self.config.to_dict(),
            "channel": self.describe_channel(),
            "detectors": {label: detector.describe() for label, detector in self.detectors.items()},
        } | ({"llrs": True} if self.llrs else {})

    def describe_channel(self) -> dict[str, Any]:
        stored = self.channel.stored(self.config.antennas, self.config.users)
        return self.channel.model_dump(mode="json") | ({"sha256": stored.digest} if stored else {})

    def run_block(self, first: int, count: int, snrs: Sequence[float]) -> dict[float, Tally]:
        """A pure function. Every detector and every SNR gets the same channels, bits and noise."""
        config, shared = self.config, self.channel.coherence
        block = Uplink(config, self.channel).block(self.seed, first * shared, count * shared)
        channels, bits = KnownChannels(block.H), sent_bits(config, block.orders, block.levels)
        is_sent = None if block.orders is None else np.arange(bits.shape[-1]) < bits_of(block.orders)[..., None]

        def grouped(values: NDArray) -> NDArray:
            """One row for each channel, without what was not sent."""
            if is_sent is not None:
                values = values[is_sent if values.ndim == is_sent.ndim else is_sent[..., 0]]
            return values.reshape(count, -1)

        def measured(detector: Detector, problem: Problem) -> tuple[Count, ...]:
            decided, llrs = detector.both(problem) if self.llrs else (detector.bits(problem), None)
            wrong = decided != bits
            missing = Count() if llrs is None else Count.of_missing_information(grouped(llrs), grouped(bits))
            return Count.of(grouped(wrong)), Count.of(grouped(_any_bit(wrong))), *[missing] * self.llrs

        tallies: dict[float, Tally] = {}
        for snr in snrs:
            sent = block.at(snr)
            problem = Problem(
                config, channels, sent.y, sent.noise_var, self.seed, first * shared, sent.levels, sent.orders, shared
            )
            tallies[snr] = {label: measured(detector, problem) for label, detector in self.detectors.items()}
        return tallies


def _any_bit(wrong: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """NumPy's own ``any`` is slow along so short an axis."""
    return reduce(np.logical_or, np.moveaxis(wrong, -1, 0))
