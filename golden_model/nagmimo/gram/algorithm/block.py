"""The CU's work for each block: all that follows from the channel, the noise variance and the modulations.

The DUs' sums are divided by the noise variance, so from here on a difference of costs is a log-likelihood ratio.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm.arithmetic import Arithmetic
from nagmimo.gram.algorithm.du import BLANK
from nagmimo.gram.algorithm.factorisation import Factorisation, back_substitute, factorise, from_triangle
from nagmimo.gram.algorithm.registers import Registers
from nagmimo.numerics.arithmetic import RAISED_NOISE
from nagmimo.numerics.value import ZERO, BlockFloat, Value

#: By how much a positive cost limit is widened.
SLACK = 4


@dataclass(frozen=True)
class Block:
    """Axis 0 is the frame. ``scale`` is by user, and the rest by step."""

    scale: BlockFloat  #: turns the DUs' sums into the CU's units
    factors: Factorisation
    axis_bits: NDArray[np.int64]
    coupling: Value  #: (frames, steps, steps, 2): the Gram matrix without its diagonal
    energy: Value  #: that diagonal
    spacing: Value  #: R's diagonal less the bias that the prior gives it: what a sampler slices with
    lmmse_precision: BlockFloat  #: one over the variance of LMMSE's error
    lmmse_energy: Value  #: that less the prior, which is LMMSE's SINR
    cost_limit: Value  #: (frames,): a candidate that costs more explains y no better than LMMSE does


def prepare(
    arithmetic: Arithmetic, registers: Registers, total: BlockFloat, noise_var: NDArray, axis_bits: NDArray
) -> Block:
    """``total`` is the DUs' summed lower triangle. ``axis_bits`` is (frames, users)."""
    users = axis_bits.shape[1]
    row, column = np.tril_indices(users)
    amplitude, prior = registers.amplitude[axis_bits], registers.prior[axis_bits]
    precision = noise_precision(arithmetic, total, noise_var)
    scale = BlockFloat((amplitude * precision.mantissa[:, None])[..., None], precision.exponent[:, None, None])
    lower = arithmetic.store("matrix", total.mantissa * scale.mantissa[:, row], total.exponent + scale.exponent)
    lower = arithmetic.store("matrix", lower * amplitude[:, column, None])

    gram, is_apart = from_triangle(lower, users), Value(~np.eye(users, dtype=bool)[..., None])

    factors = factorise(arithmetic, gram, prior, axis_bits)
    gram = gram.map(lambda raw: factors.in_order(factors.in_order(raw).swapaxes(1, 2)).swapaxes(1, 2))
    prior, steps = prior.map(factors.in_order), np.arange(users)
    bias = arithmetic.scale("coefficient", prior, factors.inverse_roots)

    identity = arithmetic.constant("remainder", np.broadcast_to(np.eye(users)[..., None] * [1, 0], gram.raw.shape))
    inverse = back_substitute(arithmetic, factors, identity)
    lmmse = arithmetic.reciprocal(arithmetic.exact("variance", (inverse * inverse).sum(axis=(1, 3))))
    return Block(
        scale=scale,
        factors=factors,
        axis_bits=factors.in_order(axis_bits),
        coupling=gram * is_apart,
        energy=gram[:, steps, steps, 0],
        spacing=(factors.coefficient[:, steps, steps, 0] - bias).at_least(ZERO),
        lmmse_precision=lmmse,
        lmmse_energy=(arithmetic.store("target", lmmse.mantissa, lmmse.exponent) - prior).at_least(ZERO),
        cost_limit=cost_limit(arithmetic, registers, factors.pivots, prior, factors.in_order(axis_bits)),
    )


def cost_limit(arithmetic: Arithmetic, registers: Registers, pivots: Value, prior: Value, axis_bits: NDArray) -> Value:
    """The cost at which one QAM vector makes y as likely as all Gaussian symbols together do, less a margin.

    That is ``ln det(I + G / N0) - ln(number of QAM vectors)``. Below zero, many vectors fit y and a few samples of
    them are worse than LMMSE. Above, a wrong candidate misses by far, so slack is cheap. It keeps the samplers' say
    when the noise variance is understated.
    """
    rarity = (arithmetic.logarithm(pivots) - arithmetic.logarithm(prior * Value(4**axis_bits))).sum(axis=1)
    return arithmetic.store("cost", rarity * Value(np.where(rarity.raw > 0, SLACK, 1)) - registers.lmmse_margin)


def noise_precision(arithmetic: Arithmetic, total: BlockFloat, noise_var: NDArray) -> BlockFloat:
    """One over the noise variance, or over the least that the formats can tell from their own rounding."""
    return precision_within(arithmetic, peak_of(arithmetic, total) - arithmetic.span_bits, noise_var)


def peak_of(arithmetic: Arithmetic, total: BlockFloat) -> NDArray[np.int64]:
    """For each frame, the power of two that bounds a sum."""
    return (arithmetic.exponent(total.mantissa, tuple(range(1, total.exponent.ndim))) + total.exponent).ravel()


def precision_within(arithmetic: Arithmetic, resolution: NDArray, noise_var: NDArray) -> BlockFloat:
    """As :func:`noise_precision`, for sums that are good to ``2**resolution``."""
    # A variance of half of 2**least keeps the matrix within its span, since no squared amplitude passes 2.
    least, noise = resolution + 2, arithmetic.block_float(noise_var)
    is_resolved = (noise_var > 0) & (noise.exponent >= least)
    arithmetic.saturations[RAISED_NOISE] += int(np.count_nonzero(~is_resolved & (resolution > BLANK // 2)))
    inverse = arithmetic.reciprocal(noise.mantissa.where(is_resolved, arithmetic.constant("mantissa", 0.5)))
    exponent = inverse.exponent - np.where(is_resolved, noise.exponent, least)
    return BlockFloat(inverse.mantissa, arithmetic.note("precision_exponent", exponent))
