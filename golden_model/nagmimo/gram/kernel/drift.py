"""A channel that moves within a block. The definition is :mod:`nagmimo.gram.algorithm.drift`."""

import math

from numpy.typing import NDArray

from nagmimo.gram.algorithm.drift import HEADROOM
from nagmimo.gram.kernel.arithmetic import quantised, row_times, store
from nagmimo.gram.kernel.block import back_substitute, forward_substitute, peak_of
from nagmimo.gram.kernel.lanes import GROUP, load_group
from nagmimo.gram.kernel.memory import BlockMemory, Factors, Motion
from nagmimo.gram.kernel.plan import GramConstants, ReceptionConstants
from nagmimo.kernel.arithmetic import clip
from nagmimo.kernel.simd import inline, like, outlined, save

_OF_MATRIX, _OF_TIME = range(2)


@outlined
def prepare(
    plan: GramConstants,
    reception: ReceptionConstants,
    block: BlockMemory,
    motion: Motion,
    gram: NDArray,
    sums: NDArray,
    exponents: tuple[int, int, int],
    counts: NDArray,
) -> None:
    """``exponents`` are those of ``gram``, of the ``sums`` of the slope, and of the block's scale."""
    f, rule, order = plan.fractions, reception.rules.drift, block.factors.order
    gram_peak, peak = peak_of(gram, exponents[0] - f.gram), peak_of(sums, 0)
    scale_fraction = f.amplitude + f.reciprocal
    for other, column in enumerate(order):
        axis_bits = block.terms.axis_bits[other]
        motion.limits[other], amplitude = reception.outermost[axis_bits], plan.tables.amplitude[axis_bits]
        for step, user in enumerate(order):
            for axis in range(2):
                entry = quantised(block.scale, sums[column, 2 * user + axis]) * block.scale[user]
                entry = store(entry, -peak - scale_fraction - HEADROOM, rule, counts)
                motion.matrix[step, other, axis] = store(entry * amplitude, rule.shift - f.amplitude, rule, counts)
    motion.exponents[_OF_MATRIX] = gram_peak + exponents[2] + scale_fraction + HEADROOM
    motion.exponents[_OF_TIME] = peak + exponents[1] - f.matched - gram_peak


@inline
def admit(
    plan: GramConstants, reception: ReceptionConstants, motion: Motion, lane: int, time: float, counts: NDArray
) -> None:
    mantissa, exponent = math.frexp(time)
    sample = min(quantised(motion.limits, mantissa * (1 << plan.fractions.sample)), plan.rules.sample.highest)
    exponent += motion.exponents[_OF_TIME] - plan.fractions.sample
    motion.times[lane] = store(sample, exponent, reception.rules.time, counts)


@outlined
def correct(
    plan: GramConstants,
    reception: ReceptionConstants,
    factors: Factors,
    targets: NDArray,
    motion: Motion,
    counts: NDArray,
) -> None:
    """Makes a group's targets what they would be if the channel stood still."""
    f, wide, target = reception.fractions, motion.targets, plan.rules.target
    times = like(wide, load_group(motion.times, 0))
    of_travel, of_move = -plan.fractions.estimate - f.time, motion.exponents[_OF_MATRIX] - f.drift - f.travel
    for place in range(0, targets.size, GROUP):
        save(motion.targets, place, load_group(targets, place))
    for turn in range(reception.rounds):
        forward_substitute(plan, factors, targets, motion.whitened, counts)
        back_substitute(plan, factors, plan.users, counts)
        for place in range(0, targets.size, GROUP):
            limit = motion.limits[place // (2 * GROUP)]
            inside = clip(like(wide, load_group(factors.solutions, place)), -limit, limit)
            travel = store(inside * times, of_travel, reception.rules.travel, counts)
            if turn:
                travel = travel * 3 + like(wide, load_group(motion.travel, place))
                travel = store(travel, -2 - f.travel, reception.rules.travel, counts)
            save(motion.travel, place, travel)
        for step in range(plan.users):
            sums = row_times(wide, motion.matrix[step], motion.travel, 0, plan.users, 0, 1)
            for axis in range(2):
                place = (2 * step + axis) * GROUP
                still = load_group(motion.targets, place) - store(sums[axis], of_move, target, counts)
                save(targets, place, store(still, target.shift, target, counts))
