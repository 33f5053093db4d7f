"""From the antennas to the CU: the DUs' messages, the rejection of interference, and the junctions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.frames import Chunk
from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import Arithmetic
from nagmimo.gram.algorithm.rejection import Rejection
from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.value import BlockFloat, parts


class Sums(NamedTuple):
    """The products of one matrix, H or the interference columns, with itself, with y, and with the slope."""

    gram: BlockFloat
    matched: BlockFloat
    slope: BlockFloat | None

    def map(self, function: Callable[[str, BlockFloat], BlockFloat]) -> "Sums":
        """``function`` is also given the name of each one's format."""
        slope = None if self.slope is None else function("matched", self.slope)
        return Sums(function("gram", self.gram), function("matched", self.matched), slope)


def sums_at_cu(config: GramConfig, arithmetic: Arithmetic, chunk: Chunk) -> tuple[Sums, NDArray]:
    """And the noise variance that they have."""
    assert chunk.noise_var is not None
    frames, split = len(chunk), (len(chunk), config.clusters, config.cluster_antennas)
    weights = slope = None
    if chunk.antenna_noise is not None:
        weights = du.antenna_weights(arithmetic, chunk.antenna_noise.by_frame.reshape(split))
    H, y = du.own_parts(config, chunk)
    channel, received = (
        du.mantissas(arithmetic, "channel", H, weights),
        du.mantissas(arithmetic, "received", y, weights),
    )
    if chunk.slope is not None:
        scheduled = np.where(chunk.axis_bits[:, None] > 0, chunk.slope.by_frame, 0)
        slope = du.mantissas(arithmetic, "slope", parts(scheduled.reshape(*split, -1)), weights)

    def products(matrix: BlockFloat, prefix: str = "") -> Sums:
        of_slope = None if slope is None else du.correlation(arithmetic, matrix, slope)
        gram = du.gram(arithmetic, matrix, f"{prefix}gram_sum")
        return Sums(gram, du.matched(arithmetic, matrix, received, f"{prefix}matched_sum"), of_slope)

    def total(name: str, terms: BlockFloat) -> BlockFloat:
        return du.total(arithmetic, name, terms)

    if not config.interference_columns:
        return products(channel).map(total), chunk.noise_var

    N = np.zeros((frames, config.antennas, config.interference_columns), complex)
    if chunk.interference is not None:
        N[..., : chunk.interference.values.shape[-1]] = chunk.interference.by_frame
    interference = du.mantissas(arithmetic, "interference", parts(N.reshape(*split, -1)), weights)
    sites = config.rejection_sites

    def at_sites(name: str, terms: BlockFloat) -> BlockFloat:
        """Each place of rejection sums its own DUs, and counts as a frame of its own."""
        return total(name, _regrouped(terms, frames * sites, config.clusters // sites))

    def sent_on(name: str, remains: BlockFloat) -> BlockFloat:
        by_site = _regrouped(remains[:, None], frames, sites)
        return total(name, du.normalise(arithmetic, name, by_site.mantissa, by_site.exponent))

    wanted, unwanted = products(channel).map(at_sites), products(interference, "interference_").map(at_sites)
    cross = at_sites("matched", du.correlation(arithmetic, interference, channel))
    remains = _remains(arithmetic, wanted, unwanted, cross, chunk.noise_var.repeat(sites))
    return remains.map(sent_on), np.ones(frames)


def _remains(arithmetic: Arithmetic, wanted: Sums, unwanted: Sums, cross: BlockFloat, noise_var: NDArray) -> Sums:
    rejection = Rejection(arithmetic, unwanted.gram, cross, wanted.gram, noise_var)
    unscaled = np.zeros_like(wanted.gram.exponent)
    matched = rejection.matched(unwanted.matched, wanted.matched)
    slope = None if unwanted.slope is None or wanted.slope is None else rejection.slope(unwanted.slope, wanted.slope)
    return Sums(BlockFloat(rejection.gram, unscaled), BlockFloat(matched, unscaled), slope)


def _regrouped(terms: BlockFloat, *leading: int) -> BlockFloat:
    """With other lengths for its first two axes."""

    def reshaped(values: NDArray) -> NDArray:
        return values.reshape(*leading, *values.shape[2:])

    return BlockFloat(terms.mantissa.map(reshaped), reshaped(terms.exponent))
