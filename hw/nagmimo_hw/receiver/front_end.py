"""A DU's front end."""

from typing import Any

from amaranth import Module, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.flow.queue import buffered
from nagmimo_hw.gram.du.normaliser import Normaliser
from nagmimo_hw.gram.extended.streams import longest_part, noisy_beat
from nagmimo_hw.receiver.columns import WITH_NOISE, Columns
from nagmimo_hw.receiver.estimator import Estimator
from nagmimo_hw.receiver.intake import Intake
from nagmimo_hw.receiver.judge import Judge
from nagmimo_hw.receiver.meter import Meter
from nagmimo_hw.receiver.records import Records
from nagmimo_hw.receiver.steps import Step

#: Who has the memories' read ports.
_ESTIMATOR, _METER, _COLUMNS = range(3)


class FrontEnd(wiring.Component):
    """Turns each group's samples into the blocks of a detector that rejects interference and follows movement.

    Its blocks work on a group in turn: the estimator's probes and fits, the meter, the judge, the estimator's filters
    and residuals, and the columns. They share one memory of rows. Meanwhile the intake takes the next group.

    Ports: the streams ``samples``, ``o`` and ``report``; the intake's ``takes_group``. Latency: see
    :mod:`nagmimo_hw.receiver.figures`. Bit-exact with :func:`nagmimo.receiver.frames.frames_of`, as 16-bit samples.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"samples": In(stream.Signature(records.beat)), "o": Out(stream.Signature(noisy_beat(config)))}
        super().__init__(ports | {"report": Out(stream.Signature(records.report)), "takes_group": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        flow, config, records = Dataflow(Module()), self._config, self._records
        m, user = flow.m, Signal(range(3))
        m.submodules.intake = intake = Intake(config)
        m.submodules.estimator = estimator = Estimator(config)
        m.submodules.meter = meter = Meter(config)
        m.submodules.judge = judge = Judge(config)
        m.submodules.columns = columns = Columns(config)
        wiring.connect(m, wiring.flipped(self.samples), intake.i)
        wiring.connect(m, columns.report, wiring.flipped(self.report))
        m.d.comb += [block.descriptor.eq(intake.descriptor) for block in (estimator, meter, judge, columns)]
        m.d.comb += [self.takes_group.eq(intake.takes_group), columns.start.payload.eq(intake.group.payload)]
        m.d.comb += [judge.measured.eq(meter.measured), columns.judgement.eq(judge.judgement)]
        m.d.comb += estimator.levels.eq(judge.judgement.levels)

        rows, written = (
            flow.memory("rows", records.row, records.row_address.size),
            flow.event(estimator.written, "written"),
        )
        rows.write(written.valid, [written.address], written.data)
        for ports in ((estimator.rows, meter.left, columns.left), (meter.right, meter.right, columns.right)):
            row = rows.read(Timed(m, selected(user, [port.address.as_value() for port in ports]), "address"))
            m.d.comb += [port.data.eq(row.value) for port in ports]
        ports = estimator.samples, estimator.samples, columns.samples
        m.d.comb += intake.samples.address.eq(selected(user, [port.address.as_value() for port in ports]))
        m.d.comb += [port.data.eq(intake.samples.data) for port in ports]
        self._take_turns(m, user, intake.group, estimator.start, meter.start, columns.start)
        self._digitise(m, columns.o)
        return m

    def _take_turns(self, m: Module, user: Signal, group: Any, estimator: Any, meter: Any, columns: Any) -> None:
        wait = Signal(range(Judge.LATENCY + 1))

        def run(state: str, start: Any, following: str, own: int) -> None:
            with m.State(state):
                m.d.comb += [start.valid.eq(1), user.eq(own)]
                if state in Step.__members__:
                    m.d.comb += start.payload.eq(Step[state])
                with m.If(start.ready):
                    m.next = following

        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += wait.eq(Judge.LATENCY)
                with m.If(group.valid & group.payload.is_sound):
                    m.next = "PROBE"
                with m.Elif(group.valid):
                    m.next = "COLUMNS"
            run("PROBE", estimator, "FIT", _ESTIMATOR)
            run("FIT", estimator, "METER", _ESTIMATOR)
            run("METER", meter, "JUDGE", _METER)
            with m.State("JUDGE"):
                m.d.sync += wait.eq(wait - 1)
                with m.If(wait == 0):
                    m.next = "FILTER"
            run("FILTER", estimator, "RESIDUAL", _ESTIMATOR)
            run("RESIDUAL", estimator, "COLUMNS", _ESTIMATOR)
            run("COLUMNS", columns, "IDLE", _COLUMNS)
        m.d.comb += group.ready.eq(columns.ready)

    def _digitise(self, m: Module, source: Any) -> None:
        """Each matrix and vector becomes 16-bit samples with an exponent of its own, as the detector takes them."""
        config, sample, out = self._config, CONSTANTS["sample"], self.o.payload
        sizes = Columns.word(config), 2 * config.antenna_lanes, longest_part(config)
        rounded = buffered(m, source, Normaliser(*sizes, sample, sample, **WITH_NOISE), "normaliser")
        given = rounded.payload
        m.d.comb += [self.o.valid.eq(rounded.valid), rounded.ready.eq(self.o.ready)]
        m.d.comb += [out.data.eq(given.data), out.last.eq(given.last), out.user.eq(given.user.as_value())]
        m.d.comb += [
            out.user.exponent.eq(given.user.exponent - sample.fraction),
            *(one.eq(given.user.noise) for one in out.noise),
        ]
