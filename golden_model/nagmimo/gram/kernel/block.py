"""The CU's work for each block. The definitions are ``block`` and ``factorisation`` of the plain algorithm."""

import math

from numpy.typing import NDArray

from nagmimo.gram.algorithm.block import SLACK
from nagmimo.gram.algorithm.du import BLANK
from nagmimo.gram.kernel.arithmetic import exponent_of, inverse_root, quantised, reciprocal, row_times, store
from nagmimo.gram.kernel.doubles import logarithm, power_of_two, rounded
from nagmimo.gram.kernel.lanes import GROUP, load_group
from nagmimo.gram.kernel.memory import BlockMemory, Factors, Terms
from nagmimo.gram.kernel.plan import RAISED_COUNTER, GramConstants
from nagmimo.kernel.arithmetic import aligned
from nagmimo.kernel.crosslane import largest, total
from nagmimo.kernel.simd import LANES, inline, like, load, outlined, save


@outlined
def prepare(
    plan: GramConstants,
    block: BlockMemory,
    sums: NDArray,
    exponent: int,
    noise_var: float,
    axis_bits: NDArray,
    counts: NDArray,
) -> int:
    """From the DUs' summed triangle. Returns the exponent of ``block.scale``, counted as an integer."""
    f, rules, amplitude, gram = plan.fractions, plan.rules, plan.tables.amplitude, block.gram
    resolution = peak_of(sums, exponent - f.gram) - plan.span_bits
    precision, scale_exponent = precision_within(plan, gram, resolution, noise_var, counts)
    scale_exponent -= f.amplitude + f.reciprocal
    for row in range(plan.users):
        block.scale[row] = scale = amplitude[axis_bits[row]] * precision
        for column in range(row + 1):
            for axis in range(2):
                value = quantised(gram, sums[row * (row + 1) + 2 * column + axis]) * scale
                value = store(value, exponent - f.gram + scale_exponent, rules.matrix, counts)
                value = store(value * amplitude[axis_bits[column]], -f.matrix - f.amplitude, rules.matrix, counts)
                gram[column, row, axis] = -value if axis else value
                gram[row, column, axis] = value
    _factorise(plan, block, axis_bits, counts)
    _fill_terms(plan, block, axis_bits, counts)
    _invert(plan, block, counts)
    return scale_exponent


@inline
def peak_of(sums: NDArray, exponent: int) -> int:
    """The power of two that bounds ``sums * 2**exponent``."""
    lowest = highest = like(sums, 0.0)
    for lane in range(0, sums.size, LANES):
        lowest, highest = min(lowest, load(sums, lane)), max(highest, load(sums, lane))
    return exponent_of(-largest(lowest * -1.0), largest(highest)) + exponent


@inline
def precision_within(plan: GramConstants, wide: NDArray, resolution: int, noise_var: float, counts: NDArray) -> tuple:
    f, least = plan.fractions, resolution + 2
    mantissa, noise_exponent = math.frexp(noise_var)
    if noise_var == 0 or noise_exponent < least:
        mantissa, noise_exponent = 0.5, least
        counts[RAISED_COUNTER] += resolution > BLANK // 2
    full_scale = 1 << f.mantissa
    nearest = quantised(wide, mantissa * full_scale)
    precision, precision_exponent = reciprocal(nearest - (nearest == full_scale), f.mantissa, plan)
    return precision, precision_exponent - noise_exponent


@inline
def _factorise(plan: GramConstants, block: BlockMemory, axis_bits: NDArray, counts: NDArray) -> None:
    users, f, rules, prior, factors = plan.users, plan.fractions, plan.rules, plan.tables.prior, block.factors
    R, lift, from_sum = factors.factor, 2 * f.factor - f.matrix, -2 * f.factor
    R[:] = 0
    for user in range(users):
        block.remaining[user] = aligned(block.gram[user, user, 0] + prior[axis_bits[user]], lift)
        block.is_open[user] = True
    for step in range(users):
        chosen, pivot, closest = -1, prior[0], prior[0]
        for user in range(users):
            if block.is_open[user]:
                own = max(store(block.remaining[user], from_sum, rules.schur, counts), prior[axis_bits[user]])
                closeness = own * (1 << 2 * (plan.most_bits - axis_bits[user]))
                if chosen < 0 or closeness < closest:
                    chosen, pivot, closest = user, own, closeness
        factors.order[step], block.is_open[chosen] = chosen, False
        block.pivots[step], block.priors[step] = pivot, prior[axis_bits[chosen]] * (1 << 2 * axis_bits[chosen])
        root, exponent = inverse_root(pivot, f.schur, plan, counts)
        factors.roots[step], factors.root_exponents[step] = root, exponent

        for lane in range(0, users, GROUP):
            real, imag = row_times(block.sums, R[:, :, chosen], R, 0, step, lane, -1)
            save(block.sums, lane, real)
            save(block.sums, block.sums.shape[1] + lane, imag)
        R[step, 0, chosen] = store(pivot * root, exponent - f.schur, rules.factor, counts)
        for user in range(users):
            if block.is_open[user]:
                for axis in range(2):
                    rest = aligned(block.gram[chosen, user, axis], lift) - block.sums[axis, user]
                    rest = store(rest, from_sum, rules.schur, counts)
                    R[step, axis, user] = entry = store(rest * root, exponent - f.schur, rules.factor, counts)
                    block.remaining[user] -= entry * entry


@inline
def _fill_terms(plan: GramConstants, block: BlockMemory, axis_bits: NDArray, counts: NDArray) -> None:
    """Puts R and the Gram matrix in the order of the steps."""
    f, rules, factors, terms = plan.fractions, plan.rules, block.factors, block.terms
    of_matrix, of_coefficient = power_of_two(-f.matrix), power_of_two(-f.coefficient)
    for step, user in enumerate(factors.order):
        for other, partner in enumerate(factors.order):
            for axis in range(2):
                terms.coupling[step, other, axis] = block.gram[user, partner, axis] * of_matrix
                if other >= step:
                    entry = store(factors.factor[step, axis, partner], -f.factor, rules.coefficient, counts)
                    factors.coefficient[step, other, axis] = entry
                    terms.coefficient[step, other, axis] = entry * of_coefficient
        terms.axis_bits[step], terms.energy[step] = axis_bits[user], terms.coupling[step, step, 0]
        terms.coupling[step, step, 0] = terms.coupling[step, step, 1] = 0
        bias = plan.tables.prior[axis_bits[user]] * factors.roots[step]
        bias = store(bias, factors.root_exponents[step] - f.matrix, rules.coefficient, counts)
        terms.spacing[step] = max(terms.coefficient[step, step, 0] - bias * of_coefficient, 0)
    _fill_cost_limit(plan, block, terms)


@inline
def _fill_cost_limit(plan: GramConstants, block: BlockMemory, terms: Terms) -> None:
    rarity = 0.0
    for step in range(0, plan.users, GROUP):
        pivots, priors = load_group(block.pivots, step), load_group(block.priors, step)
        rarity += total(logarithm(pivots, plan) - logarithm(priors, plan))
    limit = rarity * (SLACK if rarity > 0 else 1) - plan.lmmse_margin
    save(terms.cost_limit, 0, rounded(like(terms.cost_limit, limit), plan.rules.cost))


@inline
def _invert(plan: GramConstants, block: BlockMemory, counts: NDArray) -> None:
    """The rows of R's inverse give the variances of LMMSE's errors."""
    f, factors, variances = plan.fractions, block.factors, block.remaining
    variances[:] = 0
    for first in range(0, plan.users, GROUP):
        steps = min(first + GROUP, plan.users)
        factors.knowns[:] = 0
        for step in range(first, steps):
            factors.knowns[step, 0, step - first] = plan.unit
        back_substitute(plan, factors, steps, counts)
        for step in range(steps):
            for axis in range(2):
                entries = like(variances, load_group(factors.solutions, (2 * step + axis) * GROUP))
                variances[step] += total(entries * entries)
    for step in range(plan.users):
        mantissa, exponent = reciprocal(variances[step], 2 * f.estimate, plan)
        block.lmmse_precision[step], block.lmmse_exponents[step] = mantissa, exponent - f.reciprocal
        energy = store(mantissa, exponent - f.reciprocal, plan.rules.target, counts)
        energy -= plan.tables.prior[block.terms.axis_bits[step]]
        block.terms.lmmse_energy[step] = max(energy, 0) * power_of_two(-f.matrix)


@inline
def forward_substitute(plan: GramConstants, factors: Factors, targets: NDArray, z: NDArray, counts: NDArray) -> None:
    """Solves ``R^H z = target`` for a group, and leaves ``z`` as remainders in ``factors.knowns``."""
    f, rules = plan.fractions, plan.rules
    for step, user in enumerate(factors.order):
        sums = row_times(z, factors.factor[:, :, user], z, 0, step, 0, -1)
        for axis in range(2):
            place = (2 * step + axis) * GROUP
            rest = aligned(load_group(targets, place), 2 * f.factor - f.target) - sums[axis]
            rest = store(rest, -2 * f.factor, rules.schur, counts) * factors.roots[step]
            whitened = store(rest, factors.root_exponents[step] - f.schur, rules.whitened, counts)
            save(z, place, whitened)
            save(factors.knowns, place, store(whitened, -f.whitened, rules.remainder, counts))


@outlined
def back_substitute(plan: GramConstants, factors: Factors, steps: int, counts: NDArray) -> None:
    """From ``factors.knowns``, which are zero from ``steps`` on, to ``factors.solutions``."""
    f, rules, knowns = plan.fractions, plan.rules, factors.knowns
    for step in range(steps - 1, -1, -1):
        sums = row_times(knowns, factors.coefficient[step], factors.solutions, step + 1, steps, 0, 1)
        for axis in range(2):
            place = (2 * step + axis) * GROUP
            rest = aligned(load_group(knowns, place), f.estimate) - sums[axis]
            rest = store(rest, -f.coefficient - f.estimate, rules.remainder, counts) * factors.roots[step]
            exponent = factors.root_exponents[step] - f.remainder
            save(factors.solutions, place, store(rest, exponent, rules.estimate, counts))
