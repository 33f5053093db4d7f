"""Input scaling of one frame. The definition is :mod:`nagmimo.algorithm.scaling`."""

import math

import numpy as np
from numpy.typing import NDArray

from nagmimo.algorithm.scaling import CHANNEL_PEAK, SMALLEST_PEAK
from nagmimo.design.formats import CHANNEL_RMS
from nagmimo.kernel.arithmetic import quantised, quantised_in_range
from nagmimo.kernel.plan import PATCH, TILE, ClusterMemory, Plan
from nagmimo.kernel.simd import LANES, inline, like, load, save


@inline
def load_channel(plan: Plan, dus: ClusterMemory, H: NDArray) -> tuple[float, int]:
    """``H`` is (antennas, 2 users) parts. Returns the gain and the number of parts that saturated.

    A gain of zero stands for a channel that cannot be scaled.
    """
    energy, peak = _energy_and_peak(dus, H)
    if math.isnan(energy) or not SMALLEST_PEAK <= peak <= 1 / SMALLEST_PEAK:
        return 0.0, 0
    gain = min(CHANNEL_RMS / math.sqrt(energy / H.size), CHANNEL_PEAK / peak)
    sizes, scale, parts, overs = plan.sizes, gain * plan.channel_scale, H.shape[1], 0
    _, may_saturate = quantised(dus.channel, peak * scale, plan.rules.channel)
    in_vectors = 0 if may_saturate else parts - parts % (2 * LANES)
    for cluster in range(sizes.clusters):
        for antenna in range(sizes.cluster_antennas):
            row, tile = cluster * sizes.cluster_antennas + antenna, cluster * sizes.tiles + antenna // TILE
            first = tile * TILE * 2 * sizes.columns + antenna % TILE * 2 * LANES
            for part in range(0, in_vectors, 2 * LANES):
                for half in (0, LANES):
                    scaled = like(dus.squares, load(H, row * parts + part + half)) * scale
                    save(dus.channel, first + part * TILE + half, quantised_in_range(dus.channel, scaled))
            for part in range(in_vectors, parts):
                place = first + part // (2 * LANES) * PATCH + part % (2 * LANES)
                dus.channel[place], over = quantised(dus.channel, H[row, part] * scale, plan.rules.channel)
                overs += over
    return gain, overs


@inline
def load_received(plan: Plan, dus: ClusterMemory, y: NDArray, gain: float) -> None:
    """``y`` is (clusters, 2 cluster_antennas) parts."""
    scale, rule = gain / plan.half_spacing * plan.received_scale, plan.rules.received
    stride, overs = LANES * plan.sizes.tiles, 0
    for cluster in range(len(y)):
        for part in range(y.shape[1]):
            dus.received[np.uintp(cluster * stride + part)], over = quantised(
                dus.received, y[cluster, part] * scale, rule
            )
            overs += over
    dus.saturations[rule.counter] += overs


@inline
def _energy_and_peak(dus: ClusterMemory, H: NDArray) -> tuple[float, float]:
    """Down each column first and then across, which is the order that the definition fixes."""
    (rows, parts), squares = H.shape, dus.squares
    in_vectors = parts - parts % (2 * LANES)
    peaks, peak = like(H, 0), 0.0
    for part in range(0, in_vectors, 2 * LANES):
        low = high = like(squares, 0)
        for row in range(rows):
            a, b = load(H, row * parts + part), load(H, row * parts + part + LANES)
            peaks = max(peaks, max(max(a, b), min(a, b) * -1))
            low, high = low + like(squares, a) * like(squares, a), high + like(squares, b) * like(squares, b)
        save(squares, part, low)
        save(squares, part + LANES, high)
    for part in range(in_vectors, parts):
        column = 0.0
        for row in range(rows):
            value = np.float64(H[row, part])
            column, peak = column + value * value, max(peak, abs(value))
        squares[part] = column
    save(dus.peaks, 0, peaks)
    for lane in range(LANES):
        peak = max(peak, dus.peaks[lane])
    energy = 0.0
    for part in range(parts):
        energy += squares[part]
    return energy, peak
