"""Complex Gaussian draws: exact ones for noise, and quick ones for the far more numerous entries of H."""

import math
from functools import cache

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy.special import ndtri


def gaussian(random: np.random.Generator, shape: tuple[int, ...], variance: float) -> NDArray[np.complex64]:
    parts = random.standard_normal((*shape, 2), dtype=np.float32)
    parts *= np.float32((variance / 2) ** 0.5)
    return parts.view(np.complex64)[..., 0]


def tabled_gaussian(random: np.random.Generator, shape: tuple[int, ...], variance: float) -> NDArray[np.complex64]:
    """Each part is one of 65,536 equally likely quantiles, so none is past 4.3 standard deviations."""
    parts = np.empty(2 * math.prod(shape), np.float32)
    indices = random.bit_generator.random_raw(-(-len(parts) // 4)).view(np.uint16)
    _look_up(_quantiles(), indices, np.float32((variance / 2) ** 0.5), parts)
    return parts.view(np.complex64).reshape(shape)


@cache
def _quantiles() -> NDArray[np.float32]:
    quantiles = ndtri((np.arange(1 << 16) + 0.5) / (1 << 16))
    return (quantiles / quantiles.std()).astype(np.float32)


@njit(cache=True, nogil=True)
def _look_up(table: NDArray, indices: NDArray, scale: np.float32, out: NDArray) -> None:
    for place in range(len(out)):
        out[place] = table[indices[place]] * scale
