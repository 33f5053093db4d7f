"""Rounding and saturation for scalars and vectors. The value's type chooses float or fixed point."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from nagmimo.kernel.simd import INLINE, inline, is_float, round_down
from nagmimo.numerics.arithmetic import FLOAT_LIMIT
from nagmimo.numerics.format import EXACT_BITS
from nagmimo.numerics.tables import INVERSE_SQRT_FRACTION


class Rule(NamedTuple):
    """How one signal is stored."""

    shift: int  #: fraction bits dropped; negative if some are added
    word: int
    lowest: int
    highest: int
    counter: int  #: its place in the saturation counts


def _by_type(choose: Callable[..., Callable]) -> Callable:
    """A kernel function whose body ``choose`` picks from the types of the arguments."""

    def compiled_only(*args: Any) -> Any:
        raise TypeError(f"{choose.__name__} runs only inside the kernel")

    overload(compiled_only, jit_options=INLINE, strict=False)(choose)
    return compiled_only


@inline
def clip(value: Any, lowest: Any, highest: Any) -> Any:
    return min(max(value, lowest), highest)


@inline
def rounding(rule: Rule, exponent: int) -> tuple[int, int, int, int]:
    """The steps that store ``value * 2**exponent``: clip to a bound, shift left, add a half, shift right."""
    shift = rule.shift - exponent
    left, right = clip(-shift, 0, rule.word), clip(shift, 0, EXACT_BITS)
    return (rule.highest >> left) + 2 if shift < 0 else 1 << EXACT_BITS, left, 1 << right >> 1, right


@_by_type
def stored_by(value: Any, rule: Any, steps: Any) -> Callable:
    """The value after ``steps`` and saturation, and 1 where it saturated. See ``Format.requantise``."""
    if is_float(value):
        return lambda value, rule, steps: (clip(value, -FLOAT_LIMIT, FLOAT_LIMIT), value * 0)
    # 32-bit lanes are chosen only for designs in which no shift can overflow them.
    may_overflow = getattr(value, "dtype", value) != types.int32

    def fixed(value: Any, rule: Rule, steps: Any) -> Any:
        bound, left, half, right = steps
        if may_overflow:
            value = clip(value, bound * -1, bound)
        rounded = ((value << left) + half) >> right
        limited = clip(rounded, rule.lowest, rule.highest)
        return limited, limited != rounded

    return fixed


@inline
def stored(value: Any, rule: Rule, exponent: int = 0) -> Any:
    return stored_by(value, rule, rounding(rule, exponent))


@_by_type
def quantised_in_range(into: Any, vector: Any) -> Callable:
    """:func:`quantised` for a vector that is known not to saturate."""
    return (lambda into, vector: vector) if is_float(into) else (lambda into, vector: round_down(vector + 0.5))


@_by_type
def quantised(into: Any, value: Any, rule: Any) -> Callable:
    """A real number, in units of the last place, as an input signal of the array ``into``."""
    if is_float(into):
        return lambda into, value, rule: (clip(value, -FLOAT_LIMIT, FLOAT_LIMIT), False)

    def fixed(into: Any, value: float, rule: Rule) -> Any:
        rounded = np.floor(value + 0.5)
        limited = clip(rounded, float(rule.lowest), float(rule.highest))
        return limited, limited != rounded

    return fixed


@_by_type
def aligned(value: Any, bits: Any) -> Callable:
    """The same number with ``bits`` more fraction bits."""
    return (lambda value, bits: value) if is_float(value) else (lambda value, bits: value << bits)


@_by_type
def floor(value: Any, fraction: Any) -> Callable:
    if is_float(value):
        return lambda value, fraction: math.floor(clip(value, -(2.0**53), 2.0**53))
    return lambda value, fraction: value >> fraction


@_by_type
def inverse_sqrt(value: Any, table: Any) -> Callable:
    """``1 / sqrt(value)`` as a mantissa and an exponent, and zero for zero."""
    if is_float(value):
        return lambda value, table: (1 / math.sqrt(value) if value > 0 else 0.0, 0)

    def fixed(value: int, table: Any) -> Any:
        k = 0
        while value >> (2 * k + 2):
            k += 1
        excess = 2 * k - INVERSE_SQRT_FRACTION
        return table[value << max(-excess, 0) >> max(excess, 0)], -k

    return fixed
