"""From a request's words to the detector's descriptors and samples."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.driver.transfers import BLOCK_MARK, HEADER, LENGTH_BITS, REQUEST_MAGIC, Fault, Transfers
from nagmimo.gram.link.register_map import constants
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.flow.layouts import struct_of
from nagmimo_hw.flow.queue import sliced

FAULT_BITS = len(Fault)
#: What is known of a request once all of it has come.
SUMMARY = data.StructLayout({"id": 32, "faults": FAULT_BITS})


def word_layout(form: Transfers) -> data.StructLayout:
    return data.StructLayout({"data": 8 * form.word_bytes, "keep": form.word_bytes, "last": 1})


class Unpacker(wiring.Component):
    """Counts the rows of each block itself, so that whatever comes in, the detector gets whole blocks.

    A request that ends early has its last block filled up. After a wrong header or mark, the rest is skipped.

    Ports: the stream ``i``, of words; the streams ``descriptor`` and ``row``; the stream ``summary``, which ends a
    request, and before which the next one waits; ``is_open``, from a request's first word until then; ``discard``,
    which ends an open request and throws all words away. Latency: 2 from a record's last word. It takes a word a clock.
    """

    def __init__(self, form: Transfers) -> None:
        self._form = form
        row = data.StructLayout({"fields": struct_of(form.row), "is_head": 1, "last": 1, "ends_block": 1})
        streams = {"descriptor": struct_of(form.descriptor), "row": row, "summary": SUMMARY}
        ports = {"i": In(stream.Signature(word_layout(form))), "discard": In(1), "is_open": Out(1)}
        super().__init__(ports | {name: Out(stream.Signature(shape)) for name, shape in streams.items()})

    def elaborate(self, platform: Any) -> Module:
        m, form, row, summary = Module(), self._form, self.row.payload, self.summary.payload
        source = sliced(m, wiring.flipped(self.i), "arrival")
        word, lengths = source.payload, [form.words(record) for record in (HEADER, form.block, form.row)]
        record = Signal(data.ArrayLayout(len(word.data), max(lengths)), reset_less=True)
        # Verilator refuses a signal of no bits.
        place, wants, ends_record, has_ended = Signal(range(max(len(record), 2))), Signal(), Signal(), Signal()
        m.d.comb += self.descriptor.payload.eq(record.as_value()[form.block.offset("descriptor") :])
        m.d.comb += row.fields.eq(record)
        for port in (self.descriptor, self.row):
            m.d.sync += port.valid.eq(port.valid & ~port.ready)
        is_free = named(
            m, ~(self.descriptor.valid & ~self.descriptor.ready | self.row.valid & ~self.row.ready), "is_free"
        )
        takes = named(m, wants & is_free & (source.valid | self.discard), "takes")
        is_last = named(m, word.last | self.discard, "is_last")
        m.d.comb += source.ready.eq(wants & is_free | self.discard)
        with m.If(takes):
            m.d.sync += [place.eq(Mux(ends_record | is_last, 0, place + 1)), has_ended.eq(is_last), self.is_open.eq(1)]
            for index, part in enumerate(record):
                with m.If(place == index):
                    m.d.sync += part.eq(word.data)

        found, first = (
            Signal(FAULT_BITS),
            struct_of(form.block)(Cat(word.data, Signal(form.block.size))[: form.block.size]),
        )
        m.d.sync += summary.faults.eq(summary.faults | found | Mux(takes & ~word.keep.all(), Fault.PART_OF_A_WORD, 0))
        left, is_head, sends, fills = Signal(LENGTH_BITS), Signal(), Signal(), Signal()
        ends_block = self._count_rows(m, left, is_head, sends, fills)
        with m.FSM():
            with m.State("HEADER"):
                m.d.comb += [wants.eq(self.is_open | ~self.discard), ends_record.eq(place == lengths[0] - 1)]
                with m.If(takes & ends_record):
                    m.next = "CHECK"
                with m.Elif(takes & is_last):
                    m.d.comb += found.eq(Fault.CUT_SHORT)
                    m.next = "END"
            with m.State("CHECK"):
                header = struct_of(HEADER)(record.as_value()[: HEADER.size])
                m.d.sync += summary.id.eq(header.id)
                with m.If((header.magic != REQUEST_MAGIC) | (header.build != constants(form.config)["build"])):
                    m.d.comb += found.eq(Fault.WRONG_HEADER)
                    m.next = "SKIP"
                with m.Elif(has_ended):
                    m.next = "END"
                with m.Else():
                    m.next = "BLOCK"
            with m.State("BLOCK"):
                m.d.comb += [wants.eq(1), ends_record.eq(place == lengths[1] - 1)]
                with m.If(place == 0):
                    m.d.sync += [left.eq(first.length), is_head.eq(1)]
                with m.If(takes & (place == 0) & ((first.mark != BLOCK_MARK) | ~first.length.as_value().any())):
                    m.d.comb += found.eq(Fault.WRONG_BLOCK)
                    m.next = "SKIP"
                with m.Elif(takes & is_last):
                    m.d.comb += found.eq(Fault.CUT_SHORT)
                    m.next = "END"
                with m.Elif(takes & ends_record):
                    m.d.sync += self.descriptor.valid.eq(1)
                    m.next = "ROWS"
            with m.State("ROWS"):
                m.d.comb += [wants.eq(1), ends_record.eq(place == lengths[2] - 1), sends.eq(takes & ends_record)]
                with m.If(sends & ends_block & is_last):
                    m.next = "END"
                with m.Elif(sends & ends_block):
                    m.next = "BLOCK"
                with m.Elif(takes & is_last):
                    m.d.comb += found.eq(Fault.CUT_SHORT)
                    m.next = "FILL"
            with m.State("FILL"):
                m.d.comb += [fills.eq(1), sends.eq(is_free)]
                with m.If(sends & ends_block):
                    m.next = "END"
            with m.State("SKIP"):
                m.d.comb += [wants.eq(~has_ended), ends_record.eq(1)]
                with m.If(has_ended):
                    m.next = "END"
            with m.State("END"):
                m.d.comb += self.summary.valid.eq(~self.descriptor.valid & ~self.row.valid)
                with m.If(self.summary.valid & self.summary.ready):
                    m.d.sync += [summary.eq(0), place.eq(0), self.is_open.eq(0)]
                    m.next = "HEADER"
        return m

    def _count_rows(self, m: Module, left: Signal, is_head: Signal, sends: Signal, fills: Signal) -> Any:
        """Marks each row, and says if it ends its block. ``left`` counts vectors, or a receiver's rows."""
        config, row = self._form.config, self.row.payload
        head, vector = Loops(m, row=self._form.head_rows), Loops(m, row=1 if config.receiver else config.groups)
        head.advance(sends & is_head)
        vector.advance(sends & ~is_head)
        ends_block = named(m, ~is_head & vector.is_last & ((left == 1) | fills), "ends_block")
        with m.If(sends):
            last = Mux(is_head, head.is_last, ends_block if config.receiver else vector.is_last)
            m.d.sync += [
                self.row.valid.eq(1),
                row.is_head.eq(is_head),
                row.last.eq(last),
                row.ends_block.eq(ends_block),
            ]
            m.d.sync += [is_head.eq(is_head & ~head.is_last), left.eq(left - (~is_head & vector.is_last))]
        return ends_block
