"""All the sums of a DU that has interference columns or a slope."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.segments import Segments
from nagmimo.gram.link.words import Kind
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.flow.branches import Fork
from nagmimo_hw.flow.queue import RegisterSlice
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.du.streams import beat, message_beat
from nagmimo_hw.gram.extended.streams import SEGMENT, Part, part_formats, send_normalised, weighed_beat


def correlator_designs(config: GramConfig) -> dict[Part, GramConfig]:
    """A correlator works on any matrix as it does on a channel, so each gets a design whose users are its columns."""
    formats, columns = (
        part_formats(config),
        {Part.INTERFERENCE: config.interference_columns, Part.CHANNEL: config.users},
    )
    widest = max(formats, key=lambda format: format.word)
    return {
        part: config.model_copy(
            update={
                "users": count,
                "formats": config.formats.model_copy(update={"channel": formats[part], "received": widest}),
            }
        )
        for part, count in columns.items()
        if count
    }


class Products(wiring.Component):
    """``H^H [H D y]`` from one correlator, and ``N^H [N H D y]`` from another, each matrix with its own exponent.

    To a correlator, every column that follows its own matrix is one more vector. Its sums then leave in the order
    of :class:`nagmimo.gram.link.segments.Segments`.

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
        correlators = {part: Correlator(design) for part, design in self._designs.items()}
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
        """The first source starts every packet, and so gives its kind."""
        segments, first = Segments(self._config, is_rejected=False), sources[0].payload.user.kind
        beats, letters = list(segments.by_beat()), "NH"[-len(sources) :]
        is_inside, following, held_kind = Signal(), Signal(range(len(beats) + 1)), Signal.like(first)
        kind = named(m, Mux(is_inside, held_kind, first), "kind")
        place = named(m, Mux(is_inside, following, Mux(first == Kind.GRAM, 0, segments.head_beats)), "place")
        is_abort = kind == Kind.ABORT
        source = named(m, constant_at(place, [letters.index(one.factors[0]) for one, _ in beats]), "source")
        ends_packet = named(m, is_abort | (place == segments.head_beats - 1) | (place == len(beats) - 1), "ends_packet")
        are_wanted = named(m, Cat(is_abort | (source == index) for index in range(len(sources))), "are_wanted")
        have_come = (Cat(one.valid for one in sources) | ~are_wanted).all()
        m.d.comb += sink.valid.eq((is_inside | sources[0].valid) & have_come)
        m.d.comb += [
            one.ready.eq(sink.valid & sink.ready & wanted) for one, wanted in zip(sources, are_wanted, strict=True)
        ]

        out = sink.payload
        for index, value in enumerate(out.data):
            m.d.comb += value.eq(selected(source, [one.payload.data[index] for one in sources]))
        m.d.comb += [
            out.last.eq(is_abort | constant_at(place, [int(ends) for _, ends in beats])),
            out.user.kind.eq(kind),
            out.user.exponent.eq(selected(source, [one.payload.user.exponent for one in sources])),
            out.user.is_hermitian.eq(constant_at(place, [int(one.is_hermitian) for one, _ in beats])),
            out.user.ends_packet.eq(ends_packet),
        ]
        with m.If(sink.valid & sink.ready):
            m.d.sync += [is_inside.eq(~ends_packet), following.eq(place + 1), held_kind.eq(kind)]
