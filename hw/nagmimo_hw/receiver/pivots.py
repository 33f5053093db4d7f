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
from nagmimo_hw.flow.events import event
from nagmimo_hw.flow.queue import Queue, buffered
from nagmimo_hw.gram.du.normaliser import LongNormaliser
from nagmimo_hw.gram.du.streams import HEADER, beat
from nagmimo_hw.gram.irc_drift.eliminator import Eliminator

#: One is loaded while another is factorised.
MATRICES = 2
#: Each step waits for the root of the one before, so more would gain little.
PIVOT_LANES = 2


class Pivots(wiring.Component):
    """Finds the pivots of a Gram matrix ``M``, after scaling it to fill the format ``covariance``.

        pivot[k] = R[k, k]^2,    where R^H R = I + M / 2**exponent

    Ports: the stream ``i`` has the entries of each column, from the diagonal up. A matrix must not start while
    ``MATRICES`` are in hand. The events ``pivot`` stand for their value times ``2**exponent``. The stream ``done``
    comes after a matrix's last, with that ``exponent``.
    Latency: see :meth:`loading_clocks` and :meth:`clocks`.
    Bit-exact with :func:`nagmimo.receiver.probed.meter.pivots_of`.
    """

    def __init__(self, config: GramConfig, word: int) -> None:
        self._config, self._word, self._size = config, word, ReceiverWords(config).set_size
        pivot = data.StructLayout({"step": index_bits(self._size), "value": config.formats.covariance.word - 1})
        done = data.StructLayout({"exponent": HEADER["exponent"].shape})
        ports = {"i": In(stream.Signature(beat(word, 2))), "pivot": Out(event(pivot))}
        super().__init__(ports | {"done": Out(stream.Signature(done))})

    @staticmethod
    def loading_clocks(size: int) -> int:
        """From a matrix's last entry until its factorisation can start."""
        return LongNormaliser.LATENCY + size * (size + 1) // 2 + Queue.LATENCY - 1

    @staticmethod
    def clocks(config: GramConfig, size: int) -> int:
        """From then to ``done``."""
        return Eliminator.clocks(config, PIVOT_LANES, READ_CLOCKS, size, 0, size)

    def elaborate(self, platform: Any) -> Module:
        flow, config, most = Dataflow(Module()), self._config, self._size
        m, fraction = flow.m, rejection_span_bits(config.signal_formats) + config.formats.covariance.fraction
        # One more bit, since a peak may round up to one.
        format = Format(True, fraction + 2, fraction)
        normaliser = LongNormaliser(self._word, 2, most * (most + 1) // 2, format, format)
        scaled = buffered(m, wiring.flipped(self.i), normaliser, "scaled")
        m.submodules.eliminator = eliminator = Eliminator(config, most, most, PIVOT_LANES, READ_CLOCKS)
        held = data.StructLayout({"done": self.done.payload.shape(), "size": range(most + 1), "is_blank": 1})
        m.submodules.matrices = matrices = Queue(held, MATRICES)
        row, column, loading, working = Signal(range(most + 1)), Signal(range(most + 1)), Signal(), Signal()
        given, new, matrix, run = scaled.payload, matrices.i.payload, matrices.o.payload, eliminator.start
        m.d.comb += [scaled.ready.eq(1), matrices.i.valid.eq(scaled.valid & given.last), new.size.eq(column + 1)]
        m.d.comb += new.done.exponent.eq(given.user.exponent - fraction)
        m.d.comb += new.is_blank.eq(given.user.exponent == BLANK_EXPONENT)
        with m.If(scaled.valid):
            m.d.sync += [row.eq(row - 1), loading.eq(loading ^ given.last)]
            with m.If(row == 0):
                m.d.sync += [index.eq(Mux(given.last, 0, column + 1)) for index in (row, column)]

        m.d.comb += [run.valid.eq(matrices.o.valid & ~self.done.valid), self.done.payload.eq(matrix.done)]
        m.d.comb += [run.payload.steps.eq(matrix.size), run.payload.columns.eq(matrix.size)]
        m.d.comb += matrices.o.ready.eq(self.done.valid & self.done.ready)
        m.d.sync += [
            self.done.valid.eq(run.ready | self.done.valid & ~self.done.ready),
            working.eq(working ^ matrices.o.ready),
        ]

        entries = flow.memory("entries", given.data.shape(), index_bits(most), index_bits(most), 1)
        entry = flow.token({"row": row, "column": column, "bank": loading, "data": given.data}, {"valid": scaled.valid})
        entries.write(entry.valid, [entry.row, entry.column, entry.bank], entry.data)
        ask = flow.event(eliminator.ask, "ask")
        value = entries.read(ask.row, ask.column, working).value
        m.d.comb += [to.eq(part) for to, part in zip(eliminator.value, value, strict=True)]
        found = eliminator.pivot
        m.d.comb += [self.pivot.valid.eq(found.valid & ~matrix.is_blank), self.pivot.payload.eq(found.payload)]
        return m
