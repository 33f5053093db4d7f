"""The powers that a DU measures."""

from enum import IntEnum
from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value, signed
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics import bfloat
from nagmimo.numerics.format import Format, bits_for
from nagmimo.receiver.link.words import COVERS, PROBES
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY
from nagmimo_hw.arithmetic.pipeline import delayed, named
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.estimator import fit_plane
from nagmimo_hw.receiver.pivots import Pivots
from nagmimo_hw.receiver.powers import Held, HeldPowers, settled
from nagmimo_hw.receiver.records import INDEX_BITS, PILOT_BITS, ROW_CLOCKS, Records

#: From a sum to its weighted power, added to those before.
WEIGHING_CLOCKS = 16


class Measure(IntEnum):
    """In the order that they are taken. Each is a field of what is measured."""

    TOTAL = 0
    PLAIN = 1
    FLOOR = 2
    CLEAR = 3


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
        self._last = (
            Measure.CLEAR if records.words.tried else Measure.FLOOR if config.interference_columns else Measure.PLAIN
        )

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
        m, measure, is_running = flow.m, Signal(range(len(Measure))), Signal()
        pilots, is_matrix = delayed(m, layouts.pilot_count(descriptor), 1, "pilots"), measure >= Measure.FLOOR
        # A job is one sum of energies, or one matrix.
        terms = Loops(
            m, group=config.groups, row=named(m, Mux(measure == Measure.TOTAL, descriptor.probes, pilots), "rows")
        )
        fits = Loops(m, cover=COVERS, cdm=descriptor.cdm_groups, term=config.terms)
        sets = Loops(m, set=descriptor.sets if config.interference_columns else 1)
        matrix = _Matrix(m, config, descriptor, measure == Measure.CLEAR, sets.at.set, is_running & is_matrix)
        terms.advance(is_running & ~is_matrix)
        ends_sum, ends_job = (
            Mux(is_matrix, matrix.ends_entry, terms.is_last),
            Mux(is_matrix, matrix.is_last, terms.is_last),
        )
        starts = Signal(init=1)
        with m.If(is_running):
            m.d.sync += starts.eq(ends_sum)
        fields = {"group": Mux(is_matrix, matrix.group, terms.at.group), "starts": starts, "last": ends_job}
        token = flow.token(
            fields | {"row": terms.at.row, "left": matrix.left, "right": matrix.right}, {"ends": is_running & ends_sum}
        )
        real, imag = self._sums(flow, token, measure, fits)

        sums = [
            Signal(max(len(real.value), config.formats.covariance.word + 4), name=f"sum{term}")
            for term in range(config.terms)
        ]
        exponent, is_done, term = Signal(signed(10)), Signal(), Signal()
        with m.If(token.ends[real.time] & ~is_matrix):
            m.d.comb += is_done.eq(1)
            m.d.sync += [sums[0].eq(real.value), exponent.eq(-2 * config.formats.pilot.fraction)]
        if config.interference_columns:
            m.submodules.pivots = pivots = Pivots(config, len(real.value))
            entry, pivot = pivots.i.payload, pivots.pivot.payload
            m.d.comb += [pivots.i.valid.eq(token.ends[real.time] & is_matrix), entry.last.eq(token.last[real.time])]
            m.d.comb += [
                entry.data.eq(Cat(real.value, imag.value)),
                entry.user.exponent.eq(-2 * config.formats.pilot.fraction),
            ]
            for own, total in enumerate(sums):
                with m.If(pivots.pivot.valid & matrix.counts_for(pivot.step, own)):
                    m.d.sync += total.eq(total + pivot.value)
            with m.If(pivots.done):
                m.d.comb += is_done.eq(1)
                m.d.sync += exponent.eq(pivots.exponent)

        wait, adds = Signal(range(WEIGHING_CLOCKS + 1)), Signal()
        self._weigh(m, measure, fits, term, Held(selected(term, sums)), Held(exponent), adds)
        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += measure.eq(Measure.TOTAL)
                with m.If(self.start.valid):
                    m.d.sync += self.measured.eq(0)
                    m.next = "RUN"
            with m.State("RUN"):
                m.d.comb += is_running.eq(1)
                m.d.sync += [*(total.eq(0) for total in sums), wait.eq(WEIGHING_CLOCKS)]
                with m.If(ends_job):
                    m.next = "DRAIN"
            with m.State("DRAIN"):
                with m.If(is_done):
                    m.next = "WEIGH"
            with m.State("WEIGH"):
                m.d.sync += wait.eq(Mux(adds, WEIGHING_CLOCKS, wait - 1))
                m.d.comb += adds.eq(wait == 0)
                has_slope = (measure == Measure.CLEAR) & ~term & (config.terms > 1)
                with m.If(adds):
                    m.d.sync += term.eq(has_slope)
                with m.If(adds & ~has_slope):
                    m.next = "NEXT"
            with m.State("NEXT"):
                fits.advance(measure == Measure.PLAIN)
                sets.advance(is_matrix)
                is_over = selected(measure, [1, fits.is_last, sets.is_last, sets.is_last])
                m.d.sync += measure.eq(measure + is_over)
                m.d.comb += self.start.ready.eq(is_over & (measure == self._last))
                with m.If(self.start.ready):
                    m.next = "IDLE"
                with m.Else():
                    m.next = "RUN"
        return m

    def _sums(self, flow: Dataflow, token: Any, measure: Signal, fits: Loops) -> list[Timed]:
        """Of ``conj(left) right``. The measure and the fit hold still until its job is over."""
        m, config, rows = flow.m, self._config, []
        index = flow.apply(
            "index", lambda row: Cat(row[:PILOT_BITS], fits.at.cdm, self.descriptor.dmrs_type[1]), token.row, clocks=0
        )
        [place] = flow.look_up("place", Format(False, INDEX_BITS, 0), layouts.pilot_places(), [index])
        plane = fit_plane(fits.at.term, fits.at.cover)
        for port, of_matrix in ((self.left, token.left), (self.right, token.right)):
            row = flow.apply(
                "row", lambda n, at, own: selected(measure, [n, Cat(at, plane), own, own]), token.row, place, of_matrix
            )
            m.d.comb += port.address.eq(Cat(token.group[row.time][: self._records.group_bits], row.value))
            parts = Timed(m, port.data, "values", row.time + ROW_CLOCKS).items()
            rows.append([parts[first : first + 2] for first in range(0, len(parts), 2)])
        [products] = flow.through("dot", self.array(config), rows[:1], rows[1])
        return [flow.running("sum", part, token.starts, PROBES << bits_for(config.groups), 1) for part in products]

    def _weigh(
        self, m: Module, measure: Signal, fits: Loops, term: Signal, total: Held, exponent: Held, adds: Signal
    ) -> None:
        descriptor, found, powers = self.descriptor, self.measured, HeldPowers(m)
        row_weights = list(descriptor.row_weights)
        of_term = [
            row_weights[first:][: len(row_weights) // len(found.plain)]
            for first in range(0, len(row_weights), len(row_weights) // len(found.plain))
        ]
        weights = [
            descriptor.probe_weight,
            selected(fits.at.term, [selected(Cat(fits.at.cover, fits.at.cdm), own) for own in of_term]),
        ]
        targets = [
            (found.total, Measure.TOTAL, 1),
            *((one, Measure.PLAIN, fits.at.term == own) for own, one in enumerate(found.plain)),
        ]
        if self._last >= Measure.FLOOR:
            weights.append(descriptor.floor_weight)
            targets.append((found.floor, Measure.FLOOR, 1))
        if self._last >= Measure.CLEAR:
            weights.append(selected(term, list(descriptor.clear_weights)))
            targets += [(one, Measure.CLEAR, term == own) for own, one in enumerate(found.clear)]
        weight, before = (Signal(bfloat.BITS, name=name, reset_less=True) for name in ("weight", "before"))
        m.d.sync += weight.eq(selected(measure, weights))
        after = powers.add(Held(before, 1), powers.times(powers.rounded(total, exponent), Held(weight, 1)))
        for target, own, is_its_term in targets:
            with m.If((measure == own) & is_its_term):
                m.d.sync += before.eq(target)
                with m.If(adds):
                    m.d.sync += target.eq(settled(after, WEIGHING_CLOCKS))


class _Matrix:
    """Goes through the upper triangle of a set's Gram matrix. ``left`` and ``right`` are the places of an entry's rows.

    For the floor its rows are the set's probes. To look past the interferers, they are the first of those, and then
    some samples of the slopes and of the means.
    """

    def __init__(
        self, m: Module, config: GramConfig, descriptor: Any, is_clear: Value, set: Value, goes: Value
    ) -> None:
        self._m, self._config, self._descriptor, self._is_clear, self._set = m, config, descriptor, is_clear, set
        self._tried = Records(config).words.tried
        if not config.interference_columns:
            self.group = self.left = self.right = self.ends_entry = self.is_last = Value.cast(0)
            return
        size = descriptor.set_size
        if self._tried:
            self._first_mean = delayed(
                m, descriptor.clear_probes + descriptor.tried * (config.terms - 1), 1, "first_mean"
            )
            size = named(m, Mux(is_clear, self._first_mean + descriptor.tried, size), "size")
        column = Signal.like(size)
        place = Loops(m, group=config.groups, row=column + 1)
        place.advance(goes)
        self.group, self.ends_entry = place.at.group, place.ends.group
        self.is_last = named(m, place.is_last & (column + 1 >= size), "ends_matrix")
        self._first = first = Signal(range(PROBES), name="first_probe")
        with m.If(goes & place.is_last):
            m.d.sync += column.eq(Mux(self.is_last, 0, column + 1))
        with m.If(goes & self.is_last):
            m.d.sync += first.eq(Mux(set + 1 >= descriptor.sets, 0, first + descriptor.set_size))
        self.left, self.right = self._place(column), self._place(place.at.row)

    def counts_for(self, step: Value, term: int) -> Value:
        """Whether this pivot is part of the floor, or of that term's clear power."""
        of_floor = (step >= self._descriptor.set_size[1:]) & (term == 0)
        if not self._tried:
            return of_floor
        is_mean = step >= self._first_mean
        return Mux(self._is_clear, ~is_mean & (step >= self._descriptor.clear_probes) if term else is_mean, of_floor)

    def _place(self, row: Value) -> Value:
        descriptor, probe = self._descriptor, self._first + row
        if not self._tried:
            return probe
        is_slope = row < self._first_mean
        sample = named(self._m, row - Mux(is_slope, descriptor.clear_probes, self._first_mean), "sample")[:2]

        def of_sample(values: Any) -> Value:
            by_set = [list(values)[first : first + self._tried] for first in range(0, len(values), self._tried)]
            return selected(self._set, [selected(sample, own) for own in by_set])

        of_fit = Cat(of_sample(descriptor.tried_subcarrier), fit_plane(is_slope, of_sample(descriptor.tried_cover)))
        return Mux(self._is_clear & (row >= descriptor.clear_probes), of_fit, probe)
