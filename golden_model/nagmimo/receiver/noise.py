"""How much of what disturbs a DU's pilots is thermal noise, and how much comes from a few directions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm.arithmetic import float_exponent
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.receiver.rounding import Rounding

#: The probes are factorised in sets of at most this many neighbours.
SET_SIZE = 16
CROWDING_RATIOS = 1.125, 1.5
#: About what rounding the samples adds.
_LEAST_POWER = 2.0 ** (-2 * CONSTANTS["sample"].fraction - 3)


class Noise(NamedTuple):
    """Powers at one antenna, for each group and DU."""

    floor: NDArray[np.float64]  #: thermal
    total: NDArray[np.float64]  #: with the interference; never below the floor

    @property
    def interference(self) -> NDArray[np.float64]:
        return self.total - self.floor

    @property
    def crowding(self) -> NDArray[np.int64]:
        """0 in a quiet cell, 1 with some interference, and 2 with much."""
        return np.sum([self.total >= ratio * self.floor for ratio in CROWDING_RATIOS], axis=0)


def measure_noise(rounding: Rounding, probed: NDArray, tells_apart: bool) -> Noise:
    """``probed`` is (groups, DUs, probes, antennas). Unless it ``tells_apart``, all counts as thermal."""
    together = probed.reshape(*probed.shape[:2], -1)
    total = np.maximum(rounding.mean(rounding.energy(together), together.shape[-1]), _LEAST_POWER)
    return Noise(np.clip(_floor(rounding, probed), _LEAST_POWER, total) if tells_apart else total, total)


def in_sets(probed: NDArray) -> NDArray:
    """(groups, DUs, sets, probes, antennas)"""
    groups, units, count, antennas = probed.shape
    sets = -(-count // SET_SIZE)
    return probed[:, :, : count - count % sets].reshape(groups, units, sets, -1, antennas)


def left_over(rounding: Rounding, rows: NDArray, *spans: range) -> list[NDArray[np.float64]]:
    """For each span of rows of (groups, DUs, sets, rows, length), the power that no earlier row's direction explains.

    Those are the pivots of a Cholesky factorisation. Each has as many degrees of freedom as the earlier rows leave.
    """
    arithmetic, (groups, units, sets, count, length) = rounding.for_pivots, rows.shape
    wide = rows.reshape(-1, count, length).astype(np.complex128)
    gram = (wide @ wide.conj().swapaxes(1, 2)).view(np.float64).reshape(-1, count, count, 2)
    lift = arithmetic.rejection_span_bits - float_exponent(gram, (1, 2, 3))
    pivots = rounding.pivots(arithmetic.quantise("covariance", gram * np.ldexp(1.0, lift)))
    pivots[~gram.any(axis=(1, 2, 3))] = 0
    pivots = np.ldexp(pivots, -lift[..., 0, 0]).reshape(groups, units, sets, count)
    return [
        rounding.mean(
            rounding.power(pivots[..., span].sum(axis=-1)).sum(axis=-1), sets * sum(length - row for row in span)
        )
        for span in spans
    ]


def _floor(rounding: Rounding, probed: NDArray) -> NDArray[np.float64]:
    """Interferers take the first pivots. Each later one is thermal noise alone."""
    rows = in_sets(probed)
    rows = rows if rows.shape[3] <= rows.shape[4] else rows.swapaxes(3, 4)
    return left_over(rounding, rows, range(rows.shape[3] // 2, rows.shape[3]))[0]
