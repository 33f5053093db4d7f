"""The DUs and the sum of their messages. The definition is :mod:`nagmimo.gram.algorithm.du`.

Values are raw, with real and imaginary parts side by side, and padded with zeros to whole vectors.
"""

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm.du import BLANK
from nagmimo.gram.kernel.arithmetic import exponent_of
from nagmimo.gram.kernel.doubles import power_of_two, whole
from nagmimo.gram.kernel.inputs import Inputs, Matrices
from nagmimo.gram.kernel.lanes import if_below, merge_parts, multiply_add, swap_parts
from nagmimo.gram.kernel.memory import Operand, Units
from nagmimo.gram.kernel.plan import GramConstants, ReceptionConstants
from nagmimo.kernel.arithmetic import Rule, clip
from nagmimo.kernel.crosslane import largest, total
from nagmimo.kernel.simd import LANES, count_unequal, inline, like, load, load_first, outlined, save

#: In place of an exponent: the input has NaN or infinity.
NOT_FINITE = 1 << 30


@inline
def take_channel(
    plan: GramConstants, reception: ReceptionConstants, units: Units, inputs: Inputs, row: int, counts: NDArray
) -> bool:
    """Fills the channel and its slope. Returns whether they are finite; an absent user's need not be."""
    sample, weights, is_present = plan.rules.sample, inputs.weights, units.is_present
    for part in range(2 * plan.users):
        is_present[part] = inputs.axis_bits[row, part >> 1] > 0
    _take_matrix(units.channel.values, inputs.channels, row, is_present)
    is_finite = _digitise(units.channel, weights, row, sample, plan.rules.channel, counts)
    if len(inputs.time):
        _take_matrix(units.slope.values, inputs.slopes, row, is_present)
        is_finite &= _digitise(units.slope, weights, row, sample, reception.rules.slope, counts)
    return is_finite


@inline
def take_columns(
    plan: GramConstants, reception: ReceptionConstants, units: Units, inputs: Inputs, row: int, counts: NDArray
) -> bool:
    """Likewise for the interference."""
    _take_matrix(units.interference.values, inputs.interference, row, units.ones)
    return _digitise(units.interference, inputs.weights, row, plan.rules.sample, reception.rules.interference, counts)


@inline
def take_received(plan: GramConstants, units: Units, inputs: Inputs, row: int, counts: NDArray) -> bool:
    """Likewise for the received vector."""
    singles, doubles = inputs.received
    if len(singles):
        _copy_received(units, singles[row])
    else:
        _copy_received(units, doubles[row])
    return _digitise(units.received, inputs.weights, row, plan.rules.sample, plan.rules.received, counts)


@outlined
def _take_matrix(into: NDArray, matrices: Matrices, row: int, is_present: NDArray) -> None:
    if len(matrices.singles):
        _copy_matrix(into, matrices.singles[matrices.of_frame[row]], is_present)
    elif len(matrices.doubles):
        _copy_matrix(into, matrices.doubles[matrices.of_frame[row]], is_present)
    else:
        clear(into)


@inline
def _copy_matrix(into: NDArray, matrix: NDArray, is_present: NDArray) -> None:
    (antennas, parts), width = matrix.shape, into.shape[2]
    for antenna in range(antennas):
        for lane in range(0, width, LANES):
            values = like(into, load_first(matrix, antenna * parts + lane, parts - lane))
            save(into, antenna * width + lane, if_below(load(is_present, lane), 1.0, 0.0, values))


@inline
def _copy_received(units: Units, y: NDArray) -> None:
    (clusters, local, _), into = units.channel.values.shape, units.received.values
    width = 2 * into.shape[1]
    for unit in range(clusters):
        for lane in range(0, width, LANES):
            save(into, unit * width + lane, load_first(y, 2 * local * unit + lane, 2 * local - lane))


@outlined
def _digitise(operand: Operand, weights: Matrices, row: int, sample: Rule, rule: Rule, counts: NDArray) -> bool:
    """From real numbers through the radio's samples and the antennas' weights to mantissas, in place."""
    for unit, values in enumerate(operand.values):
        exponent = normalise(values[0], values.size, 0, sample, counts)
        if exponent == NOT_FINITE:
            return False
        if exponent != BLANK:
            if len(weights.of_frame):
                _weigh(values, weights.doubles[weights.of_frame[row], unit])
            exponent = normalise(values[0], values.size, exponent + sample.shift, rule, counts)
        operand.exponents[unit] = exponent + rule.shift
    return True


@inline
def _weigh(values: NDArray, weights: NDArray) -> None:
    antennas, width = values.shape
    if width < LANES:
        for lane in range(0, values.size, LANES):
            save(values, lane, load(values, lane) * load(weights, lane))
        return
    for antenna in range(antennas):
        for lane in range(antenna * width, (antenna + 1) * width, LANES):
            save(values, lane, load(values, lane) * weights[2 * antenna])


@outlined
def sum_grams(
    matrix: Operand, columns: int, span: tuple[int, int], message: NDArray, out: NDArray, rule: Rule, counts: NDArray
) -> int:
    """Fills ``out`` with the lower triangle of ``matrix^H matrix``, over a span of DUs. Returns its exponent."""
    triangle, summed = columns * (columns + 1), BLANK
    clear(out)
    for unit in range(span[0], span[1]):
        values = matrix.values[unit]
        for column in range(columns):
            _correlate(values, 2 * column, values, 2 * column + 2, 1.0, message, column * (column + 1))
        save(message, triangle, like(message, 0.0))
        exponent = normalise(message, triangle, 2 * matrix.exponents[unit], rule, counts)
        summed = add(out, summed, message, exponent, rule)
    return summed


@outlined
def sum_matched(
    left: Operand, right: Operand, span: tuple[int, int], message: NDArray, out: NDArray, rule: Rule, counts: NDArray
) -> int:
    """Likewise ``left^H right``, with a row of ``out`` for each column of ``right``."""
    (columns, width), summed = out.shape, BLANK
    clear(out)
    for unit in range(span[0], span[1]):
        for column in range(columns):
            _correlate(right.values[unit], 2 * column, left.values[unit], width, -1.0, message, column * width)
        exponent = normalise(message, out.size, left.exponents[unit] + right.exponents[unit], rule, counts)
        summed = add(out, summed, message, exponent, rule)
    return summed


@inline
def _correlate(other: NDArray, part: int, matrix: NDArray, parts: int, sign: float, out: NDArray, first: int) -> None:
    """``column^H matrix`` for the column of ``other`` that starts at ``part``, or its conjugate if ``sign`` is -1.

    It writes whole vectors, so may pass ``parts``.
    """
    antennas, width = matrix.shape
    real, imag = np.uint64(part), np.uint64(part + 1)
    for lane in range(0, parts, LANES):
        # Two sets of sums take turns, so that no multiply-add waits for the one before.
        by_real = by_imag = more_real = more_imag = like(out, 0.0)
        for antenna in range(np.uint64(antennas)):
            row = load(matrix, antenna * np.uint64(width) + np.uint64(lane))
            by_real, more_real = more_real, multiply_add(row, other[antenna, real], by_real)
            by_imag, more_imag = more_imag, multiply_add(row, other[antenna, imag], by_imag)
        by_real, by_imag = by_real + more_real, by_imag + more_imag
        crossed = swap_parts(by_imag, by_imag)
        save(out, first + lane, merge_parts(by_real + crossed, (by_real - crossed) * sign))


@outlined
def normalise(values: NDArray, count: int, exponent: int, rule: Rule, counts: NDArray) -> int:
    """Stores ``count`` values times ``2**exponent`` as mantissas, in place. Returns their exponent."""
    lowest = highest = zeros = like(values, 0.0)
    for lane in range(0, count, LANES):
        vector = load(values, lane)
        lowest, highest, zeros = min(lowest, vector), max(highest, vector), multiply_add(vector, 0.0, zeros)
    if np.isnan(total(zeros)):
        return NOT_FINITE
    least, most = -largest(lowest * -1.0), largest(highest)
    if least == most:
        return BLANK
    peak = exponent_of(least, most)
    # In two halves, since either end of the doubles' range has no inverse.
    shift = -peak - rule.shift
    rescale(values, count, power_of_two(shift // 2), power_of_two(shift - shift // 2), rule, counts)
    return exponent + peak


@inline
def rescale(values: NDArray, count: int, factor: float, power: float, rule: Rule, counts: NDArray) -> None:
    """Stores ``count`` values times an exact ``factor`` and a ``power`` of two, in place."""
    saturated = 0
    for lane in range(0, count, LANES):
        exact = whole(load(values, lane) * factor, power, rule)
        limited = clip(exact, rule.lowest, rule.highest)
        saturated += count_unequal(exact, limited)
        save(values, lane, limited)
    counts[rule.counter] += saturated


@inline
def add(sums: NDArray, sums_exponent: int, term: NDArray, term_exponent: int, rule: Rule) -> int:
    """A junction. Returns the new exponent of ``sums``."""
    exponent = max(sums_exponent, term_exponent)
    of_sums, of_term = power_of_two(sums_exponent - exponent), power_of_two(term_exponent - exponent)
    for lane in range(0, sums.size, LANES):
        save(sums, lane, whole(load(sums, lane), of_sums, rule) + whole(load(term, lane), of_term, rule))
    return exponent


@inline
def clear(values: NDArray) -> None:
    for lane in range(0, values.size, LANES):
        save(values, lane, like(values, 0.0))
