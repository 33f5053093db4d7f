"""Interference rejection, for a DU or for the CU."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.segments import Segments
from nagmimo.gram.link.words import KIND_BITS, Kind
from nagmimo_hw.arithmetic.dataflow import Dataflow
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.flow.credits import Credits
from nagmimo_hw.flow.queue import Backlog, Queue, buffered
from nagmimo_hw.gram.du.streams import beat, message_beat
from nagmimo_hw.gram.extended.eliminator import Eliminator
from nagmimo_hw.gram.extended.held_sums import BATCH, FETCH_CLOCKS, SCALING_CLOCKS, HeldSums, held_beats, matrix_columns
from nagmimo_hw.gram.extended.streams import SEGMENT, send_normalised

_FLAGS = "is_imaginary", "is_spare", "is_energy", "is_slope", "ends_beat", "ends_segment"
_TAG = data.StructLayout({**dict.fromkeys(_FLAGS, 1), "kind": KIND_BITS, **SEGMENT})


class Rejector(wiring.Component):
    """Takes the interference columns out of a block's sums, which must have a noise variance of one.

    With ``R^H R = I + N^H N`` and ``u(v) = R^-H N^H v``, each ``H^H v`` becomes ``H^H v - u(H)^H u(v)``. Sums that
    pass the formats' span are scaled down first, and no user's energy is left below zero, since the samplers rely on
    that. An :class:`Eliminator` does the work, on the columns of ``[N H D y]``.

    Ports: the streams ``i``, of the sums of ``span`` DUs, and ``o``, of what remains. An abort passes in its turn.
    Latency: a batch starts when it is full or the next head shows, and takes :meth:`clocks`.
    Bit-exact with :func:`nagmimo.gram.algorithm.sums.rejected`.
    """

    def __init__(self, config: GramConfig, span: int) -> None:
        self._config, given, remains = config, message_beat(config, span), message_beat(config, 1)
        super().__init__({"i": In(stream.Signature(given)), "o": Out(stream.Signature(remains))})

    @staticmethod
    def clocks(config: GramConfig, vectors: int) -> int:
        """For a block. The next one's beats can come meanwhile."""
        given, left, size = Segments(config, False), Segments(config, True), config.interference_columns
        own, lanes, total = matrix_columns(config), config.user_lanes, 0
        for done in range(0, vectors, BATCH):
            count, has_head = min(BATCH, vectors - done), done == 0
            total += has_head * given.head_beats + count * given.vector_beats + SCALING_CLOCKS + 3
            total += Eliminator.clocks(config, lanes, FETCH_CLOCKS, size, 0 if has_head else own, own + count)
            total += (has_head * left.head_beats + count * left.vector_beats) * 2 * lanes * -(-size // lanes)
            total += Eliminator.latencies(config, min(lanes, size), FETCH_CLOCKS)[0] + 1
        return total

    def elaborate(self, platform: Any) -> Module:
        config, flow = self._config, Dataflow(Module(), self._config.multiplier_bits)
        m, size, own = flow.m, config.interference_columns, matrix_columns(config)
        source = buffered(m, wiring.flipped(self.i), Backlog(self.i.payload.shape(), held_beats(config)), "backlog")
        eliminator = Eliminator(config, size, own + BATCH, config.user_lanes, FETCH_CLOCKS, _TAG)
        m.submodules.eliminator = eliminator
        batch = Signal(data.StructLayout({"has_head": 1, "vectors": range(BATCH + 1), "kind": KIND_BITS}))
        given, takes, place = source.payload, source.valid & source.ready, Signal(range(held_beats(config) + 1))
        is_inside, sends, wait = Signal(), Signal(), Signal(range(max(SCALING_CLOCKS, eliminator.latency) + 1))
        is_vector = (given.user.kind != Kind.GRAM) & (given.user.kind != Kind.ABORT)
        has_any = batch.has_head | batch.vectors.any()

        sums, ask = HeldSums(flow, config, given, takes, place), flow.event(eliminator.ask, "ask")
        m.d.comb += [
            to.eq(x[FETCH_CLOCKS]) for to, x in zip(eliminator.value, sums.entry(ask.row, ask.column), strict=True)
        ]
        has_sent = self._send(m, eliminator, batch, sends, sums.lift)

        run = eliminator.start.payload
        m.d.comb += [run.steps.eq(size), run.first.eq(Mux(batch.has_head, 0, own)), run.columns.eq(own + batch.vectors)]
        m.d.sync += wait.eq(wait - wait.any())
        with m.FSM():
            with m.State("LOAD"):
                # A head or an abort waits for the batch before it.
                m.d.comb += source.ready.eq(is_inside | is_vector | ~has_any)
                m.d.sync += wait.eq(SCALING_CLOCKS)
                with m.If(takes):
                    m.d.sync += [is_inside.eq(~given.last), place.eq(place + 1)]
                with m.If(takes & given.last):
                    m.d.sync += [batch.has_head.eq(batch.has_head | (given.user.kind == Kind.GRAM))]
                    m.d.sync += [batch.vectors.eq(batch.vectors + is_vector), batch.kind.eq(given.user.kind)]
                    with m.If(given.user.kind == Kind.ABORT):
                        m.next = "SEND"
                    with m.Elif(is_vector & ((given.user.kind == Kind.LAST_VECTOR) | (batch.vectors == BATCH - 1))):
                        m.next = "ELIMINATE"
                with m.Elif(source.valid & ~source.ready):
                    m.next = "ELIMINATE"
            with m.State("ELIMINATE"):
                m.d.comb += eliminator.start.valid.eq(~wait.any())
                with m.If(eliminator.start.ready):
                    m.next = "SEND"
            with m.State("SEND"):
                m.d.comb += sends.eq(1)
                m.d.sync += wait.eq(eliminator.latency)
                with m.If(has_sent):
                    m.next = "CLEAR"
            with m.State("CLEAR"):
                # Vectors with no head of their own lie where they would after one.
                m.d.sync += [batch.eq(0), place.eq(Mux(is_vector, Segments(config, False).head_beats, 0))]
                with m.If(~wait.any() & source.valid):
                    m.next = "LOAD"
        return m

    def _send(self, m: Module, eliminator: Eliminator, batch: Any, sends: Signal, lift: Any) -> Any:
        """Asks for one real value of the output after another. Returns the clock of the last."""
        config, query, rest = self._config, eliminator.query, eliminator.rest
        size, users, lanes, covariance = (
            config.interference_columns,
            config.users,
            config.user_lanes,
            config.formats.covariance,
        )
        segments, depth = Segments(config, is_rejected=True), 3 + eliminator.latency // 2
        m.submodules.room = room = Credits(depth)
        m.submodules.beats_out = beats = Queue(beat(covariance.word, 2 * lanes, **SEGMENT), depth)
        pairs, head_lines = segments["gram"].lines, sum(segment.lines for segment in segments.head)
        place, passed = Loops(m, half=2, lane=lanes, tile=config.tiles), Signal(range(head_lines + BATCH))
        line = named(m, passed + Mux(batch.has_head, 0, head_lines), "line")
        is_abort, is_gram, is_head = batch.kind == Kind.ABORT, line < pairs, line < head_lines
        is_last_line = line == head_lines + batch.vectors - 1
        user = named(m, constant_at(place.at.tile, range(0, users, lanes)) + place.at.lane, "user")
        # A Gram matrix's row u has Re G[u, v] for v <= u, and then Im G[v, u].
        u, tag = Cat(place.at.half, line), query.payload.tag
        is_lower, starts_beat = user <= u, (place.at.half == 0) & (place.at.lane == 0)
        is_last = named(m, Mux(is_abort, place.ends.lane, place.is_last & is_last_line), "is_last")
        ends_packet = is_abort | place.is_last & (line >= head_lines - 1)
        goes = named(m, query.valid & query.ready, "goes")
        m.d.comb += [
            query.valid.eq(sends & (room.available | ~starts_beat)),
            room.take.eq(goes & starts_beat),
            room.give.eq(beats.o.valid & beats.o.ready),
            query.payload.row.eq(size + Mux(is_gram & is_lower, u, user)),
            query.payload.column.eq(size + Mux(is_gram, Mux(is_lower, user, u), line + (users - pairs))),
            tag.is_imaginary.eq(Mux(is_gram, ~is_lower, place.at.half)),
            tag.is_spare.eq(is_abort | (user >= users) | is_gram & (u >= users)),
            tag.is_energy.eq(is_gram & (user == u)),
            tag.is_slope.eq(is_head & ~is_gram),
            tag.is_hermitian.eq(is_gram),
            tag.ends_beat.eq(place.ends.lane),
            tag.ends_segment.eq(ends_packet | place.is_last & (line == pairs - 1)),
            tag.ends_packet.eq(ends_packet),
            tag.kind.eq(Mux(is_head, Kind.GRAM, Mux(is_abort | is_last_line, batch.kind, Kind.VECTOR))),
        ]
        place.advance(goes, restarts=is_last)
        with m.If(goes):
            m.d.sync += passed.eq(Mux(is_last, 0, passed + place.is_last))

        tag, out = rest.payload.tag, beats.i.payload
        m.d.sync += beats.i.valid.eq(rest.valid & tag.ends_beat)
        with m.If(rest.valid):
            is_zero = tag.is_spare | tag.is_energy & (rest.payload.value[0] < 0)
            value = Mux(is_zero, 0, selected(tag.is_imaginary, list(rest.payload.value)))[: covariance.word]
            m.d.sync += [out.data.eq(Cat(out.data.as_value()[covariance.word :], value)), out.last.eq(tag.ends_segment)]
            m.d.sync += [out.user[name].eq(tag[name]) for name in ("kind", *SEGMENT)]
            m.d.sync += out.user.exponent.eq(-covariance.fraction - Mux(tag.is_slope, lift, 0))
        send_normalised(m, config, beats.o, segments, wiring.flipped(self.o))
        return goes & is_last
