"""The samplers and the vote, for a group of vectors. The definitions are ``cu`` and ``axes`` of the plain algorithm.

Values are real numbers in doubles, but for weights and probabilities, which are raw.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm.cu import STRIDE_SHIFT
from nagmimo.gram.kernel.doubles import doubt_of, logarithm, power_of_two, rounded, weight_of
from nagmimo.gram.kernel.lanes import GROUP, if_below, load_for_pair, load_group, load_pair, look_up, multiply_add
from nagmimo.gram.kernel.memory import Group, Terms
from nagmimo.gram.kernel.plan import GramConstants
from nagmimo.kernel.arithmetic import by_type, clip
from nagmimo.kernel.crosslane import folded
from nagmimo.kernel.simd import inline, magnitude, outlined, save

_PAIR = 2 * GROUP


@outlined
def sample(plan: GramConstants, terms: Terms, group: Group) -> None:
    """Fills the samplers' chances and weights. Two samplers go side by side, and an odd one has an idle partner."""
    rule, lowest = plan.rules.cost, load_group(terms.cost_limit, 0)
    full = rule.highest * power_of_two(rule.shift)
    for pair, chances in enumerate(group.chances):
        drawn = _draw(plan, terms, group, load_pair(group.samplers, pair * _PAIR))
        drawn = if_below(load_pair(group.is_idle, pair * _PAIR), 1.0, rounded(drawn, rule), full)
        saving = _sweep(plan, terms, group, chances)
        save(group.weights, pair * _PAIR, if_below(drawn, full, 1.0, 0.0))
        save(group.costs, pair * _PAIR, if_below(drawn, full, drawn - saving, full))
    for lane in range(0, len(group.costs), GROUP):
        lowest = min(lowest, load_group(group.costs, lane))
    for lane in range(0, len(group.costs), GROUP):
        penalty = (load_group(group.costs, lane) - lowest) * plan.sharpness
        weight = weight_of(penalty, plan.rules.penalty, plan.tables.weight)
        save(group.weights, lane, weight * load_group(group.weights, lane))


@inline
def _draw(plan: GramConstants, terms: Terms, group: Group, samplers: Any) -> Any:
    """Fills the points. Returns their costs."""
    rules, noise, costs = plan.rules, plan.tables.noise, load_pair(group.zeros, 0)
    for step in range(plan.users - 1, -1, -1):
        sums = _row_times_points(terms.coefficient[step], group, step + 1)
        bits, diagonal = terms.axis_bits[step], _entry(terms.coefficient[step], step, 0)
        for axis in range(2):
            place = (2 * step + axis) * GROUP
            rest = load_for_pair(group.whitened, place) - sums[axis]
            words = load_for_pair(group.words[axis], step * GROUP)
            strata = multiply_add(samplers, words >> STRIDE_SHIFT | 1, words) & len(noise) - 1
            noisy = multiply_add(look_up(noise, strata), min(samplers, 1), rest)
            point = _nearest(group, bits, terms.spacing[step], noisy)
            save(group.points, 2 * place, point)
            residual = rounded(multiply_add(point, diagonal * -1.0, rest), rules.residual)
            prior_cost = rounded(point * point * plan.tables.exact_prior[bits], rules.cost)
            costs = costs + rounded(residual * residual, rules.square) - prior_cost
    return costs


@inline
def _sweep(plan: GramConstants, terms: Terms, group: Group, chances: NDArray) -> Any:
    """Moves the points, and fills the chances. Returns the cost saved."""
    savings = load_pair(group.zeros, 0)
    for step in range(plan.users - 1, -1, -1):
        sums = _row_times_points(terms.coupling[step], group, 0)
        bits, energy = terms.axis_bits[step], terms.energy[step]
        for axis in range(2):
            place = (2 * step + axis) * GROUP
            pull = load_for_pair(group.targets, place) - sums[axis]
            point = _nearest(group, bits, energy, pull)
            slope = multiply_add(point, energy, pull * -1.0)
            _fill_chances(plan, bits, energy, point, slope, chances[step, axis])
            savings = savings + rounded(
                _rise(energy, slope, load_pair(group.points, 2 * place) - point), plan.rules.cost
            )
            save(group.points, 2 * place, point)
    return savings


@by_type
def _entry(row: Any, step: Any, axis: Any) -> Callable:
    """A row of a matrix is the same for the whole group, unless it has an axis of lanes."""
    if row.ndim == 2:
        return lambda row, step, axis: row[np.uint64(step), axis]
    return lambda row, step, axis: load_for_pair(row, (2 * step + axis) * GROUP)


@inline
def _row_times_points(row: NDArray, group: Group, first: int) -> tuple:
    """It ends with the earliest steps, whose points were the last to change."""
    rr = ii = ri = ir = load_pair(group.zeros, 0)
    for step in range(len(row) - 1, first - 1, -1):
        real, imag = load_pair(group.points, 2 * step * _PAIR), load_pair(group.points, (2 * step + 1) * _PAIR)
        a, b = _entry(row, step, 0), _entry(row, step, 1)
        rr, ii = multiply_add(real, a, rr), multiply_add(imag, b, ii)
        ri, ir = multiply_add(imag, a, ri), multiply_add(real, b, ir)
    return rr - ii, ri + ir


@inline
def _nearest(group: Group, bits: int, energy: float, pull: Any) -> Any:
    point, stride = load_pair(group.zeros, 0), 0.5
    for _ in range(bits):
        point, stride = point + if_below(pull, point * energy, -stride, stride), stride / 2
    return point


@inline
def _rise(energy: float, slope: Any, move: Any) -> Any:
    """The cost of a move from a point where ``slope`` is ``energy * point - pull``."""
    return move * multiply_add(move, energy, slope + slope)


@inline
def _fill_chances(plan: GramConstants, bits: int, energy: float, point: Any, slope: Any, chances: NDArray) -> None:
    """A Gray bit is the sign of the point. Folding the axis at zero then puts the next bit's boundary there."""
    half_spacing, middle = power_of_two(-bits), 0.5
    for bit in range(bits):
        slope, distance = if_below(point, 0.0, slope, slope * -1.0), magnitude(point)
        doubt = doubt_of(_rise(energy, slope, distance + half_spacing), plan.rules.evidence, plan.tables.doubt)
        save(chances, bit * _PAIR, if_below(point, 0.0, multiply_add(doubt, -1.0, plan.certain), doubt))
        point, middle = multiply_add(distance, -1.0, middle), middle / 2


@outlined
def vote(plan: GramConstants, terms: Terms, group: Group) -> None:
    """Fills the LLRs of the bits in use."""
    for step in range(plan.users):
        _fill_masses(plan, group, terms.axis_bits[step], terms.lmmse_energy[step], step)
        for bit in range(terms.axis_bits[step]):
            for axis in range(2):
                zeros = ones = load_pair(group.zeros, 0)
                for pair, chances in enumerate(group.chances):
                    weights, chance = load_pair(group.weights, pair * _PAIR), load_pair(chances[step, axis, bit], 0)
                    ones = multiply_add(weights, chance, ones)
                    zeros = multiply_add(weights, multiply_add(chance, -1.0, plan.certain), zeros)
                masses = group.masses[bit]
                for_zero = multiply_add(load_group(masses[0, axis], 0), plan.lmmse_weight, folded(zeros))
                for_one = multiply_add(load_group(masses[1, axis], 0), plan.lmmse_weight, folded(ones))
                llr = rounded(logarithm(for_one, plan) - logarithm(for_zero, plan), plan.rules.llr)
                save(group.llrs[step, 2 * bit + axis], 0, clip(llr, -plan.llr_clip, plan.llr_clip))


@inline
def _fill_masses(plan: GramConstants, group: Group, bits: int, energy: float, step: int) -> None:
    """LMMSE's, with the two axes side by side."""
    tables, pull = plan.tables, load_pair(group.lmmse_pulls, step * _PAIR)
    nearest = _nearest(group, bits, energy, pull)
    slope = multiply_add(nearest, energy, pull * -1.0)
    for lane in range(0, 2 * bits * _PAIR, _PAIR):
        save(group.masses, lane, load_pair(group.zeros, 0))
    for place in tables.places[bits, : 1 << bits]:
        rise = _rise(energy, slope, multiply_add(nearest, -1.0, tables.points[place]))
        likelihood = weight_of(rise, plan.rules.evidence, tables.likelihood)
        for bit in range(bits):
            lane = (2 * bit + tables.labels[bits, place, bit]) * _PAIR
            save(group.masses, lane, load_pair(group.masses, lane) + likelihood)
