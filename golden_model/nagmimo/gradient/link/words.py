"""The words on the hardware's streams. The RTL, the benches and the datasheet all take their layout from here."""

from enum import IntEnum

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.numerics.format import Format, bits_for
from nagmimo.wires.fields import Field, Record
from nagmimo.wires.layout import Layout


class Operation(IntEnum):
    """Bits 1:0 of a request's TUSER, and of its response's."""

    ENERGY = 0
    GRADIENT = 1
    COST = 2


OPERATION_BITS = 2
_OPERATION = Field("operation", OPERATION_BITS, "0 for the columns' energies, 1 for a gradient, 2 for a cost")
LOAD_USER = Record(Field("has_channel", 1, "The packet starts with H"))
REQUEST_USER = Record(_OPERATION, Field("release", 1, "This is the frame's last request, so its context is freed"))
RESPONSE_USER = Record(
    _OPERATION,
    Field("spoiled", 1, "The frame's samples were malformed"),
    Field("saturated", 1, "A value of this answer saturated"),
)
RELEASE = REQUEST_USER.pack(release=1)
SPOILED, SATURATED = RESPONSE_USER.pack(spoiled=1), RESPONSE_USER.pack(saturated=1)
#: A result carries this many low bits of its frame's index, as TID.
FRAME_ID_BITS = 16


class Words:
    """The layouts of one design. A complex value is two fields, real then imaginary."""

    def __init__(self, config: GradientConfig) -> None:
        formats, lanes = config.formats, config.user_lanes
        self.channel = Layout.of(formats.channel, 2 * lanes)
        self.received = Layout.of(formats.received, 2)
        self.point = Layout.of(formats.point, 2 * lanes)
        self.levels = Layout(Format(False, config.constellation.axis_bits, 0), 2 * lanes, self.point.stride)
        self.energy = Layout.of(formats.energy, lanes)
        self.gradient = Layout.of(formats.gradient, 2 * lanes)
        self.cost = Layout.of(formats.cost, 1)
        self.response = {
            Operation.ENERGY: self.energy,
            Operation.GRADIENT: self.gradient,
            Operation.COST: self.cost,
        }

        self.load_bits = max(self.channel.bits, self.received.bits)
        self.request_bits = self.point.bits
        self.response_bits = max(layout.bits for layout in self.response.values())
        self.llrs = Layout.of(formats.llr, config.constellation.bits_per_symbol)
        #: A result beat is one user: a byte of bits, the first in bit 0, and above it their LLRs.
        self.result_bits = 8 + self.llrs.bits
        self.context_bits = max(1, bits_for(config.contexts))
