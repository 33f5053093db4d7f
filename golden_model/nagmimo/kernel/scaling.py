"""Input scaling of one frame. The definition is :mod:`nagmimo.algorithm.scaling`."""

import math

import numpy as np
from numpy.typing import NDArray

from nagmimo.algorithm.scaling import CHANNEL_PEAK, SMALLEST_PEAK
from nagmimo.design.formats import CHANNEL_RMS
from nagmimo.kernel.arithmetic import quantised
from nagmimo.kernel.plan import ClusterMemory, Plan
from nagmimo.kernel.simd import inline


@inline
def channel_gain(dus: ClusterMemory, H: NDArray) -> float:
    """``H`` is (antennas, 2 users) parts. Zero stands for a channel that cannot be scaled."""
    squares, peaks = dus.squares, dus.peaks
    squares[:] = 0
    peaks[:] = 0
    for row in range(len(H)):
        for column in range(len(squares)):
            part = np.float64(H[row, column])
            squares[column] += part * part
            peaks[column] = max(peaks[column], abs(part))
    energy = peak = 0.0
    for column in range(len(squares)):
        energy += squares[column]
        peak = max(peak, peaks[column])
    if math.isnan(energy) or not SMALLEST_PEAK <= peak <= 1 / SMALLEST_PEAK:
        return 0.0
    return min(CHANNEL_RMS / math.sqrt(energy / H.size), CHANNEL_PEAK / peak)


@inline
def load_channel(plan: Plan, dus: ClusterMemory, H: NDArray) -> tuple[float, int]:
    """Returns the gain, and the number of parts that saturated."""
    gain = channel_gain(dus, H)
    if gain == 0:
        return gain, 0
    sizes, scale, overs = plan.sizes, gain * plan.channel_scale, 0
    for cluster in range(sizes.clusters):
        for antenna in range(sizes.cluster_antennas):
            source = H[cluster * sizes.cluster_antennas + antenna]
            row = dus.channel[(cluster * sizes.rows + antenna) * 2 * sizes.columns :]
            for column in range(len(source)):
                row[column], over = quantised(row, source[column] * scale, plan.rules.channel)
                overs += over
    return gain, overs


@inline
def load_received(plan: Plan, dus: ClusterMemory, y: NDArray, gain: float) -> None:
    """``y`` is (clusters, 2 cluster_antennas) parts."""
    scale, rule = gain / plan.half_spacing * plan.received_scale, plan.rules.received
    for cluster in range(len(y)):
        samples = dus.received[2 * cluster * plan.sizes.rows :]
        for part in range(y.shape[1]):
            samples[part], over = quantised(samples, y[cluster, part] * scale, rule)
            dus.saturations[rule.counter] += over
