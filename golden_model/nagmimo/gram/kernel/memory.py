"""The kernel's working memory. A last axis that vectors run along is padded to whole ones."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.kernel.lanes import GROUP
from nagmimo.gram.kernel.plan import COUNTED
from nagmimo.kernel.scratch import KeptByThread, aligned_zeros
from nagmimo.kernel.simd import LANES


class Operand(NamedTuple):
    """One input at all the DUs."""

    values: NDArray  #: (DUs, antennas, parts)
    exponents: NDArray  #: of each DU's values, counted as integers


class Units(NamedTuple):
    """The DUs, and the totals that reach the CU."""

    channel: Operand
    exponents: NDArray  #: of ``gram``, and of ``motion``
    is_present: NDArray  #: (2 users,)
    received: Operand
    message: NDArray  #: of the DU in hand
    gram: NDArray
    matched: NDArray  #: (GROUP, 2 users)
    slope: Any = None  #: an operand, as is the next
    interference: Any = None
    ones: Any = None  #: (2 K,)
    motion: Any = None  #: (users, 2 users): ``H^H D``, a column at a time


class Sites(NamedTuple):
    """Where interference is rejected. Up to ``held_unwanted`` they have a first axis of sites."""

    summed: NDArray  #: the triangle of ``N^H N``
    summed_exponents: NDArray
    factor_saturations: NDArray
    precision: NDArray
    precision_exponents: NDArray
    upper: NDArray  #: (K, 2, K)
    roots: NDArray
    root_exponents: NDArray
    channel: NDArray  #: (K, 2, users): its projections
    held_wanted: NDArray  #: (GROUP, 2 users): ``H^H y`` of the vectors in hand
    held_unwanted: NDArray  #: (GROUP, 2 K): ``N^H y``
    saturations: NDArray  #: of the columns and their sums
    gram: NDArray
    covariance: NDArray
    wanted: NDArray  #: (users, 2 users): products with H
    unwanted: NDArray  #: (users, 2 K): products with N
    knowns: NDArray  #: (2 K, users)
    projections: NDArray  #: (K, 2, users)
    taken: NDArray  #: (users, 2, users or K): exact sums of products of projections


class Motion(NamedTuple):
    """As the plain ``Drift``."""

    matrix: NDArray  #: (steps, steps, 2)
    exponents: NDArray  #: of that, and of time
    limits: NDArray  #: each step's outermost point
    times: NDArray  #: (GROUP,)
    targets: NDArray  #: (steps, 2, GROUP), as they arrived. The next two have this shape too.
    whitened: NDArray
    travel: NDArray


class Factors(NamedTuple):
    """As the plain ``Factorisation``, and what back substitution works in."""

    order: NDArray
    factor: NDArray  #: (steps, 2, users)
    coefficient: NDArray  #: (steps, steps, 2)
    roots: NDArray
    root_exponents: NDArray
    knowns: NDArray  #: (steps, 2, GROUP)
    solutions: NDArray


class Terms(NamedTuple):
    """What the samplers need of the plain ``Block``, as real numbers, by step."""

    axis_bits: NDArray
    coefficient: NDArray
    coupling: NDArray
    energy: NDArray
    spacing: NDArray
    lmmse_energy: NDArray
    cost_limit: NDArray  #: the same in every lane


class BlockMemory(NamedTuple):
    factors: Factors
    terms: Terms
    scale: NDArray
    gram: NDArray  #: (users, users, 2)
    lmmse_precision: NDArray
    lmmse_exponents: NDArray
    remaining: NDArray
    is_open: NDArray
    sums: NDArray
    pivots: NDArray
    priors: NDArray  #: each step's, times the size of its constellation


class Group(NamedTuple):
    """The vectors in hand."""

    rows: NDArray  #: each one's place in the chunk
    exponents: NDArray  #: of each one's sums
    frames: NDArray  #: their indices, repeated along a vector
    steps: NDArray  #: each step, once for each vector
    words: NDArray  #: (2, steps x GROUP): the random draws
    raw_targets: NDArray  #: (steps, 2, GROUP), as are the next four
    raw_whitened: NDArray
    targets: NDArray
    whitened: NDArray
    lmmse_pulls: NDArray
    samplers: NDArray  #: (samplers x GROUP,): the sampler in each lane. The next three have this shape too.
    is_idle: NDArray
    costs: NDArray
    weights: NDArray
    points: NDArray  #: (steps, 2, 2 GROUP), of the pair of samplers in hand
    chances: NDArray  #: (pairs, steps, 2, bits, 2 GROUP)
    masses: NDArray  #: (bits, the bit's value, 2, GROUP): LMMSE's, for the step in hand
    llrs: NDArray  #: (steps, 2 bits, GROUP)
    zeros: NDArray


class Memory(NamedTuple):
    units: Units
    block: BlockMemory
    group: Group
    block_saturations: NDArray
    saturations: NDArray
    sites: Any = None
    motion: Any = None


def memory_for(config: GramConfig, fixed: bool) -> Memory:
    memory = _KEPT.get(config, fixed)
    memory.saturations[:] = 0
    return memory


def _allocate(config: GramConfig, fixed: bool) -> Memory:
    # Operands of the factorisation's long sums are 32 bits wide, and all else 64.
    narrow, wide = (np.int32, np.int64) if fixed else (np.float64, np.float64)
    return Memory(
        units=_units(config),
        block=_block(config.users, narrow, wide),
        group=_group(config, wide),
        **{name: np.zeros(len(COUNTED) + 1, np.int64) for name in ("block_saturations", "saturations")},
        sites=_sites(config, narrow, wide),
        motion=_motion(config.users, narrow, wide),
    )


def _units(config: GramConfig) -> Units:
    users, columns, local = config.users, config.interference_columns, config.cluster_antennas
    moving, longest = users * (config.drift_rounds > 0), max(users, columns)

    def operand(antennas: int, parts: int) -> Operand:
        return Operand(aligned_zeros((config.clusters, antennas, parts)), np.zeros(config.clusters, np.int64))

    return Units(
        channel=operand(local, _parts(users)),
        exponents=np.zeros(2, np.int64),
        slope=operand(local, _parts(moving)),
        interference=operand(local, _parts(columns)),
        received=operand(_padded(local, LANES // 2), 2),
        is_present=np.zeros(_parts(users)),
        ones=np.ones(_parts(columns)),
        message=aligned_zeros(longest * _parts(longest) + 2 * LANES),
        gram=_triangle(users),
        matched=aligned_zeros((GROUP, _parts(users))),
        motion=aligned_zeros((moving, _parts(users))),
    )


def _sites(config: GramConfig, narrow: type, wide: type) -> Sites:
    columns, sites = config.interference_columns, config.rejection_sites
    users = config.users * (columns > 0)
    lanes = _padded(users, GROUP)
    return Sites(
        summed=aligned_zeros((sites, len(_triangle(columns)))),
        summed_exponents=np.zeros(sites, np.int64),
        factor_saturations=np.zeros((sites, len(COUNTED) + 1), np.int64),
        saturations=np.zeros(len(COUNTED) + 1, np.int64),
        precision=np.zeros(sites),
        precision_exponents=np.zeros(sites, np.int64),
        upper=aligned_zeros((sites, columns, 2, _padded(columns, GROUP)), narrow),
        roots=np.zeros((sites, columns), wide),
        root_exponents=np.zeros((sites, columns), np.int64),
        channel=aligned_zeros((sites, columns, 2, lanes), narrow),
        held_wanted=aligned_zeros((sites, GROUP, _parts(users))),
        held_unwanted=aligned_zeros((sites, GROUP, _parts(columns))),
        gram=_triangle(users),
        covariance=_triangle(columns),
        wanted=aligned_zeros((users, _parts(users))),
        unwanted=aligned_zeros((users, _parts(columns))),
        knowns=aligned_zeros((2 * columns, lanes), wide),
        projections=aligned_zeros((columns, 2, lanes), narrow),
        taken=aligned_zeros((users, 2, _padded(max(users, columns), GROUP)), wide),
    )


def _motion(users: int, narrow: type, wide: type) -> Motion:
    return Motion(
        matrix=np.zeros((users, users, 2), narrow),
        exponents=np.zeros(2, np.int64),
        limits=np.zeros(users, wide),
        times=np.zeros(GROUP, narrow),
        **{name: aligned_zeros((users, 2, GROUP), wide) for name in ("targets", "whitened")},
        travel=aligned_zeros((users, 2, GROUP), narrow),
    )


def _block(users: int, narrow: type, wide: type) -> BlockMemory:
    lanes, square, column = _padded(users, GROUP), (users, users, 2), (users, 2, GROUP)
    factors = Factors(
        order=np.zeros(users, np.int64),
        factor=aligned_zeros((users, 2, lanes), narrow),
        coefficient=np.zeros(square, narrow),
        roots=np.zeros(users, wide),
        root_exponents=np.zeros(users, np.int64),
        knowns=aligned_zeros(column, wide),
        solutions=aligned_zeros(column, narrow),
    )
    terms = Terms(
        axis_bits=np.zeros(users, np.int64),
        **{name: np.zeros(square) for name in ("coefficient", "coupling")},
        **{name: np.zeros(users) for name in ("energy", "spacing", "lmmse_energy")},
        cost_limit=np.zeros(LANES),
    )
    return BlockMemory(
        factors,
        terms,
        **{name: np.zeros(users, wide) for name in ("scale", "lmmse_precision", "remaining")},
        **{name: np.zeros(users, np.int64) for name in ("lmmse_exponents", "is_open")},
        **{name: np.ones(lanes) for name in ("pivots", "priors")},
        gram=np.zeros(square, wide),
        sums=np.zeros((2, lanes), wide),
    )


def _group(config: GramConfig, wide: type) -> Group:
    users, bits, pairs = config.users, config.constellation.axis_bits, -(-config.samplers // 2)
    steps = np.arange(_padded(users * GROUP, LANES), dtype=np.int32) // GROUP
    samplers = np.arange(2 * pairs * GROUP, dtype=np.int32) // GROUP
    return Group(
        **{name: np.zeros(GROUP, np.int64) for name in ("rows", "exponents")},
        frames=np.zeros((LANES // GROUP, GROUP), np.int32),
        steps=steps,
        words=np.zeros((2, len(steps)), np.int32),
        **{name: aligned_zeros((users, 2, GROUP), wide) for name in ("raw_targets", "raw_whitened")},
        **{name: aligned_zeros((users, 2, GROUP)) for name in ("targets", "whitened", "lmmse_pulls")},
        samplers=samplers,
        is_idle=1.0 * (samplers >= config.samplers),
        **{name: np.zeros(len(samplers)) for name in ("costs", "weights")},
        points=aligned_zeros((users, 2, 2 * GROUP)),
        chances=aligned_zeros((pairs, users, 2, bits, 2 * GROUP)),
        masses=aligned_zeros((bits, 2, 2, GROUP)),
        llrs=np.zeros((users, 2 * bits, GROUP)),
        zeros=np.zeros(LANES),
    )


def _parts(columns: int) -> int:
    return _padded(2 * columns, LANES)


def _triangle(columns: int) -> NDArray:
    return aligned_zeros(_padded(columns * (columns + 1), LANES))


def _padded(count: int, multiple: int) -> int:
    return count + -count % multiple


_KEPT = KeptByThread(_allocate)
