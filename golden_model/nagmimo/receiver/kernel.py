"""The estimator's long operations, compiled. The definition is :mod:`nagmimo.receiver.rounding`.

Singles hold every stored signal exactly, and the sums are formed in doubles.
"""

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.kernel.lanes import merge_parts, multiply_add, swap_parts
from nagmimo.gram.kernel.pivots import pivots_of
from nagmimo.kernel.arithmetic import clip
from nagmimo.kernel.crosslane import total
from nagmimo.kernel.entry import cached
from nagmimo.kernel.scratch import aligned_zeros
from nagmimo.kernel.simd import LANES, count_unequal, inline, like, load, load_first, round_down, save
from nagmimo.numerics.value import Value
from nagmimo.receiver.rounding import Rounding

#: One over a signal's last place, and its raw limits.
_Limits = tuple[float, float, float]
#: Columns that are interleaved in one pass. As complex singles they fill a cache line.
_AT_ONCE = 8


class CompiledRounding(Rounding):
    """In fixed point, and without a trace."""

    dtype = np.complex64

    def __init__(self, config: GramConfig) -> None:
        super().__init__(FixedArithmetic(config.signal_formats))
        self._config = config
        self._rooms: dict[tuple[int, int], NDArray] = {}

    def samples(self, values: NDArray, symbols: NDArray, exponents: NDArray, out: NDArray) -> None:
        # In two halves, since either end of the doubles' range has no inverse.
        factors = np.ldexp(1.0, np.stack([exponents // 2 - exponents, -(exponents // 2)], axis=-1))
        reals, room = values.view(values.real.dtype), np.empty((values.shape[1], 2 * values.shape[4]), np.float32)
        self.arithmetic.saturations["sample"] += _samples(reals, symbols, factors, self._limits("sample"), room, out)

    def product(self, tables: NDArray, choice: NDArray | int, values: NDArray) -> NDArray:
        (groups, units, _, columns), rows = values.shape, tables.shape[1]
        out, choices = np.empty((groups, units, rows, columns), self.dtype), np.full((groups, units), choice)
        shape = tables.shape[2] + 2, 2 * columns + -2 * columns % LANES
        room = self._rooms[shape] if shape in self._rooms else self._rooms.setdefault(shape, aligned_zeros(shape))
        operands = tables.view(np.float64), choices, values.view(np.float32)
        self.arithmetic.saturations["pilot"] += _product(*operands, self._limits("pilot"), room, out.view(np.float32))
        return out

    def energy(self, values: NDArray) -> NDArray[np.float64]:
        out = np.empty(values.shape[:-1])
        _energy(np.ascontiguousarray(values).view(np.float32).reshape(out.size, -1), out.reshape(-1))
        return out

    def pivots(self, matrices: Value) -> NDArray[np.float64]:
        return Value(pivots_of(self._config, matrices.raw, self.arithmetic.saturations), matrices.fraction).real()

    def side_by_side(self, columns: list[NDArray], count: int) -> NDArray:
        groups, units, rows, antennas = columns[0].shape
        out = np.empty((groups, rows, units, antennas, count), self.dtype)
        padded = [*columns, *[np.zeros(columns[0].shape, self.dtype)] * (count + -count % _AT_ONCE - len(columns))]
        for first in range(0, count, _AT_ONCE):
            _interleave(
                tuple(one.view(np.uint64) for one in padded[first : first + _AT_ONCE]), first, out.view(np.uint64)
            )
        return out

    def _limits(self, name: str) -> _Limits:
        format = self._formats[name]
        return 2.0**format.fraction, float(format.lowest), float(format.highest)


@cached("receiver", "gram")
def _samples(values: NDArray, symbols: NDArray, factors: NDArray, limits: _Limits, room: NDArray, out: NDArray) -> int:
    (scale, _, highest), saturated = limits, 0
    groups, units, _, subcarriers, antennas = out.shape
    for group in range(groups):
        for unit in range(units):
            first, second = factors[group, unit, 0], factors[group, unit, 1] * scale
            for place, symbol in enumerate(symbols):
                for antenna in range(antennas):
                    source, target = values[unit, antenna, symbol, group], room[antenna]
                    for part in range(len(source)):
                        raw = np.floor(source[part] * first * second + 0.5)
                        saturated += raw > highest
                        target[part] = (highest if raw > highest else raw) * (1 / scale)
                for subcarrier in range(subcarriers):
                    row = out[group, unit, place, subcarrier]
                    for antenna in range(antennas):
                        row[antenna] = complex(room[antenna, 2 * subcarrier], room[antenna, 2 * subcarrier + 1])
    return saturated


@cached("receiver", "gram")
def _product(tables: NDArray, choices: NDArray, values: NDArray, limits: _Limits, room: NDArray, out: NDArray) -> int:
    """``room`` takes a DU's values as doubles, and then two rows of the result."""
    (groups, units, rows, parts), inner, width, saturated = out.shape, values.shape[2], room.shape[1], 0
    for group in range(groups):
        for unit in range(units):
            table = tables[choices[group, unit]]
            for row in range(inner):
                for lane in range(0, parts, LANES):
                    save(room[row], lane, load_first(values[group, unit, row], lane, parts - lane))
            for row in range(0, rows, 2):
                pair = min(2, rows - row)
                upper, lower = table[row], table[row + pair - 1]
                for lane in range(0, parts, LANES):
                    a = b = c = d = like(room, 0.0)
                    for term in range(inner):
                        vector, real, imag = (
                            load(room, term * width + lane),
                            np.uint64(2 * term),
                            np.uint64(2 * term + 1),
                        )
                        a, b = multiply_add(vector, upper[real], a), multiply_add(vector, upper[imag], b)
                        c, d = multiply_add(vector, lower[real], c), multiply_add(vector, lower[imag], d)
                    saturated += _keep(room[inner], lane, a, b, limits)
                    saturated += _keep(room[inner + 1], lane, c, d, limits) * (pair - 1)
                for each in range(pair):
                    source, target = room[inner + each], out[group, unit, row + each]
                    for part in range(parts):
                        target[part] = source[part]
    return saturated


@inline
def _keep(row: NDArray, lane: int, by_real: NDArray, by_imag: NDArray, limits: _Limits) -> int:
    (scale, lowest, highest), crossed = limits, swap_parts(by_imag, by_imag)
    raw = round_down(multiply_add(merge_parts(by_real - crossed, by_real + crossed), scale, 0.5))
    limited = clip(raw, lowest, highest)
    save(row, lane, limited * (1 / scale))
    return count_unequal(raw, limited)


@cached("receiver", "gram")
def _energy(rows: NDArray, out: NDArray) -> None:
    for place, row in enumerate(rows):
        sums = like(out, 0.0)
        for lane in range(0, len(row), LANES):
            vector = like(out, load_first(row, lane, len(row) - lane))
            sums = multiply_add(vector, vector, sums)
        out[place] = total(sums)


@cached("receiver", "gram")
def _interleave(columns: tuple[NDArray, ...], first: int, out: NDArray) -> None:
    """Fills the last axis of ``out`` from ``first`` on, as far as it goes."""
    groups, rows, units, antennas, count = out.shape
    for group in range(groups):
        for row in range(rows):
            for unit in range(units):
                matrix = out[group, row, unit]
                for place in range(min(_AT_ONCE, count - first)):
                    column, user = columns[place][group, unit, row], np.uint64(first + place)
                    for antenna in range(antennas):
                        matrix[antenna, user] = column[antenna]
