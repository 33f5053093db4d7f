"""The whole engine, from a chunk of frames to its decisions."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nagmimo.frames import Chunk, Shared, without_zeros
from nagmimo.gram.algorithm.arithmetic import Arithmetic
from nagmimo.gram.algorithm.cu import CentralUnit, Decisions
from nagmimo.gram.algorithm.drift import Drift
from nagmimo.gram.algorithm.sums import sums_at_cu
from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.value import BlockFloat


def as_taken(config: GramConfig, chunk: Chunk) -> Chunk:
    """Rejection may stand in the DUs, which get no descriptor. So one noise variance goes to them as each antenna's."""
    if not config.interference_columns or chunk.antenna_noise is not None or chunk.noise_var is None:
        return chunk
    variances, of_frame = np.unique(chunk.noise_var, return_inverse=True)
    positive, factors = without_zeros(variances[:, None].repeat(config.antennas, axis=1))
    return replace(chunk, antenna_noise=Shared(positive, of_frame.astype(np.int64)), noise_var=factors[of_frame])


def decide(
    config: GramConfig, arithmetic: Arithmetic, chunk: Chunk, seed: int, frames: NDArray
) -> tuple[Decisions, BlockFloat]:
    """For the frames of these indices. Also the Gram matrices that the CU worked with."""
    sums, noise_var = sums_at_cu(config, arithmetic, chunk)
    unit, drift = CentralUnit(config, arithmetic, sums["gram"], noise_var, chunk.axis_bits.astype(np.int64)), None
    if "slope" in sums and chunk.time is not None:
        drift = Drift(arithmetic, unit.registers, unit.block, sums["gram"], sums["slope"], chunk.time)
    return unit.decide(sums["matched"], seed, frames, drift), sums["gram"]
