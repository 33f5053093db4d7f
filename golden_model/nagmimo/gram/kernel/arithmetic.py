"""Storing, exponents and tables for the factorisation and its solves, whose sums need 64-bit integers.

The value's type chooses float or fixed point.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numpy.typing import NDArray

from nagmimo.gram.algorithm.arithmetic import FLOAT_LEAST
from nagmimo.gram.algorithm.tables import (
    RECIPROCAL_INDEX_BITS,
    ROOT_FRACTION,
    ROOT_INDEX_BITS,
    ROOT_OFFSET_BITS,
)
from nagmimo.gram.kernel.doubles import double_exponent, power_of_two
from nagmimo.gram.kernel.lanes import load_group, multiply_add
from nagmimo.gram.kernel.plan import GramConstants
from nagmimo.kernel.arithmetic import Rule, by_type, clip, stored
from nagmimo.kernel.simd import inline, is_float, like
from nagmimo.numerics.arithmetic import FLOAT_LIMIT


@inline
def row_times(wide: NDArray, row: NDArray, matrix: NDArray, first: int, last: int, lane: int, sign: int) -> tuple:
    """The complex sums of ``row[i] * matrix[i, :, lane:lane + GROUP]``, in the type of ``wide``.

    A ``sign`` of -1 conjugates ``row``.
    """
    width, any_values = matrix.shape[2], like(wide, load_group(matrix, 0))
    rr = ii = ri = ir = any_values - any_values
    for i in range(first, last):
        real = like(wide, load_group(matrix, 2 * i * width + lane))
        imag = like(wide, load_group(matrix, (2 * i + 1) * width + lane))
        a, b = row[np.uint64(i), 0], row[np.uint64(i), 1]
        rr, ii = multiply_add(real, a, rr), multiply_add(imag, b, ii)
        ri, ir = multiply_add(imag, a, ri), multiply_add(real, b, ir)
    return (rr - ii, ri + ir) if sign > 0 else (rr + ii, ri - ir)


@by_type
def store(value: Any, exponent: Any, rule: Any, counts: Any) -> Callable:
    """``value * 2**exponent`` as a signal, with saturations counted. A fixed-point value counts as an integer."""
    if is_float(value):
        return lambda value, exponent, rule, counts: clip(value * power_of_two(exponent), -FLOAT_LIMIT, FLOAT_LIMIT)

    def fixed(value: Any, exponent: int, rule: Rule, counts: NDArray) -> Any:
        result, over = stored(value + 0, rule, exponent)  # which widens a 32-bit scalar
        if over:
            counts[rule.counter] += over
        return result

    return fixed


@by_type
def exponent_of(lowest: Any, highest: Any) -> Callable:
    """Of the values between two, counting those in fixed point as integers."""
    if is_float(lowest):
        return lambda lowest, highest: double_exponent(lowest, highest)
    return lambda lowest, highest: _bit_length(max(highest, ~lowest))


@by_type
def quantised(into: Any, value: Any) -> Callable:
    """A real number, in units of the last place, as an entry of ``into``."""
    if is_float(into):
        return lambda into, value: value
    return lambda into, value: np.int64(math.floor(value + 0.5))


@by_type
def reciprocal(value: Any, fraction: Any, plan: Any) -> Callable:
    """As a mantissa, with the reciprocal's fraction bits, and an exponent."""
    if is_float(value):
        return lambda value, fraction, plan: (1 / max(value, FLOAT_LEAST), 0)

    def fixed(value: int, fraction: int, plan: GramConstants) -> tuple[int, int]:
        raw = max(value, 1)
        length = _bit_length(raw)
        return plan.tables.reciprocal[_top_bits(raw, length, RECIPROCAL_INDEX_BITS)], fraction - length

    return fixed


@by_type
def inverse_root(value: Any, fraction: Any, plan: Any, counts: Any) -> Callable:
    """As a mantissa, counted as an integer, and an exponent."""
    if is_float(value):
        return lambda value, fraction, plan, counts: (1 / math.sqrt(value), 0)

    def fixed(value: int, fraction: int, plan: GramConstants, counts: NDArray) -> tuple[int, int]:
        root, k = root_by_table(value, fraction, plan.tables.root_segments)
        return store(root, -ROOT_FRACTION, plan.rules.inverse_root, counts), -k - plan.fractions.inverse_root

    return fixed


@inline
def root_by_table(value: int, fraction: int, segments: NDArray) -> tuple[int, int]:
    """``1 / sqrt(f)`` with ``ROOT_FRACTION`` bits, and ``k``, for a value of ``f * 4**k``."""
    k = (_bit_length(value) - 1 - fraction) >> 1
    f = _top_bits(value, 2 * k + 2 + fraction, ROOT_INDEX_BITS + ROOT_OFFSET_BITS)
    c, t = segments[f >> ROOT_OFFSET_BITS], f & (1 << ROOT_OFFSET_BITS) - 1
    return c[0] - (t * (c[1] - (t * c[2] >> ROOT_OFFSET_BITS)) >> ROOT_OFFSET_BITS), k


@inline
def _bit_length(value: int) -> int:
    return 64 - int(leading_zeros(np.int64(value)))


@inline
def _top_bits(value: int, length: int, count: int) -> int:
    return value << max(count - length, 0) >> max(length - count, 0)
