"""The words on a DU's three streams. The RTL, the benches and the datasheet all take their layout from here."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from nagmimo.design.config import Config
from nagmimo.numerics.format import Format, bits_for


class Operation(IntEnum):
    """Bits 1:0 of a request's TUSER, and of its response's."""

    ENERGY = 0
    GRADIENT = 1
    COST = 2


OPERATION_BITS = 2
#: The bits of TUSER above the operation: one in a request, two in a response.
RELEASE = SPOILED = 1 << OPERATION_BITS
SATURATED = SPOILED << 1


@dataclass(frozen=True)
class Layout:
    """``count`` real values a beat. Value ``i`` starts at bit ``i * stride`` and is extended to fill it."""

    format: Format
    count: int
    stride: int

    @classmethod
    def of(cls, format: Format, count: int) -> "Layout":
        return cls(format, count, stride=format.word + -format.word % 8)

    @property
    def bits(self) -> int:
        return self.count * self.stride

    def pack(self, raw: ArrayLike) -> list[int]:
        """Raw values, in C order, as beats. Zeros fill up the last one."""
        values, mask = np.ravel(raw).tolist(), (1 << self.stride) - 1
        return [
            sum((value & mask) << place * self.stride for place, value in enumerate(values[first : first + self.count]))
            for first in range(0, len(values), self.count)
        ]

    def unpack(self, beats: list[int]) -> list[int]:
        """Every field of every beat, padding included."""
        mask, sign = (1 << self.stride) - 1, self.format.signed << (self.stride - 1)
        return [(beat >> start & mask ^ sign) - sign for beat in beats for start in range(0, self.bits, self.stride)]


class Words:
    """The layouts of one design. A complex value is two fields, real then imaginary."""

    def __init__(self, config: Config) -> None:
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
        self.context_bits = max(1, bits_for(config.contexts))
