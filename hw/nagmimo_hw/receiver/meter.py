"""The powers that a DU measures."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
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
from nagmimo_hw.arithmetic.pipeline import delay_line, delayed
from nagmimo_hw.flow.credits import Credits
from nagmimo_hw.gram.cu.records import event
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.pivots import MATRICES, Pivots
from nagmimo_hw.receiver.records import INDEX_BITS, ROW_CLOCKS, Records
from nagmimo_hw.receiver.tally import Tally
from nagmimo_hw.receiver.triangle import Triangle


class Meter(wiring.Component):
    """Adds up weighted energies and pivots of the probes and the fits, with ``3 * antenna_lanes`` multipliers.

        total = w |probes|^2                    floor = sum over sets of w (the last half of the probes' pivots)
        plain = sum over rows of w |fit|^2      clear = sum over sets of w (the pivots of a few fits after the probes)

    It makes each matrix while the one before is factorised, and then the energies.

    Ports: the stream ``start`` is taken when ``measured`` is whole; the group's ``descriptor``; the read port ``rows``;
    the events ``fit`` pass each fit on to the filter. Latency: see :mod:`nagmimo_hw.receiver.figures`.
    Bit-exact with :func:`nagmimo.receiver.meter.measure_noise` and ``measure_terms``.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"start": In(stream.Signature(records.group)), "descriptor": In(records.descriptor)}
        ports |= {"rows": Out(records.rows), "fit": Out(event(records.fit))}
        super().__init__(ports | {"measured": Out(records.measured)})

    @staticmethod
    def array(config: GramConfig) -> Dots:
        word = config.formats.pilot.word
        return Dots((word,), word, config.antenna_lanes, config.multiplier_bits, conjugate=True)

    @staticmethod
    def latency(config: GramConfig) -> int:
        """From a sum's last term to its value: the token, the row's place, the read, the products and their sum."""
        return 1 + TABLE_LATENCY + 1 + ROW_CLOCKS + 1 + Meter.array(config).latency + 1

    def elaborate(self, platform: Any) -> Module:
        flow, config, descriptor = Dataflow(Module(), self._config.multiplier_bits), self._config, self.descriptor
        m, fits = flow.m, Loops(flow.m, cover=COVERS, cdm=descriptor.cdm_groups, term=config.terms)
        flags = "of_matrix", "of_energy", "is_plain", "starts_matrix", "has_energy", "weighs_energy"
        of_matrix, of_energy, is_plain, starts_matrix, has_energy, weighs_energy = (Signal(name=x) for x in flags)
        triangle = Triangle(m, config, descriptor, of_matrix) if config.interference_columns else None
        rows = delayed(m, Mux(is_plain, layouts.pilot_count(descriptor), descriptor.probes), 1, "rows")
        energy = Loops(m, group=config.groups, row=rows)
        energy.advance(of_energy)
        token = self._terms(flow, energy, of_energy, triangle, of_matrix)
        real, imag = self._products(flow, token, fits, is_plain)

        bits = max(len(real.value), config.formats.covariance.word + bits_for(SET_SIZE))
        m.submodules.tally = tally = Tally(bits, len(self.measured.as_value()) // bfloat.BITS)
        m.submodules.matrices = matrices = Credits(MATRICES)
        m.d.comb += [self.measured.eq(tally.powers), matrices.take.eq(starts_matrix)]
        if triangle:
            m.d.comb += matrices.give.eq(self._weigh_pivots(m, token, real, imag, triangle, tally.i, weighs_energy))
        total = Signal.like(real.value, name="energy", reset_less=True)
        with m.If(token.ends_energy[real.time]):
            m.d.sync += [total.eq(real.value), has_energy.eq(1)]
        m.d.comb += weighs_energy.eq(has_energy & tally.i.ready)
        with m.If(has_energy):
            self._weigh_energy(m, total, fits, is_plain, tally.i)

        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += tally.clears.eq(self.start.valid)
                with m.If(self.start.valid):
                    m.next = "WAIT" if triangle else "COUNT"
            if triangle:
                with m.State("WAIT"):
                    m.d.comb += starts_matrix.eq(matrices.available)
                    with m.If(starts_matrix):
                        m.next = "MATRIX"
                with m.State("MATRIX"):
                    m.d.comb += of_matrix.eq(1)
                    with m.If(triangle.is_over):
                        m.next = "COUNT"
                    with m.Elif(triangle.is_last):
                        m.next = "WAIT"
            with m.State("COUNT"):
                m.next = "ENERGY"
            with m.State("ENERGY"):
                m.d.comb += of_energy.eq(1)
                with m.If(energy.is_last):
                    m.next = "WEIGH"
            with m.State("WEIGH"), m.If(weighs_energy):
                fits.advance(is_plain)
                m.d.sync += [has_energy.eq(0), is_plain.eq(~(is_plain & fits.is_last))]
                with m.If(is_plain & fits.is_last):
                    m.next = "FINISH"
                with m.Else():
                    m.next = "COUNT"
            with m.State("FINISH"):
                m.d.comb += self.start.ready.eq((matrices.owed == 0) & tally.i.ready)
                with m.If(self.start.ready):
                    m.next = "IDLE"
        return m

    def _terms(
        self, flow: Dataflow, energy: Loops, of_energy: Signal, triangle: Triangle | None, of_matrix: Signal
    ) -> Any:
        """A token for each product."""
        m, starts = flow.m, Signal(init=1)
        fields = {"group": energy.at.group, "starts": starts, "row": energy.at.row}
        pulses = {"of_energy": of_energy, "ends_energy": of_energy & energy.is_last}
        if triangle:
            # The loops that do not run stand at zero.
            fields |= {"group": energy.at.group | triangle.group, "place": triangle.place}
            fields["is_square"] = triangle.is_diagonal
            fields |= {"of_matrix": of_matrix, "is_clear": triangle.is_clear, "last": triangle.is_last}
            pulses["ends_entry"] = of_matrix & triangle.ends_entry
        with m.If(of_matrix | of_energy):
            m.d.sync += starts.eq(pulses["ends_energy"] | pulses.get("ends_entry", 0))
        return flow.token(fields, pulses)

    def _products(self, flow: Dataflow, token: Any, fits: Loops, is_plain: Signal) -> list[Timed]:
        """The running sums of each row times the conjugate of its column's, which is kept from the diagonal.

        A fit's indices hold still until its energy is weighed.
        """
        m, config, address, bank = flow.m, self._config, self.rows.address, self.start.payload.bank
        place = layouts.pilot_place(flow, self.descriptor, token.row, fits.at.cdm)

        def row_of(probe: Value, place: Value, *of_matrix: Value) -> Value:
            of_energy = Mux(is_plain, Cat(place, layouts.fit_plane(fits.at.term, fits.at.cover)), probe)
            return Mux(*of_matrix, of_energy) if of_matrix else of_energy

        of_matrix = (token.of_matrix, token.place) if config.interference_columns else ()
        row = flow.apply("row", row_of, token.row, place, *of_matrix)
        m.d.comb += [address.group.eq(token.group[row.time]), address.bank.eq(bank)]
        m.d.comb += [address.subcarrier.eq(row.value), address.plane.eq(row.value[INDEX_BITS:])]
        left = right = Timed(m, self.rows.data, "values", time := row.time + ROW_CLOCKS)
        if config.interference_columns:
            kept = Signal(self._records.row, name="kept", reset_less=True)
            m.d.sync += kept.eq(
                Mux(token.is_square[time], right.value, delay_line(m, kept, config.groups - 1, "column"))
            )
            left = Timed(m, kept, "kept", time + 1)
        [products] = flow.through("dot", self.array(config), [left.pairs()], right.pairs())

        fit = self.fit.payload
        m.d.comb += [self.fit.valid.eq(token.of_energy[time] & is_plain), fit.data.eq(right.value), fit.bank.eq(bank)]
        m.d.comb += [fit.group.eq(token.group[time]), fit.pilot.eq(token.row[time])]
        m.d.comb += [fit[name].eq(getattr(fits.at, name)) for name in ("term", "cover", "cdm")]
        return [flow.running("sum", part, token.starts, PROBES << bits_for(config.groups), 1) for part in products]

    def _weigh_energy(self, m: Module, total: Value, fits: Loops, is_plain: Signal, tally: Any) -> None:
        descriptor, reading, rows = self.descriptor, tally.payload, CDM_GROUPS * COVERS
        weights = [list(descriptor.row_weights)[term * rows :][:rows] for term in range(self._config.terms)]
        of_row = selected(fits.at.term, [selected(Cat(fits.at.cover, fits.at.cdm), own) for own in weights])
        m.d.comb += [tally.valid.eq(1), reading.value.eq(total), reading.exponent.eq(self._exponent)]
        m.d.comb += reading.weight.eq(Mux(is_plain, of_row, descriptor.probe_weight))
        m.d.comb += reading.place.eq(Mux(is_plain, self._place("plain") + fits.at.term, self._place("total")))

    def _weigh_pivots(
        self, m: Module, token: Any, real: Timed, imag: Timed, triangle: Triangle, tally: Any, is_taken: Signal
    ) -> Value:
        """Returns a pulse for each matrix that is done. The tally may be ``is_taken`` by an energy."""
        config, descriptor, time, term = self._config, self.descriptor, real.time, Signal()
        m.submodules.pivots = pivots = Pivots(config, len(real.value))
        entry, pivot, done, reading = pivots.i.payload, pivots.pivot.payload, pivots.done, tally.payload
        m.d.comb += [pivots.i.valid.eq(token.ends_entry[time]), entry.last.eq(token.last[time])]
        m.d.comb += [entry.data.eq(Cat(real.value, imag.value)), entry.user.exponent.eq(self._exponent)]
        m.d.comb += entry.user.tag.eq(token.is_clear[time])

        is_clear, weighs = done.payload.tag, done.valid & tally.ready & ~is_taken
        has_slope = is_clear & ~term & (config.terms > 1)
        m.d.comb += done.ready.eq(weighs & ~has_slope)
        with m.If(weighs):
            m.d.sync += term.eq(has_slope)
        sums = [Signal(len(pivot.value) + bits_for(SET_SIZE), name=f"sum{own}") for own in range(config.terms)]
        for own, total in enumerate(sums):
            with m.If(done.ready):
                m.d.sync += total.eq(0)
            with m.Elif(pivots.pivot.valid & triangle.counts_for(is_clear, pivot.step, own)):
                m.d.sync += total.eq(total + pivot.value)
        of_clear = selected(term, list(descriptor.clear_weights)) if self._records.words.tried else 0
        m.d.comb += [tally.valid.eq(done.valid), reading.value.eq(selected(term, sums))]
        m.d.comb += [
            reading.exponent.eq(done.payload.exponent),
            reading.weight.eq(Mux(is_clear, of_clear, descriptor.floor_weight)),
        ]
        m.d.comb += reading.place.eq(Mux(is_clear, self._place("clear") + term, self._place("floor")))
        return done.ready

    @property
    def _exponent(self) -> int:
        return -2 * self._config.formats.pilot.fraction

    def _place(self, name: str) -> int:
        return int(self._records.measured[name].offset) // bfloat.BITS
