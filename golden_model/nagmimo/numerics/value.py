"""Arrays that know where their binary point is, so that formulas need no shifts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Value:
    """``raw * 2**-fraction``. All operations are exact; only an arithmetic rounds.

    In float, ``raw`` holds the numbers themselves and ``fraction`` is zero.
    """

    raw: NDArray
    fraction: int = 0

    def aligned(self, fraction: int) -> NDArray:
        """The raw values with at least as many fraction bits."""
        return self.raw if fraction == self.fraction else self.raw << (fraction - self.fraction)

    def __add__(self, other: "Value") -> "Value":
        fraction = max(self.fraction, other.fraction)
        return Value(self.aligned(fraction) + other.aligned(fraction), fraction)

    def __neg__(self) -> "Value":
        return Value(-self.raw, self.fraction)

    def __sub__(self, other: "Value") -> "Value":
        return self + -other

    def __mul__(self, other: "Value") -> "Value":
        return Value(self.raw * other.raw, self.fraction + other.fraction)

    def __matmul__(self, other: "Value") -> "Value":
        return Value(self.raw @ other.raw, self.fraction + other.fraction)

    def __le__(self, other: "Value") -> NDArray[np.bool_]:
        return (self - other).raw <= 0

    def __lt__(self, other: "Value") -> NDArray[np.bool_]:
        return (self - other).raw < 0

    def __getitem__(self, index: Any) -> "Value":
        return Value(self.raw[index], self.fraction)

    def map(self, rearrange: Callable[[NDArray], NDArray]) -> "Value":
        """For a function that only moves or picks values."""
        return Value(rearrange(self.raw), self.fraction)

    def at_least(self, bound: "Value") -> "Value":
        return self.where(bound <= self, bound)

    def sum(self, axis: int | tuple[int, ...]) -> "Value":
        return Value(self.raw.sum(axis), self.fraction)

    def clip(self, bound: int) -> "Value":
        limit = bound << self.fraction
        return Value(np.clip(self.raw, -limit, limit), self.fraction)

    def real(self) -> NDArray[np.float64]:
        return np.ldexp(self.raw, -self.fraction)

    def floor(self) -> NDArray[np.int64]:
        if self.raw.dtype.kind == "f":
            return np.floor(np.clip(self.raw, -(2.0**53), 2.0**53)).astype(np.int64)
        return self.raw >> self.fraction

    def where(self, condition: NDArray[np.bool_], other: "Value") -> "Value":
        """This value where ``condition`` holds, ``other`` elsewhere."""
        return Value(np.where(condition, self.raw, other.aligned(self.fraction)), self.fraction)


ZERO = Value(np.array(0))


@dataclass(frozen=True)
class BlockFloat:
    """``mantissa * 2**exponent``: a multiplier whose range is too wide for one binary point."""

    mantissa: Value
    exponent: NDArray

    def __getitem__(self, index: Any) -> "BlockFloat":
        return BlockFloat(self.mantissa[index], self.exponent[index])

    def real(self) -> NDArray[np.float64]:
        return np.ldexp(self.mantissa.real(), self.exponent)


def parts(values: NDArray) -> NDArray[np.float64]:
    """Complex numbers as a last axis of two doubles."""
    return np.stack([values.real, values.imag], axis=-1).astype(np.float64)


def complex_product(matrix: Value, vector: Value) -> Value:
    """``matrix @ vector`` for shapes (..., rows, columns, 2) and (..., columns, 2)."""
    of_real, of_imag = matrix[..., 0] @ vector, matrix[..., 1] @ vector
    parts = [of_real.raw[..., 0] - of_imag.raw[..., 1], of_real.raw[..., 1] + of_imag.raw[..., 0]]
    return Value(np.stack(parts, axis=-1), of_real.fraction)


def stack(values: Sequence[Value], axis: int) -> Value:
    """Of values that have the same fraction bits."""
    return Value(np.stack([value.raw for value in values], axis), values[0].fraction)


def conjugate(values: Value) -> Value:
    return Value(values.raw * np.array([1, -1]), values.fraction)


def hermitian(matrix: Value) -> Value:
    """The conjugate transpose of (..., rows, columns, 2)."""
    return conjugate(matrix.map(lambda raw: raw.swapaxes(-2, -3)))
