"""Random symbols sent over a channel, with noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo.design.system import System
from nagmimo_sim.channels.models import Channel, gaussian

MAX_SNR_DB = 100


@dataclass(frozen=True)
class SentFrames:
    H: NDArray[np.complex64]  #: (frames, antennas, users), as the receiver knows it
    y: NDArray[np.complex64]  #: (frames, antennas)
    levels: NDArray[np.uint8]  #: (frames, users, 2), what was sent
    noise_var: float


@dataclass(frozen=True)
class Link:
    """SNR is the mean received signal power over the noise power, at one antenna."""

    system: System
    channel: Channel

    def frames(self, snr_db: float, seed: int, first: int, count: int) -> SentFrames:
        """A pure function of its arguments. Only the size of the noise depends on ``snr_db``."""
        if not -MAX_SNR_DB <= snr_db <= MAX_SNR_DB:
            raise InputError(f"An SNR of {snr_db} dB is out of range. Give one from {-MAX_SNR_DB} to {MAX_SNR_DB}.")
        antennas, users, qam = self.system.antennas, self.system.users, self.system.constellation
        random = np.random.Generator(np.random.SFC64([seed, first]))
        H = self.channel.draw(random, first, count, antennas, users)
        levels = random.integers(qam.side, size=(count, users, 2), dtype=np.uint8)
        noise_var = users / antennas / 10 ** (snr_db / 10)
        signal = (H @ qam.symbols(levels).astype(np.complex64)[..., None])[..., 0]
        y = signal + gaussian(random, signal.shape, noise_var)
        return SentFrames(self.channel.estimate(random, H), y, levels, noise_var)


def typical_snr_db(system: System, distance: float = 2.2) -> float:
    """Where, without interference, a decision boundary lies ``distance`` standard deviations of noise away."""
    noise_var = 2 * (system.constellation.half_spacing / distance) ** 2
    return float(round(10 * math.log10(system.users / system.antennas / noise_var)))
