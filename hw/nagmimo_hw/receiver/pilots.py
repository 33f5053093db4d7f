"""Pilots without their signs."""

from collections.abc import Mapping
from typing import Any

from amaranth import Mux, Value

from nagmimo.numerics.format import Format
from nagmimo.receiver.link.words import SUBCARRIERS
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.receiver.records import SAMPLE_CLOCKS

#: From a sample's address: the read, the sum of its parts, and the rounding.
PILOT_CLOCKS = SAMPLE_CLOCKS + 2


def read_pilots(
    flow: Dataflow, formats: Mapping[str, Format], descriptor: Any, port: Any, token: Any, place: Timed, bank: Value
) -> list[Timed]:
    """Those of a ``token``'s ``group`` and pilot ``symbol`` on the subcarrier ``place``, times the conjugate of their
    sign, over two. They are read once both are known, and a clock after the token at the earliest."""
    m, symbol = flow.m, flow.apply("symbol", selected, token.symbol, list(descriptor.pilot_symbols))
    asked, address = flow.aligned(token.group, place, symbol, bank)
    m.d.comb += [port.address[name].eq(x) for (name, _), x in zip(port.address.shape(), address, strict=True)]
    samples, signs = Timed(m, port.data, "sample", asked + SAMPLE_CLOCKS).pairs(), descriptor.pilot_signs.as_value()
    by_symbol = [signs[first : first + 2 * SUBCARRIERS] for first in range(0, len(signs), 2 * SUBCARRIERS)]
    of_symbol = flow.apply("signs", selected, flow.later(token.symbol, asked), by_symbol)
    sign = flow.apply("sign", lambda signs, at: signs.word_select(at, 2), of_symbol, place)
    exact = [flow.apply("derotated", function, *sample, sign) for sample in samples for function in (_real, _imag)]
    return [flow.stored("pilot", part, formats["sample"].fraction + 1, formats["pilot"]) for part in exact]


def _real(real: Value, imag: Value, is_negative: Value) -> Value:
    return Mux(is_negative[0], -real, real) + Mux(is_negative[1], -imag, imag)


def _imag(real: Value, imag: Value, is_negative: Value) -> Value:
    return Mux(is_negative[0], -imag, imag) - Mux(is_negative[1], -real, real)
