"""The DUs' answers, summed over the clusters asked. The definition is :mod:`nagmimo.algorithm.du`."""

from typing import Any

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
    overs = like(energy, 0)
    for user in range(0, sizes.columns, LANES):
        of_all = like(energy, 0)
        for cluster in range(sizes.clusters):
            of_one = like(dus.gradient, 0)
            for row in range(cluster * sizes.rows, cluster * sizes.rows + sizes.cluster_antennas):
                h = load_pairs(dus.channel, 2 * (row * sizes.columns + user))
                of_one = of_one + pair_products(h, h)
            rounded, over = stored(like(energy, of_one), rule, 0)
            of_all, overs = of_all + rounded, overs + over
        save(energy, user, of_all)
    dus.saturations[rule.counter] += total(overs)


@inline
def residuals(plan: Plan, dus: ClusterMemory, point: NDArray, batch: NDArray) -> None:
    """Leaves the residuals of the clusters ``batch`` in ``dus``, for the gradient or the cost."""
    sizes, shifts, rule = plan.sizes, plan.shifts, plan.rules.residual
    width = 2 * sizes.columns
    for user in range(0, sizes.columns, LANES):
        real, imag = load(point, user), load(point, sizes.columns + user)
        save(dus.for_real, 2 * user, interleave(real, imag * -1))
        save(dus.for_imag, 2 * user, interleave(imag, real))

    zero = overs = like(dus.received, 0)
    for place in range(len(batch)):
        for antenna in range(0, sizes.rows, TILE):
            row = batch[place] * sizes.rows + antenna
            re0 = im0 = re1 = im1 = re2 = im2 = re3 = im3 = zero
            for part in range(0, width, 2 * LANES):
                p = load_pairs(dus.for_real, part), load_pairs(dus.for_imag, part)
                re0, im0 = _accumulate(re0, im0, load_pairs(dus.channel, row * width + part), p)
                re1, im1 = _accumulate(re1, im1, load_pairs(dus.channel, (row + 1) * width + part), p)
                re2, im2 = _accumulate(re2, im2, load_pairs(dus.channel, (row + 2) * width + part), p)
                re3, im3 = _accumulate(re3, im3, load_pairs(dus.channel, (row + 3) * width + part), p)
            prediction = aligned(totals((re0, im0, re1, im1, re2, im2, re3, im3)), shifts.prediction)
            r, over = stored(aligned(load(dus.received, 2 * row), shifts.received) - prediction, rule, 0)
            overs = overs + over
            save(dus.minus_residual, 2 * (place * sizes.rows + antenna), zero - r)
            save(dus.turned_residual, 2 * (place * sizes.rows + antenna), times_j(r))
    dus.saturations[rule.counter] += total(overs)


@inline
def total_gradient(plan: Plan, dus: ClusterMemory, batch: NDArray) -> None:
    """Leaves the sum in ``dus.gradient``. Follows :func:`residuals` of the same batch."""
    sizes, rule = plan.sizes, plan.rules.gradient
    zero = overs = like(dus.gradient, 0)
    for user in range(0, sizes.columns, LANES):
        total_real = total_imag = zero
        for place in range(len(batch)):
            real = imag = zero
            for first in range(0, sizes.rows, TILE):
                for offset in range(TILE):
                    row, pair = (
                        batch[place] * sizes.rows + first + offset,
                        place * sizes.rows + first + offset,
                    )
                    r = repeat_pair(dus.minus_residual, 2 * pair), repeat_pair(dus.turned_residual, 2 * pair)
                    h = load_pairs(dus.channel, 2 * (row * sizes.columns + user))
                    real, imag = _accumulate(real, imag, h, r)
            (real, over_real), (imag, over_imag) = stored(real, rule, 0), stored(imag, rule, 0)
            total_real, total_imag, overs = (
                total_real + real,
                total_imag + imag,
                overs + over_real + over_imag,
            )
        save(dus.gradient, user, total_real)
        save(dus.gradient, sizes.columns + user, total_imag)
    dus.saturations[rule.counter] += total(overs)


@inline
def total_cost(plan: Plan, dus: ClusterMemory) -> Any:
    """Follows :func:`residuals` of all clusters."""
    rule, parts, wide = plan.rules.cost, 2 * plan.sizes.rows, dus.saturations
    cost = overs = 0
    for cluster in range(plan.sizes.clusters):
        squares = like(wide, 0)
        for part in range(0, parts, LANES):
            r = like(wide, load(dus.minus_residual, cluster * parts + part))
            squares = squares + r * r
        rounded, over = stored(total(squares), rule, 0)
        cost, overs = cost + rounded, overs + over
    dus.saturations[rule.counter] += overs
    return cost


@inline
def _accumulate(real: Any, imag: Any, h: Any, operands: tuple[Any, Any]) -> tuple[Any, Any]:
    return real + pair_products(h, operands[0]), imag + pair_products(h, operands[1])
