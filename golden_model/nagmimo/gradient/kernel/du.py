"""The DUs' answers, summed over the clusters asked. The definition is :mod:`nagmimo.gradient.algorithm.du`."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.gradient.kernel.memory import RECORD, STRIP, ClusterMemory
from nagmimo.gradient.kernel.plan import TILE, GradientConstants
from nagmimo.kernel.arithmetic import aligned, rounded_in_place, stored, truncated
from nagmimo.kernel.crosslane import folded, half_totals, join_halves, largest, packer, pair_products, shuffler, total
from nagmimo.kernel.simd import (
    CACHE_LINE,
    LANES,
    inline,
    like,
    load,
    load_double,
    load_half,
    load_twice,
    prefetch,
    save,
)

_HALF = LANES // 2
#: Of the next H, fetched with each pair of tiles. The processor would drop most of a long burst.
_LINES_AHEAD = 4
_MOST_SAFE_RESIDUAL = 2.0**30
#: The parts of one tile of antennas and one vector of users. They lie together.
_PATCH = TILE * LANES

#: Given ``p`` and ``-p``, twice over: for each user, what a pair product with ``h`` takes to give a part of ``h p``.
#: Users take turns, so that one of the two operands gives the real part and the other the imaginary.
_real_first, _imag_first = (
    packer([lane ^ 1 if lane // 2 % 2 == turn else lane + LANES * (lane % 2) for lane in range(LANES)] * 2)
    for turn in (1, 0)
)
_exchanged = shuffler(lane ^ 1 for lane in range(LANES))
#: Given ``r`` and ``-r`` of two tiles, the record of one of them: ``-r`` twice, then ``j r`` twice.
_first_record, _second_record = (
    packer([LANES + lane for lane in lanes] * 2 + [(lane ^ 1) + LANES * (1 - lane % 2) for lane in lanes] * 2)
    for lanes in (range(_HALF), range(_HALF, LANES))
)
#: Given a record: one antenna's ``-r`` in every pair of the lower half, and its ``j r`` in the upper.
_row0, _row1, _row2, _row3 = (
    shuffler(_HALF * (lane // _HALF) + 2 * row + lane % 2 for lane in range(RECORD)) for row in range(TILE)
)
#: Given real parts in the lower half and imaginary parts in the upper: complex entries.
_paired = shuffler(lane // 2 + _HALF * (lane % 2) for lane in range(LANES))


@inline
def total_energy(plan: GradientConstants, dus: ClusterMemory, energy: NDArray) -> None:
    """Also finds how large residuals may be before a gradient could saturate."""
    sizes, rule, zero, overs = plan.sizes, plan.rules.energy, like(dus.gradient, 0), 0
    highest = folded(zero)
    for part in range(0, sizes.parts, LANES):
        of_all, of_one, tiles_left = folded(zero), zero, sizes.tiles
        for tile in range(sizes.clusters * sizes.tiles):
            for rows in (0, 2 * LANES):
                h = load_double(dus.channel, _patch(plan, tile, part) + rows)
                of_one = of_one + pair_products(h, h)
            if (tiles_left := tiles_left - 1) == 0:
                (rounded, over), highest = stored(folded(of_one), rule), max(highest, folded(of_one))
                of_all, overs, of_one, tiles_left = of_all + rounded, overs + over, zero, sizes.tiles
        save(energy, part // 2, of_all)
    dus.safe_residual[0] = min(plan.gradient_reach / math.sqrt(largest(highest) + 1), _MOST_SAFE_RESIDUAL)
    dus.saturations[rule.counter] += overs


@inline
def ask(plan: GradientConstants, dus: ClusterMemory, batch: NDArray) -> None:
    """Chooses the clusters that the next answers come from."""
    tiles = plan.sizes.tiles
    for within in range(tiles):
        for place in range(len(batch)):
            dus.asked[np.uintp(place * tiles + within)] = batch[np.uintp(place)] * tiles + within
    # Residuals are formed two tiles at a time, so an odd one out is given the empty tile for a partner.
    dus.asked[np.uintp(len(batch) * tiles)] = plan.sizes.clusters * tiles


@inline
def send_point(dus: ClusterMemory, part: int, p: Any) -> None:
    """One vector of the point that the next residuals are for."""
    minus = like(dus.gradient, 0) - p
    save(dus.operands, 4 * part, _real_first(dus.operands, p, minus))
    save(dus.operands, 4 * part + 2 * LANES, _imag_first(dus.operands, p, minus))


@inline
def residuals(plan: GradientConstants, dus: ClusterMemory, clusters: int, which: int) -> int:
    """Writes the residuals of that many asked clusters into a set of records. Returns how many parts saturated."""
    sizes, rule, records, tiles = plan.sizes, plan.rules.residual, dus.records[which], clusters * plan.sizes.tiles
    for part in range(0, sizes.parts, STRIP):
        # With constants, the usual case is compiled without branches.
        if sizes.parts - part >= STRIP:
            _subtract_strip(plan, dus, tiles, part, 4)
        else:
            _subtract_strip(plan, dus, tiles, part, (sizes.parts - part) // LANES)
    zero = like(dus.received, 0)
    peaks, overs = zero, 0
    # Two short loops keep more work in flight than one long one.
    for place in range(0, tiles, 2):
        a, b = dus.asked[np.uintp(place)], dus.asked[np.uintp(place + 1)]
        r, over = stored(load(dus.differences, _HALF * place), rule)
        peaks, overs = max(peaks, max(r, zero - r)), overs + over
        save(records, RECORD * a, _first_record(records, r, zero - r))
        save(records, RECORD * b, _second_record(records, r, zero - r))
    dus.are_safe[which] = largest(peaks) < dus.safe_residual[0]
    dus.saturations[rule.counter] += overs
    return overs


@inline
def _subtract_strip(plan: GradientConstants, dus: ClusterMemory, tiles: int, part: int, vectors: int) -> None:
    """Takes some users' terms of ``H p`` from the differences, which start as ``y``."""
    p0, p1 = _operands(dus, part), _operands(dus, part + LANES)
    p2, p3 = _operands(dus, part + 2 * LANES), _operands(dus, part + 3 * LANES)
    zero, ahead = like(dus.received, 0), dus.next_channel[0]
    stride = _LINES_AHEAD * CACHE_LINE if ahead < dus.next_channel[1] else 0
    for place in range(0, tiles, 2):
        for line in range(_LINES_AHEAD):
            prefetch(ahead + line * CACHE_LINE)
        ahead += stride
        first, second = dus.asked[np.uintp(place)], dus.asked[np.uintp(place + 1)]
        a, b = _patch(plan, first, part), _patch(plan, second, part)
        s = _predict((zero, zero, zero, zero, zero, zero, zero, zero), dus, a, b, p0)
        if vectors > 1:
            s = _predict(s, dus, a + _PATCH, b + _PATCH, p1)
        if vectors > 2:
            s = _predict(s, dus, a + 2 * _PATCH, b + 2 * _PATCH, p2)
        if vectors > 3:
            s = _predict(s, dus, a + 3 * _PATCH, b + 3 * _PATCH, p3)
        terms = half_totals((_merged(s[0], s[1]), _merged(s[2], s[3]), _merged(s[4], s[5]), _merged(s[6], s[7])))
        if part:
            rest = load(dus.differences, _HALF * place)
        else:
            rest = join_halves(load_half(dus.received, _HALF * first), load_half(dus.received, _HALF * second))
        save(dus.differences, _HALF * place, rest - aligned(terms, plan.shifts.prediction))
    dus.next_channel[0] = ahead


@inline
def _merged(real_first: Any, imag_first: Any) -> Any:
    return real_first + _exchanged(imag_first, imag_first)


@inline
def total_gradient(plan: GradientConstants, dus: ClusterMemory, clusters: int, which: int) -> None:
    """Leaves the sum over that many asked clusters in ``dus.gradient``."""
    sizes, records = plan.sizes, dus.records[which]
    for part in range(0, sizes.parts, STRIP):
        vectors = (sizes.parts - part) // LANES
        # The last three differ only in their constants, with which the usual cases compile without branches.
        if not dus.are_safe[which]:
            totals = _sum_checked(plan, dus, records, clusters, (part, vectors, sizes.tiles))
        elif vectors > 3 and sizes.tiles == 1:
            totals = _sum_unchecked(plan, dus, records, clusters, (part, 4, 1))
        elif vectors > 3:
            totals = _sum_unchecked(plan, dus, records, clusters, (part, 4, sizes.tiles))
        else:
            totals = _sum_unchecked(plan, dus, records, clusters, (part, vectors, sizes.tiles))
        save(dus.gradient, part, _paired(totals[0], totals[0]))
        save(dus.gradient, part + LANES, _paired(totals[1], totals[1]))
        save(dus.gradient, part + 2 * LANES, _paired(totals[2], totals[2]))
        save(dus.gradient, part + 3 * LANES, _paired(totals[3], totals[3]))


@inline
def _sum_checked(plan: GradientConstants, dus: ClusterMemory, records: NDArray, clusters: int, strip: Any) -> Any:
    rule, zero, overs = plan.rules.gradient, like(dus.gradient, 0), 0
    totals = zeros = zero, zero, zero, zero
    for cluster in range(clusters):
        g = _project_cluster(zeros, plan, dus, records, cluster, strip)
        (g0, over0), (g1, over1) = stored(g[0], rule), stored(g[1], rule)
        (g2, over2), (g3, over3) = stored(g[2], rule), stored(g[3], rule)
        totals = totals[0] + g0, totals[1] + g1, totals[2] + g2, totals[3] + g3
        overs += over0 + over1 + over2 + over3
    dus.saturations[rule.counter] += overs
    return totals


@inline
def _sum_unchecked(plan: GradientConstants, dus: ClusterMemory, records: NDArray, clusters: int, strip: Any) -> Any:
    """Each cluster's gradient is added straight onto a sum, and rounded there. Two sums take turns."""
    shift, zero = plan.rules.gradient.shift, like(dus.gradient, 0)
    a = b = _rounded((zero, zero, zero, zero), shift)
    for cluster in range(0, clusters, 2):
        a = _rounded(_project_cluster(a, plan, dus, records, cluster, strip), shift)
        if cluster + 1 < clusters:
            b = _rounded(_project_cluster(b, plan, dus, records, cluster + 1, strip), shift)
    return (
        truncated(a[0], shift) + truncated(b[0], shift),
        truncated(a[1], shift) + truncated(b[1], shift),
        truncated(a[2], shift) + truncated(b[2], shift),
        truncated(a[3], shift) + truncated(b[3], shift),
    )


@inline
def _rounded(sums: Any, shift: int) -> Any:
    return (
        rounded_in_place(sums[0], shift),
        rounded_in_place(sums[1], shift),
        rounded_in_place(sums[2], shift),
        rounded_in_place(sums[3], shift),
    )


@inline
def _project_cluster(
    sums: Any, plan: GradientConstants, dus: ClusterMemory, records: NDArray, cluster: int, strip: Any
) -> Any:
    (g0, g1, g2, g3), (part, vectors, tiles) = sums, strip
    for within in range(tiles):
        tile = dus.asked[np.uintp(cluster * tiles + within)]
        r, patch = load_double(records, RECORD * tile), _patch(plan, tile, part)
        rows = _row0(r, r), _row1(r, r), _row2(r, r), _row3(r, r)
        g0 = _project_patch(g0, dus, patch, rows)
        if vectors > 1:
            g1 = _project_patch(g1, dus, patch + _PATCH, rows)
        if vectors > 2:
            g2 = _project_patch(g2, dus, patch + 2 * _PATCH, rows)
        if vectors > 3:
            g3 = _project_patch(g3, dus, patch + 3 * _PATCH, rows)
    return g0, g1, g2, g3


@inline
def total_cost(plan: GradientConstants, dus: ClusterMemory, which: int) -> tuple[Any, int]:
    """Of all clusters. Also returns how many of their costs saturated."""
    sizes, rule = plan.sizes, plan.rules.cost
    cost = squares = overs = 0
    tiles_left = sizes.tiles
    for tile in range(sizes.clusters * sizes.tiles):
        r = load_half(dus.records[which], RECORD * tile)
        squares += total(like(dus.saturations, pair_products(r, r)))
        if (tiles_left := tiles_left - 1) == 0:
            rounded, over = stored(squares, rule)
            cost, overs, squares, tiles_left = cost + rounded, overs + over, 0, sizes.tiles
    dus.saturations[rule.counter] += overs
    return cost, overs


@inline
def _patch(plan: GradientConstants, tile: int, part: int) -> int:
    return TILE * (tile * plan.sizes.parts + part)


@inline
def _operands(dus: ClusterMemory, part: int) -> Any:
    return load_double(dus.operands, 4 * part), load_double(dus.operands, 4 * part + 2 * LANES)


@inline
def _predict(sums: Any, dus: ClusterMemory, a: int, b: int, operands: Any) -> Any:
    """Adds two patches' terms of ``H p``. Each pair of antennas has a vector of real parts, and one of imaginary."""
    a01, a23 = load_double(dus.channel, a), load_double(dus.channel, a + 2 * LANES)
    b01, b23 = load_double(dus.channel, b), load_double(dus.channel, b + 2 * LANES)
    real, imag = operands
    return (
        sums[0] + pair_products(a01, real),
        sums[1] + pair_products(a01, imag),
        sums[2] + pair_products(a23, real),
        sums[3] + pair_products(a23, imag),
        sums[4] + pair_products(b01, real),
        sums[5] + pair_products(b01, imag),
        sums[6] + pair_products(b23, real),
        sums[7] + pair_products(b23, imag),
    )


@inline
def _project(sums: Any, dus: ClusterMemory, place: int, row: Any) -> Any:
    """Adds an antenna's terms of the gradient: real parts in the lower half, imaginary in the upper."""
    return sums + pair_products(load_twice(dus.channel, place), row)


@inline
def _project_patch(sums: Any, dus: ClusterMemory, patch: int, rows: Any) -> Any:
    sums = _project(_project(sums, dus, patch, rows[0]), dus, patch + LANES, rows[1])
    return _project(_project(sums, dus, patch + 2 * LANES, rows[2]), dus, patch + 3 * LANES, rows[3])
