"""Interference rejection, for a DU or for the CU."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.segments import Segments
from nagmimo.gram.link.words import Kind
from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.dataflow import Dataflow
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.flow.queue import Queue, RegisterSlice
from nagmimo_hw.gram.du.normaliser import LongNormaliser
from nagmimo_hw.gram.du.streams import beat, message_beat
from nagmimo_hw.gram.irc_drift.held_sums import BATCH, SCALING_CLOCKS, held_beats, scales_of
from nagmimo_hw.gram.irc_drift.streams import SEGMENT, send_normalised
from nagmimo_hw.gram.irc_drift.worker import BANKS, Worker

#: Around a batch's beats: to see the first, to find room for it, to see the next head, and to hand it over.
_DEALING_CLOCKS = 4


class Rejector(wiring.Component):
    """Takes the interference columns ``N`` out of a block's sums, which must have a noise variance of one.

    For each column ``v`` of ``[H D y]``,

        R^H R = I + N^H N,    u(v) = R^-H N^H v,    H^H v becomes H^H v - u(H)^H u(v)

    Sums that are too large for the formats are scaled down first. The blocks are cut into batches of up to 14 vectors,
    and dealt in turn to ``rejection_workers`` workers.

    Ports: the streams ``i``, of the sums of ``span`` DUs, and ``o``, of what remains. An abort passes in its turn.
    Latency: a batch starts when it is full or the next head shows; see :meth:`latency` and :meth:`clocks`.
    Bit-exact with :func:`nagmimo.gram.algorithm.sums.rejected`.
    """

    def __init__(self, config: GramConfig, span: int) -> None:
        self._config, given, remains = config, message_beat(config, span), message_beat(config, 1)
        super().__init__({"i": In(stream.Signature(given)), "o": Out(stream.Signature(remains))})

    @staticmethod
    def clocks(config: GramConfig, vectors: int) -> float:
        """For a block, in steady state. The batches of a longer block keep the other workers waiting."""
        workers = config.rejection_workers if vectors <= BATCH else 1
        return max(_dealing_clocks(config, vectors), Worker.clocks(config, vectors) / workers)

    @staticmethod
    def latency(config: GramConfig, vectors: int) -> int:
        """From a lone block's first beat to its last."""
        leaving = 2 * Queue.LATENCY + RegisterSlice.LATENCY + LongNormaliser.LATENCY
        return _dealing_clocks(config, vectors) + Worker.clocks(config, vectors) + leaving

    def elaborate(self, platform: Any) -> Module:
        flow, config = Dataflow(Module()), self._config
        m, workers = flow.m, [Worker(config, self.i.payload.data.shape()) for _ in range(config.rejection_workers)]
        for index, worker in enumerate(workers):
            m.submodules[f"worker{index}"] = worker
        m.submodules.turns = turns = Queue(index_bits(len(workers)), (BANKS + 1) * len(workers))
        self._deal(flow, workers, turns.i)
        self._collect(m, workers, turns.o)
        return m

    def _deal(self, flow: Dataflow, workers: list[Worker], turns: Any) -> None:
        m, config, source, given = flow.m, self._config, self.i, self.i.payload
        turn, batch = Signal(index_bits(len(workers))), Signal.like(workers[0].batch.payload)
        place, wait = Signal(range(held_beats(config) + 1)), Signal(range(SCALING_CLOCKS + 1))
        is_inside, hands_over, takes = Signal(), Signal(), source.valid & source.ready
        is_head, is_abort = given.user.kind == Kind.GRAM, given.user.kind == Kind.ABORT
        is_vector = ~is_head & ~is_abort

        fields = {"place": place, "data": given.data, "exponent": given.user.exponent}
        stored = flow.token(fields, {"valid": takes})
        down, lift = scales_of(flow, config, stored)
        for index, worker in enumerate(workers):
            is_its = flow.when("is_its", stored.valid, lambda index=index: turn == index)
            flow.emit(worker.beat, 0, is_its, **{name: getattr(stored, name) for name in fields})
            own = worker.batch.payload
            m.d.comb += [worker.batch.valid.eq(hands_over & (turn == index)), own.eq(batch)]
            m.d.comb += [own.down.eq(down), own.lift.eq(lift)]
        m.d.comb += [turns.valid.eq(hands_over), turns.payload.eq(turn)]

        m.d.sync += wait.eq(Mux(takes & is_head, SCALING_CLOCKS, wait - wait.any()))
        with m.FSM():
            with m.State("OPEN"):
                # Vectors with no head of their own lie where they would after one, with the worker that had it.
                m.d.sync += [batch.eq(0), place.eq(Mux(is_vector, Segments(config, False).head_beats, 0))]
                with m.If(source.valid):
                    m.d.sync += turn.eq(Mux(is_head & (turn == len(workers) - 1), 0, turn + is_head))
                    m.next = "CLAIM"
            with m.State("CLAIM"):
                with m.If(selected(turn, [worker.batch.ready for worker in workers]) & turns.ready):
                    m.next = "LOAD"
            with m.State("LOAD"):
                # A head or an abort waits for the batch before it.
                m.d.comb += source.ready.eq(is_inside | is_vector | ~(batch.has_head | batch.vectors.any()))
                with m.If(takes):
                    m.d.sync += [is_inside.eq(~given.last), place.eq(place + 1)]
                with m.If(takes & given.last):
                    m.d.sync += [batch.has_head.eq(batch.has_head | is_head), batch.kind.eq(given.user.kind)]
                    m.d.sync += batch.vectors.eq(batch.vectors + is_vector)
                    is_full = is_vector & ((given.user.kind == Kind.LAST_VECTOR) | (batch.vectors == BATCH - 1))
                    with m.If(is_abort | is_full):
                        m.next = "CLOSE"
                with m.Elif(source.valid & ~source.ready):
                    m.next = "CLOSE"
            with m.State("CLOSE"):
                m.d.comb += hands_over.eq(~wait.any())
                with m.If(hands_over):
                    m.next = "OPEN"

    def _collect(self, m: Module, workers: list[Worker], turns: Any) -> None:
        config, shape = self._config, workers[0].o.payload.shape()
        m.submodules.collected = out = RegisterSlice(
            beat(config.formats.covariance.word, 2 * config.user_lanes, **SEGMENT)
        )
        own = shape(selected(turns.payload, [worker.o.payload.as_value() for worker in workers]))
        m.d.comb += out.i.valid.eq(turns.valid & selected(turns.payload, [worker.o.valid for worker in workers]))
        m.d.comb += [out.i.payload.eq(own.as_value()), turns.ready.eq(out.i.valid & out.i.ready & own.user.ends_batch)]
        for index, worker in enumerate(workers):
            m.d.comb += worker.o.ready.eq(turns.valid & (turns.payload == index) & out.i.ready)
        send_normalised(m, config, out.o, Segments(config, is_rejected=True), wiring.flipped(self.o))


def _dealing_clocks(config: GramConfig, vectors: int) -> int:
    given = Segments(config, is_rejected=False)
    of_vectors = max(SCALING_CLOCKS, vectors * given.vector_beats)
    return given.head_beats + of_vectors + -(-vectors // BATCH) * _DEALING_CLOCKS
