"""Blocks for a detector that rejects interference or follows movement, and takes its estimates on the ports."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from nagmimo.design.config import Config
from nagmimo.errors import InputError
from nagmimo.frames import Chunk, Disturbances, Shared
from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.detection import as_taken
from nagmimo.gram.algorithm.drift import digitise_time
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.gram.link.packets import Blocks, centre_of, centred, joined
from nagmimo.gram.link.words import SAMPLE_EXPONENT, TIMES
from nagmimo.numerics import bfloat
from nagmimo.numerics.value import BlockFloat, parts

#: Of a noise variance on the port, as the exponents of ``frexp``. Both are odd, so their roots are powers of two.
_LEAST_NOISE, _MOST_NOISE = -125, 127
#: A noise variance of one in a descriptor.
UNIT_NOISE = {"noise_mantissa": 1 << CONSTANTS["mantissa"].word - 1, "noise_exponent": 1}


@dataclass(frozen=True)
class IrcDriftBlocks(Blocks):
    antenna_noise: NDArray[np.uint16]  #: (blocks, DUs, antennas), as bfloat16
    interference: NDArray[np.int16]  #: (blocks, DUs, antennas, K, 2)
    interference_exponents: NDArray[np.int64]  #: (blocks, DUs)
    slope: NDArray[np.int16]  #: like ``channel``, with no columns unless movement is followed
    slope_exponents: NDArray[np.int64]

    @classmethod
    def of(cls, config: GramConfig, chunk: Chunk, first_frame: int) -> Self:
        plain = Blocks.of(config, chunk := as_taken(config, chunk), first_frame)
        arithmetic, firsts, descriptors = FixedArithmetic(config.signal_formats), plain.starts[:-1], plain.descriptors
        split, is_present = (len(plain), config.clusters, config.cluster_antennas), chunk.axis_bits[firsts, None] > 0

        def digitised(given: Shared | None, columns: int, is_used: Any = True) -> BlockFloat:
            values = np.zeros((len(plain), config.antennas, max(1, columns)), complex)
            if given is not None:
                values[..., : given.values.shape[-1]] = np.where(is_used, given.values[given.of_frame[firsts]], 0)
            return du.digitise(arithmetic, parts(values.reshape(*split, -1)))

        centre = centre_of(digitised(Shared(chunk.channels, chunk.channel_of), config.users, is_present))
        columns, slope = config.interference_columns, digitised(chunk.slope, config.users, is_present)
        interference, unit = digitised(chunk.interference, columns), np.zeros_like(centre)
        if chunk.time is not None:
            unit = _add_times(descriptors, plain.starts, digitise_time(arithmetic, chunk.time))
        noise = np.ones(split)
        if chunk.antenna_noise is not None and chunk.noise_var is not None:
            given = arithmetic.block_float(chunk.antenna_noise.values[chunk.antenna_noise.of_frame[firsts]])
            noise = _in_range(given, centre, is_noiseless=chunk.noise_var[firsts] == 0).reshape(split)
            for name, value in UNIT_NOISE.items():
                descriptors[name] = value
        return cls(
            **vars(plain),
            antenna_noise=bfloat.encode(noise),
            interference=interference.mantissa.raw[..., :columns, :].astype(np.int16),
            interference_exponents=centred(interference, centre, "interference"),
            slope=slope.mantissa.raw[..., : config.users * (config.terms - 1), :].astype(np.int16),
            slope_exponents=centred(slope, centre - unit, "time x slope"),
        )

    def head(self, block: int, unit: int) -> tuple[NDArray, NDArray, NDArray]:
        channel, exponents, is_absent = super().head(block, unit)
        variances = self.antenna_noise[block, unit].view(np.int16)
        noise = np.stack([0 * variances, variances], axis=-1)[None]
        interference, slope = (one[block, unit].swapaxes(0, 1) for one in (self.interference, self.slope))
        before = [0, *[self.interference_exponents[block, unit]] * len(interference)]
        return (
            np.concatenate([noise, interference, channel, slope]),
            np.array([*before, *exponents, *[self.slope_exponents[block, unit]] * len(slope)]),
            np.array([*[False] * len(before), *is_absent, *is_absent[: len(slope)]]),
        )

    def arguments(self, block: int, lacks: int = 0) -> dict[str, Any]:
        given, descriptor = super().arguments(block, lacks), self.descriptors[block]
        noise = bfloat.decode(self.antenna_noise[block]).ravel()
        if self.config.interference_columns or (noise != 1).any():
            given |= {"noise_var": None, "antenna_noise": noise}
        if self.config.interference_columns:
            given["interference"] = joined(self.interference[block], self.interference_exponents[block], lacks)
        if self.config.drift_rounds:
            times = descriptor["time_mantissa"] * 2.0 ** -CONSTANTS["sample"].fraction
            entries = (given["first_frame"] + np.arange(len(given["y"]))) % TIMES
            given["time"] = np.ldexp(times, descriptor["time_exponent"].astype(int))[entries]
            given["slope"] = joined(self.slope[block], self.slope_exponents[block], lacks)
        return given


def check_ports(config: Config, given: Disturbances) -> None:
    if given.antenna_noise is not None and config.is_plain:
        raise InputError(
            "This design's hardware takes one noise variance. Give noise_var, or set interference_columns "
            "or drift_rounds."
        )


def blocks_of(config: GramConfig, chunk: Chunk, first_frame: int) -> Blocks:
    return (Blocks if config.is_plain else IrcDriftBlocks).of(config, chunk, first_frame)


def _add_times(descriptors: NDArray[np.void], starts: NDArray, times: BlockFloat) -> NDArray[np.int64]:
    """Each block gets a unit of time in which its latest is about one. Returns (blocks, 1), that unit's exponent."""
    block = np.repeat(np.arange(len(descriptors)), np.diff(starts))
    unit = np.maximum.reduceat(np.where(times.mantissa.raw != 0, times.exponent, du.BLANK), starts[:-1])
    entry = (descriptors["first_frame"][block] + np.arange(len(block)) - starts[block]) % TIMES
    descriptors["time_mantissa"][block, entry] = times.mantissa.raw
    descriptors["time_exponent"][block, entry] = np.clip(times.exponent - unit[block], SAMPLE_EXPONENT.lowest, 0)
    # If all its times are zero, any slope will do.
    return np.where(unit == du.BLANK, -2 * du.BLANK, unit)[:, None]


def _in_range(noise: BlockFloat, centre: NDArray, is_noiseless: NDArray) -> NDArray[np.float64]:
    """(blocks, antennas) beside the centre. Past the port's range all is noise, or else the noise is raised anyway."""
    exponents = np.where(is_noiseless[:, None], _LEAST_NOISE, noise.exponent - 2 * centre * (centre != du.BLANK))
    lowest, highest = exponents.min(axis=1, keepdims=True), exponents.max(axis=1, keepdims=True)
    if (highest - lowest > _MOST_NOISE - _LEAST_NOISE - 2).any():
        raise InputError("A block's antenna_noise spans more than the hardware's 2**250. Check its scale.")
    # An even shift keeps the roots' mantissas.
    lift = (np.maximum(_LEAST_NOISE - lowest, 0) + 1 & ~1) - (np.maximum(highest - _MOST_NOISE, 0) + 1 & ~1)
    return np.ldexp(noise.mantissa.real(), exponents + lift)
