"""The DUs' answers, summed over the clusters asked. The definition is :mod:`nagmimo.algorithm.du`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.kernel.arithmetic import aligned, stored
from nagmimo.kernel.plan import TILE, ClusterMemory, Plan
from nagmimo.kernel.simd import (
    LANES,
    inline,
    interleave,
    like,
    load,
    load_pairs,
    pair_products,
    repeat_pair,
    save,
    times_j,
    total,
    totals,
)


@inline
def total_energy(plan: Plan, dus: ClusterMemory, energy: NDArray) -> None:
    sizes, rule = plan.sizes, plan.rules.energy
    zero = overs = like(dus.gradient, 0)
    for user in range(0, sizes.columns, LANES):
        of_all = of_one = zero
        tiles_left = sizes.tiles
        for tile in range(sizes.clusters * sizes.tiles):
            for row in range(TILE):
                h = load_pairs(dus.channel, _patch(plan, tile, user) + 2 * LANES * row)
                of_one = of_one + pair_products(h, h)
            if (tiles_left := tiles_left - 1) == 0:
                rounded, over = stored(of_one, rule)
                of_all, overs, of_one, tiles_left = of_all + rounded, overs + over, zero, sizes.tiles
        save(energy, user, of_all)
    dus.saturations[rule.counter] += total(overs)


@inline
def residuals(plan: Plan, dus: ClusterMemory, point: NDArray, batch: NDArray) -> Any:
    """Leaves the residuals of the clusters ``batch`` in ``dus``. Returns how many parts saturated."""
    sizes, shifts, rule = plan.sizes, plan.shifts, plan.rules.residual
    for user in range(0, sizes.columns, LANES):
        real, imag = like(dus.received, load(point, user)), like(dus.received, load(point, sizes.columns + user))
        save(dus.for_real, 2 * user, interleave(real, imag * -1))
        save(dus.for_imag, 2 * user, interleave(imag, real))

    zero = overs = like(dus.received, 0)
    cluster = within = 0
    for place in range(len(batch) * sizes.tiles):
        dus.asked[place] = tile = batch[np.uintp(cluster)] * sizes.tiles + within
        cluster, within = (cluster + 1, 0) if within == sizes.tiles - 1 else (cluster, within + 1)
        re0 = im0 = re1 = im1 = re2 = im2 = re3 = im3 = zero
        for user in range(0, sizes.columns, LANES):
            p, patch = (
                (load_pairs(dus.for_real, 2 * user), load_pairs(dus.for_imag, 2 * user)),
                _patch(plan, tile, user),
            )
            re0, im0 = _accumulate(re0, im0, load_pairs(dus.channel, patch), p)
            re1, im1 = _accumulate(re1, im1, load_pairs(dus.channel, patch + 2 * LANES), p)
            re2, im2 = _accumulate(re2, im2, load_pairs(dus.channel, patch + 4 * LANES), p)
            re3, im3 = _accumulate(re3, im3, load_pairs(dus.channel, patch + 6 * LANES), p)
        prediction = aligned(totals((re0, im0, re1, im1, re2, im2, re3, im3)), shifts.prediction)
        r, over = stored(aligned(load(dus.received, LANES * tile), shifts.received) - prediction, rule)
        overs = overs + over
        save(dus.minus_residual, LANES * place, zero - r)
        save(dus.turned_residual, LANES * place, times_j(r))
    dus.saturations[rule.counter] += total(overs)
    return total(overs)


@inline
def total_gradient(plan: Plan, dus: ClusterMemory, clusters: int) -> None:
    """Leaves the sum in ``dus.gradient``. Follows :func:`residuals` of that many clusters."""
    sizes, rule = plan.sizes, plan.rules.gradient
    zero = overs = like(dus.gradient, 0)
    for user in range(0, sizes.columns, LANES):
        total_real = total_imag = real = imag = zero
        tiles_left = sizes.tiles
        for place in range(clusters * sizes.tiles):
            for row in range(TILE):
                pair = LANES * place + 2 * row
                r = repeat_pair(dus.minus_residual, pair), repeat_pair(dus.turned_residual, pair)
                h = load_pairs(dus.channel, _patch(plan, dus.asked[place], user) + 2 * LANES * row)
                real, imag = _accumulate(real, imag, h, r)
            if (tiles_left := tiles_left - 1) == 0:
                (real, over_real), (imag, over_imag) = stored(real, rule), stored(imag, rule)
                total_real, total_imag, overs = total_real + real, total_imag + imag, overs + over_real + over_imag
                real, imag, tiles_left = zero, zero, sizes.tiles
        save(dus.gradient, user, total_real)
        save(dus.gradient, sizes.columns + user, total_imag)
    dus.saturations[rule.counter] += total(overs)


@inline
def total_cost(plan: Plan, dus: ClusterMemory) -> tuple[Any, Any]:
    """Follows :func:`residuals` of all clusters. Also returns how many of their costs saturated."""
    sizes, rule, wide = plan.sizes, plan.rules.cost, dus.saturations
    cost = overs = 0
    squares, tiles_left = like(wide, 0), sizes.tiles
    for tile in range(sizes.clusters * sizes.tiles):
        r = like(wide, load(dus.minus_residual, LANES * tile))
        squares = squares + r * r
        if (tiles_left := tiles_left - 1) == 0:
            rounded, over = stored(total(squares), rule)
            cost, overs, squares, tiles_left = cost + rounded, overs + over, like(wide, 0), sizes.tiles
    dus.saturations[rule.counter] += overs
    return cost, overs


@inline
def _patch(plan: Plan, tile: int, user: int) -> int:
    return 2 * TILE * (tile * plan.sizes.columns + user)


@inline
def _accumulate(real: Any, imag: Any, h: Any, operands: tuple[Any, Any]) -> tuple[Any, Any]:
    return real + pair_products(h, operands[0]), imag + pair_products(h, operands[1])
