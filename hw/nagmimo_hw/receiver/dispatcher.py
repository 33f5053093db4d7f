"""From a group's sums to the blocks that a core takes."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.irc_drift import UNIT_NOISE
from nagmimo.gram.link.words import Kind
from nagmimo.receiver.link.words import ReceiverWords
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.flow.layouts import struct_of
from nagmimo_hw.gram.cu.records import Records
from nagmimo_hw.gram.du.streams import ends_block, message_beat
from nagmimo_hw.receiver.reports import powers_layout


class Dispatcher(wiring.Component):
    """Counts a group's vectors against its descriptor, and so finds each block's end and each vector's place and time.

    It computes nothing. If they do not match, the rest of the group is thrown away. A Gram matrix may come in
    mid-block only if it lacks other DUs than the one before.

    Ports: the streams ``i``, of a group's heads and vectors, and for each head ``run`` and ``powers``; the streams
    ``o``, of blocks with each vector's time, ``block``, with a descriptor for each head, and ``label``, for each
    vector; ``mismatch`` pulses for each group that is thrown away. Latency: 0, and a clock before a head.
    Bit-exact with the labels of :meth:`nagmimo.receiver.link.expected.Expected.results`.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, words, records = config, ReceiverWords(config), Records(config)
        sums, timed = message_beat(config, config.clusters), {"time": records.time} if config.drift_rounds else {}
        run = data.StructLayout({"data": struct_of(words.unnumbered), "lacks": config.clusters})
        block = data.StructLayout({"data": records.descriptor, "lacks": config.clusters})
        inputs = {"i": sums, "run": run, "powers": powers_layout(config)}
        outputs = {"o": data.StructLayout(sums.members | timed), "block": block, "label": self.label_layout(config)}
        ports = {name: In(stream.Signature(shape)) for name, shape in inputs.items()}
        super().__init__(
            ports | {name: Out(stream.Signature(shape)) for name, shape in outputs.items()} | {"mismatch": Out(1)}
        )

    @staticmethod
    def label_layout(config: GramConfig) -> data.StructLayout:
        return data.StructLayout({"ends_block": 1, "place": struct_of(ReceiverWords(config).place)})

    def elaborate(self, platform: Any) -> Module:
        m, given, out = Module(), self.i.payload, self.o.payload
        run, powers = (Signal.like(port.payload, name="held", reset_less=True) for port in (self.run, self.powers))
        group, kind, frame = run.data, given.user.kind, Signal(32)
        place, in_block = (
            Loops(m, symbol=group.data_symbol_count, subcarrier=group.subcarriers),
            Loops(m, vector=group.block_length),
        )
        flags = "is_open", "has_head", "is_announced", "is_skipping", "ends_vector", "restarts"
        is_open, has_head, is_announced, is_skipping, ends_vector, restarts = (Signal(name=name) for name in flags)
        is_head, is_last_in_block = kind == Kind.GRAM, in_block.is_last | place.ends.symbol
        place.advance(ends_vector | restarts, restarts)
        in_block.advance(ends_vector | restarts, restarts | place.ends.symbol)
        m.d.comb += out.eq(given.as_value())

        # A head waits a clock, while its descriptor and its powers are taken.
        opens = named(m, self.i.valid & is_head & ~is_announced, "opens")
        is_again = has_head & (self.run.payload.lacks == run.lacks)
        is_wrong = ~is_head & (~has_head | (kind == Kind.ABORT) | ((kind == Kind.LAST_VECTOR) != place.is_last))
        with m.If(opens):
            has_come = self.run.valid & self.powers.valid
            m.d.comb += self.block.valid.eq(has_come & ~is_skipping & ~is_again)
            with m.If(has_come & self.block.ready):
                m.d.comb += [self.run.ready.eq(1), self.powers.ready.eq(1), self.mismatch.eq(is_again & ~is_skipping)]
                m.d.sync += [
                    run.eq(self.run.payload),
                    powers.eq(self.powers.payload),
                    frame.eq(self.block.payload.data.first_frame),
                ]
                m.d.sync += [is_announced.eq(1), is_open.eq(1), has_head.eq(has_head | self.block.valid)]
                m.d.sync += is_skipping.eq(is_skipping | is_again)
        with m.Elif(self.i.valid & (is_skipping | is_wrong)):
            # An abort first ends the block that a core has.
            m.d.comb += [self.o.valid.eq(has_head), out.user.kind.eq(Kind.ABORT), out.last.eq(1)]
            m.d.comb += [self.i.ready.eq(~has_head), self.mismatch.eq(~is_skipping & (kind != Kind.ABORT))]
            m.d.sync += [is_skipping.eq(1), has_head.eq(has_head & ~self.o.ready)]
        with m.Else():
            has_room = is_head | self.label.ready
            m.d.comb += [self.o.valid.eq(self.i.valid & has_room), self.i.ready.eq(self.o.ready & has_room)]
            m.d.comb += ends_vector.eq(self.o.valid & self.o.ready & given.last & ~is_head)
            m.d.comb += out.user.kind.eq(Mux(is_head, Kind.GRAM, Mux(is_last_in_block, Kind.LAST_VECTOR, Kind.VECTOR)))
        with m.If(ends_vector):
            past_gap = frame + (group.frame_gap + 1)
            m.d.sync += [has_head.eq(~is_last_in_block), frame.eq(Mux(place.ends.symbol, past_gap, frame + 1))]
        with m.If(self.i.valid & self.i.ready & given.last):
            m.d.sync += is_announced.eq(0)
            with m.If(ends_block(kind)):
                m.d.comb += restarts.eq(1)
                m.d.sync += [is_open.eq(0), is_skipping.eq(0)]

        block, new = self.block.payload, self.run.payload
        m.d.comb += [block.data[name].eq(new.data[name]) for name in ("tag", "bits_per_symbol")]
        m.d.comb += [block.data[name].eq(value) for name, value in UNIT_NOISE.items()]
        m.d.comb += [block.data.first_frame.eq(Mux(is_open, frame, new.data.first_frame)), block.lacks.eq(new.lacks)]
        self._label(m, group, powers, place, ends_vector)
        return m

    def _label(self, m: Module, group: Any, powers: Any, place: Loops, ends_vector: Signal) -> None:
        label, symbol = self.label.payload.place, place.at.symbol
        m.d.comb += [self.label.valid.eq(ends_vector), self.label.payload.ends_block.eq(place.is_last)]
        m.d.comb += label.subcarrier.eq(group.first_subcarrier + place.at.subcarrier)
        m.d.comb += label.symbol.eq(selected(symbol, list(group.data_symbols)))
        m.d.comb += [to.eq(port) for to, port in zip(label.ports, group.ports, strict=True)]
        m.d.comb += [label[name].eq(powers[name]) for name, _ in powers.shape()]
        for name in ("mantissa", "exponent") if self._config.drift_rounds else ():
            m.d.comb += self.o.payload.time[name].eq(selected(symbol, list(group[f"time_{name}"])))
