"""Interference rejection, for a DU or for the CU."""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import rejection_span_bits
from nagmimo.gram.link.segments import Segments
from nagmimo.gram.link.words import BLANK_EXPONENT, KIND_BITS, Kind
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.numerics.format import Format, index_bits
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, SCALE_CLOCKS, Dataflow, Store, Timed
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY
from nagmimo_hw.arithmetic.pipeline import delayed, named
from nagmimo_hw.flow.credits import Credits
from nagmimo_hw.flow.queue import Backlog, Queue, buffered
from nagmimo_hw.gram.cu.functions import peak_length
from nagmimo_hw.gram.du.streams import beat, message_beat
from nagmimo_hw.gram.extended.eliminator import Eliminator
from nagmimo_hw.gram.extended.streams import SEGMENT, send_normalised

#: Vectors that are worked on together. A longer block takes several batches, which share its factor.
BATCH = SYMBOLS_PER_SLOT
#: From an entry's indices to its value: its place, its beats, its fields, the scaling and its sign.
_FETCH_CLOCKS = TABLE_LATENCY + READ_CLOCKS + 2 + SCALE_CLOCKS + 1
#: From a head's last beat to its scale.
_SCALING_CLOCKS = 8
#: The peak of a matrix that is all zero. It is below any other, even when halved.
_NO_PEAK, _PEAK = -(1 << 12), signed(15)
_TAG = data.StructLayout(
    {"is_imaginary": 1, "is_spare": 1, "is_slope": 1, "ends_beat": 1, "ends_segment": 1, "kind": KIND_BITS, **SEGMENT}
)


class Rejector(wiring.Component):
    """Takes the interference columns out of a block's sums, which must have a noise variance of one.

    With ``R^H R = I + N^H N`` and ``u(v) = R^-H N^H v``, each ``H^H v`` becomes ``H^H v - u(H)^H u(v)``. Sums that
    pass the formats' span are scaled down first. An :class:`Eliminator` does the work, on the columns of ``[N H D y]``.

    Ports: the streams ``i``, of the sums of ``span`` DUs, and ``o``, of what remains. An abort passes in its turn.
    Latency: a batch starts when it is full or the next head shows, and takes :meth:`clocks`.
    Bit-exact with :func:`nagmimo.gram.algorithm.sums.rejected`.
    """

    def __init__(self, config: GramConfig, span: int) -> None:
        self._config, self._given = config, Segments(config, is_rejected=False)
        self._own_columns = config.interference_columns + config.terms * config.users
        self._held_beats = self._given.head_beats + BATCH * self._given.vector_beats
        ends = {
            "i": In(stream.Signature(message_beat(config, span))),
            "o": Out(stream.Signature(message_beat(config, 1))),
        }
        super().__init__(ends)

    @staticmethod
    def clocks(config: GramConfig, vectors: int) -> int:
        """For a block. The next one's beats can come meanwhile."""
        given, left, size = Segments(config, False), Segments(config, True), config.interference_columns
        own, lanes, total = size + config.terms * config.users, config.user_lanes, 0
        for done in range(0, vectors, BATCH):
            count, has_head = min(BATCH, vectors - done), done == 0
            total += has_head * given.head_beats + count * given.vector_beats + _SCALING_CLOCKS + 3
            total += Eliminator.clocks(config, lanes, _FETCH_CLOCKS, size, 0 if has_head else own, own + count)
            total += (has_head * left.head_beats + count * left.vector_beats) * 2 * lanes * -(-size // lanes)
            total += Eliminator.latencies(config, min(lanes, size), _FETCH_CLOCKS)[0] + 1
        return total

    def elaborate(self, platform: Any) -> Module:
        config, flow = self._config, Dataflow(Module(), self._config.multiplier_bits)
        m, size, own = flow.m, config.interference_columns, self._own_columns
        source = buffered(m, wiring.flipped(self.i), Backlog(self.i.payload.shape(), self._held_beats), "backlog")
        eliminator = Eliminator(config, size, own + BATCH, config.user_lanes, _FETCH_CLOCKS, _TAG)
        m.submodules.eliminator = eliminator
        batch = Signal(data.StructLayout({"has_head": 1, "vectors": range(BATCH + 1), "kind": KIND_BITS}))
        given, takes, place = source.payload, source.valid & source.ready, Signal(range(self._held_beats + 1))
        is_inside, sends, wait = Signal(), Signal(), Signal(range(max(_SCALING_CLOCKS, eliminator.latency) + 1))
        is_vector, has_any = (
            (given.user.kind != Kind.GRAM) & (given.user.kind != Kind.ABORT),
            batch.has_head | batch.vectors.any(),
        )

        stored = flow.token({"data": given.data, "exponent": given.user.exponent, "place": place}, {"valid": takes})
        down, lift = self._scale(flow, stored)
        beats = flow.memory("beats", self._stored_beat(), len(place))
        beats.write(stored.valid, [stored.place], [stored.data, stored.exponent])
        m.d.comb += [
            part.eq(x[_FETCH_CLOCKS])
            for part, x in zip(eliminator.value, self._fetch(flow, eliminator.ask, beats, down, lift), strict=True)
        ]
        has_sent = self._send(m, eliminator, batch, sends, lift)

        run = eliminator.start.payload
        m.d.comb += [run.steps.eq(size), run.first.eq(Mux(batch.has_head, 0, own)), run.columns.eq(own + batch.vectors)]
        m.d.sync += wait.eq(wait - wait.any())
        with m.FSM():
            with m.State("LOAD"):
                # A head or an abort waits for the batch before it.
                m.d.comb += source.ready.eq(is_inside | is_vector | ~has_any)
                m.d.sync += wait.eq(_SCALING_CLOCKS)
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
                m.d.sync += [batch.eq(0), place.eq(Mux(is_vector, self._given.head_beats, 0))]
                with m.If(~wait.any() & source.valid):
                    m.next = "LOAD"
        return m

    def _stored_beat(self) -> data.StructLayout:
        return data.StructLayout(
            {"data": self.i.payload.data.shape(), "exponent": self.i.payload.user.exponent.shape()}
        )

    def _scale(self, flow: Dataflow, beat: Any) -> tuple[Any, Any]:
        """The octaves by which all sums are scaled down, and those by which the slope's are lifted to the channel's."""
        m, formats, peaks = flow.m, self._config.signal_formats, {}
        lasts = {one.name: one.first + one.beats - 1 for one in self._given.head}
        is_last = [int(ends) for _, ends in self._given.by_beat()][: self._given.head_beats]
        # A vector's beats each count as an end, so that none is left over for the next head.
        ends_segment = flow.apply(
            "ends", lambda at: constant_at(at, is_last) | (at >= len(is_last)), beat.place, clocks=0
        )
        length, ends = peak_length(flow, beat, ends_segment)
        peak = flow.apply("peak", lambda n, e: Mux(e == BLANK_EXPONENT, _NO_PEAK, n + e), length, beat.exponent)
        for name in lasts.keys() - {"cross"}:
            peaks[name] = Signal(_PEAK, name=f"{name}_peak")
        for name in sorted(peaks):
            with m.If(ends[peak.time] & (beat.place[peak.time] == lasts[name])):
                m.d.sync += peaks[name].eq(peak.value - formats[self._given[name].format_name].fraction)
        covariance, gram = peaks["covariance"], peaks["gram"]
        excess = delayed(m, Mux(covariance > gram, covariance, gram) + 1 - rejection_span_bits(formats), 1, "excess")
        down = delayed(m, Mux(excess > 0, excess, 0), 1, "down")
        if "slope" not in peaks:
            return down, 0
        ways = gram - peaks["slope"], (gram + covariance >> 1) - peaks["interference_slope"]
        a, b = (delayed(m, way, 1, "lift_by") for way in ways)
        return down, delayed(m, Mux(a < b, a, b), 1, "lift")

    def _fetch(self, flow: Dataflow, port: Any, beats: Store, down: Any, lift: Any) -> list[Timed]:
        formats, ask = self._config.signal_formats, flow.event(port, "ask")
        layout, table = self._places()
        index = flow.apply(
            "index", lambda row, column: Cat(row[: index_bits(table.shape[1])], column), ask.row, ask.column, clocks=0
        )
        [word] = flow.look_up("place", Format(False, layout.size, 0), table.ravel(), [index])
        place = flow.apply("place", layout, word, clocks=0).fields()
        real, imag = (beats.read(address).fields() for address in (place.real_beat, place.imag_beat))
        parts = [
            flow.apply("part", lambda values, field: selected(field, list(values)), one.data, field)
            for one, field in ((real, place.real_field), (imag, place.imag_field))
        ]

        def exponent(own: Any, is_hermitian: Any, is_slope: Any) -> Any:
            fraction = Mux(is_hermitian, formats["gram"].fraction, formats["matched"].fraction)
            return own + (Mux(is_slope, lift, 0) - down - fraction)

        scale = flow.apply("exponent", exponent, real.exponent, place.is_hermitian, place.is_slope)
        a, b = flow.scaled("entry", parts, 0, scale, formats["covariance"])
        return [a, flow.apply("imag", lambda x, is_upper: Mux(is_upper, -x, x), b, place.is_upper)]

    def _places(self) -> tuple[data.StructLayout, np.ndarray]:
        """For each column of ``[N H D y]`` and row of ``[N H]``: where that entry lies among the stored beats."""
        config, size, given = self._config, self._config.interference_columns, self._given
        address, field = index_bits(self._held_beats), index_bits(2 * config.user_lanes)
        places = {"real_beat": address, "real_field": field, "imag_beat": address, "imag_field": field}
        layout = data.StructLayout(places | dict.fromkeys(["is_upper", "is_hermitian", "is_slope"], 1))
        firsts = {"N": 0, "H": size, "D": size + config.users, "y": self._own_columns}
        table = np.zeros((1 << index_bits(self._own_columns + BATCH), 1 << index_bits(size + config.users)), np.int64)
        for segment in (*given.head, *given.vector):
            (left, right), is_vector = (firsts[letter] for letter in segment.factors), segment in given.vector
            for row, column in np.ndindex(segment.rows, BATCH if is_vector else segment.columns):
                is_upper, offset = segment.is_hermitian and row < column, given.head_beats + column * given.vector_beats
                lower = (row, 0) if is_vector else (column, row) if is_upper else (row, column)
                (a, b), (c, d) = (segment.place(lower[0], lower[1], part) for part in range(2))
                values = (
                    a + offset * is_vector,
                    b,
                    c + offset * is_vector,
                    d,
                    is_upper,
                    segment.is_hermitian,
                    "D" in segment.factors,
                )
                table[right + column, left + row] = sum(
                    int(x) << one.offset for x, (_, one) in zip(values, layout, strict=True)
                )
        return layout, table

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
            value = Mux(tag.is_spare, 0, selected(tag.is_imaginary, list(rest.payload.value)))[: covariance.word]
            m.d.sync += [out.data.eq(Cat(out.data.as_value()[covariance.word :], value)), out.last.eq(tag.ends_segment)]
            m.d.sync += [out.user[name].eq(tag[name]) for name in ("kind", *SEGMENT)]
            m.d.sync += out.user.exponent.eq(-covariance.fraction - Mux(tag.is_slope, lift, 0))
        send_normalised(m, config, beats.o, segments, wiring.flipped(self.o))
        return goes & is_last
