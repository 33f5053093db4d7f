"""The two arithmetics, with the exponents and functions that this engine adds to them."""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo.gram.algorithm import tables
from nagmimo.gram.design.datapath import rejection_span_bits, span_bits
from nagmimo.numerics import arithmetic
from nagmimo.numerics.format import EXACT_BITS, Format
from nagmimo.numerics.trace import Trace
from nagmimo.numerics.value import BlockFloat, Value

#: What ``span_bits`` is in double precision.
FLOAT_SPAN_BITS = 40
#: Stands for a probability of zero.
FLOAT_LEAST = 1e-30

Axes = tuple[int, ...]


class Arithmetic(arithmetic.Arithmetic):
    span_bits: int
    rejection_span_bits: int

    @abstractmethod
    def exponent(self, value: Value, axes: Axes = ()) -> NDArray[np.int64]:
        """The lowest ``e`` for which all values along ``axes`` lie in [-2**e, 2**e). The axes are kept."""

    @abstractmethod
    def shifted(self, value: Value, exponent: NDArray) -> Value:
        """``value * 2**exponent`` with the same fraction bits, for an exponent that is not positive."""

    @abstractmethod
    def is_full(self, name: str, value: Value) -> NDArray[np.bool_]:
        """Whether a stored signal stands at its upper limit."""

    @abstractmethod
    def reciprocal(self, value: Value) -> BlockFloat:
        """``1 / value``, to 1% in fixed point."""

    @abstractmethod
    def inverse_root(self, value: Value) -> BlockFloat:
        """``1 / sqrt(value)`` of a positive value, to 23 bits in fixed point."""

    @abstractmethod
    def logarithm(self, value: Value) -> Value:
        """``ln(value)``, give or take a constant."""

    @abstractmethod
    def look_up(self, name: str, function: Callable[[NDArray], NDArray], source: str, value: Value) -> Value:
        """A function of the unsigned signal ``source``, as the named signal."""


class FloatArithmetic(arithmetic.FloatArithmetic, Arithmetic):
    span_bits = rejection_span_bits = FLOAT_SPAN_BITS

    def block_float(self, values: ArrayLike) -> BlockFloat:
        mantissa, exponent = np.frexp(np.asarray(values, dtype=np.float64))
        return BlockFloat(Value(mantissa), exponent.astype(np.int64))

    def store(self, name: str, value: Value, exponent: ArrayLike = 0) -> Value:
        with np.errstate(over="ignore"):
            return super().store(name, self.shifted(value, np.asarray(exponent)))

    def exponent(self, value: Value, axes: Axes = ()) -> NDArray[np.int64]:
        return float_exponent(value.raw, axes)

    def shifted(self, value: Value, exponent: NDArray) -> Value:
        return Value(np.ldexp(value.raw, exponent))

    def is_full(self, name: str, value: Value) -> NDArray[np.bool_]:
        return value.raw >= arithmetic.FLOAT_LIMIT

    def reciprocal(self, value: Value) -> BlockFloat:
        return self.block_float(1 / np.maximum(value.raw, FLOAT_LEAST))

    def inverse_root(self, value: Value) -> BlockFloat:
        return self.inverse_sqrt(value)

    def logarithm(self, value: Value) -> Value:
        return Value(np.log(np.maximum(value.raw, FLOAT_LEAST)))

    def look_up(self, name: str, function: Callable[[NDArray], NDArray], source: str, value: Value) -> Value:
        return self.exact(name, Value(function(value.raw)))


class FixedArithmetic(arithmetic.FixedArithmetic, Arithmetic):
    @property
    def span_bits(self) -> int:  # type: ignore[override]
        return span_bits(self.formats)

    @property
    def rejection_span_bits(self) -> int:  # type: ignore[override]
        return rejection_span_bits(self.formats)

    def exponent(self, value: Value, axes: Axes = ()) -> NDArray[np.int64]:
        return _bit_length(np.maximum(value.raw, ~value.raw).max(axis=axes, keepdims=True)) - value.fraction

    def shifted(self, value: Value, exponent: NDArray) -> Value:
        right = np.minimum(-exponent, EXACT_BITS)
        return Value((value.raw + (1 << right >> 1)) >> right, value.fraction)

    def is_full(self, name: str, value: Value) -> NDArray[np.bool_]:
        return value.raw == self.formats[name].highest

    def reciprocal(self, value: Value) -> BlockFloat:
        length = _bit_length(raw := np.maximum(value.raw, 1))
        index = _top_bits(raw, length, tables.RECIPROCAL_INDEX_BITS)
        return BlockFloat(self.constant("reciprocal", tables.RECIPROCAL)[index], value.fraction - length)

    def inverse_root(self, value: Value) -> BlockFloat:
        # value = f * 4**k, with f in [1, 4)
        k = (_bit_length(value.raw) - 1 - value.fraction) >> 1
        f = _top_bits(value.raw, 2 * k + 2 + value.fraction, tables.ROOT_INDEX_BITS + tables.ROOT_OFFSET_BITS)
        index, t = np.divmod(f, 1 << tables.ROOT_OFFSET_BITS)
        c0, c1, c2 = np.moveaxis(tables.ROOT_SEGMENTS[index], -1, 0)
        root = c0 - (t * (c1 - (t * c2 >> tables.ROOT_OFFSET_BITS)) >> tables.ROOT_OFFSET_BITS)
        return BlockFloat(self.store("inverse_root", Value(root, tables.ROOT_FRACTION)), -k)

    def logarithm(self, value: Value) -> Value:
        length = _bit_length(raw := np.maximum(value.raw, 1))
        index = _top_bits(raw, length, tables.LOGARITHM_INDEX_BITS)
        return self.constant("logarithm", tables.LOGARITHM)[index] + self.constant("logarithm", math.log(2)) * Value(
            length
        )

    def look_up(self, name: str, function: Callable[[NDArray], NDArray], source: str, value: Value) -> Value:
        return self.exact(name, self.table(name, function, source)[value.raw])

    def table(self, name: str, function: Callable[[NDArray], NDArray], source: str) -> Value:
        format = self.formats[source]
        return self.constant(name, function(np.arange(format.highest + 1) / 2**format.fraction))


def arithmetic_for(formats: Mapping[str, Format], fixed: bool, trace: Trace | None = None) -> Arithmetic:
    return FixedArithmetic(formats, trace) if fixed else FloatArithmetic(trace)


def float_exponent(values: NDArray, axes: Axes) -> NDArray[np.int64]:
    """:meth:`Arithmetic.exponent` of real numbers. Minus a power of two fits, as in two's complement."""
    highest, lowest = values.max(axis=axes, keepdims=True), values.min(axis=axes, keepdims=True)
    return np.frexp(np.maximum(highest, np.nextafter(-lowest, 0)))[1].astype(np.int64)


def _bit_length(raw: NDArray) -> NDArray[np.int64]:
    return np.searchsorted(1 << np.arange(EXACT_BITS + 1), raw, side="right")


def _top_bits(raw: NDArray, length: NDArray, count: int) -> NDArray[np.int64]:
    """The first ``count`` bits of numbers that are written with ``length`` bits."""
    return raw << np.maximum(count - length, 0) >> np.maximum(length - count, 0)
