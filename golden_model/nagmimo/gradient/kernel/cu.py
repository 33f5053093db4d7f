"""The CU for one frame. The definition is :mod:`nagmimo.gradient.algorithm.cu`, whose names this keeps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.gradient.algorithm.randomness import DrawKind
from nagmimo.gradient.kernel import du
from nagmimo.gradient.kernel.memory import ClusterMemory, SamplerMemory
from nagmimo.gradient.kernel.plan import GradientConstants
from nagmimo.gradient.kernel.randomness import Draws, deal, draw, half
from nagmimo.kernel.arithmetic import (
    aligned,
    clip,
    inverse_sqrt,
    nearest_point,
    rounding,
    saturated,
    stored,
    stored_by,
    truncated,
)
from nagmimo.kernel.simd import LANES, count_unequal, inline, load, save
from nagmimo.numerics.format import EXACT_BITS
from nagmimo.numerics.tables import EXPONENTIAL_INDEX_BITS, GAUSSIAN_INDEX_BITS


@inline
def preprocess(plan: GradientConstants, dus: ClusterMemory, state: SamplerMemory) -> Any:
    """Column energies and learning rates. Returns the sum of the energies."""
    sizes, rules, energy = plan.sizes, plan.rules, state.column_energy
    du.total_energy(plan, dus, energy)
    energy_sum = norm = 0
    for user in range(sizes.users):
        energy[user] = _store(dus, energy[user], rules.column_energy, 0)
        energy_sum, norm = energy_sum + energy[user], norm + energy[user] * energy[user]
    rate, exponent, value_bits = energy[0], 0, min(EXACT_BITS, 8 * state.rates.itemsize - 1)
    for user in range(sizes.users):
        if plan.per_user or user == 0:
            square = energy[user] * energy[user] if plan.per_user else norm
            inverse, exponent = inverse_sqrt(square, plan.inverse_sqrt)
            rate = _store(dus, inverse * plan.step[0], rules.rate, 0)
        state.rates[2 * user] = state.rates[2 * user + 1] = rate
        for step, value in enumerate(rounding(rules.descent, exponent + plan.step[1], value_bits)):
            place = (step + 1) * sizes.parts + 2 * user
            state.rates[np.uintp(place)] = state.rates[np.uintp(place + 1)] = value
    return energy_sum


@inline
def run_sampler(
    plan: GradientConstants,
    dus: ClusterMemory,
    state: SamplerMemory,
    draws: Draws,
    energy_sum: Any,
    start: NDArray,
    best_cost: Any,
    scores: NDArray,
) -> Any:
    """One sampler's run. Updates ``state.best`` and ``scores``, and returns the lowest cost so far.

    ``start`` and ``scores`` are empty when there are none. Sample -1 is the starting point.
    """
    steps, samples, candidate = len(plan.momentum), len(plan.walk_size), state.candidate
    first = -1 if len(start) > 0 or plan.random_start else 0
    state.z[:] = 0
    state.z_before[:] = 0
    draw(state, state.tests, draws, DrawKind.ACCEPT, 0, samples)
    current_cost, current_overs = best_cost, (np.int64(0), np.int64(0))
    # One set of records keeps the residuals of the current sample, from which a descent restarts.
    kept, knows_residuals = 0, False
    for t in range(first, samples):
        if t < 0:
            _starting_point(plan, state, draws, start)
        else:
            for part in range(0, plan.sizes.parts, LANES):
                _look_ahead(plan, dus, state, part, load(state.z, part), load(state.z_before, part), 0)
            for k in range(steps):
                hand = deal(plan, state, draws, t * steps + k)
                du.ask(plan, dus, state.deck[hand : hand + plan.batch])
                _nag_step(plan, dus, state, k, kept if knows_residuals else 1 - kept, knows_residuals)
                knows_residuals = False
            _propose(plan, dus, state, draws, t)

        # A settled sampler often proposes the vector that it stands on, whose cost is known.
        is_new = t == first or len(scores) > 0 or not _equal(candidate, state.current)
        if is_new:
            du.ask(plan, dus, dus.everyone)
            for part in range(0, plan.sizes.parts, LANES):
                du.send_point(dus, part, load(candidate, part))
            residual_overs = du.residuals(plan, dus, plan.sizes.clusters, 1 - kept)
            cost, cost_overs = du.total_cost(plan, dus, 1 - kept)
            overs = np.int64(residual_overs), np.int64(cost_overs)
        else:
            cost, overs = current_cost, current_overs
            dus.saturations[plan.rules.residual.counter] += overs[0]
            dus.saturations[plan.rules.cost.counter] += overs[1]
        if cost < best_cost or (t == first and draws.sampler == 0):
            best_cost = cost
            _copy(candidate, state.best)
        if len(scores):
            _score(plan, dus, state, cost, 1 - kept, scores)
            dus.saturations[plan.rules.residual.counter] += overs[0] * plan.neighbours

        if (t == first or cost - current_cost <= _threshold(plan, dus, state, t, energy_sum)) and is_new:
            current_cost, current_overs, kept = cost, overs, 1 - kept
            _copy(candidate, state.current)
        if t < 0 or t >= plan.warmup:
            _copy(state.current, state.z)
            _copy(state.current, state.z_before)
            # Saturations are not kept for each cluster, so a mini-batch could not count its own.
            knows_residuals = current_overs[0] == 0
    return best_cost


@inline
def report(
    plan: GradientConstants, state: SamplerMemory, tables: tuple[NDArray, NDArray], symbols: NDArray, bits: NDArray
) -> None:
    """The best sample, by the tables of :class:`nagmimo.qam.Qam`."""
    for user in range(plan.sizes.users):
        index = np.uintp(
            _level_of(plan, state.best[2 * user]) * plan.sizes.side + _level_of(plan, state.best[2 * user + 1])
        )
        symbols[user] = tables[0][index]
        for bit in range(0, bits.shape[1], 2):
            place = np.uintp(bit)
            bits[user, place], bits[user, place + np.uintp(1)] = (
                tables[1][index, place],
                tables[1][index, place + np.uintp(1)],
            )


@inline
def _level_of(plan: GradientConstants, point: Any) -> Any:
    return (np.int64(truncated(point, plan.shifts.point)) + plan.sizes.side) >> 1


@inline
def _starting_point(plan: GradientConstants, state: SamplerMemory, draws: Draws, start: NDArray) -> None:
    draw(state, state.words, draws, DrawKind.START, 0, plan.sizes.users)
    for part in range(2 * plan.sizes.users):
        level = np.int64(start[part]) if len(start) else half(state.words[part >> 1], part & 1, plan.sizes.axis_bits)
        state.candidate[part] = plan.lattice[level]


@inline
def _look_ahead(
    plan: GradientConstants, dus: ClusterMemory, state: SamplerMemory, part: int, z: Any, z_before: Any, k: int
) -> None:
    """One vector of the point of step ``k``."""
    p, over = stored(aligned(z, plan.shifts.momentum) + (z - z_before) * plan.momentum[np.uintp(k)], plan.rules.point)
    if over:
        dus.saturations[plan.rules.point.counter] += over
    save(state.point, part, p)
    du.send_point(dus, part, p)


@inline
def _nag_step(
    plan: GradientConstants, dus: ClusterMemory, state: SamplerMemory, k: int, records: int, are_known: bool
) -> None:
    """From the point of step ``k`` to that of the next, if there is one."""
    rules, parts, limit, rates = plan.rules, plan.sizes.parts, plan.estimate_limit, state.rates
    if not are_known:
        du.residuals(plan, dus, plan.batch, records)
    du.total_gradient(plan, dus, plan.batch, records)
    gradients = descents = estimates = 0
    for part in range(0, parts, LANES):
        bound, left = load(rates, parts + part), load(rates, 2 * parts + part)
        steps = bound, left, load(rates, 3 * parts + part), load(rates, 4 * parts + part)
        gradient, over_gradient = stored(load(dus.gradient, part), rules.batch_gradient)
        descent, over_descent = stored_by(gradient * load(rates, part), rules.descent, steps)
        z, over = saturated(clip(load(state.point, part) - descent, -limit, limit), rules.estimate)
        gradients, descents, estimates = gradients + over_gradient, descents + over_descent, estimates + over
        z_before = load(state.z, part)
        save(state.z, part, z)
        if k + 1 < len(plan.momentum):
            _look_ahead(plan, dus, state, part, z, z_before, k + 1)
        else:
            save(state.z_before, part, z_before)
    dus.saturations[rules.batch_gradient.counter] += gradients
    dus.saturations[rules.descent.counter] += descents
    dus.saturations[rules.estimate.counter] += estimates


@inline
def _propose(plan: GradientConstants, dus: ClusterMemory, state: SamplerMemory, draws: Draws, t: int) -> None:
    sizes, rule, overs = plan.sizes, plan.rules.walk, 0
    draw(state, state.words, draws, DrawKind.WALK, t * sizes.users, sizes.users)
    for user in range(sizes.users):
        word = state.words[np.uintp(user)]
        for axis in range(2):
            state.gaussian[np.uintp(2 * user + axis)] = plan.gaussian[np.uintp(half(word, axis, GAUSSIAN_INDEX_BITS))]
    for part in range(0, sizes.parts, LANES):
        walk, over = stored(load(state.gaussian, part) * plan.walk_size[t], rule)
        save(state.candidate, part, nearest_point(load(state.z, part) + walk, plan.shifts.point, sizes.side))
        overs += over
    dus.saturations[rule.counter] += overs


@inline
def _threshold(plan: GradientConstants, dus: ClusterMemory, state: SamplerMemory, t: int, energy_sum: Any) -> Any:
    slack = plan.exponential[state.tests[t] >> (32 - EXPONENTIAL_INDEX_BITS)]
    return _store(dus, energy_sum * slack * plan.heat[0], plan.rules.threshold, plan.heat[1])


@inline
def _score(
    plan: GradientConstants, dus: ClusterMemory, state: SamplerMemory, cost: Any, records: int, scores: NDArray
) -> None:
    """``scores`` is (2 users, side). Follows the cost, whose residuals it uses again."""
    sizes, shifts = plan.sizes, plan.shifts
    if plan.neighbours:
        du.total_gradient(plan, dus, sizes.clusters, records)
    for part in range(len(scores)):
        own = _level_of(plan, state.candidate[part])
        if not plan.neighbours:
            scores[part, own] = min(scores[part, own], cost)
            continue
        energy = aligned(state.column_energy[part >> 1], shifts.score_energy)
        gradient = aligned(dus.gradient[part] * 1, shifts.score_gradient)
        for level in range(sizes.side):
            e = 2 * (level - own)
            exact = aligned(cost, shifts.score_cost) + e * e * energy + 2 * e * gradient
            scores[part, level] = min(scores[part, level], _store(dus, exact, plan.rules.score, 0))


@inline
def _store(dus: ClusterMemory, value: Any, rule: Any, exponent: int) -> Any:
    value, over = stored(value, rule, exponent)
    dus.saturations[rule.counter] += over
    return value


@inline
def _equal(a: NDArray, b: NDArray) -> bool:
    differences = 0
    for part in range(0, len(a), LANES):
        differences += count_unequal(load(a, part), load(b, part))
    return differences == 0


@inline
def _copy(source: NDArray, target: NDArray) -> None:
    for part in range(0, len(source), LANES):
        save(target, part, load(source, part))
