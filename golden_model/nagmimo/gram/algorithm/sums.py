"""From the antennas to the CU: the DUs' messages, the rejection of interference, and the junctions."""

import numpy as np
from numpy.typing import NDArray

from nagmimo.frames import Chunk
from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import Arithmetic
from nagmimo.gram.algorithm.rejection import Rejection
from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.value import BlockFloat, parts

#: Products of H or of the interference columns with both of those, with the slope and with y, by their names.
Sums = dict[str, BlockFloat]


def sums_at_cu(config: GramConfig, arithmetic: Arithmetic, chunk: Chunk) -> tuple[Sums, NDArray]:
    """``gram``, ``matched`` and any ``slope``; and the noise variance that they have."""
    assert chunk.noise_var is not None
    sums = totals(arithmetic, messages(config, arithmetic, chunk))
    if "covariance" in sums:
        sums = totals(arithmetic, rejected(arithmetic, _regrouped(sums, len(chunk), 1, replacing=1), chunk.noise_var))
    return sums, np.ones(len(chunk)) if config.interference_columns else chunk.noise_var


def messages(config: GramConfig, arithmetic: Arithmetic, chunk: Chunk) -> Sums:
    """What each DU sends. The first axes are (frames, DUs)."""
    assert chunk.noise_var is not None
    sums = correlations(config, arithmetic, chunk)
    return rejected(arithmetic, sums, chunk.noise_var) if config.rejects_locally else sums


def correlations(config: GramConfig, arithmetic: Arithmetic, chunk: Chunk) -> Sums:
    split, weights, slope = (len(chunk), config.clusters, config.cluster_antennas), None, None
    if chunk.antenna_noise is not None:
        weights = du.antenna_weights(arithmetic, chunk.antenna_noise.by_frame.reshape(split))
    H, y = du.own_parts(config, chunk)
    channel = du.mantissas(arithmetic, "channel", H, weights)
    received = du.mantissas(arithmetic, "received", y, weights)
    sums = {"gram": du.gram(arithmetic, channel), "matched": du.matched(arithmetic, channel, received)}
    if chunk.slope is not None:
        scheduled = np.where(chunk.axis_bits[:, None] > 0, chunk.slope.by_frame, 0)
        slope = du.mantissas(arithmetic, "slope", parts(scheduled.reshape(*split, -1)), weights)
        sums["slope"] = du.correlation(arithmetic, channel, slope)
    if config.interference_columns:
        N = np.zeros((len(chunk), config.antennas, config.interference_columns), complex)
        if chunk.interference is not None:
            N[..., : chunk.interference.values.shape[-1]] = chunk.interference.by_frame
        columns = du.mantissas(arithmetic, "interference", parts(N.reshape(*split, -1)), weights)
        sums["covariance"] = du.gram(arithmetic, columns, "interference_gram_sum")
        sums["cross"] = du.correlation(arithmetic, columns, channel)
        sums["interference_matched"] = du.matched(arithmetic, columns, received, "interference_matched_sum")
        if slope is not None:
            sums["interference_slope"] = du.correlation(arithmetic, columns, slope)
    return sums


def totals(arithmetic: Arithmetic, terms: Sums) -> Sums:
    """Over the second axis."""
    return {name: du.total(arithmetic, _format_of(name), one) for name, one in terms.items()}


def rejected(arithmetic: Arithmetic, sums: Sums, noise_var: NDArray) -> Sums:
    """What remains of the users' sums at each place of rejection. The first axes are (frames, places)."""
    frames, places = sums["gram"].exponent.shape[:2]
    own = _regrouped(sums, frames * places, replacing=2)
    rejection = Rejection(arithmetic, own["covariance"], own["cross"], own["gram"], noise_var.repeat(places))
    unscaled = np.zeros_like(own["gram"].exponent)
    remains = {
        "gram": BlockFloat(rejection.gram, unscaled),
        "matched": BlockFloat(rejection.matched(own["interference_matched"], own["matched"]), unscaled),
    }
    if "slope" in own:
        remains["slope"] = rejection.slope(own["interference_slope"], own["slope"])
    return {
        name: du.normalise(arithmetic, _format_of(name), one.mantissa, one.exponent)
        for name, one in _regrouped(remains, frames, places, replacing=1).items()
    }


def _format_of(name: str) -> str:
    return "gram" if name in ("gram", "covariance") else "matched"


def _regrouped(sums: Sums, *lengths: int, replacing: int) -> Sums:
    """With these lengths in the place of the first ``replacing`` axes."""

    def reshaped(values: NDArray) -> NDArray:
        return values.reshape(*lengths, *values.shape[replacing:])

    return {name: BlockFloat(one.mantissa.map(reshaped), reshaped(one.exponent)) for name, one in sums.items()}
