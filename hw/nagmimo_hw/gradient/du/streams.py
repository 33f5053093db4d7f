"""The payloads of a DU's streams, field for field as in AXI4-Stream, and the records inside the DU."""

from amaranth.lib import data

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link.words import LOAD_USER, OPERATION_BITS, REQUEST_USER, RESPONSE_USER, Words
from nagmimo.numerics.format import index_bits
from nagmimo.wires.fields import Record
from nagmimo_hw.flow.layouts import struct_of


def load_beat(config: GradientConfig) -> data.StructLayout:
    words = Words(config)
    user = struct_of(LOAD_USER)
    return data.StructLayout({"data": words.load_bits, "last": 1, "dest": words.context_bits, "user": user})


def request_beat(config: GradientConfig) -> data.StructLayout:
    return _tagged_beat(config, Words(config).request_bits, REQUEST_USER)


def response_beat(config: GradientConfig) -> data.StructLayout:
    return _tagged_beat(config, Words(config).response_bits, RESPONSE_USER)


def _tagged_beat(config: GradientConfig, data_bits: int, fields: Record) -> data.StructLayout:
    user, context_bits = struct_of(fields), Words(config).context_bits
    return data.StructLayout({"data": data_bits, "last": 1, "id": config.tag_bits, "dest": context_bits, "user": user})


def job(config: GradientConfig) -> data.StructLayout:
    """A request that has arrived whole."""
    context_bits = Words(config).context_bits
    return data.StructLayout(
        {"operation": OPERATION_BITS, "release": 1, "tag": config.tag_bits, "context": context_bits}
    )


def place(config: GradientConfig) -> data.StructLayout:
    """One clock's worth of a stored channel: ``antenna_lanes`` by ``user_lanes`` entries."""
    counts = {"tile": config.tiles, "group": config.groups, "slot": config.channel_slots}
    return data.StructLayout({name: index_bits(count) for name, count in counts.items()})


def step(config: GradientConfig) -> data.StructLayout:
    """One clock of a job. It travels down the pipeline beside the data."""
    flags = dict.fromkeys(["first_tile", "last_tile", "first_group", "last_group", "spoiled"], 1)
    return data.StructLayout({"job": job(config), "place": place(config), **flags})
