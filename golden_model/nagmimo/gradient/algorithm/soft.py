"""Soft output: max-log LLRs from the lowest cost seen for each level of each user's two axes."""

import numpy as np
from numpy.typing import NDArray

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.numerics.arithmetic import Arithmetic
from nagmimo.numerics.value import Value

#: The score of a level that no vector had. No real score reaches it, in either arithmetic.
UNSEEN = {"i": 1 << 61, "f": 1e60}
#: Stands for 1 / 0 in a noiseless frame.
_HIGHEST_PRECISION = 2.0**100


def noise_precision(config: GradientConfig, gain: NDArray, noise_var: NDArray) -> NDArray:
    """One over the noise variance, after input scaling."""
    with np.errstate(divide="ignore", over="ignore"):
        return np.minimum((config.constellation.half_spacing / (gain * np.sqrt(noise_var))) ** 2, _HIGHEST_PRECISION)


class Scores:
    """``lowest`` is (frames, users, 2, side): for each level, the lowest cost of a vector that has it."""

    def __init__(self, config: GradientConfig, arithmetic: Arithmetic, frames: int) -> None:
        self._config = config
        self._arithmetic = arithmetic
        zero = arithmetic.constant("score", 0)
        shape = (frames, config.users, 2, config.constellation.side)
        self._unseen = UNSEEN[zero.raw.dtype.kind]
        self.lowest = Value(np.full(shape, self._unseen), zero.fraction)

    def add_sample(self, levels: NDArray, cost: Value) -> None:
        has_level = levels[..., None] == np.arange(self._config.constellation.side)
        self._keep_lower(cost[:, None, None, None].where(has_level, self.lowest))

    def add_neighbours(self, levels: NDArray, cost: Value, gradient: Value, column_energy: Value) -> None:
        """Moving one axis of user ``u`` by ``e`` changes the cost by exactly ``D_u e^2 + 2 e g_u``."""
        e = Value(2 * (np.arange(self._config.constellation.side) - levels[..., None].astype(np.int64)))
        change = e * e * column_energy[..., None, None] + (e + e) * gradient[..., None]
        exact = self._arithmetic.exact("score_sum", cost[:, None, None, None] + change)
        self._keep_lower(self._arithmetic.store("score", exact))

    def llrs(self, gain: NDArray, noise_var: NDArray) -> NDArray[np.float64]:
        """log P(1) / P(0), as (frames, users, bits). A bit seen with one value only gets the clip level."""
        arithmetic, qam = self._arithmetic, self._config.constellation
        zero, one = (
            np.stack([self.lowest.raw[..., label == bit].min(axis=-1) for label in qam.labels.T], axis=-2)
            for bit in (0, 1)
        )
        contested = np.maximum(zero, one) < self._unseen
        margin = Value(np.where(contested, zero - one, 0), self.lowest.fraction)

        factor = arithmetic.block_float(noise_precision(self._config, gain, noise_var))[:, None, None, None]
        llr = arithmetic.scale("llr", margin, factor)
        limit = arithmetic.constant("llr", self._config.llr_limit).raw
        raw = np.where(contested, np.clip(llr.raw, -limit, limit), np.sign(zero - one) * limit)
        return raw.reshape(len(raw), self._config.users, qam.bits_per_symbol) * 2.0**-llr.fraction

    def _keep_lower(self, scores: Value) -> None:
        np.minimum(self.lowest.raw, scores.raw, out=self.lowest.raw)
