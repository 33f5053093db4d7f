"""The CU for one frame. The definition is :mod:`nagmimo.algorithm.cu`, whose names this keeps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.algorithm.randomness import Stream
from nagmimo.kernel import du
from nagmimo.kernel.arithmetic import aligned, clip, floor, inverse_sqrt, rounding, stored, stored_by
from nagmimo.kernel.plan import ChainMemory, ClusterMemory, Plan
from nagmimo.kernel.randomness import Draws, deal, draw, half
from nagmimo.kernel.simd import LANES, inline, like, load, prefetch, save, total
from nagmimo.numerics.tables import EXPONENTIAL_INDEX_BITS, GAUSSIAN_INDEX_BITS

_CACHE_LINE = 64


@inline
def preprocess(plan: Plan, dus: ClusterMemory, chain: ChainMemory) -> Any:
    """Column energies and learning rates. Returns the sum of the energies."""
    users, rules, energy = plan.sizes.users, plan.rules, chain.column_energy
    du.total_energy(plan, dus, energy)
    energy_sum = norm = 0
    for user in range(users):
        energy[user] = _store(dus, energy[user], rules.column_energy, 0)
        energy_sum, norm = energy_sum + energy[user], norm + energy[user] * energy[user]
    rate, exponent = chain.rate[0], 0
    for user in range(users):
        if plan.per_user or user == 0:
            square = energy[user] * energy[user] if plan.per_user else norm
            inverse, exponent = inverse_sqrt(square, plan.inverse_sqrt)
            rate = _store(dus, inverse * plan.step[0], rules.rate, 0)
        chain.rate[user] = rate
        for step, value in enumerate(rounding(rules.descent, exponent + plan.step[1])):
            chain.rate_rounding[step * plan.sizes.columns + user] = value
    return energy_sum


@inline
def run_chain(
    plan: Plan,
    dus: ClusterMemory,
    chain: ChainMemory,
    draws: Draws,
    energy_sum: Any,
    start: NDArray,
    best: NDArray,
    best_cost: Any,
    scores: NDArray,
    next_channel: tuple[int, int],
) -> Any:
    """One Markov chain. Updates ``best`` and ``scores``, and returns the lowest cost so far.

    ``start`` and ``scores`` are empty when there are none. Sample -1 is the starting point.
    ``next_channel`` is an address and a size in bytes: it is fetched from memory a little with each step.
    """
    steps, candidate = len(plan.momentum), chain.candidate
    has_start = len(start) > 0 or plan.random_start
    first = -1 if has_start else 0
    ahead, share = next_channel[0], next_channel[1] // (steps * len(plan.walk_size)) + _CACHE_LINE
    chain.z[:] = 0
    chain.z_before[:] = 0
    current_cost, current_overs = best_cost, (np.int64(0), np.int64(0))
    for t in range(first, len(plan.walk_size)):
        if t < 0:
            _starting_point(plan, chain, draws, start)
        else:
            for k in range(steps):
                for address in range(ahead, min(ahead + share, next_channel[0] + next_channel[1]), _CACHE_LINE):
                    prefetch(address)
                ahead += share
                hand = deal(plan, chain, draws, t * steps + k)
                _nag_step(plan, dus, chain, k, chain.deck[hand : hand + plan.batch])
            _propose(plan, dus, chain, draws, t)

        # A settled chain often proposes the vector that it stands on, whose cost is known.
        if t > first and not len(scores) and _equal(candidate, chain.current):
            cost, overs = current_cost, current_overs
            dus.saturations[plan.rules.residual.counter] += overs[0]
            dus.saturations[plan.rules.cost.counter] += overs[1]
        else:
            _place(plan, candidate, chain.point)
            residual_overs = du.residuals(plan, dus, chain.point, dus.everyone)
            cost, cost_overs = du.total_cost(plan, dus)
            overs = np.int64(residual_overs), np.int64(cost_overs)
        if cost < best_cost or (t == first and draws.sampler == 0):
            best_cost = cost
            _copy(candidate, best)
        if len(scores):
            _score(plan, dus, chain, cost, scores)
            dus.saturations[plan.rules.residual.counter] += overs[0] * plan.neighbours

        if t == first or cost - current_cost <= _threshold(plan, dus, chain, draws, t, energy_sum):
            current_cost, current_overs = cost, overs
            _copy(candidate, chain.current)
        if t < 0 or t >= plan.warmup:
            _place(plan, chain.current, chain.z)
            _copy(chain.z, chain.z_before)
    return best_cost


@inline
def _starting_point(plan: Plan, chain: ChainMemory, draws: Draws, start: NDArray) -> None:
    if len(start):
        _copy(start, chain.candidate)
    else:
        draw(chain, draws, Stream.START, 0, plan.sizes.users)
        for part in range(2 * plan.sizes.users):
            chain.candidate[part] = half(chain.words[part >> 1], part & 1, plan.sizes.axis_bits)


@inline
def _nag_step(plan: Plan, dus: ClusterMemory, chain: ChainMemory, k: int, batch: NDArray) -> None:
    rules, columns, limit = plan.rules, plan.sizes.columns, plan.estimate_limit
    points = gradients = descents = estimates = like(chain.z, 0)
    for part in range(0, 2 * columns, LANES):
        z = load(chain.z, part)
        p, over = stored(
            aligned(z, plan.shifts.momentum) + (z - load(chain.z_before, part)) * plan.momentum[k], rules.point
        )
        points = points + over
        save(chain.point, part, p)
        save(chain.z_before, part, z)
    du.residuals(plan, dus, chain.point, batch)
    du.total_gradient(plan, dus, len(batch))
    for part in range(0, 2 * columns, LANES):
        user, table = part - columns * (part >= columns), chain.rate_rounding
        steps = (
            load(table, user),
            load(table, columns + user),
            load(table, 2 * columns + user),
            load(table, 3 * columns + user),
        )
        gradient, over_gradient = stored(like(chain.z, load(dus.gradient, part)), rules.batch_gradient)
        descent, over_descent = stored_by(gradient * load(chain.rate, user), rules.descent, steps)
        z, over = stored(clip(load(chain.point, part) - descent, -limit, limit), rules.estimate)
        gradients, descents, estimates = gradients + over_gradient, descents + over_descent, estimates + over
        save(chain.z, part, z)
    dus.saturations[rules.point.counter] += total(points)
    dus.saturations[rules.batch_gradient.counter] += total(gradients)
    dus.saturations[rules.descent.counter] += total(descents)
    dus.saturations[rules.estimate.counter] += total(estimates)


@inline
def _propose(plan: Plan, dus: ClusterMemory, chain: ChainMemory, draws: Draws, t: int) -> None:
    sizes, rule, overs = plan.sizes, plan.rules.walk, 0
    draw(chain, draws, Stream.WALK, t * sizes.users, sizes.users)
    for user in range(sizes.users):
        for axis in range(2):
            w = plan.gaussian[half(chain.words[user], axis, GAUSSIAN_INDEX_BITS)]
            walk, over = stored(plan.walk_size[t] * w, rule)
            moved = floor(chain.z[axis * sizes.columns + user] + walk, plan.shifts.point)
            chain.candidate[2 * user + axis] = clip((moved + sizes.side) >> 1, 0, sizes.side - 1)
            overs += over
    dus.saturations[rule.counter] += overs


@inline
def _threshold(plan: Plan, dus: ClusterMemory, chain: ChainMemory, draws: Draws, t: int, energy_sum: Any) -> Any:
    draw(chain, draws, Stream.ACCEPT, t, 1)
    slack = plan.exponential[chain.words[0] >> (32 - EXPONENTIAL_INDEX_BITS)]
    return _store(dus, energy_sum * slack * plan.heat[0], plan.rules.threshold, plan.heat[1])


@inline
def _score(plan: Plan, dus: ClusterMemory, chain: ChainMemory, cost: Any, scores: NDArray) -> None:
    """``scores`` is (2 users, side). Follows the cost, whose residuals it uses again."""
    sizes, shifts = plan.sizes, plan.shifts
    if not plan.neighbours:
        for part in range(len(scores)):
            scores[part, chain.candidate[part]] = min(scores[part, chain.candidate[part]], cost)
        return
    du.total_gradient(plan, dus, sizes.clusters)
    for part in range(len(scores)):
        energy = aligned(chain.column_energy[part >> 1], shifts.score_energy)
        gradient = aligned(dus.gradient[(part & 1) * sizes.columns + (part >> 1)] * 1, shifts.score_gradient)
        for level in range(sizes.side):
            e = 2 * (level - chain.candidate[part])
            exact = aligned(cost, shifts.score_cost) + e * e * energy + 2 * e * gradient
            scores[part, level] = min(scores[part, level], _store(dus, exact, plan.rules.score, 0))


@inline
def _place(plan: Plan, levels: NDArray, point: NDArray) -> None:
    for user in range(plan.sizes.users):
        point[user] = plan.lattice[levels[2 * user]]
        point[plan.sizes.columns + user] = plan.lattice[levels[2 * user + 1]]


@inline
def _store(dus: ClusterMemory, value: Any, rule: Any, exponent: int) -> Any:
    value, over = stored(value, rule, exponent)
    dus.saturations[rule.counter] += over
    return value


@inline
def _equal(a: NDArray, b: NDArray) -> bool:
    differences = 0
    for index in range(len(a)):
        differences |= a[index] ^ b[index]
    return differences == 0


@inline
def _copy(source: NDArray, target: NDArray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
