"""The arrays that the kernel works in, all flat. Padding stays zero.

H has one layout for both of its products, so that at 128x32 it stays in the first-level cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.design.datapath import ROUNDED
from nagmimo.gradient.kernel.plan import TILE, fits_narrow_lanes, plan_for
from nagmimo.kernel.scratch import KeptByThread, aligned_zeros
from nagmimo.kernel.simd import LANES

#: The parts of a point or a gradient that are held in registers at once.
STRIP = 4 * LANES
#: The values that hold the residuals of a tile, in the order in which the gradient needs them.
RECORD = 2 * LANES


class ClusterMemory(NamedTuple):
    """Arrays over tiles have one more at their end, which is empty."""

    channel: NDArray  #: (tiles, parts / LANES, TILE, LANES)
    rows: NDArray  #: where each antenna starts in ``channel``
    received: NDArray  #: (tiles, TILE, 2), lined up with the residual's sum
    operands: NDArray  #: (parts / LANES, 2, 2 LANES): the point, in the order in which the residuals need it
    differences: NDArray  #: y - H p, in the order of the batch
    records: NDArray  #: (2, tiles, RECORD): of the point in hand, and of the sampler's own
    gradient: NDArray  #: summed over the batch
    safe_residual: NDArray  #: one value: no gradient of this frame can saturate while residuals stay below it
    are_safe: NDArray  #: for each set of records
    everyone: NDArray
    asked: NDArray  #: the tiles of the batch
    next_channel: NDArray  #: the addresses between which the next H is yet to be fetched into the cache
    squares: NDArray  #: for input scaling
    saturations: NDArray


class SamplerMemory(NamedTuple):
    """Vectors are (users, 2). Samples are held as their lattice points."""

    column_energy: NDArray
    rates: NDArray  #: (5, parts): the mantissa, and the four steps that store the descent
    point: NDArray
    z: NDArray
    z_before: NDArray
    gaussian: NDArray
    candidate: NDArray
    current: NDArray
    best: NDArray
    deck: NDArray
    words: NDArray
    tests: NDArray  #: the word of each sample's acceptance test
    ramp: NDArray  #: 0 to LANES - 1


def memory_for(config: GradientConfig, fixed: bool) -> tuple[ClusterMemory, SamplerMemory]:
    memory = _KEPT.get(config, fixed)
    memory[0].saturations[:] = 0
    return memory


def _allocate(config: GradientConfig, fixed: bool) -> tuple[ClusterMemory, SamplerMemory]:
    sizes = plan_for(config, fixed).sizes
    wide = np.int64 if fixed else np.float64
    operand, lane = (np.int16, np.int32) if fixed and fits_narrow_lanes(config) else (wide, wide)
    tiles, parts = sizes.clusters * sizes.tiles + 1, sizes.parts
    cluster, antenna = np.divmod(np.arange(config.antennas), config.cluster_antennas)
    clusters = ClusterMemory(
        channel=aligned_zeros(tiles * TILE * parts, operand),
        rows=(cluster * sizes.tiles + antenna // TILE) * TILE * parts + antenna % TILE * LANES,
        received=aligned_zeros(tiles * TILE * 2, lane),
        operands=aligned_zeros(4 * (parts + STRIP), operand),
        differences=aligned_zeros(tiles * TILE * 2, lane),
        records=aligned_zeros(2 * tiles * RECORD, operand).reshape(2, -1),
        gradient=aligned_zeros(parts + STRIP, lane),
        safe_residual=np.zeros(1, np.int64),
        are_safe=np.zeros(2, bool),
        everyone=np.arange(sizes.clusters),
        asked=aligned_zeros(tiles, np.int64),
        next_channel=np.zeros(2, np.int64),
        squares=aligned_zeros(parts + STRIP, np.float64),
        saturations=aligned_zeros(len(ROUNDED), wide),
    )
    point, z, z_before, gaussian, candidate, current, best = aligned_zeros(7 * parts, lane).reshape(7, parts)
    state = SamplerMemory(
        aligned_zeros(parts // 2, wide),
        aligned_zeros(5 * parts, lane),
        *(point, z, z_before, gaussian, candidate, current, best),
        deck=aligned_zeros(2 * sizes.clusters, np.int64),
        words=aligned_zeros(max(sizes.users, sizes.clusters) + 2 * LANES, np.uint32),
        tests=aligned_zeros(config.samples + 2 * LANES, np.uint32),
        ramp=np.arange(LANES, dtype=np.uint32),
    )
    return clusters, state


_KEPT = KeptByThread(_allocate)
