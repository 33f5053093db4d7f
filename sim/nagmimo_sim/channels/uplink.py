"""Random symbols sent over a channel, with noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo.design.system import System
from nagmimo_sim.channels.gaussian import gaussian
from nagmimo_sim.channels.mix import bits_of, draw_orders, sent_symbols
from nagmimo_sim.channels.models import Channel

MAX_SNR_DB = 100
#: Entries of H that a block of frames may hold.
BLOCK_ENTRIES = 1 << 20


@dataclass(frozen=True)
class SentFrames:
    H: NDArray[np.complex64]  #: (frames, antennas, users), as the receiver knows it
    y: NDArray[np.complex64]  #: (frames, antennas)
    levels: NDArray[np.uint8]  #: (frames, users, 2), what was sent
    noise_var: float
    orders: NDArray | None = None  #: (frames, users), if the modulations are mixed


@dataclass(frozen=True)
class DrawnFrames:
    """Frames before their SNR is chosen, so that every point of a curve has the same channels, bits and noise."""

    H: NDArray[np.complex64]
    levels: NDArray[np.uint8]
    signal: NDArray[np.complex64]
    unit_noise: NDArray[np.complex64]
    orders: NDArray | None = None

    @classmethod
    def over(
        cls,
        H: NDArray,
        levels: NDArray,
        system: System,
        channel: Channel,
        random: np.random.Generator,
        orders: NDArray | None = None,
        channel_of: NDArray | slice = slice(None),
    ) -> "DrawnFrames":
        """``levels`` sent over the true channels ``H[channel_of]``. An absent user's column is given as zero."""
        symbols = sent_symbols(system, orders, levels).astype(np.complex64)
        signal = (_of_frames(H, channel_of) @ symbols[..., None])[..., 0]
        noise = gaussian(random, signal.shape, 1)
        known = _of_frames(channel.estimate(random, H), channel_of)
        if orders is not None:
            is_alike = not known.strides[0] and (orders == orders[0]).all()
            known = _of_frames(known[:1] * (orders[0] > 0), channel_of) if is_alike else known * (orders > 0)[:, None]
        return cls(known, levels, signal, noise, orders)

    def at(self, snr_db: float) -> SentFrames:
        """SNR is the mean received signal power over the noise power, at one antenna."""
        check_snr(snr_db)
        noise_var = self.H.shape[2] / self.H.shape[1] / 10 ** (snr_db / 10)
        return SentFrames(
            self.H, self.signal + np.float32(noise_var**0.5) * self.unit_noise, self.levels, noise_var, self.orders
        )


@dataclass(frozen=True)
class Uplink:
    system: System
    channel: Channel

    def block(self, seed: int, first: int, count: int) -> DrawnFrames:
        """Random symbols in ``count`` frames from ``first`` on. A pure function of its arguments."""
        system, random, shared = self.system, block_generator(seed, first), self.channel.coherence
        H = self.channel.draw(random, first // shared, -(-count // shared), system.antennas, system.users)
        channel_of = slice(None) if shared == 1 else np.arange(count) // shared
        levels = random.integers(system.constellation.side, size=(count, system.users, 2), dtype=np.uint8)
        if (orders := draw_orders(random, self.channel.mix, system, len(H))) is not None:
            orders = orders[channel_of]
            levels >>= (system.constellation.axis_bits - bits_of(orders) // 2).astype(np.uint8)[..., None]
        return DrawnFrames.over(H, levels, system, self.channel, random, orders, channel_of)

    def frames(self, snr_db: float, seed: int, first: int, count: int) -> SentFrames:
        return self.block(seed, first, count).at(snr_db)


def _of_frames(H: NDArray, channel_of: NDArray | slice) -> NDArray:
    """Many frames of one large channel share its memory."""
    if len(H) == 1 and isinstance(channel_of, np.ndarray) and len(channel_of) * H.size > BLOCK_ENTRIES:
        return np.broadcast_to(H, (len(channel_of), *H.shape[1:]))
    return H[channel_of]


def block_generator(seed: int, first: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=[first])))


def check_snr(snr_db: float) -> None:
    if not -MAX_SNR_DB <= snr_db <= MAX_SNR_DB:
        raise InputError(f"An SNR of {snr_db} dB is out of range. Give one from {-MAX_SNR_DB} to {MAX_SNR_DB}.")


def typical_snr_db(system: System, distance: float = 2.2) -> float:
    """Where, without interference, a decision boundary lies ``distance`` standard deviations of noise away."""
    noise_var = 2 * (system.constellation.half_spacing / distance) ** 2
    return float(round(10 * math.log10(system.users / system.antennas / noise_var)))
