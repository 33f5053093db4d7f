"""The CU's three look-up tables, as real numbers. An arithmetic rounds them to their formats.

Each entry is its function's value at the middle of the interval that the index stands for.
"""

from statistics import NormalDist

import numpy as np

GAUSSIAN_INDEX_BITS = 10
EXPONENTIAL_INDEX_BITS = 8
#: The inverse square root is indexed by ``floor(f * 2**6)``, with ``f`` normalised to [1, 4).
INVERSE_SQRT_FRACTION = 6


def _midpoints(index_bits: int) -> np.ndarray:
    return (np.arange(1 << index_bits) + 0.5) / (1 << index_bits)


#: One axis of a unit-variance complex Gaussian, by its inverse distribution function.
GAUSSIAN = np.array([NormalDist(sigma=0.5**0.5).inv_cdf(p) for p in _midpoints(GAUSSIAN_INDEX_BITS)])
#: ``-ln(nu)`` for uniform ``nu``.
EXPONENTIAL = -np.log(_midpoints(EXPONENTIAL_INDEX_BITS))
#: ``1 / sqrt(f)``. Entries below ``f = 1`` are zero, so that a silent user gets no step.
INVERSE_SQRT = (4 * _midpoints(INVERSE_SQRT_FRACTION + 2)) ** -0.5
INVERSE_SQRT[: 1 << INVERSE_SQRT_FRACTION] = 0
