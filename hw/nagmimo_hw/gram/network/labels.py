"""Labels that say which block, and which DUs, each beat between separate boards is of.

A *run* is a Gram matrix and the vectors after it that have the same DUs. A block has one run, and a further one each
time that it loses a DU. Its first run ``opens`` it. ``lacks`` has a bit for each DU, the nearest in the top bit.
"""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import Kind, label_fields
from nagmimo_hw.flow.layouts import struct_of
from nagmimo_hw.gram.du.streams import HEADER, message_beat


def label(span: int) -> data.StructLayout:
    return struct_of(label_fields(span))


def labelled_beat(config: GramConfig, span: int, **more: int) -> data.StructLayout:
    """``more`` are further fields of TUSER. Only the beats of a Gram matrix have ``opens``."""
    user = data.StructLayout(HEADER.members | label(span).members | more)
    return data.StructLayout(message_beat(config, span).members | {"user": user})


class Labeller(wiring.Component):
    """Ports: the streams ``i``, of messages; ``labels``, one for each Gram matrix; ``o``, of both. Latency: 0."""

    def __init__(self, config: GramConfig, span: int) -> None:
        ports = {"i": In(stream.Signature(message_beat(config, span))), "labels": In(stream.Signature(label(span)))}
        super().__init__(ports | {"o": Out(stream.Signature(labelled_beat(config, span)))})

    def elaborate(self, platform: Any) -> Module:
        m, new, user = Module(), self.labels.payload, self.o.payload.user
        held, is_gram = Signal.like(new), self.i.payload.user.kind == Kind.GRAM
        may_go = self.labels.valid | ~is_gram
        m.d.comb += [self.o.valid.eq(self.i.valid & may_go), self.i.ready.eq(self.o.ready & may_go)]
        m.d.comb += self.labels.ready.eq(self.i.valid & self.o.ready & is_gram & self.i.payload.last)
        m.d.comb += [self.o.payload.eq(self.i.payload.as_value()), user.opens.eq(is_gram & new.opens)]
        m.d.comb += [user[name].eq(Mux(is_gram, new[name], held[name])) for name in ("lacks", "number")]
        with m.If(self.labels.valid & self.labels.ready):
            m.d.sync += held.eq(new)
        return m
