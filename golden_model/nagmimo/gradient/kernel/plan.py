"""A design as the kernel takes it: sizes, shifts, and registers."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gradient.algorithm.registers import Registers
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.design.datapath import ROUNDED
from nagmimo.kernel.arithmetic import Rule
from nagmimo.kernel.simd import LANES
from nagmimo.numerics import tables
from nagmimo.numerics.arithmetic import FixedArithmetic, FloatArithmetic

#: Antennas whose residuals fill half a vector.
TILE = LANES // 4


class Sizes(NamedTuple):
    users: int
    clusters: int
    tiles: int  #: of one cluster, the last padded with zeros
    parts: int  #: twice the users, padded to whole vectors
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


class GradientConstants(NamedTuple):
    sizes: Sizes
    shifts: Shifts
    rules: Any  #: a :class:`Rule` for each rounded signal
    #: A gradient is known not to saturate while no residual passes this, over the root of a DU's column energy.
    gradient_reach: float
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


@lru_cache(maxsize=64)
def plan_for(config: GradientConfig, fixed: bool) -> GradientConstants:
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
    tiles, parts = -(-local // TILE), 2 * config.users + -2 * config.users % LANES
    lattice, step, heat = registers.lattice.raw, registers.step, registers.heat
    no_limit = 4 << formats["point"].word if fixed else np.inf
    return GradientConstants(
        sizes=Sizes(config.users, config.clusters, tiles, parts, qam.side, qam.axis_bits),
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
        gradient_reach=_gradient_reach(config, rules[ROUNDED.index("gradient")]) if fixed else 0.0,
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


def _gradient_reach(config: GradientConfig, rule: Rule) -> float:
    """By Cauchy and Schwarz. Zero if the sum over all clusters might not fit 32 bits before its shift."""
    if rule.shift < 0 or config.clusters << rule.word + rule.shift > 1 << 31:
        return 0.0
    return (rule.highest << rule.shift) / (2 * config.cluster_antennas) ** 0.5


@lru_cache(maxsize=64)
def fits_narrow_lanes(config: GradientConfig) -> bool:
    """Whether the DU's operands, negated too, fit in 16 bits and all vectors in 32, whatever the input."""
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
        while_rounding(config.clusters * peak["gradient"], plan.rules.batch_gradient),
        4 * peak["batch_gradient"] * peak["rate"],
    ]
    return max(peak["channel"], 2 * peak["point"], 2 * peak["residual"]) <= 1 << 15 and max(sums) < 1 << 31
