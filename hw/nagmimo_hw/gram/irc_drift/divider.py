"""From the packets on a DU's port to one packet for each matrix."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.gram.link.packets import head_columns
from nagmimo.gram.link.words import KIND_BITS, Kind
from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.logic import constant_at
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.flow.queue import Backlog, RegisterSlice
from nagmimo_hw.gram.du.streams import beat
from nagmimo_hw.gram.irc_drift.streams import Part, noisy_beat


class Divider(wiring.Component):
    """Cuts a block's first packet into its interference columns, its channel and its slope.

    It computes nothing, but gives every beat its antennas' noise. It holds each packet until the framer has judged it,
    so that an abort takes the place of a whole packet.

    Ports: the streams ``i``, from the framer, and ``o``. Latency: at most ``LATENCY`` from a packet's last beat to its
    first, and for a head the clocks of its noise column. The model has the matrices apart already.
    """

    LATENCY = 4

    def __init__(self, config: GramConfig) -> None:
        self._config, framed = config, beat(CONSTANTS["sample"].word, 2 * config.antenna_lanes)
        super().__init__({"i": In(stream.Signature(framed)), "o": Out(stream.Signature(noisy_beat(config)))})

    def elaborate(self, platform: Any) -> Module:
        m, config, columns = Module(), self._config, head_columns(self._config)
        capacity = columns * config.groups + self.LATENCY
        m.submodules.beats = beats = Backlog(self.i.payload.shape(), capacity)
        m.submodules.kinds = kinds = Backlog(KIND_BITS, capacity)
        m.submodules.output = output = RegisterSlice(self.o.payload.shape())
        wiring.connect(m, wiring.flipped(self.i), beats.i)
        wiring.connect(m, output.o, wiring.flipped(self.o))
        m.d.comb += kinds.i.valid.eq(self.i.valid & self.i.ready & self.i.payload.last)
        m.d.comb += kinds.i.payload.eq(self.i.payload.user.kind)

        given, kind, out = beats.o.payload, kinds.o.payload, output.i.payload
        place = Loops(m, group=config.groups, column=columns)
        is_head, is_abort = kind == Kind.GRAM, kind == Kind.ABORT
        is_noise = named(m, is_head & (place.at.column == 0), "is_noise")
        goes = named(m, beats.o.valid & kinds.o.valid & output.i.ready, "goes")
        place.advance(goes, restarts=given.last)
        m.d.comb += [beats.o.ready.eq(goes), kinds.o.ready.eq(goes & given.last)]
        m.d.comb += output.i.valid.eq(goes & ~is_noise & (~is_abort | given.last))

        parts = [Part.INTERFERENCE] * (1 + config.interference_columns) + [Part.CHANNEL] * config.users
        parts += [Part.SLOPE] * (columns - len(parts))
        ends = [int(own != following) for own, following in zip(parts, [*parts[1:], None], strict=True)]
        m.d.comb += [
            out.data.eq(Mux(is_abort, 0, given.data)),
            out.user.eq(given.user.as_value()),
            out.user.kind.eq(kind),
        ]
        m.d.comb += out.user.part.eq(Mux(is_head, constant_at(place.at.column, parts), Part.RECEIVED))
        m.d.comb += out.last.eq(given.last | is_head & place.ends.group & constant_at(place.at.column, ends))

        variances = Signal.like(out.noise, name="variances")
        m.submodules.noise = noise = memory.Memory(
            shape=variances.shape(), depth=1 << index_bits(config.groups), init=[]
        )
        write, read = noise.write_port(), noise.read_port(domain="comb")
        m.d.comb += [variance.eq(given.data[2 * lane + 1]) for lane, variance in enumerate(variances)]
        m.d.comb += [write.en.eq(goes & is_noise), write.addr.eq(place.at.group), write.data.eq(variances)]
        m.d.comb += [read.addr.eq(place.at.group), out.noise.eq(read.data)]
        return m
