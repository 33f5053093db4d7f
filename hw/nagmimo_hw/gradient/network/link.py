"""A link: three streams that tolerate any delay. Its ``span`` is the number of DUs that can lie behind it."""

from typing import Any

from amaranth import signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link.words import REQUEST_USER, RESPONSE_USER, Words
from nagmimo.numerics.format import bits_for
from nagmimo.wires.fields import Record
from nagmimo_hw.flow.layouts import struct_of

#: The beat itself is the message. Its data is zero, and is there because many AXI components need some.
LOADED_BEAT = data.StructLayout({"data": 1})


def span_of(config: GradientConfig) -> int:
    """Of the links between the exported parts."""
    return config.hops


def points(config: GradientConfig) -> data.ArrayLayout:
    """A tile of a point, real then imaginary for each user. A candidate's levels lie in the low bits."""
    return data.ArrayLayout(signed(config.formats.point.word), 2 * config.user_lanes)


def sums(config: GradientConfig, span: int) -> data.StructLayout:
    """A tile of a gradient. Energies use the even lanes and a cost lane 0, so all three add up alike."""
    formats = config.formats
    odd = formats.gradient.word
    even = max(odd, formats.energy.word + 1)
    widths = [max(even, formats.cost.word + 1), odd] + [even, odd] * (config.user_lanes - 1)
    return data.StructLayout({f"lane{index}": signed(width + bits_for(span)) for index, width in enumerate(widths)})


def lanes(view: Any) -> list[Any]:
    return [view[name] for name, _ in view.shape()]


def request_beat(config: GradientConfig, span: int) -> data.StructLayout:
    """Bit ``i`` of ``mask`` asks the ``i``-th DU behind the link."""
    return _beat(config, points(config), REQUEST_USER, mask=span)


def response_beat(config: GradientConfig, span: int) -> data.StructLayout:
    return _beat(config, sums(config, span), RESPONSE_USER)


def _beat(config: GradientConfig, contents: Any, fields: Record, **more: int) -> data.StructLayout:
    user = data.StructLayout(struct_of(fields).members | more)
    return data.StructLayout({"data": contents, "last": 1, "dest": Words(config).context_bits, "user": user})


def link(config: GradientConfig, span: int) -> wiring.Signature:
    """As the CU sees it. A beat of ``loaded`` says that all DUs behind the link hold one more frame."""
    return wiring.Signature(
        {
            "request": Out(stream.Signature(request_beat(config, span))),
            "response": In(stream.Signature(response_beat(config, span))),
            "loaded": In(stream.Signature(LOADED_BEAT)),
        }
    )
