"""Frames for a detector that is told of the interferers and of its channel's slope."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import nagmimo
from nagmimo import Config, InputError
from nagmimo_sim.channels.gaussian import gaussian
from nagmimo_sim.channels.mix import bits_of, sent_bits, sent_symbols
from nagmimo_sim.channels.models import Cell, Channel
from nagmimo_sim.channels.paths import doppler_hz
from nagmimo_sim.channels.uplink import Uplink, block_generator
from nagmimo_sim.montecarlo.counts import Count
from nagmimo_sim.montecarlo.experiment import Experiment, Tally

#: A block lasts for half a slot at 30 kHz.
_BLOCK_SECONDS = 0.25e-3
_SERVED = "interferers", "inr_db", "speed_kmh"


@dataclass(frozen=True)
class KnownCellExperiment(Experiment):
    """Its detectors are the model's designs. The interferers' channels and the slope are Rayleigh."""

    detectors: Any

    def __post_init__(self) -> None:
        self.channel.model_copy(update={name: Cell.model_fields[name].default for name in _SERVED}).check_for(False)
        if self.channel.interferers > (columns := self.config.to_dict()["interference_columns"]):
            raise InputError(f"The design has interference_columns = {columns}. Give no more interferers than that.")

    def frames(self, first: int, count: int, snr_db: float) -> tuple[dict[str, Any], NDArray]:
        """The arguments of :func:`nagmimo.detect` for ``count`` blocks, and the bits that were sent."""
        config, channel, shared = self.config, self.channel, self.channel.coherence
        sent = Uplink(config, channel).frames(snr_db, self.seed, first * shared, count * shared)
        random, sources = block_generator(self.seed ^ 1, first), channel.interferers
        y, qam = sent.y.reshape(count, shared, -1), None if sent.orders is None else sent.orders[::shared, None]
        given = {"H": sent.H[::shared, None], "noise_var": sent.noise_var, "qam": qam, "first_frame": first * shared}
        if sources:
            power = sent.noise_var * 10 ** (channel.inr_db / 10)
            given["interference"] = N = gaussian(random, (count, 1, config.antennas, sources), power)
            y = y + (N @ gaussian(random, (count, shared, sources, 1), 1))[..., 0]
        if config.to_dict()["drift_rounds"]:
            power = (2 * np.pi * doppler_hz(channel.speed_kmh)) ** 2 / 2 / config.antennas
            given["slope"] = slope = gaussian(random, (count, 1, config.antennas, config.users), power)
            given["time"] = time = _BLOCK_SECONDS * random.uniform(-0.5, 0.5, (count, shared))
            x = sent_symbols(config, sent.orders, sent.levels).reshape(count, shared, -1, 1)
            y = y + time[..., None] * (slope @ x)[..., 0]
        bits = sent_bits(config, sent.orders, sent.levels).reshape(count, shared, config.users, -1)
        return given | {"y": y, "seed": self.seed, "in_passes": False}, bits

    def run_block(self, first: int, count: int, snrs: Sequence[float]) -> dict[float, Tally]:
        return {snr: self._tally(*self.frames(first, count, snr)) for snr in snrs}

    def _tally(self, given: dict[str, Any], bits: NDArray) -> Tally:
        widths = bits_of(np.asarray(self.config.qam if given["qam"] is None else given["qam"]))
        is_sent, tally = np.broadcast_to(np.arange(bits.shape[-1]) < widths[..., None], bits.shape), Tally()
        for label, model in self.detectors.items():
            result = nagmimo.detect(
                **given, config=model.config, arithmetic=model.arithmetic, backend="kernel", threads=1
            )
            llrs, sent = (one[is_sent].reshape(len(bits), -1) for one in (np.asarray(result.llrs), bits))
            llrs = model.config.convention.sign * llrs
            tally[label] = Count.of((llrs > 0) != sent), Count.of_missing_information(llrs, sent)
        return tally


def is_known_cell(config: Config, channel: Channel) -> bool:
    return channel.needs_receiver and not (config.is_receiver or config.is_plain)
