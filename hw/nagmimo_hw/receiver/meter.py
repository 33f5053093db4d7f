"""The powers that a DU measures."""

from enum import IntEnum
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics import bfloat
from nagmimo.numerics.format import bits_for
from nagmimo.receiver.link.words import CDM_GROUPS, COVERS, PROBES
from nagmimo.receiver.plan import SET_SIZE
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY
from nagmimo_hw.arithmetic.pipeline import delayed, named
from nagmimo_hw.gram.du.streams import HEADER
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.pivots import Pivots
from nagmimo_hw.receiver.powers import Held, HeldPowers, settled
from nagmimo_hw.receiver.records import ROW_CLOCKS, Records
from nagmimo_hw.receiver.triangle import Triangle

#: From a sum to its weighted power, added to those before.
WEIGHING_CLOCKS = 16


class Measure(IntEnum):
    """In the order that they are taken. Each is a field of what is measured."""

    TOTAL = 0
    PLAIN = 1
    FLOOR = 2
    CLEAR = 3


_JOB = data.StructLayout({"measure": range(len(Measure)), "term": 1})


class Meter(wiring.Component):
    """Adds up weighted energies and pivots of the probes and the fits, with ``3 * antenna_lanes`` multipliers.

        total = w |probes|^2                    floor = sum over sets of w (the last half of the probes' pivots)
        plain = sum over rows of w |fit|^2      clear = sum over sets of w (the pivots of a few fits after the probes)

    Ports: the stream ``start`` is taken when ``measured`` is whole; the group's ``descriptor``; the read ports ``left``
    and ``right``. Latency: see :mod:`nagmimo_hw.receiver.figures`.
    Bit-exact with :func:`nagmimo.receiver.meter.measure_noise` and ``measure_terms``.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"start": In(stream.Signature(1)), "descriptor": In(records.descriptor)}
        super().__init__(
            ports | {"left": Out(records.rows), "right": Out(records.rows), "measured": Out(records.measured)}
        )
        self._measures = list(Measure)[: 2 + (config.interference_columns > 0) + (records.words.tried > 0)]

    @staticmethod
    def array(config: GramConfig) -> Dots:
        word = config.formats.pilot.word
        return Dots((word,), word, config.antenna_lanes, config.multiplier_bits, conjugate=True)

    @staticmethod
    def latency(config: GramConfig) -> int:
        """From a sum's last term to its value: the token, the row's place, the read, the products and their sum."""
        return 1 + TABLE_LATENCY + 1 + ROW_CLOCKS + Meter.array(config).latency + 1

    def elaborate(self, platform: Any) -> Module:
        flow, config, descriptor = Dataflow(Module(), self._config.multiplier_bits), self._config, self.descriptor
        m, fits = flow.m, Loops(flow.m, cover=COVERS, cdm=descriptor.cdm_groups, term=config.terms)
        # A job is one sum of energies, or one matrix. It ends with a sum for each term, which is weighed and added.
        job, sets = Signal(_JOB), Loops(m, set=descriptor.sets if config.interference_columns else 1)
        is_matrix, is_running, adds = job.measure >= Measure.FLOOR, Signal(), Signal()
        triangle = Triangle(m, config, descriptor, job.measure == Measure.CLEAR, sets.at.set, is_running & is_matrix)
        token, ends_job = self._terms(flow, job, triangle, is_running)
        products = self._products(flow, token, job, fits)
        sums, exponent, is_done = self._sums(m, token, products, is_matrix, triangle, clears=is_running)
        self._weigh(m, job, fits, Held(selected(job.term, sums)), Held(exponent), adds)

        wait = Signal(range(WEIGHING_CLOCKS + 1))
        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += job.measure.eq(Measure.TOTAL)
                with m.If(self.start.valid):
                    m.d.sync += self.measured.eq(0)
                    m.next = "RUN"
            with m.State("RUN"):
                m.d.comb += is_running.eq(1)
                m.d.sync += wait.eq(WEIGHING_CLOCKS)
                with m.If(ends_job):
                    m.next = "DRAIN"
            with m.State("DRAIN"):
                with m.If(is_done):
                    m.next = "WEIGH"
            with m.State("WEIGH"):
                m.d.sync += wait.eq(Mux(adds, WEIGHING_CLOCKS, wait - 1))
                m.d.comb += adds.eq(wait == 0)
                has_slope = (job.measure == Measure.CLEAR) & ~job.term & (config.terms > 1)
                with m.If(adds):
                    m.d.sync += job.term.eq(has_slope)
                with m.If(adds & ~has_slope):
                    m.next = "NEXT"
            with m.State("NEXT"):
                fits.advance(job.measure == Measure.PLAIN)
                sets.advance(is_matrix)
                is_over = selected(job.measure, [1, fits.is_last, sets.is_last, sets.is_last])
                m.d.sync += job.measure.eq(job.measure + is_over)
                m.d.comb += self.start.ready.eq(is_over & (job.measure == self._measures[-1]))
                with m.If(self.start.ready):
                    m.next = "IDLE"
                with m.Else():
                    m.next = "RUN"
        return m

    def _terms(self, flow: Dataflow, job: Any, triangle: Triangle, is_running: Signal) -> tuple[Any, Value]:
        """A token for each product of a job, and whether the one in hand is its last."""
        m, is_matrix, starts = flow.m, job.measure >= Measure.FLOOR, Signal(init=1)
        pilots = delayed(m, layouts.pilot_count(self.descriptor), 1, "pilots")
        rows = named(m, Mux(job.measure == Measure.TOTAL, self.descriptor.probes, pilots), "rows")
        energy = Loops(m, group=self._config.groups, row=rows)
        energy.advance(is_running & ~is_matrix)
        ends_sum, ends_job = (Mux(is_matrix, end, energy.is_last) for end in (triangle.ends_entry, triangle.is_last))
        with m.If(is_running):
            m.d.sync += starts.eq(ends_sum)
        fields = {"group": Mux(is_matrix, triangle.group, energy.at.group), "starts": starts, "last": ends_job}
        fields |= {"row": energy.at.row, "left": triangle.left, "right": triangle.right}
        return flow.token(fields, {"ends": is_running & ends_sum}), ends_job

    def _products(self, flow: Dataflow, token: Any, job: Any, fits: Loops) -> list[Timed]:
        """The running sums of ``conj(left) right``. The job and its fit hold still until it is over."""
        m, config, rows = flow.m, self._config, []
        place = layouts.pilot_place(flow, self.descriptor, token.row, fits.at.cdm)

        def row_of(probe: Value, place: Value, of_matrix: Value) -> Value:
            of_fit = Cat(place, layouts.fit_plane(fits.at.term, fits.at.cover))
            return selected(job.measure, [probe, of_fit, of_matrix, of_matrix])

        for port, of_matrix in ((self.left, token.left), (self.right, token.right)):
            row = flow.apply("row", row_of, token.row, place, of_matrix)
            m.d.comb += port.address.eq(Cat(token.group[row.time][: self._records.group_bits], row.value))
            rows.append(Timed(m, port.data, "values", row.time + ROW_CLOCKS).pairs())
        [products] = flow.through("dot", self.array(config), rows[:1], rows[1])
        return [flow.running("sum", part, token.starts, PROBES << bits_for(config.groups), 1) for part in products]

    def _sums(
        self, m: Module, token: Any, products: list[Timed], is_matrix: Value, triangle: Triangle, clears: Value
    ) -> tuple[list[Signal], Signal, Signal]:
        """A job's energy, or its pivots added up for each term; their exponent; and a pulse when they are whole."""
        config, (real, imag) = self._config, products
        bits = max(len(real.value), config.formats.covariance.word + bits_for(SET_SIZE))
        sums, exponent = (
            [Signal(bits, name=f"sum{term}") for term in range(config.terms)],
            Signal(HEADER["exponent"].shape),
        )
        ends, of_products, is_done = token.ends[real.time], -2 * config.formats.pilot.fraction, Signal()
        with m.If(ends & ~is_matrix):
            m.d.comb += is_done.eq(1)
            m.d.sync += [sums[0].eq(real.value), exponent.eq(of_products)]
        if config.interference_columns:
            m.submodules.pivots = pivots = Pivots(config, len(real.value))
            entry, pivot = pivots.i.payload, pivots.pivot.payload
            m.d.comb += [pivots.i.valid.eq(ends & is_matrix), entry.last.eq(token.last[real.time])]
            m.d.comb += [entry.data.eq(Cat(real.value, imag.value)), entry.user.exponent.eq(of_products)]
            for term, total in enumerate(sums):
                with m.If(pivots.pivot.valid & triangle.counts_for(pivot.step, term)):
                    m.d.sync += total.eq(total + pivot.value)
            with m.If(pivots.done):
                m.d.comb += is_done.eq(1)
                m.d.sync += exponent.eq(pivots.exponent)
        with m.If(clears):
            m.d.sync += [total.eq(0) for total in sums]
        return sums, exponent, is_done

    def _weigh(self, m: Module, job: Any, fits: Loops, total: Held, exponent: Held, adds: Signal) -> None:
        descriptor, found, powers = self.descriptor, self.measured, HeldPowers(m)
        row_weights, rows = list(descriptor.row_weights), CDM_GROUPS * COVERS
        by_term = [row_weights[first : first + rows] for first in range(0, len(row_weights), rows)]
        of_row = selected(fits.at.term, [selected(Cat(fits.at.cover, fits.at.cdm), own) for own in by_term])
        weights, targets = [descriptor.probe_weight, of_row], [(Measure.TOTAL, 1, found.total)]
        targets += [(Measure.PLAIN, fits.at.term == term, power) for term, power in enumerate(found.plain)]
        if Measure.FLOOR in self._measures:
            weights.append(descriptor.floor_weight)
            targets.append((Measure.FLOOR, 1, found.floor))
        if Measure.CLEAR in self._measures:
            weights.append(selected(job.term, list(descriptor.clear_weights)))
            targets += [(Measure.CLEAR, job.term == term, power) for term, power in enumerate(found.clear)]
        weight, before = (Signal(bfloat.BITS, name=name, reset_less=True) for name in ("weight", "before"))
        m.d.sync += weight.eq(selected(job.measure, weights))
        after = powers.add(Held(before, 1), powers.times(powers.rounded(total, exponent), Held(weight, 1)))
        for measure, is_its_term, power in targets:
            with m.If((job.measure == measure) & is_its_term):
                m.d.sync += before.eq(power)
                with m.If(adds):
                    m.d.sync += power.eq(settled(after, WEIGHING_CLOCKS))
