"""From the detector's results to a reply's words."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.driver.transfers import REPLY_MAGIC, TRAILER, Fault, Transfers
from nagmimo.gram.link.words import TAG_BITS
from nagmimo.wires.fields import Record
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.flow.layouts import struct_of
from nagmimo_hw.flow.queue import RegisterSlice, sliced
from nagmimo_hw.packaging.dma.unpacker import SUMMARY, word_layout

#: Of a tag. The host keeps the rest.
TURN_BITS = 8


class Packer(wiring.Component):
    """Sends a row for each beat of a result, and the trailer once the request and all its blocks have ended.

    If a block's results do not end within ``patience`` quiet clocks, the trailer says so. Should they come later, the
    high byte of their tag shows that they are another request's, and they are thrown away.

    Ports: the streams ``result``, ``summary`` and ``o``; ``opens_block``, a pulse for each; ``turn``, the high byte
    for this request's tags; ``faults``, valid while ``summary`` is taken; ``discard``, which throws the words away;
    ``is_empty``. Latency: 2. It gives a word a clock.
    """

    def __init__(self, form: Transfers, patience: int) -> None:
        self._form, self._patience = form, patience
        beat = {"data": form.result.fields["data"].size, "last": 1, "id": TAG_BITS, "user": struct_of(form.result_user)}
        streams = {"result": In(stream.Signature(data.StructLayout(beat))), "summary": In(stream.Signature(SUMMARY))}
        ports = {"opens_block": In(1), "discard": In(1), "turn": Out(TURN_BITS), "faults": Out(32), "is_empty": Out(1)}
        super().__init__(streams | ports | {"o": Out(stream.Signature(word_layout(form)))})

    def elaborate(self, platform: Any) -> Module:
        m, form = Module(), self._form
        m.submodules.output = output = RegisterSlice(data.StructLayout({"data": 8 * form.word_bytes, "last": 1}))
        m.d.comb += [self.o.payload.keep.eq(-1), self.o.valid.eq(output.o.valid & ~self.discard)]
        m.d.comb += [self.o.payload[name].eq(output.o.payload[name]) for name in ("data", "last")]
        m.d.comb += [output.o.ready.eq(self.o.ready | self.discard), self.is_empty.eq(~output.o.valid)]
        source, out = sliced(m, wiring.flipped(self.result), "arrival"), output.i
        beat, row, trailer = source.payload, Signal(struct_of(form.result)), Signal(struct_of(TRAILER))
        m.d.comb += [row.data.eq(beat.data), row.user.eq(beat.user), row.tag.eq(beat.id)]
        rows, open_blocks, quiet = Signal(32), Signal(24), Signal(range(self._patience + 1))
        m.d.comb += [trailer.magic.eq(REPLY_MAGIC), trailer.id.eq(self.summary.payload.id), trailer.rows.eq(rows)]
        m.d.comb += trailer.faults.eq(self.faults)

        sends_row, ends_block = Signal(), Signal()
        m.d.sync += [rows.eq(rows + sends_row), ends_block.eq(sends_row & beat.last & beat.user.ends_block)]
        m.d.sync += open_blocks.eq(open_blocks + self.opens_block - ends_block)
        m.d.sync += quiet.eq(Mux(source.valid | ~self.summary.valid, 0, quiet + (quiet != self._patience)))
        with m.FSM():
            with m.State("ROWS"):
                is_own = beat.id[-TURN_BITS:] == self.turn
                is_whole = self._send(m, out, form.result, row, source.valid & is_own)
                m.d.comb += [sends_row.eq(is_whole), source.ready.eq(is_whole | ~is_own)]
                m.d.sync += self.faults.eq(self.summary.payload.faults | Mux(open_blocks.any(), Fault.DROPPED, 0))
                with m.If(~source.valid & self.summary.valid & (~open_blocks.any() | (quiet == self._patience))):
                    m.next = "TRAILER"
            with m.State("TRAILER"):
                m.d.comb += self.summary.ready.eq(self._send(m, out, TRAILER, trailer, Const(1), ends=True))
                with m.If(self.summary.ready):
                    m.d.sync += [rows.eq(0), open_blocks.eq(0), self.turn.eq(self.turn + 1)]
                    m.next = "ROWS"
        return m

    def _send(self, m: Module, out: Any, record: Record, fields: Any, valid: Value, ends: bool = False) -> Value:
        """Returns the clock of its last word."""
        bits, count, whole = 8 * self._form.word_bytes, self._form.words(record), Cat(fields)
        place = Loops(m, word=count)
        place.advance(valid & out.ready)
        m.d.comb += out.payload.data.eq(
            selected(place.at.word, [whole[at : at + bits] for at in range(0, len(whole), bits)])
        )
        m.d.comb += [out.valid.eq(valid), out.payload.last.eq(place.is_last & ends)]
        return valid & out.ready & place.is_last
