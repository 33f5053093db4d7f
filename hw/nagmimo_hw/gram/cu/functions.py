"""The CU's table functions. Each is bit-exact with its namesake in ``gram.algorithm.arithmetic.FixedArithmetic``."""

import math
import operator
from functools import reduce
from typing import Any

from amaranth import Mux, Signal, Value

from nagmimo.gram.algorithm import tables
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.numerics.format import Format
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.logic import bit_length, constant_at, magnitude_bits
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY

_LOGARITHM = CONSTANTS["logarithm"]
_LOG_TWO = int(_LOGARITHM.quantise(math.log(2))[0])

#: Two clocks normalise the value and a table follows. A logarithm then adds its exponent.
RECIPROCAL_CLOCKS = 2 + TABLE_LATENCY
LOGARITHM_CLOCKS = RECIPROCAL_CLOCKS + 1
ROOT_CLOCKS = 14


def normalised(flow: Dataflow, name: str, value: Timed, count: int) -> tuple[Timed, Timed]:
    """The first ``count`` bits of an unsigned value, with zero taken as one; and its length. Two clocks."""
    length = flow.apply(f"{name}_length", lambda x: bit_length(flow.m, x | 1, f"{name}_bits"), value)
    # With its leading one put in by hand, a zero needs no case of its own.
    top = flow.apply(
        f"{name}_top", lambda x, n: (x.shift_left(count) >> n)[: count - 1] | 1 << count - 1, value, length
    )
    return top, length


def peak_length(flow: Dataflow, beat: Any, last: Timed) -> tuple[Timed, Timed]:
    """The magnitude bits of the largest value in an event's beats, two clocks after the ``last``; and that beat."""
    ends = flow.when("ends", beat.valid, lambda last: last, last)
    seen = Signal(len(beat.data.value[0]) - 1, name="seen")
    in_beat = reduce(operator.or_, map(magnitude_bits, beat.data.value))
    flow.m.d.sync += seen.eq(Mux(ends[1], 0, seen) | Mux(beat.valid.value, in_beat, 0))
    return flow.apply("peak", lambda seen: bit_length(flow.m, seen, "peak_bits"), Timed(flow.m, seen, "seen", 1)), ends


def reciprocal(flow: Dataflow, name: str, value: Timed, fraction: int) -> tuple[Timed, Timed]:
    """A mantissa and an exponent. Four clocks."""
    index, length = normalised(flow, name, value, tables.RECIPROCAL_INDEX_BITS)
    [mantissa] = flow.look_up(name, CONSTANTS["reciprocal"], tables.RECIPROCAL, [index])
    return mantissa, flow.apply(f"{name}_exponent", lambda n: fraction - n, length)


def logarithms(flow: Dataflow, name: str, values: list[Timed]) -> list[Timed]:
    """Five clocks."""
    indices, lengths = zip(
        *(normalised(flow, name, value, tables.LOGARITHM_INDEX_BITS) for value in values), strict=True
    )
    entries = flow.look_up(name, _LOGARITHM, tables.LOGARITHM, indices)

    def of_length(length: Value) -> Value:
        return constant_at(length, [_LOG_TWO * count for count in range(1 << len(length))])

    return [
        flow.apply(name, lambda entry, n: entry + of_length(n), *pair) for pair in zip(entries, lengths, strict=True)
    ]


def inverse_root(flow: Dataflow, value: Timed, fraction: int) -> tuple[Timed, Timed]:
    """Of a positive value: a mantissa, and how often to halve it. At most ``ROOT_CLOCKS``, and two multipliers."""
    offset, count = tables.ROOT_OFFSET_BITS, tables.ROOT_INDEX_BITS + tables.ROOT_OFFSET_BITS
    top, length = normalised(flow, "pivot", value, count)
    # The value is f * 4**k, with f in [1, 4). Below 2, f has a leading zero.
    excess = flow.apply("excess", lambda n: n - (1 + fraction), length)
    f = flow.apply("f", lambda top, excess: Mux(excess[0], top, top[1:]), top, excess, clocks=0)
    index, t = (
        flow.apply(name, lambda f, bits=bits: f[bits], f, clocks=0)
        for name, bits in (("index", slice(offset, None)), ("t", slice(offset)))
    )
    c0, c1, c2 = (
        flow.look_up(f"root{place}", Format(False, int(column.max()).bit_length(), 0), column, [index])[0]
        for place, column in enumerate(tables.ROOT_SEGMENTS.T)
    )
    slope = flow.apply("slope", lambda c1, bend: (c1 - bend[offset:])[: len(c1)], c1, flow.product("bend", t, c2))
    root = flow.apply("root_sum", lambda c0, fall: c0 - fall[offset:], c0, flow.product("fall", t, slope))
    shift = flow.apply("root_shift", lambda excess: excess.shift_right(1), excess, clocks=0)
    return flow.stored("root", root, tables.ROOT_FRACTION, CONSTANTS["inverse_root"]), shift
