"""From a group's estimates to the detector's blocks."""

from typing import Any

from amaranth import Const, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.reception import RUN
from nagmimo.gram.link.words import Kind
from nagmimo.numerics import bfloat
from nagmimo.numerics.format import bits_for, index_bits
from nagmimo.receiver.link.words import MIDDLE
from nagmimo.receiver.probed.frames import WEIGHT_EXPONENTS
from nagmimo_hw.arithmetic.dataflow import PRODUCT_CLOCKS, Dataflow, Timed
from nagmimo_hw.arithmetic.logic import constant_at, selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import delayed, named
from nagmimo_hw.flow.stage import Stage
from nagmimo_hw.gram.du.streams import beat
from nagmimo_hw.gram.irc_drift.streams import PART_BITS, Part
from nagmimo_hw.receiver.records import ROW_CLOCKS, SAMPLE_CLOCKS, Records
from nagmimo_hw.receiver.residuals import Residuals

#: In the header of a packet of columns.
WITH_NOISE: dict[str, Any] = {"part": PART_BITS, "noise": bfloat.BITS}
#: The token, the read, the slope's product, its sum with the mean, the rounding and the choice.
_DEPTH = 1 + ROW_CLOCKS + PRODUCT_CLOCKS + 3


class Columns(wiring.Component):
    """Sends the detector each block's channel, its slope and its data, a subcarrier and a time block at a time.

        H = mean + (the time block's middle) slope,    D = slope

    Each run of subcarriers starts with its interference columns. A group that is not sound gives one abort.

    Ports: the stream ``start``, of groups, is taken with a group's last read; its ``descriptor`` and ``judgement``;
    the read ports ``samples``, ``terms`` and ``explained``; the stream ``o``, with a packet for each part; the stream
    ``report``, with a beat for each block. Latency: ``LATENCY``. It gives a beat a clock, but a vector waits while a
    pilot is read. Bit-exact with :func:`nagmimo.receiver.probed.frames.frames_of`.
    """

    LATENCY = _DEPTH + 3

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"start": In(stream.Signature(records.group)), "descriptor": In(records.descriptor)}
        ports |= {"judgement": In(records.judgement), "samples": Out(records.samples)}
        ports |= {"terms": Out(records.terms), "report": Out(stream.Signature(records.report))}
        ports |= {"explained": Out(records.explained)} if config.interference_columns else {}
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
        residuals = Residuals(config) if config.interference_columns else None
        token, time, bank = self._sequence(flow, stage, residuals), _DEPTH - 1, self.start.payload.bank
        m.d.comb += [self.report.payload.judgement.eq(self.judgement), self.report.payload.group.eq(self.start.payload)]
        for port, own in ((self.terms, "layer"), (self.samples, "symbol")):
            m.d.comb += [port.address[name].eq(getattr(token, name).value) for name in ("group", "subcarrier", own)]
            m.d.comb += port.address.bank.eq(bank)
        terms = [term.items() for term in Timed(m, self.terms.data, "term", ROW_CLOCKS).items()]
        samples = Timed(m, self.samples.data, "sample", SAMPLE_CLOCKS).items()
        if residuals:
            m.submodules.residuals = residuals
            wiring.connect(m, residuals.explained, wiring.flipped(self.explained))
            m.d.comb += [residuals.descriptor.eq(self.descriptor), residuals.bank.eq(bank)]
            m.d.comb += residuals.samples.data.eq(self.samples.data)
            with m.If(delayed(m, residuals.claims, 1, "is_claimed")):
                m.d.comb += self.samples.address.eq(residuals.samples.address)
        for place, (out, sample) in enumerate(zip(stage.result.data, samples, strict=True)):
            mean, slope = terms[0][place], terms[-1][place]
            options: list[Any] = [0, mean, slope, sample]
            if residuals:
                residual = flow.apply("residual", lambda row, place=place: row[place], token.residuals, clocks=0)
                options[Part.INTERFERENCE] = flow.apply(
                    "column",
                    lambda x, is_odd: x.shift_left(1) + Mux(is_odd, x, 0),
                    flow.later(residual, time - 2),
                    token.is_odd,
                )
            if config.drift_rounds:
                moved = flow.product("moved", slope, token.middle)
                exact = flow.apply("exact", lambda mean, x: mean.shift_left(MIDDLE.fraction) + x, mean, moved)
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

    def _sequence(self, flow: Dataflow, stage: Stage, residuals: Residuals | None) -> Any:
        m, config, descriptor, formats = flow.m, self._config, self.descriptor, self._records.formats
        first_part = Part.INTERFERENCE if residuals else Part.CHANNEL
        part, is_reported, is_running = Signal(PART_BITS, init=first_part), Signal(), Signal()
        is_abort, is_vector = ~self.start.payload.is_sound, part == Part.RECEIVED
        counts = [max(1, config.interference_columns), config.users, config.users, 1]
        place = Loops(m, group=config.groups, column=named(m, constant_at(part, counts), "columns"))
        data = Loops(m, symbol=descriptor.data_symbol_count, subcarrier=descriptor.subcarriers)
        in_block, block = Loops(m, vector=descriptor.block_length), Signal(index_bits(config.blocks_in_time))
        is_column = part == Part.INTERFERENCE

        m.d.comb += self.report.valid.eq(is_running & ~is_abort & ~is_reported)
        m.d.sync += is_reported.eq(is_reported | self.report.valid & self.report.ready)
        waits = is_column & ~residuals.o.valid | is_vector & residuals.claims if residuals else Const(0, 1)
        m.d.comb += stage.start.eq(is_running & stage.available & (is_abort | is_reported & ~waits))
        goes = named(m, stage.start & ~is_abort, "goes")
        ends_vector = named(m, goes & place.is_last & is_vector, "ends_vector")
        ends_block = in_block.is_last | data.ends.symbol
        place.advance(goes)
        data.advance(ends_vector)
        in_block.advance(ends_vector, restarts=data.ends.symbol)
        with m.If(goes & place.is_last & ~is_vector):
            m.d.sync += part.eq(Mux((part == Part.CHANNEL) & (config.terms == 1), Part.RECEIVED, part + 1))
        with m.If(ends_vector & ends_block):
            ends_run = data.is_last | data.ends.symbol & data.at.subcarrier[: bits_for(RUN)].all()
            m.d.sync += [part.eq(Mux(ends_run, first_part, Part.CHANNEL)), is_reported.eq(0)]
            m.d.sync += block.eq(Mux(data.ends.symbol, 0, block + 1))

        # The next group takes the bank, so it waits for the last read.
        ends = stage.start & is_abort | ends_vector & data.is_last
        m.d.comb += self.start.ready.eq(delayed(m, ends, SAMPLE_CLOCKS, "has_ended", reset=True))
        has_started = Signal()
        m.d.sync += has_started.eq(self.start.valid & ~self.start.ready)
        m.d.sync += is_running.eq(self.start.valid & ~has_started | is_running & ~ends)

        exponents = [-formats["pilot"].fraction] * 3
        fields = {
            "group": place.at.group,
            "subcarrier": data.at.subcarrier,
            "layer": place.at.column,
            "symbol": selected(data.at.symbol, list(descriptor.data_symbols)),
            "middle": selected(block, list(descriptor.middles)),
            "is_zero": is_abort | ~is_column & ~is_vector & (place.at.column >= descriptor.layers),
            "part": Mux(is_abort, Part.RECEIVED, part),
            "last": is_abort | place.is_last,
            "kind": Mux(
                is_abort, Kind.ABORT, Mux(is_vector, Mux(data.is_last, Kind.LAST_VECTOR, Kind.VECTOR), Kind.GRAM)
            ),
            "noise": self.judgement.antenna_noise,
        }
        if residuals:
            m.d.comb += [
                residuals.start.eq(self.start.valid & ~has_started & ~is_abort),
                residuals.o.ready.eq(goes & is_column),
            ]
            fields |= {"is_odd": descriptor.column_mantissa[0], "residuals": residuals.o.payload}
            exponents[Part.INTERFERENCE] += descriptor.column_exponent
        if config.rejects_locally:
            exponents[Part.INTERFERENCE] += selected(self.judgement.crowding, WEIGHT_EXPONENTS)
        return flow.token(fields | {"exponent": selected(part, [*exponents, -formats["sample"].fraction])}, {})
