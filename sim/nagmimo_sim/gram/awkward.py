"""Blocks that stress the Gram engine, for checking that its forms agree."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nagmimo.frames import Chunk, Shared, without_zeros
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.irc_drift import blocks_of
from nagmimo.gram.link.packets import Blocks
from nagmimo.qam import ORDERS
from nagmimo_sim.channels.gaussian import gaussian
from nagmimo_sim.channels.mix import bits_of, sent_symbols

KINDS = (
    "ordinary",
    "twins",
    "far apart",
    "silent user",
    "silent DU",
    "blank",
    "full scale",
    "misfit",
    "noiseless",
    "brink",
)
FULL_SCALE = 1 << 15


def awkward_blocks(
    config: GramConfig, random: np.random.Generator, blocks: int, vectors: int
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """H, y, noise_var and qam for :func:`nagmimo.detect`, with leading axes (blocks, vectors). Kinds come in turn."""
    first = random.integers(len(KINDS))
    made = [_block(config, random, KINDS[(first + index) % len(KINDS)], vectors) for index in range(blocks)]
    H, y, noise_var, qam = map(np.array, zip(*made, strict=True))
    return H[:, None], y, noise_var[:, None], qam[:, None]


def _block(
    config: GramConfig, random: np.random.Generator, kind: str, vectors: int
) -> tuple[NDArray, NDArray, float, NDArray]:
    antennas, users, local = config.antennas, config.users, config.cluster_antennas
    qam = random.choice([0, config.qam, *(order for order in ORDERS if order <= config.qam)], users)
    qam[random.integers(users)] = config.qam
    H = gaussian(random, (antennas, users), 1 / antennas).astype(np.complex128)
    if kind == "twins":
        H[:, random.random(users) < 0.6] = H[:, :1]
    if kind == "far apart":
        H *= 10 ** random.uniform(-2, 0, users) * 10 ** random.uniform(-2, 0, (config.clusters, 1)).repeat(local, 0)
    if kind == "silent user":
        H[:, random.integers(users)] = 0
    if kind == "brink":
        # A column's energy at each DU is a hair below a power of two, so that it rounds up past its format.
        full = 1 << config.formats.channel.word - 1
        H[:] = 0
        for unit, user in np.ndindex(config.clusters, users):
            H[unit * local + user % local, user] = complex(full - 1, math.isqrt(2 * full - 2)) / full
    levels = random.integers(1 << bits_of(qam)[:, None] // 2, size=(vectors, users, 2))
    noise_var = 0 if kind == "noiseless" else users / antennas * 10 ** random.uniform(-5, 1)
    y = sent_symbols(config, np.tile(qam, (vectors, 1)), levels) @ H.T + gaussian(
        random, (vectors, antennas), noise_var
    )
    if kind == "silent DU":
        rows = local * random.integers(config.clusters) + np.arange(local)
        H[rows], y[:, rows] = 0, 0
    if kind == "blank":
        H, y[::2] = H * random.integers(2), 0
    if kind == "misfit":
        y *= 10 ** random.uniform(-2, 3, (vectors, 1))
    if kind == "full scale":
        H, y = (random.choice([-FULL_SCALE, FULL_SCALE - 1], (*like.shape, 2)) @ [1, 1j] for like in (H, y))
        return H, y, noise_var * FULL_SCALE**2, qam
    scale = 2.0 ** (random.integers(-20, 14) + random.random() * (kind != "brink"))
    return H * scale, y * scale, noise_var * scale**2, qam


def awkward_traffic(config: GramConfig, random: np.random.Generator, lengths: Sequence[int]) -> Blocks:
    """Blocks of these lengths as real radios and drivers might give them.

    Samples are not at full scale, absent users' columns hold anything, and descriptors are not in their tidiest form.
    """
    first, start = int(random.integers(len(KINDS))), int(random.choice([0, 2**32 - 20, int(random.integers(2**32))]))
    made = [_block(config, random, KINDS[(first + index) % len(KINDS)], count) for index, count in enumerate(lengths)]
    H, y, noise_var, qam = zip(*made, strict=True)
    block_of, axis_bits = np.repeat(range(len(lengths)), lengths), (bits_of(np.array(qam)) // 2).astype(np.uint8)
    chunk = Chunk(0, np.array(H), block_of, np.concatenate(y), None, np.array(noise_var)[block_of], axis_bits[block_of])
    blocks = blocks_of(config, chunk if config.is_plain else _disturbed(config, random, chunk), start)
    for samples, exponents in (
        (blocks.channel, blocks.channel_exponents),
        (blocks.received, blocks.received_exponents),
    ):
        shifts = random.choice([0, 0, 0, 1, 3, 6], exponents.shape) + (random.random(exponents.shape) < 0.02) * 9
        samples >>= shifts.reshape(shifts.shape + (1,) * (samples.ndim - 2)).astype(np.int16)
        exponents += shifts
    told = blocks.descriptors
    bits = told["bits_per_symbol"]
    junk = random.integers(-FULL_SCALE, FULL_SCALE, blocks.channel.shape, np.int16)
    np.copyto(blocks.channel, junk, where=(bits == 0)[:, None, None, :, None])
    untidy_orders(bits, config, random)
    shifts = random.choice([0, 0, 2, 5], len(told))
    told["noise_mantissa"] >>= shifts.astype(np.uint8)
    told["noise_exponent"] += shifts.astype(np.int16)
    told["tag"] = random.integers(1 << 16, size=len(told))
    return blocks


def untidy_orders(bits: NDArray[np.uint8], config: GramConfig, random: np.random.Generator) -> None:
    """Changes them in place. The hardware ignores the lowest bit, and takes too many bits for its highest order."""
    is_highest = bits == config.constellation.bits_per_symbol
    bits += ((random.random(bits.shape) < 0.2) * random.integers(1, np.where(is_highest, 248, 2))).astype(np.uint8)


def _disturbed(config: GramConfig, random: np.random.Generator, chunk: Chunk) -> Chunk:
    """Interferers and slopes from far below the users to far above, or none; and noise that differs by antenna."""
    H, block_of, count = chunk.channels, chunk.channel_of, len(chunk.channels)
    assert chunk.noise_var is not None
    sizes = np.abs(H).max(axis=(1, 2), keepdims=True)

    def drawn(columns: int, lowest: float, highest: float) -> NDArray:
        levels = 10 ** random.uniform(lowest, highest, (count, 1, 1)) * (random.random((count, 1, 1)) < 0.85)
        return gaussian(random, (count, config.antennas, columns), 1) * sizes * levels

    if config.interference_columns:
        columns = drawn(config.interference_columns, -3, 2)
        columns[::3, :, 1:] = columns[::3, :, :1]
        leak = columns[block_of, :, 0] * gaussian(random, (len(chunk), 1), 1)
        chunk = replace(chunk, interference=Shared(columns, block_of), received=chunk.received + leak)
    if config.drift_rounds:
        unit = 10 ** random.uniform(-6, 6, count)
        time = unit[block_of] * random.uniform(-1, 1, len(chunk)) * random.choice([0, 1, 1, 1, 30], len(chunk))
        chunk = replace(chunk, slope=Shared(drawn(config.users, -2.5, 0) / unit[:, None, None], block_of), time=time)
    if random.random() < 0.25:
        return chunk
    variances = np.zeros(count)
    variances[block_of] = chunk.noise_var
    spread = 10 ** (random.uniform(-1, 1, (count, config.antennas)) * random.choice([0, 0.5, 4], (count, 1)))
    positive, factors = without_zeros(variances[:, None] * spread)
    return replace(chunk, antenna_noise=Shared(positive, block_of), noise_var=factors[block_of])
