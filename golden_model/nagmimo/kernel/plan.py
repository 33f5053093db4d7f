"""A design as the kernel takes it: sizes, shifts, registers, and memory to work in."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.algorithm.registers import Registers
from nagmimo.design.config import Config
from nagmimo.design.datapath import ROUNDED
from nagmimo.kernel.arithmetic import Rule
from nagmimo.kernel.simd import LANES
from nagmimo.numerics import tables
from nagmimo.numerics.arithmetic import FixedArithmetic, FloatArithmetic

#: Antennas whose residuals fill one vector.
TILE = LANES // 2
#: The real values of one tile of antennas and one vector of users. They lie together.
PATCH = 2 * TILE * LANES


class Sizes(NamedTuple):
    users: int
    clusters: int
    cluster_antennas: int
    tiles: int  #: of one cluster, the last padded with zeros
    columns: int  #: users, padded to whole vectors
    side: int
    axis_bits: int


class Shifts(NamedTuple):
    """The bits by which a term moves left to line up with the others of its sum."""

    received: int
    prediction: int
    momentum: int
    point: int
    score_cost: int
    score_energy: int
    score_gradient: int


class Plan(NamedTuple):
    sizes: Sizes
    shifts: Shifts
    rules: Any  #: a :class:`Rule` for each rounded signal
    channel_scale: float  #: one, in units of the last place
    received_scale: float
    half_spacing: float
    samplers: int
    batch: int
    warmup: int
    random_start: bool
    per_user: bool
    shuffled: bool
    neighbours: bool
    estimate_limit: Any
    step: Any  #: mantissa and exponent
    heat: Any
    lattice: NDArray
    momentum: NDArray
    walk_size: NDArray
    gaussian: NDArray
    exponential: NDArray
    inverse_sqrt: NDArray


Rules = NamedTuple("Rules", [(name, Rule) for name in ROUNDED])  # type: ignore[misc]


class ClusterMemory(NamedTuple):
    """The DUs' arrays, all flat. Padding stays zero."""

    channel: NDArray  #: (clusters, tiles, columns / LANES, TILE, LANES, 2)
    received: NDArray  #: (clusters, tiles, TILE, 2)
    for_real: NDArray  #: (columns, 2): a row's pair products with this add up to the real part of H p
    for_imag: NDArray
    minus_residual: NDArray  #: like ``received``, in the order of the batch
    turned_residual: NDArray  #: j r
    gradient: NDArray  #: (2, columns), summed over the batch; also the energies
    everyone: NDArray
    asked: NDArray  #: the tiles of the batch
    squares: NDArray  #: (users, 2), for input scaling
    peaks: NDArray
    saturations: NDArray


class ChainMemory(NamedTuple):
    """The CU's arrays, all flat. Vectors are (2, columns); levels are (users, 2)."""

    column_energy: NDArray
    rate: NDArray
    rate_rounding: NDArray  #: (4, columns), the steps that store each user's descent
    point: NDArray
    z: NDArray
    z_before: NDArray
    candidate: NDArray
    current: NDArray
    deck: NDArray
    words: NDArray
    ramp: NDArray  #: 0 to LANES - 1


@lru_cache(maxsize=64)
def plan_for(config: Config, fixed: bool) -> Plan:
    formats = config.signal_formats
    arithmetic = FixedArithmetic(formats) if fixed else FloatArithmetic()
    registers = Registers.of(config, arithmetic)
    f = {name: format.fraction if fixed else 0 for name, format in formats.items()}
    # The fraction bits of what each signal is rounded from.
    sources = {
        "channel": f["channel"],
        "received": f["received"],
        "energy": f["energy_sum"],
        "column_energy": f["energy"],
        "rate": f["inverse_sqrt"] + f["mantissa"],
        "point": f["momentum_product"],
        "residual": f["residual_sum"],
        "gradient": f["gradient_sum"],
        "batch_gradient": f["gradient"],
        "descent": f["descent_product"],
        "estimate": f["point"],
        "walk": f["walk_size"] + f["gaussian"],
        "cost": f["cost_sum"],
        "threshold": f["threshold_product"],
        "score": f["score_sum"],
    }
    rules = [
        Rule(sources[name] - f[name], formats[name].word, formats[name].lowest, formats[name].highest, counter)
        for counter, name in enumerate(ROUNDED)
    ]
    qam, local = config.constellation, config.cluster_antennas
    tiles, columns = -(-local // TILE), config.users + -config.users % LANES
    lattice, step, heat = registers.lattice.raw, registers.step, registers.heat
    no_limit = 1 << 62 if fixed else np.inf
    return Plan(
        sizes=Sizes(config.users, config.clusters, local, tiles, columns, qam.side, qam.axis_bits),
        shifts=Shifts(
            received=f["residual_sum"] - f["received"],
            prediction=f["residual_sum"] - f["channel"] - f["point"],
            momentum=f["momentum"],
            point=f["point"],
            score_cost=f["score_sum"] - f["cost"],
            score_energy=f["score_sum"] - f["column_energy"],
            score_gradient=f["score_sum"] - f["gradient"],
        ),
        rules=Rules(*rules),
        channel_scale=2.0 ** f["channel"],
        received_scale=2.0 ** f["received"],
        half_spacing=qam.half_spacing,
        samplers=config.samplers,
        batch=config.batch,
        warmup=config.warmup,
        random_start=config.start == "random",
        per_user=config.step_rule == "per_user",
        shuffled=config.batching == "shuffled",
        neighbours=config.soft_output == "neighbours",
        estimate_limit=lattice[-1].item() if config.clip else no_limit,
        step=(step.mantissa.raw.item(), int(step.exponent) + f["column_energy"]),
        heat=(heat.mantissa.raw.item(), int(heat.exponent)),
        lattice=lattice,
        momentum=registers.momentum.raw,
        walk_size=registers.walk_size.raw,
        gaussian=registers.gaussian.raw,
        exponential=registers.exponential.raw,
        inverse_sqrt=arithmetic.constant("inverse_sqrt", tables.INVERSE_SQRT).raw,
    )


@lru_cache(maxsize=64)
def fits_narrow_lanes(config: Config) -> bool:
    """Whether the DU's operands, negated too, fit in 16 bits and its sums in 32, whatever the input."""
    plan, formats = plan_for(config, True), config.formats
    peak = {name: 1 << (format.word - 1) for name, format in formats}
    terms = 2 * config.cluster_antennas * peak["channel"]
    prediction = 2 * config.users * peak["channel"] * peak["point"] << plan.shifts.prediction

    def while_rounding(value: int, rule: Rule) -> int:
        return value << -rule.shift if rule.shift < 0 else value + (1 << rule.shift)

    sums = [
        while_rounding(prediction + (peak["received"] << plan.shifts.received), plan.rules.residual),
        while_rounding(terms * peak["residual"], plan.rules.gradient),
        while_rounding(terms * peak["channel"], plan.rules.energy),
        config.clusters * 2 * peak["energy"],
        config.clusters * peak["gradient"],
    ]
    return max(peak["channel"], 2 * peak["point"], 2 * peak["residual"]) <= 1 << 15 and max(sums) < 1 << 31


def memory_for(config: Config, fixed: bool) -> tuple[ClusterMemory, ChainMemory]:
    sizes = plan_for(config, fixed).sizes
    wide = np.int64 if fixed else np.float64
    operand, accumulator = (np.int16, np.int32) if fixed and fits_narrow_lanes(config) else (wide, wide)
    samples, vector = LANES * sizes.clusters * sizes.tiles, 2 * sizes.columns
    clusters = ClusterMemory(
        channel=_zeros(samples * sizes.columns, operand),
        received=_zeros(samples, accumulator),
        for_real=_zeros(vector, operand),
        for_imag=_zeros(vector, operand),
        minus_residual=_zeros(samples, operand),
        turned_residual=_zeros(samples, operand),
        gradient=_zeros(vector, accumulator),
        everyone=np.arange(sizes.clusters),
        asked=_zeros(sizes.clusters * sizes.tiles, np.int64),
        squares=_zeros(2 * sizes.users, np.float64),
        peaks=_zeros(LANES, np.float64),
        saturations=_zeros(len(ROUNDED), wide),
    )
    chain = ChainMemory(
        column_energy=_zeros(sizes.columns, wide),
        rate=_zeros(sizes.columns, wide),
        rate_rounding=_zeros(4 * sizes.columns, np.int64),
        point=_zeros(vector, wide),
        z=_zeros(vector, wide),
        z_before=_zeros(vector, wide),
        candidate=_zeros(2 * sizes.users, np.uint8),
        current=_zeros(2 * sizes.users, np.uint8),
        deck=_zeros(2 * sizes.clusters, np.int64),
        words=_zeros(max(sizes.users, sizes.clusters) + 2 * LANES, np.uint32),
        ramp=np.arange(LANES, dtype=np.uint32),
    )
    return clusters, chain


def _zeros(count: int, dtype: type) -> NDArray:
    """Starts on a cache line, so that no vector straddles two."""
    size = count * np.dtype(dtype).itemsize
    block = np.zeros(size + 64, np.uint8)
    start = -block.ctypes.data % 64
    return block[start : start + size].view(dtype)
