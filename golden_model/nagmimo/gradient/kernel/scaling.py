"""Input scaling of one frame. The definition is :mod:`nagmimo.gradient.algorithm.scaling`."""

import math

import numpy as np
from numpy.typing import NDArray

from nagmimo.frames import SMALLEST_PEAK
from nagmimo.gradient.algorithm.scaling import CHANNEL_PEAK
from nagmimo.gradient.design.formats import CHANNEL_RMS
from nagmimo.gradient.kernel.memory import STRIP, ClusterMemory
from nagmimo.gradient.kernel.plan import TILE, GradientConstants
from nagmimo.kernel.arithmetic import aligned, quantised, quickly_rounded
from nagmimo.kernel.crosslane import largest, total
from nagmimo.kernel.simd import LANES, add_squares, count_unequal, inline, like, load_first, magnitude, save

#: Rows that are rounded in single precision before the result is checked.
_GROUP = 16


@inline
def load_channel(plan: GradientConstants, dus: ClusterMemory, H: NDArray) -> tuple[float, int]:
    """``H`` is (antennas, 2 users) parts. Returns the gain and the number of parts that saturated.

    A gain of zero stands for a channel that cannot be scaled.
    """
    energy, peak = _energy_and_peak(dus, H)
    if math.isnan(energy) or not SMALLEST_PEAK <= peak <= 1 / SMALLEST_PEAK:
        return 0.0, 0
    gain = min(CHANNEL_RMS / math.sqrt(energy / H.size), CHANNEL_PEAK / peak)
    (rows, parts), scale, rule, overs = H.shape, gain * plan.channel_scale, plan.rules.channel, 0
    may_be_quick = peak * scale + 0.5 < rule.highest + 1 and 1e-30 < scale < 1e30
    zero = like(dus.received, 0)
    for first in range(0, rows, _GROUP):
        last = min(first + _GROUP, rows)
        for part in range(0, parts, LANES):
            if may_be_quick:
                doubts = zero
                for row in range(first, last):
                    values = load_first(H, row * parts + part, parts - part)
                    rounded, doubts = quickly_rounded(dus.received, values, scale, doubts)
                    save(dus.channel, dus.rows[np.uintp(row)] + TILE * part, rounded)
                if not count_unequal(doubts, zero):
                    continue
            for row in range(first, last):
                values = load_first(H, row * parts + part, parts - part)
                rounded, over = quantised(dus.received, like(dus.squares, values) * scale, rule)
                save(dus.channel, dus.rows[np.uintp(row)] + TILE * part, rounded)
                overs += over
    return gain, overs


@inline
def load_received(plan: GradientConstants, dus: ClusterMemory, y: NDArray, gain: float) -> bool:
    """``y`` is flat parts, with each cluster padded to whole tiles. Returns whether all are finite."""
    scale, rule, overs = gain / plan.half_spacing * plan.received_scale, plan.rules.received, 0
    poison = like(y, 0)
    for part in range(0, len(y), LANES):
        values = load_first(y, part, len(y) - part)
        rounded, over = quantised(dus.received, like(dus.squares, values) * scale, rule)
        save(dus.received, part, aligned(rounded, plan.shifts.received))
        overs, poison = overs + over, poison + values * 0
    dus.saturations[rule.counter] += overs
    return total(poison) == 0


@inline
def _energy_and_peak(dus: ClusterMemory, H: NDArray) -> tuple[float, float]:
    """Down each column first and then across, which is the order that the definition fixes."""
    (rows, parts), squares, peaks = H.shape, dus.squares, like(H, 0)
    for part in range(0, parts, STRIP):
        s0 = s1 = s2 = s3 = like(squares, 0)
        for place in range(part, rows * parts, parts):
            a, b = load_first(H, place, parts - part), load_first(H, place + LANES, parts - part - LANES)
            s0, s1, peak = add_squares(s0, a), add_squares(s1, b), max(magnitude(a), magnitude(b))
            if parts - part > 2 * LANES:
                c = load_first(H, place + 2 * LANES, parts - part - 2 * LANES)
                d = load_first(H, place + 3 * LANES, parts - part - 3 * LANES)
                s2, s3, peak = add_squares(s2, c), add_squares(s3, d), max(peak, max(magnitude(c), magnitude(d)))
            peaks = max(peaks, peak)
        save(squares, part, s0)
        save(squares, part + LANES, s1)
        save(squares, part + 2 * LANES, s2)
        save(squares, part + 3 * LANES, s3)
    energy = 0.0
    for part in range(parts):
        energy += squares[part]
    return energy, np.float64(largest(peaks))
