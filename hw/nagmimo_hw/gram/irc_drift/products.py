"""All the sums of a DU that has interference columns or a slope."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import data, memory, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.segments import Segments
from nagmimo.gram.link.words import Kind
from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.flow.branches import Fork
from nagmimo_hw.flow.queue import RegisterSlice
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.du.streams import beat, message_beat
from nagmimo_hw.gram.irc_drift.streams import SEGMENT, Part, part_formats, send_normalised, weighed_beat


def correlator_designs(config: GramConfig) -> dict[Part, GramConfig]:
    """A correlator works on any matrix as it does on a channel, so each gets a design whose users are its columns.

    That of the interference has enough lanes to be as quick as the other.
    """
    formats, size = part_formats(config), config.interference_columns
    shares = -(-size // (config.user_lanes * config.tiles))
    sizes = {
        Part.INTERFERENCE: (size, min(size, shares * config.user_lanes)),
        Part.CHANNEL: (config.users, config.user_lanes),
    }
    widest = max(formats, key=lambda format: format.word)
    return {
        part: config.model_copy(
            update={
                "users": count,
                "user_lanes": lanes,
                "formats": config.formats.model_copy(update={"channel": formats[part], "received": widest}),
            }
        )
        for part, (count, lanes) in sizes.items()
        if count
    }


class Products(wiring.Component):
    """Makes all the sums of a DU that has interference columns ``N`` or a slope ``D``, with two correlators.

        H^H [H D y]    and    N^H [N H D y]

    Each matrix has its own exponent. To a correlator, every column that follows its own matrix is one more vector.
    A receiver's block may come without ``N``, and then has the one before.

    Ports: the streams ``i``, with a packet for each part, and ``o``, of heads and vectors. Latency: the correlators'
    and a normaliser's, and one clock. Bit-exact with :func:`nagmimo.gram.algorithm.sums.correlations`.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._designs = config, correlator_designs(config)
        super().__init__(
            {"i": In(stream.Signature(weighed_beat(config))), "o": Out(stream.Signature(message_beat(config, 1)))}
        )

    def elaborate(self, platform: Any) -> Module:
        m, config = Module(), self._config
        # Each must go on working while the other's matrices leave.
        waiting = (config.terms * config.users + config.interference_columns // 2) * (len(self._designs) > 1)
        correlators = {part: Correlator(design, waiting) for part, design in self._designs.items()}
        for part, correlator in correlators.items():
            m.submodules[f"{part.name.lower()}_correlator"] = correlator
        self._share_out(m, correlators)
        word = max(map(Correlator.sum_word, self._designs.values()))
        m.submodules.merged = merged = RegisterSlice(beat(word, 2 * config.user_lanes, **SEGMENT))
        self._merge(m, [correlator.o for correlator in correlators.values()], merged.i)
        send_normalised(m, config, merged.o, Segments(config, is_rejected=False), wiring.flipped(self.o))
        return m

    def _share_out(self, m: Module, correlators: dict[Part, Correlator]) -> None:
        given, user, column = self.i.payload, self.i.payload.user, Loops(m, group=self._config.groups)
        m.submodules.fork = fork = Fork(len(correlators))
        m.d.comb += [fork.valid.eq(self.i.valid), self.i.ready.eq(fork.ready)]
        m.d.comb += fork.chosen.eq(Cat(user.part >= part for part in correlators))
        column.advance(self.i.valid & self.i.ready, restarts=given.last)
        for branch, (part, correlator) in enumerate(correlators.items()):
            own, is_vector = correlator.i, (user.kind == Kind.GRAM) & (user.part != part)
            m.d.comb += [own.valid.eq(fork.valids[branch]), fork.readies[branch].eq(own.ready)]
            m.d.comb += [own.payload.eq(given.as_value()), own.payload.last.eq(given.last | is_vector & column.is_last)]
            m.d.comb += own.payload.user.kind.eq(Mux(is_vector, Kind.VECTOR, user.kind))

    def _merge(self, m: Module, sources: list[Any], sink: Any) -> None:
        """The last source, which is the channel's, has a part in every packet and so gives its kind."""
        segments, first = Segments(self._config, is_rejected=False), sources[-1].payload.user.kind
        beats, is_inside, held_kind = list(segments.by_beat()), Signal(), Signal.like(first)
        following = Signal(range(len(beats)))
        kind = named(m, Mux(is_inside, held_kind, first), "kind")
        place = named(m, Mux(is_inside | (first == Kind.GRAM), following, segments.head_beats), "place")
        is_abort, goes = kind == Kind.ABORT, sink.valid & sink.ready
        ends_packet = named(m, is_abort | (place == segments.head_beats - 1) | (place == len(beats) - 1), "ends_packet")
        is_channels = named(m, constant_at(place, [one.factors[0] == "H" for one, _ in beats]), "is_channels")
        m.d.comb += sources[-1].ready.eq(goes & (is_channels | is_abort))
        sums, has_come = self._sums(m, sources[-1], 0), sources[-1].valid
        if len(sources) > 1:
            is_wanted = ~is_channels | is_abort
            others = self._of_interference(m, sources[0], place, following, is_abort, goes & is_wanted)
            sums = sums.shape()(Mux(is_wanted, others, sums))
            has_come = (has_come | is_inside & is_wanted) & (sources[0].valid | ~is_wanted)

        out = sink.payload
        m.d.comb += [
            sink.valid.eq(has_come),
            out.data.eq(sums.data),
            out.last.eq(is_abort | constant_at(place, [int(ends) for _, ends in beats])),
            out.user.kind.eq(kind),
            out.user.exponent.eq(sums.exponent),
            out.user.is_hermitian.eq(constant_at(place, [int(one.is_hermitian) for one, _ in beats])),
            out.user.ends_packet.eq(ends_packet),
        ]
        with m.If(goes):
            m.d.sync += [is_inside.eq(~ends_packet), following.eq(Mux(ends_packet, 0, place + 1)), held_kind.eq(kind)]

    def _of_interference(
        self, m: Module, source: Any, place: Value, in_head: Value, is_abort: Value, goes: Value
    ) -> Any:
        """One of this correlator's beats makes several of the link's."""
        config, segments = self._config, Segments(self._config, is_rejected=False)
        count = -(-self._designs[Part.INTERFERENCE].user_lanes // config.user_lanes)
        tiles = [tile for one in (*segments.head, *segments.vector) for tile in [*range(one.tiles)] * one.lines]
        share = named(m, constant_at(place, [tile % count for tile in tiles]), "share")
        ends_beat = [(tile + 1) % count == 0 or tile + 1 == segments["cross"].tiles for tile in tiles]
        shares = [self._sums(m, source, index) for index in range(count)]
        sums, is_old = named(m, shares[0].shape()(selected(share, shares)), "interference_sums"), Signal()
        m.d.comb += source.ready.eq(goes & (is_abort | ~is_old & constant_at(place, ends_beat)))
        if not config.receiver:
            return sums
        length = segments["covariance"].beats
        is_covariance = named(m, place < length, "is_covariance")
        m.d.comb += is_old.eq(is_covariance & (source.payload.user.kind != Kind.GRAM))
        m.submodules.covariance = kept = memory.Memory(shape=sums.shape().size, depth=1 << index_bits(length), init=[])
        write, read = kept.write_port(), kept.read_port(domain="comb")
        m.d.comb += [write.en.eq(goes & is_covariance & ~is_old), write.data.eq(sums)]
        m.d.comb += [write.addr.eq(in_head), read.addr.eq(in_head)]
        return Mux(is_old, read.data, sums)

    def _sums(self, m: Module, source: Any, share: int) -> Any:
        """So much of a correlator's beat as the link takes at once, and its exponent."""
        count, word = 2 * self._config.user_lanes, max(map(Correlator.sum_word, self._designs.values()))
        layout = {"data": data.ArrayLayout(signed(word), count), "exponent": source.payload.user.exponent.shape()}
        sums, values = Signal(data.StructLayout(layout)), list(source.payload.data)[share * count :]
        m.d.comb += [to.eq(value) for to, value in zip(sums.data, values, strict=False)]
        m.d.comb += sums.exponent.eq(source.payload.user.exponent)
        return sums
