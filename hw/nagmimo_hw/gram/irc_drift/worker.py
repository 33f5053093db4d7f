"""One of a rejector's workers."""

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
from nagmimo_hw.flow.events import event
from nagmimo_hw.flow.queue import Queue
from nagmimo_hw.gram.du.streams import HEADER, beat
from nagmimo_hw.gram.irc_drift.eliminator import Eliminator
from nagmimo_hw.gram.irc_drift.held_sums import BATCH, FETCH_CLOCKS, OCTAVES, HeldSums, held_beats, matrix_columns
from nagmimo_hw.gram.irc_drift.streams import SEGMENT

#: One batch is loaded while another is worked on.
BANKS = 2
_BATCH = data.StructLayout(
    {"has_head": 1, "vectors": range(BATCH + 1), "kind": KIND_BITS, "down": OCTAVES, "lift": OCTAVES}
)
_HEADER: dict[str, Any] = {**SEGMENT, "ends_batch": 1}
_FLAGS = "is_imaginary", "is_spare", "is_energy", "is_slope", "ends_pair", "ends_beat", "ends_segment"
_TAG = data.StructLayout({**dict.fromkeys(_FLAGS, 1), "kind": KIND_BITS, **_HEADER})


class Worker(wiring.Component):
    """Rejects the interference in one batch, with an eliminator of its own.

        the first K steps of Cholesky's method on [N H]^H [N H D y], with 1 added to the diagonal of N^H N

    It then asks the eliminator for what remains of H's rows. No user's energy is left below zero, since the samplers
    rely on that.

    Ports: the events ``beat`` load a batch, while ``batch`` is ready; that stream then says what it was. A batch with
    no head uses the last one's factor. The stream ``o`` has a packet for each segment. Latency: :meth:`clocks`.
    Bit-exact with :class:`nagmimo.gram.algorithm.rejection.Rejection`.
    """

    def __init__(self, config: GramConfig, values: data.ArrayLayout) -> None:
        self._config = config
        loaded = {"place": range(held_beats(config) + 1), "data": values, "exponent": HEADER["exponent"].shape}
        remains = beat(config.formats.covariance.word, 2 * config.user_lanes, **_HEADER)
        ports = {"beat": In(event(data.StructLayout(loaded))), "batch": In(stream.Signature(_BATCH))}
        super().__init__(ports | {"o": Out(stream.Signature(remains))})

    @staticmethod
    def clocks(config: GramConfig, vectors: int) -> int:
        """For all the batches of a block."""
        left, size = Segments(config, is_rejected=True), config.interference_columns
        own, lanes, total = matrix_columns(config), config.user_lanes, 0
        for done in range(0, vectors, BATCH):
            count, has_head = min(BATCH, vectors - done), done == 0
            beats = has_head * (left.head_beats + left["gram"].beats) + count * left.vector_beats
            total += Eliminator.clocks(config, lanes, FETCH_CLOCKS, size, 0 if has_head else own, own + count)
            total += beats * lanes * -(-size // lanes)
            total += Eliminator.latencies(config, min(lanes, size), FETCH_CLOCKS)[0] + 2
        return total

    def elaborate(self, platform: Any) -> Module:
        config, flow = self._config, Dataflow(Module(), self._config.multiplier_bits)
        m, size, own = flow.m, config.interference_columns, matrix_columns(config)
        eliminator = Eliminator(config, size, own + BATCH, config.user_lanes, FETCH_CLOCKS, _TAG)
        m.submodules.eliminator = eliminator
        m.submodules.batches = batches = Queue(_BATCH, BANKS)
        m.submodules.banks = banks = Credits(BANKS)
        batch, loading, working = batches.o.payload, Signal(), Signal()
        m.d.comb += [self.batch.ready.eq(banks.available), banks.take.eq(self.batch.valid & banks.available)]
        m.d.comb += [batches.i.valid.eq(banks.take), batches.i.payload.eq(self.batch.payload)]
        m.d.comb += banks.give.eq(batches.o.ready)
        m.d.sync += [loading.eq(loading ^ banks.take), working.eq(working ^ banks.give)]

        sums, ask = HeldSums(flow, config, flow.event(self.beat, "beat"), loading), flow.event(eliminator.ask, "ask")
        entry = sums.entry(ask.row, ask.column, working, batch.down, batch.lift)
        m.d.comb += [to.eq(part[FETCH_CLOCKS]) for to, part in zip(eliminator.value, entry, strict=True)]
        sends, wait, run = Signal(), Signal(range(eliminator.latency + 1)), eliminator.start.payload
        has_asked = self._ask(m, eliminator.query, batch, sends, self._gather(m, eliminator, batch.lift))

        m.d.sync += [run.first.eq(Mux(batch.has_head, 0, own)), run.columns.eq(own + batch.vectors)]
        m.d.sync += run.steps.eq(size)
        with m.FSM():
            with m.State("IDLE"):
                with m.If(batches.o.valid & (batch.kind == Kind.ABORT)):
                    m.next = "SEND"
                with m.Elif(batches.o.valid):
                    m.next = "ELIMINATE"
            with m.State("ELIMINATE"):
                m.d.comb += eliminator.start.valid.eq(1)
                with m.If(eliminator.start.ready):
                    m.next = "SEND"
            with m.State("SEND"):
                m.d.comb += sends.eq(1)
                m.d.sync += wait.eq(eliminator.latency)
                with m.If(has_asked):
                    m.next = "DRAIN"
            with m.State("DRAIN"):
                m.d.sync += wait.eq(wait - 1)
                m.d.comb += batches.o.ready.eq(~wait.any())
                with m.If(batches.o.ready):
                    m.next = "IDLE"
        return m

    def _ask(self, m: Module, query: Any, batch: Any, sends: Signal, room: Credits) -> Any:
        """For each complex value of the output, or each real one of the Gram matrix. Returns the clock of the last."""
        config, segments = self._config, Segments(self._config, is_rejected=True)
        size, users, lanes = config.interference_columns, config.users, config.user_lanes
        pairs, head_lines = segments["gram"].lines, sum(segment.lines for segment in segments.head)
        line = Signal(range(head_lines + BATCH))
        is_abort, is_gram, is_head = batch.kind == Kind.ABORT, line < pairs, line < head_lines
        place = Loops(m, half=named(m, Mux(is_gram, 2, 1), "halves"), lane=lanes, tile=config.tiles)
        is_last_line = line == head_lines + batch.vectors - 1
        user = named(m, constant_at(place.at.tile, range(0, users, lanes)) + place.at.lane, "user")
        # A Gram matrix's row u has Re G[u, v] for v <= u, and then Im G[v, u].
        u, tag = Cat(place.at.half[0], line), query.payload.tag
        is_lower, starts_beat = user <= u, ~place.at.half[0] & (place.at.lane == 0)
        is_last = named(m, Mux(is_abort, place.ends.lane, place.is_last & is_last_line), "is_last")
        ends_packet = is_abort | place.is_last & (line >= head_lines - 1)
        goes = named(m, query.valid & query.ready, "goes")
        m.d.comb += [
            query.valid.eq(sends & (room.available | ~starts_beat)),
            room.take.eq(goes & starts_beat),
            query.payload.row.eq(size + Mux(is_gram & is_lower, u, user)),
            query.payload.column.eq(size + Mux(is_gram, Mux(is_lower, user, u), line + (users - pairs))),
            tag.is_imaginary.eq(~is_lower),
            tag.is_spare.eq(is_abort | (user >= users) | is_gram & (u >= users)),
            tag.is_energy.eq(is_gram & (user == u)),
            tag.is_slope.eq(is_head & ~is_gram),
            tag.is_hermitian.eq(is_gram),
            tag.ends_pair.eq(place.ends.half),
            tag.ends_beat.eq(place.ends.lane),
            tag.ends_segment.eq(ends_packet | place.is_last & (line == pairs - 1)),
            tag.ends_packet.eq(ends_packet),
            tag.ends_batch.eq(is_last),
            tag.kind.eq(Mux(is_head, Kind.GRAM, Mux(is_abort | is_last_line, batch.kind, Kind.VECTOR))),
        ]
        place.advance(goes, restarts=is_last)
        m.d.sync += line.eq(Mux(sends, line + (goes & place.is_last), Mux(batch.has_head, 0, head_lines)))
        return goes & is_last

    def _gather(self, m: Module, eliminator: Eliminator, lift: Any) -> Credits:
        """Puts the answers together as beats. Returns the count of the room for those."""
        config, rest, covariance = self._config, eliminator.rest, self._config.formats.covariance
        # With others ahead of it, a whole batch may have to wait.
        segments, in_flight = Segments(config, is_rejected=True), 3 + eliminator.latency // config.user_lanes
        depth = max(in_flight, (segments.head_beats + BATCH * segments.vector_beats) * (config.rejection_workers > 1))
        m.submodules.room = room = Credits(depth)
        m.submodules.beats_out = beats = Queue(self.o.payload.shape(), depth)
        wiring.connect(m, beats.o, wiring.flipped(self.o))
        m.d.comb += room.give.eq(self.o.valid & self.o.ready)

        tag, out, (real, imag) = rest.payload.tag, beats.i.payload, rest.payload.value
        is_zero = named(m, tag.is_spare | tag.is_energy & (real < 0), "is_zero")
        second = named(m, Mux(is_zero, 0, selected(tag.is_imaginary | ~tag.is_hermitian, [real, imag])), "second")
        earlier = Signal.like(real, reset_less=True)
        first = Mux(tag.is_hermitian, earlier, Mux(tag.is_spare, 0, real))
        m.d.sync += beats.i.valid.eq(rest.valid & tag.ends_beat)
        with m.If(rest.valid):
            m.d.sync += earlier.eq(second)
        with m.If(rest.valid & tag.ends_pair):
            m.d.sync += out.data.eq(Cat(*list(out.data)[2:], first[: len(real)], second[: len(real)]))
            m.d.sync += [out.user[name].eq(tag[name]) for name in ("kind", *_HEADER)]
            m.d.sync += out.user.exponent.eq(-covariance.fraction - Mux(tag.is_slope, lift, 0))
            m.d.sync += out.last.eq(tag.ends_segment)
        return room
