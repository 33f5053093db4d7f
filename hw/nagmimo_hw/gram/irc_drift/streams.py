"""The payloads between the blocks that handle a head one matrix at a time."""

from enum import IntEnum
from typing import Any

from amaranth import Module
from amaranth.lib import data

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.gram.link.segments import Segments
from nagmimo.numerics import bfloat
from nagmimo.numerics.format import Format
from nagmimo_hw.flow.queue import buffered
from nagmimo_hw.gram.du.normaliser import LongNormaliser
from nagmimo_hw.gram.du.streams import beat

#: In the header of a packet that is one segment of a link's packet.
SEGMENT = {"is_hermitian": 1, "ends_packet": 1}
PART_BITS = 2


class Part(IntEnum):
    """What a packet of columns is. Each has the name of its format. All but the last have the kind ``GRAM``."""

    INTERFERENCE = 0
    CHANNEL = 1
    SLOPE = 2
    RECEIVED = 3


def part_formats(config: GramConfig) -> list[Format]:
    """By part. One that the design does not have stands as the channel, and costs nothing."""
    names = [part.name.lower() for part in Part]
    return [getattr(config.formats, "channel" if name in config.idle_formats else name) for name in names]


def noisy_beat(config: GramConfig) -> data.StructLayout:
    """Samples, with the ``noise`` variance of each lane's antenna as bfloat16."""
    samples = beat(CONSTANTS["sample"].word, 2 * config.antenna_lanes, part=PART_BITS)
    return data.StructLayout(samples.members | {"noise": data.ArrayLayout(bfloat.BITS, config.antenna_lanes)})


def weighed_beat(config: GramConfig) -> data.StructLayout:
    return beat(max(format.word for format in part_formats(config)), 2 * config.antenna_lanes, part=PART_BITS)


def longest_part(config: GramConfig) -> int:
    return max(config.interference_columns, config.users) * config.groups


def send_normalised(m: Module, config: GramConfig, source: Any, segments: Segments, sink: Any) -> None:
    """From segments of exact integers to a link's packets."""
    longest = max(segment.beats for segment in segments.head)
    sizes = len(source.payload.data[0]), 2 * config.user_lanes, longest
    normaliser = LongNormaliser(*sizes, config.formats.gram, config.formats.matched, by="is_hermitian", **SEGMENT)
    out = buffered(m, source, normaliser, "normaliser")
    m.d.comb += [sink.valid.eq(out.valid), out.ready.eq(sink.ready), sink.payload.eq(out.payload.as_value())]
    m.d.comb += sink.payload.last.eq(out.payload.last & out.payload.user.ends_packet)
