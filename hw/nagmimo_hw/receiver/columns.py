"""From a group's estimates to the detector's blocks."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.reception import RUN
from nagmimo.gram.link.words import Kind
from nagmimo.nr.dmrs import PATTERNS
from nagmimo.numerics import bfloat
from nagmimo.numerics.format import bits_for, index_bits
from nagmimo.receiver.frames import WEIGHT_EXPONENTS
from nagmimo.receiver.link.words import MIDDLE, SUBCARRIERS
from nagmimo.receiver.schedule import MAX_GROUP_PRBS
from nagmimo_hw.arithmetic.dataflow import PRODUCT_CLOCKS, Dataflow, Timed
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import delayed, named
from nagmimo_hw.flow.stage import Stage
from nagmimo_hw.gram.du.streams import beat
from nagmimo_hw.gram.extended.streams import PART_BITS, Part
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.records import INDEX_BITS, ROW_CLOCKS, SAMPLE_CLOCKS, Records, term_plane

#: In the header of a packet of columns.
WITH_NOISE: dict[str, Any] = {"part": PART_BITS, "noise": bfloat.BITS}
#: The token, the read, the slope's product, its sum with the mean, the rounding and the choice.
_DEPTH = 1 + ROW_CLOCKS + PRODUCT_CLOCKS + 3


class Columns(wiring.Component):
    """For each subcarrier and time block: the interference columns, the channel, its slope, and the data's vectors.

    The columns are the residuals of the pilots nearest to that subcarrier's run. The channel is ``mean + middle *
    slope``, with ``2 * antenna_lanes`` multipliers. A group that is not sound gives one abort.

    Ports: the stream ``start``, of groups, is taken with a group's last read; its ``descriptor`` and ``judgement``;
    the read ports ``samples``, ``left`` and ``right``; the stream ``o``, with a packet for each part; the stream
    ``report``, with a beat for each block. Latency: ``LATENCY``. It gives a beat a clock, and takes a clock to
    pass each subcarrier that has no pilot. Bit-exact with :func:`nagmimo.receiver.frames.frames_of`.
    """

    LATENCY = _DEPTH + 3

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"start": In(stream.Signature(records.group)), "descriptor": In(records.descriptor)}
        ports |= {"judgement": In(records.judgement), "samples": Out(records.samples)}
        ports |= {
            "left": Out(records.rows),
            "right": Out(records.rows),
            "report": Out(stream.Signature(records.report)),
        }
        super().__init__(
            ports | {"o": Out(stream.Signature(beat(self.word(config), 2 * config.antenna_lanes, **WITH_NOISE)))}
        )

    @staticmethod
    def word(config: GramConfig) -> int:
        """A residual grows by two bits with its weight."""
        return max(config.formats.pilot.word + 2, config.signal_formats["sample"].word)

    def elaborate(self, platform: Any) -> Module:
        flow, config = Dataflow(Module(), self._config.multiplier_bits), self._config
        m, pilot = flow.m, config.formats.pilot
        m.submodules.stage = stage = Stage(self.o.payload.shape(), _DEPTH)
        wiring.connect(m, stage.o, wiring.flipped(self.o))
        token, time = self._sequence(flow, stage), _DEPTH - 1
        m.d.comb += [self.report.payload.judgement.eq(self.judgement), self.report.payload.group.eq(self.start.payload)]
        for port, index, plane in (
            (self.left, token.index, token.plane),
            (self.right, token.index, token.slope_plane),
            (self.samples, token.index, token.symbol),
        ):
            m.d.comb += port.address.eq(Cat(token.group.value, index.value, plane.value))
        lefts, rights = (Timed(m, port.data, "row", ROW_CLOCKS).items() for port in (self.left, self.right))
        samples = Timed(m, self.samples.data, "sample", SAMPLE_CLOCKS).items()
        for out, left, slope, sample in zip(stage.result.data, lefts, rights, samples, strict=True):
            options: list[Any] = [0, left, slope, sample]
            if config.interference_columns:
                options[Part.INTERFERENCE] = flow.apply(
                    "column", lambda x, is_odd: x.shift_left(1) + Mux(is_odd, x, 0), left, token.is_odd
                )
            if config.drift_rounds:
                moved = flow.product("moved", slope, token.middle)
                exact = flow.apply("exact", lambda mean, x: mean.shift_left(MIDDLE.fraction) + x, left, moved)
                options[Part.CHANNEL] = flow.stored("channel", exact, pilot.fraction + MIDDLE.fraction, pilot)
            value = flow.apply(
                "value",
                lambda is_zero, part, *x: Mux(is_zero, 0, selected(part, x)),
                token.is_zero,
                token.part,
                *options,
            )
            m.d.comb += out.eq(value[time])
        m.d.comb += [stage.result.last.eq(token.last[time])]
        m.d.comb += [
            stage.result.user[name].eq(getattr(token, name)[time]) for name in ("kind", "exponent", *WITH_NOISE)
        ]
        return m

    def _sequence(self, flow: Dataflow, stage: Stage) -> Any:
        m, config, descriptor, formats = flow.m, self._config, self.descriptor, self._records.formats
        first_part = Part.INTERFERENCE if config.interference_columns else Part.CHANNEL
        part, is_reported, is_running = Signal(PART_BITS, init=first_part), Signal(), Signal()
        is_abort, is_vector = ~self.start.payload.is_sound, part == Part.RECEIVED
        counts = [max(1, config.interference_columns), config.users, config.users, 1]
        place = Loops(m, group=config.groups, column=named(m, constant_at(part, counts), "columns"))
        data = Loops(m, symbol=descriptor.data_symbol_count, subcarrier=descriptor.subcarriers)
        in_block, block = Loops(m, vector=descriptor.block_length), Signal(index_bits(config.blocks_in_time))
        residual = _Nearest(m, descriptor, data.at.subcarrier)
        is_column = part == Part.INTERFERENCE

        m.d.comb += self.report.valid.eq(is_running & ~is_abort & ~is_reported)
        m.d.sync += is_reported.eq(is_reported | self.report.valid & self.report.ready)
        may_go = named(m, is_running & stage.available & (is_abort | is_reported), "may_go")
        passes = named(m, is_column & ~is_abort & ~residual.is_found, "passes")
        m.d.comb += stage.start.eq(may_go & ~passes)
        goes = named(m, stage.start & ~is_abort, "goes")
        ends_vector = named(m, goes & place.is_last & is_vector, "ends_vector")
        ends_block = in_block.is_last | data.ends.symbol
        place.advance(goes)
        data.advance(ends_vector)
        in_block.advance(ends_vector, restarts=data.ends.symbol)
        residual.advance(may_go & passes, goes & is_column & place.ends.group, restarts=goes & place.is_last)
        with m.If(goes & place.is_last & ~is_vector):
            m.d.sync += part.eq(Mux((part == Part.CHANNEL) & (config.terms == 1), Part.RECEIVED, part + 1))
        with m.If(ends_vector & ends_block):
            m.d.sync += [part.eq(first_part), is_reported.eq(0), block.eq(Mux(data.ends.symbol, 0, block + 1))]

        # The next group takes the bank, so it waits for the last read.
        ends = stage.start & is_abort | ends_vector & data.is_last
        m.d.comb += self.start.ready.eq(delayed(m, ends, SAMPLE_CLOCKS, "has_ended", reset=True))
        has_started = Signal()
        m.d.sync += has_started.eq(self.start.valid & ~self.start.ready)
        m.d.sync += is_running.eq(self.start.valid & ~has_started | is_running & ~ends)

        user, exponents = place.at.column[: index_bits(self._records.words.layers)], [-formats["pilot"].fraction] * 3
        fields = {
            "group": place.at.group,
            "index": Mux(is_column, residual.subcarrier, data.at.subcarrier)[:INDEX_BITS],
            "plane": Mux(is_column, layouts.RESIDUAL_PLANE + residual.symbol, term_plane(user, 0, config.terms)),
            "slope_plane": term_plane(user, 1, config.terms),
            "symbol": selected(data.at.symbol, list(descriptor.data_symbols)),
            "middle": selected(block, list(descriptor.middles)),
            "is_zero": is_abort
            | Mux(is_column, residual.is_spent, ~is_vector & (place.at.column >= descriptor.layers)),
            "part": Mux(is_abort, Part.RECEIVED, part),
            "last": is_abort | place.is_last,
            "kind": Mux(
                is_abort, Kind.ABORT, Mux(is_vector, Mux(data.is_last, Kind.LAST_VECTOR, Kind.VECTOR), Kind.GRAM)
            ),
            "noise": self.judgement.antenna_noise,
        }
        if config.interference_columns:
            fields["is_odd"] = descriptor.column_mantissa[0]
            exponents[Part.INTERFERENCE] += descriptor.column_exponent
        if config.rejects_locally:
            exponents[Part.INTERFERENCE] += selected(self.judgement.crowding, WEIGHT_EXPONENTS)
        return flow.token(fields | {"exponent": selected(part, [*exponents, -formats["sample"].fraction])}, {})


class _Nearest:
    """Goes through the subcarriers by their distance from a run's middle, and through each one's pilot symbols.

    It ``is_found`` at a pilot, and when all the group's subcarriers are passed and so it ``is_spent``.
    """

    def __init__(self, m: Module, descriptor: Any, subcarrier: Value) -> None:
        self._m, self._symbols = m, Loops(m, symbol=descriptor.pilot_symbol_count)
        self._rank, count = (
            Signal(range(2 * SUBCARRIERS + 1)),
            delayed(m, layouts.subcarrier_count(descriptor), 1, "count"),
        )
        below = Cat(Value.cast(RUN // 2 - 1), Value.cast(0), subcarrier[bits_for(RUN) :])
        self.subcarrier = named(m, below + Mux(self._rank[0], self._rank[1:] + 1, -self._rank[1:]), "nearest")
        self.symbol, self.is_spent = self._symbols.at.symbol, named(m, self._rank >= count.shift_left(1), "is_spent")
        cdm_groups = [0] * (len(PATTERNS) << INDEX_BITS)
        for kind, pattern in enumerate(PATTERNS.values()):
            for cdm_group in range(pattern.cdm_groups):
                for own in pattern.subcarriers(cdm_group, MAX_GROUP_PRBS):
                    cdm_groups[kind << INDEX_BITS | own] = cdm_group
        cdm_group = constant_at(Cat(self.subcarrier[:INDEX_BITS], descriptor.dmrs_type[1]), cdm_groups)
        is_inside = (self.subcarrier >= 0) & (self.subcarrier < count)
        self.is_found = self.is_spent | is_inside & (cdm_group < descriptor.cdm_groups)

    def advance(self, passes: Value, takes: Value, restarts: Value) -> None:
        self._symbols.advance(takes, restarts)
        moves = ~self.is_spent & (passes | takes & self._symbols.is_last)
        self._m.d.sync += self._rank.eq(Mux(restarts, 0, self._rank + moves))
