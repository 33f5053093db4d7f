"""The pivots of a small Gram matrix: each row's energy in the directions that the earlier rows leave."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import rejection_span_bits
from nagmimo.gram.link.words import BLANK_EXPONENT
from nagmimo.numerics.format import Format, index_bits
from nagmimo.receiver.link.words import ReceiverWords
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, Dataflow
from nagmimo_hw.flow.queue import buffered
from nagmimo_hw.gram.cu.records import event
from nagmimo_hw.gram.du.normaliser import Normaliser
from nagmimo_hw.gram.du.streams import HEADER, beat
from nagmimo_hw.gram.extended.eliminator import Eliminator


class Pivots(wiring.Component):
    """Scales a matrix to the span of ``formats.covariance``, and factorises it with an :class:`Eliminator`.

    Ports: the stream ``i`` has one matrix at a time, as the entries of its upper triangle, a column at a time. The
    events ``pivot`` stand for their value times ``2**exponent``, and ``done`` pulses after the last.
    Latency: see :meth:`clocks`. Bit-exact with :func:`nagmimo.receiver.meter.pivots_of`.
    """

    def __init__(self, config: GramConfig, word: int) -> None:
        self._config, self._word, self._size = config, word, ReceiverWords(config).set_size
        pivot = data.StructLayout({"step": index_bits(self._size), "value": config.formats.covariance.word - 1})
        ports = {"i": In(stream.Signature(beat(word, 2))), "pivot": Out(event(pivot))}
        super().__init__(ports | {"exponent": Out(HEADER["exponent"].shape), "done": Out(1)})

    @staticmethod
    def clocks(config: GramConfig, size: int) -> int:
        """From a matrix's last entry to ``done``."""
        eliminating = Eliminator.clocks(config, config.antenna_lanes, READ_CLOCKS, size, 0, size)
        return Normaliser.LATENCY + size * (size + 1) // 2 + eliminating

    def elaborate(self, platform: Any) -> Module:
        flow, config, most = Dataflow(Module()), self._config, self._size
        m, fraction = flow.m, rejection_span_bits(config.signal_formats) + config.formats.covariance.fraction
        # One more bit, since a peak may round up to one.
        format = Format(True, fraction + 2, fraction)
        scaled = buffered(
            m, wiring.flipped(self.i), Normaliser(self._word, 2, most * (most + 1) // 2, format, format), "scaled"
        )
        m.submodules.eliminator = eliminator = Eliminator(config, most, most, config.antenna_lanes, READ_CLOCKS)
        row, column, run, is_blank = Signal(range(most + 1)), Signal(range(most + 1)), eliminator.start, Signal()
        m.d.comb += [scaled.ready.eq(1), self.done.eq(run.ready)]
        with m.If(scaled.valid):
            m.d.sync += [row.eq(Mux(row == column, 0, row + 1)), column.eq(column + (row == column))]
            m.d.sync += [run.valid.eq(scaled.payload.last), self.exponent.eq(scaled.payload.user.exponent - fraction)]
            m.d.sync += is_blank.eq(scaled.payload.user.exponent == BLANK_EXPONENT)
        with m.If(run.ready):
            m.d.sync += [run.valid.eq(0), column.eq(0)]
        m.d.comb += [run.payload.steps.eq(column), run.payload.columns.eq(column)]

        entries = flow.memory("entries", scaled.payload.data.shape(), index_bits(most), index_bits(most))
        given = flow.token({"row": row, "column": column, "data": scaled.payload.data}, {"valid": scaled.valid})
        entries.write(given.valid, [given.row, given.column], given.data)
        ask = flow.event(eliminator.ask, "ask")
        value = entries.read(ask.row, ask.column).value
        m.d.comb += [to.eq(part) for to, part in zip(eliminator.value, value, strict=True)]
        found = eliminator.pivot
        m.d.comb += [self.pivot.valid.eq(found.valid & ~is_blank), self.pivot.payload.eq(found.payload)]
        return m
