"""Signals held in vectors of doubles, which every processor multiplies quickly.

The DUs' sums and the samplers' stay below 2**53 for any valid formats, so doubles hold them exactly.
A rule whose limits are floats belongs to the float twin, and rounds nothing.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm.arithmetic import FLOAT_LEAST
from nagmimo.gram.algorithm.tables import LOGARITHM_INDEX_BITS
from nagmimo.gram.kernel.lanes import exponential, high_words, look_up, multiply_add, natural_log
from nagmimo.gram.kernel.plan import GramConstants
from nagmimo.kernel.arithmetic import Rule, by_type, clip
from nagmimo.kernel.simd import inline, is_float, like, round_down

_BIAS, _FRACTION_BITS, _HIGH_FRACTION_BITS = 1023, 52, 20


def _is_exact(rule: Any) -> bool:
    return is_float(rule.types[Rule._fields.index("highest")])


@inline
def power_of_two(exponent: int) -> float:
    """Or the nearest one that is a normal double."""
    return np.int64(clip(exponent, 1 - _BIAS, _BIAS) + _BIAS << _FRACTION_BITS).view(np.float64)


@inline
def double_exponent(lowest: float, highest: float) -> int:
    """As ``float_exponent`` of the plain arithmetic. A positive double's bits, less one, are the next double down."""
    bits = max(int(np.float64(highest).view(np.int64)), int(np.float64(0.0 - lowest).view(np.int64)) - 1)
    biased = bits >> _FRACTION_BITS
    return biased + 1 - _BIAS if biased > 0 else math.frexp(np.int64(max(bits, 0)).view(np.float64))[1]


@by_type
def whole(vector: Any, scale: Any, rule: Any) -> Callable:
    """``vector * scale``, rounded. The scale is a power of two."""
    if _is_exact(rule):
        return lambda vector, scale, rule: vector * scale
    return lambda vector, scale, rule: round_down(multiply_add(vector, scale, 0.5))


@inline
def raw(vector: Any, rule: Rule) -> Any:
    """Real numbers as a signal, in units of its last place."""
    return clip(whole(vector, power_of_two(-rule.shift), rule), rule.lowest, rule.highest)


@inline
def rounded(vector: Any, rule: Rule) -> Any:
    """Real numbers as a signal, and still as real numbers."""
    return raw(vector, rule) * power_of_two(rule.shift)


@by_type
def weight_of(cost: Any, rule: Any, table: Any) -> Callable:
    """``exp(-cost)``, of a cost that is stored by the rule."""
    if _is_exact(rule):
        return lambda cost, rule, table: exponential(cost * -1.0)
    return _entry


@by_type
def doubt_of(cost: Any, rule: Any, table: Any) -> Callable:
    """``1 / (1 + exp(cost))`` likewise."""
    if _is_exact(rule):

        def exact(cost: Any, rule: Rule, table: NDArray) -> Any:
            weight = exponential(max(cost, 0.0) * -1.0)
            return weight / (weight + 1.0)

        return exact
    return _entry


def _entry(cost: Any, rule: Rule, table: NDArray) -> Any:
    return look_up(table, raw(cost, rule))


@inline
def logarithm(vector: Any, plan: GramConstants) -> Any:
    """Of raw values, as real numbers, give or take a constant."""
    return _logarithm(vector, plan.rules.llr, plan.tables.logarithm, plan.log_two)


@by_type
def _logarithm(vector: Any, rule: Any, table: Any, log_two: Any) -> Callable:
    if _is_exact(rule):
        return lambda vector, rule, table, log_two: natural_log(max(vector, FLOAT_LEAST))

    def fixed(vector: Any, rule: Rule, table: NDArray, log_two: float) -> Any:
        words, leading = high_words(max(vector, 1.0)), 1 << LOGARITHM_INDEX_BITS - 1
        index = words >> _HIGH_FRACTION_BITS + 1 - LOGARITHM_INDEX_BITS & leading - 1 | leading
        return multiply_add(like(table, words >> _HIGH_FRACTION_BITS), log_two, look_up(table, index))

    return fixed
