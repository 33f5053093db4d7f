"""What an exported testbench sends, expects and does on its bus."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from nagmimo.wires.registers import Register

#: A beat's signals by their AXI names. An input waits until the bus script has reached its ``phase``.
Beat = dict[str, int]


class Action(IntEnum):
    WRITE = 1
    EXPECT = 2
    NEXT_PHASE = 3
    AWAIT_BEATS = 4


@dataclass
class Script:
    streams: dict[str, list[Beat]] = field(default_factory=lambda: defaultdict(list))
    #: For AXI4-Lite: an action, an address and a word.
    script: list[tuple[Action, int, int]] = field(default_factory=list)

    def add_packet(self, stream: str, words: list[int], **signals: int) -> None:
        self.streams[stream] += [
            {**signals, "last": place == len(words), "data": word} for place, word in enumerate(words, start=1)
        ]

    def on_bus(self, action: Action, registers: Mapping[str, Register], values: Mapping[str, int]) -> None:
        self.script += [(action, registers[name].address, registers[name].encode(x)) for name, x in values.items()]


def integer_bell(random: np.random.Generator, *shape: int, reach: int) -> NDArray:
    """Nearly Gaussian complex integers, the same on every machine."""
    real, imag = (2 * random.integers(-reach, reach, (3, 2, *shape)) + 1).sum(axis=0)
    return real + 1j * imag
