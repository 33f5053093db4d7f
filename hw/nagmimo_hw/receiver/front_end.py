"""A DU's front end."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.flow.queue import buffered
from nagmimo_hw.gram.du.normaliser import LongNormaliser
from nagmimo_hw.gram.irc_drift.streams import longest_part, noisy_beat
from nagmimo_hw.receiver.columns import WITH_NOISE, Columns
from nagmimo_hw.receiver.filter import Filter
from nagmimo_hw.receiver.fitter import Fitter
from nagmimo_hw.receiver.intake import Intake
from nagmimo_hw.receiver.judge import Judge
from nagmimo_hw.receiver.meter import Meter
from nagmimo_hw.receiver.records import Records

#: From one block's end to the start of the next stage's, if that is free.
HANDING_CLOCKS = 2


class FrontEnd(wiring.Component):
    """Turns each group's samples into the blocks of a detector that rejects interference and follows movement.

    A group passes through five stages, each of which can have a different one: the intake, the fitter, the meter and
    the judge, the filter, and the columns. Between them lie memories with a bank for each group.

    Ports: the streams ``samples``, ``o`` and ``report``; the intake's ``takes_group``. Latency: see
    :mod:`nagmimo_hw.receiver.timing`.
    Bit-exact with :func:`nagmimo.receiver.probed.frames.frames_of`, as 16-bit samples.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"samples": In(stream.Signature(records.beat)), "o": Out(stream.Signature(noisy_beat(config)))}
        super().__init__(ports | {"report": Out(stream.Signature(records.report)), "takes_group": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        flow, config = Dataflow(Module()), self._config
        m, intake, fitter, meter, judge = flow.m, Intake(config), Fitter(config), Meter(config), Judge(config)
        m.submodules.intake, m.submodules.fitter, m.submodules.meter, m.submodules.judge = intake, fitter, meter, judge
        m.submodules.filter = filter = Filter(config)
        m.submodules.columns = columns = Columns(config)
        wiring.connect(m, wiring.flipped(self.samples), intake.i)
        wiring.connect(m, columns.report, wiring.flipped(self.report))
        wiring.connect(m, fitter.samples, intake.pilots)
        wiring.connect(m, columns.samples, intake.samples)
        wiring.connect(m, meter.fit, filter.fit)
        m.d.comb += [self.takes_group.eq(intake.takes_group), judge.measured.eq(meter.measured)]
        self._keep(flow, fitter, meter, filter, columns)

        fitted = _worked_on(m, intake.group, intake.descriptor, fitter)
        group, held = _held(m, fitted, "to_meter", descriptor=intake.descriptor)
        judged = _worked_on(m, _worked_on(m, group, held.descriptor, meter), held.descriptor, judge)
        group, held = _held(m, judged, "to_filter", descriptor=held.descriptor, judgement=judge.judgement)
        m.d.comb += filter.levels.eq(held.judgement.levels)
        filtered = _worked_on(m, group, held.descriptor, filter)
        group, held = _held(m, filtered, "to_columns", descriptor=held.descriptor, judgement=held.judgement)
        wiring.connect(m, group, columns.start)
        m.d.comb += [columns.descriptor.eq(held.descriptor), columns.judgement.eq(held.judgement)]
        m.d.comb += intake.frees.eq(columns.start.ready)
        self._digitise(m, columns.o)
        return m

    def _keep(self, flow: Dataflow, fitter: Fitter, meter: Meter, filter: Filter, columns: Columns) -> None:
        def memory(name: str, written: Any, enable: Timed, address: Any, to: Any) -> None:
            store = flow.memory(name, written.data.value.shape(), written.address.value.shape().size)
            store.write(enable, [written.address], written.data)
            flow.m.d.comb += to.eq(store.read(Timed(flow.m, address, "address")).value)

        row, term = flow.event(fitter.written, "row"), flow.event(filter.term, "term")
        memory("rows", row, row.valid, meter.rows.address, meter.rows.data)
        for own, to in enumerate(columns.terms.data):
            is_its = flow.when("is_its", term.valid, lambda term, own=own: term == own, term.term)
            memory(f"term{own}", term, is_its, columns.terms.address, to)
        if self._config.interference_columns:
            both = flow.event(filter.explained, "explained")
            memory("explained", both, both.valid, columns.explained.address, columns.explained.data)

    def _digitise(self, m: Module, source: Any) -> None:
        """Each matrix and vector becomes 16-bit samples with an exponent of its own, as the detector takes them."""
        config, sample, out = self._config, CONSTANTS["sample"], self.o.payload
        sizes = Columns.word(config), 2 * config.antenna_lanes, longest_part(config)
        rounded = buffered(m, source, LongNormaliser(*sizes, sample, sample, **WITH_NOISE), "normaliser")
        given = rounded.payload
        m.d.comb += [self.o.valid.eq(rounded.valid), rounded.ready.eq(self.o.ready)]
        m.d.comb += [out.data.eq(given.data), out.last.eq(given.last), out.user.eq(given.user.as_value())]
        m.d.comb += [
            out.user.exponent.eq(given.user.exponent - sample.fraction),
            *(one.eq(given.user.noise) for one in out.noise),
        ]


def _worked_on(m: Module, groups: Any, descriptor: Any, block: Any) -> Any:
    """Those ``groups`` again, each once the block is done with it. One that is not sound passes the block by."""
    done = groups.signature.create(path=("done",))
    m.d.comb += [block.start.valid.eq(groups.valid & groups.payload.is_sound & ~done.valid)]
    m.d.comb += [block.start.payload.eq(groups.payload), block.descriptor.eq(descriptor)]
    m.d.comb += [done.payload.eq(groups.payload), groups.ready.eq(done.valid & done.ready)]
    m.d.sync += done.valid.eq(
        groups.valid & (done.valid | block.start.ready | ~groups.payload.is_sound) & ~groups.ready
    )
    return done


def _held(m: Module, groups: Any, name: str, **beside: Any) -> tuple[Any, Any]:
    """Those ``groups`` in a register, with a copy of what stands ``beside`` each."""
    out = groups.signature.create(path=(name,))
    held = Signal(data.StructLayout({key: x.shape() for key, x in beside.items()}), name=name, reset_less=True)
    m.d.comb += groups.ready.eq(~out.valid)
    m.d.sync += out.valid.eq(out.valid & ~out.ready | groups.valid & ~out.valid)
    with m.If(groups.valid & ~out.valid):
        m.d.sync += [out.payload.eq(groups.payload), *(held[key].eq(x) for key, x in beside.items())]
    return out, held
