"""Pipeline registers. Data registers have no reset, so that tools can fold them into DSPs and shift LUTs."""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Shape, Signal, Value


def delayed(m: Module, value: Any, clocks: int, name: str, *, reset: bool = False) -> Any:
    """``value`` as it was ``clocks`` clocks ago."""
    final = value.shape()
    for clock in range(1, clocks + 1):
        # Only the last register keeps a record's fields: each one becomes a named wire in the Verilog.
        shape, label = (final, name) if clock == clocks else (Shape.cast(final), f"{name}_{clock}")
        register = Signal(shape, name=label, reset_less=not reset)
        m.d.sync += register.eq(value)
        value = register
    return value


def adder_tree(m: Module, terms: Sequence[Value], name: str) -> Value:
    """The exact sum, ``bits_for(len(terms))`` clocks later."""
    level = 0
    while len(terms) > 1:
        level += 1
        pairs = [terms[first : first + 2] for first in range(0, len(terms), 2)]
        terms = [
            delayed(m, sum(pair[1:], pair[0]), 1, f"{name}_level{level}_{index}") for index, pair in enumerate(pairs)
        ]
    return terms[0]
