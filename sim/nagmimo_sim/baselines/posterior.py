"""The mean and variance of a QAM symbol that is seen in Gaussian noise."""

import math

import numpy as np
from numpy.typing import NDArray

from nagmimo.qam import Qam
from nagmimo_sim.baselines.algebra import compiled


def _axis_posterior(qam: Qam, seen: NDArray, variance: NDArray) -> tuple[NDArray, NDArray]:
    """For one real axis, in real noise of ``variance``."""
    spread = np.broadcast_to(variance, seen.shape).astype(np.float64).ravel()
    means, variances = _moments(qam.half_spacing * qam.lattice, seen.astype(np.float64).ravel(), spread)
    return means.reshape(seen.shape), variances.reshape(seen.shape)


def posterior(qam: Qam, seen: NDArray, variance: NDArray) -> tuple[NDArray, NDArray]:
    means, variances = _axis_posterior(qam, np.stack([seen.real, seen.imag]), variance / 2)
    return means[0] + 1j * means[1], variances[0] + variances[1]


@compiled
def _moments(points: NDArray, seen: NDArray, noise: NDArray) -> tuple[NDArray, NDArray]:
    means, variances = np.empty(len(seen)), np.empty(len(seen))
    for index, z in enumerate(seen):
        nearest = points[0]
        for point in points:
            nearest = point if abs(z - point) < abs(z - nearest) else nearest
        total, first, second, precision = 1.0, 0.0, 0.0, 0.5 / noise[index]
        for point in points:
            exponent = ((z - nearest) ** 2 - (z - point) ** 2) * precision
            if exponent > -25 and point != nearest:
                weight, offset = math.exp(exponent), point - nearest
                total, first, second = total + weight, first + weight * offset, second + weight * offset**2
        means[index], variances[index] = nearest + first / total, second / total - (first / total) ** 2
    return means, variances
