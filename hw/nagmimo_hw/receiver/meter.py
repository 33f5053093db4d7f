"""The powers that a DU measures."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics import bfloat
from nagmimo.numerics.format import bits_for
from nagmimo.receiver.link.words import CDM_GROUPS, COVERS, PROBES
from nagmimo.receiver.probed.plan import SET_SIZE
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY
from nagmimo_hw.arithmetic.pipeline import delay_line, delayed
from nagmimo_hw.flow.credits import Credits
from nagmimo_hw.flow.events import event
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.pivots import MATRICES, Pivots
from nagmimo_hw.receiver.records import INDEX_BITS, ROW_CLOCKS, Records
from nagmimo_hw.receiver.tally import Tally
from nagmimo_hw.receiver.triangle import Triangle


class Meter(wiring.Component):
    """Measures a group's noise, its interference, and how strong its channels' means and slopes are.

    Each ``w`` is a weight from the descriptor. The probes are factorised in sets, in which interferers take the first
    pivots.

        total = w |probes|^2                    floor = sum over sets of w (the last half of the probes' pivots)
        plain = sum over rows of w |fit|^2      clear = sum over sets of w (the pivots of a few fits after the probes)

    So ``floor`` is the thermal noise, and ``clear`` is what shows of the channels where no interferer is.

    Ports: the stream ``start`` is taken when ``measured`` is whole; the group's ``descriptor``; the read port ``rows``;
    the events ``fit`` pass each fit on to the filter. Latency: see :mod:`nagmimo_hw.receiver.timing`.
    Bit-exact with :func:`nagmimo.receiver.probed.meter.measure_noise` and ``measure_terms``.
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
        flags = "of_matrix", "of_energy", "is_plain", "has_energy"
        of_matrix, of_energy, is_plain, has_energy = (Signal(name=x) for x in flags)
        triangle = Triangle(m, config, descriptor, of_matrix) if config.interference_columns else None
        rows = delayed(m, Mux(is_plain, layouts.pilot_count(descriptor), descriptor.probes), 1, "rows")
        energy = Loops(m, group=config.groups, row=rows)
        energy.advance(of_energy)
        token = self._terms(flow, energy, of_energy, triangle, of_matrix)
        real, imag = self._products(flow, token, fits, is_plain)

        bits = max(len(real.value), config.formats.covariance.word + bits_for(SET_SIZE))
        m.submodules.tally = tally = Tally(bits, len(self.measured.as_value()) // bfloat.BITS)
        m.d.comb += self.measured.eq(tally.powers)
        total, reading = (
            Signal.like(real.value, name="energy", reset_less=True),
            stream.Signature(tally.i.payload.shape()),
        )
        of_total = reading.create(path=("of_total",))
        with m.If(token.ends_energy[real.time]):
            m.d.sync += [total.eq(real.value), has_energy.eq(1)]
        m.d.comb += of_total.valid.eq(has_energy)
        self._weigh_energy(m, total, fits, is_plain, of_total.payload)
        readings, rooms = [of_total], []
        for is_clear in range(triangle.kinds) if triangle else ():
            assert triangle
            readings.append(reading.create(path=(f"of_pivots{is_clear}",)))
            rooms.append(self._weigh_pivots(m, token, (real, imag), triangle, bool(is_clear), readings[-1]))
        _merge(m, readings, tally.i)

        with m.FSM():
            with m.State("IDLE"):
                m.d.comb += tally.clears.eq(self.start.valid)
                with m.If(self.start.valid):
                    m.next = "WAIT" if triangle else "COUNT"
            if triangle:
                with m.State("WAIT"):
                    for is_clear, room in enumerate(rooms):
                        m.d.comb += room.take.eq(room.available & (triangle.is_clear == is_clear))
                        with m.If(room.take):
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
            with m.State("WEIGH"), m.If(of_total.ready):
                fits.advance(is_plain)
                m.d.sync += [has_energy.eq(0), is_plain.eq(~(is_plain & fits.is_last))]
                with m.If(is_plain & fits.is_last):
                    m.next = "FINISH"
                with m.Else():
                    m.next = "COUNT"
            with m.State("FINISH"):
                m.d.comb += self.start.ready.eq(~Cat(room.owed for room in rooms).any() & tally.i.ready)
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

    def _weigh_energy(self, m: Module, total: Value, fits: Loops, is_plain: Signal, reading: Any) -> None:
        descriptor, rows = self.descriptor, CDM_GROUPS * COVERS
        weights = [list(descriptor.row_weights)[term * rows :][:rows] for term in range(self._config.terms)]
        of_row = selected(fits.at.term, [selected(Cat(fits.at.cover, fits.at.cdm), own) for own in weights])
        m.d.comb += [reading.value.eq(total), reading.exponent.eq(self._exponent)]
        m.d.comb += reading.weight.eq(Mux(is_plain, of_row, descriptor.probe_weight))
        m.d.comb += reading.place.eq(Mux(is_plain, self._place("plain") + fits.at.term, self._place("total")))

    def _weigh_pivots(
        self, m: Module, token: Any, products: tuple[Timed, Timed], triangle: Triangle, is_clear: bool, out: Any
    ) -> Credits:
        """Of one kind of matrix. Returns the count of the room for those."""
        (real, imag), descriptor, name = products, self.descriptor, "clear" if is_clear else "floor"
        # An entry is a far shorter sum than an energy.
        word = len(real.value) - bits_for(PROBES)
        m.submodules[f"{name}_pivots"] = pivots = Pivots(self._config, word)
        m.submodules[f"{name}_room"] = room = Credits(MATRICES)
        entry, pivot, done, time = pivots.i.payload, pivots.pivot.payload, pivots.done, real.time
        m.d.comb += pivots.i.valid.eq(token.ends_entry[time] & (token.is_clear[time] == is_clear))
        m.d.comb += [entry.data.eq(Cat(real.value[:word], imag.value[:word])), entry.user.exponent.eq(self._exponent)]
        m.d.comb += [entry.last.eq(token.last[time]), room.give.eq(done.ready)]

        sums = []
        for counts in triangle.counted(is_clear, pivot.step):
            sums.append(total := Signal(len(pivot.value) + bits_for(SET_SIZE), name=f"{name}_sum"))
            with m.If(done.ready):
                m.d.sync += total.eq(0)
            with m.Elif(pivots.pivot.valid & counts):
                m.d.sync += total.eq(total + pivot.value)
        terms, reading = Loops(m, term=len(sums)), out.payload
        weights = list(descriptor.clear_weights) if is_clear else [descriptor.floor_weight]
        terms.advance(out.ready)
        m.d.comb += [out.valid.eq(done.valid), done.ready.eq(out.ready & terms.is_last)]
        m.d.comb += [reading.value.eq(selected(terms.at.term, sums)), reading.exponent.eq(done.payload.exponent)]
        m.d.comb += [
            reading.weight.eq(selected(terms.at.term, weights)),
            reading.place.eq(self._place(name) + terms.at.term),
        ]
        return room

    @property
    def _exponent(self) -> int:
        return -2 * self._config.formats.pilot.fraction

    def _place(self, name: str) -> int:
        return int(self._records.measured[name].offset) // bfloat.BITS


def _merge(m: Module, sources: list[Any], sink: Any) -> None:
    """The last of the sources that is valid has the sink. Each is ready only when its beat is taken."""
    for index, source in enumerate(sources):
        is_passed_over = Cat(other.valid for other in sources[index + 1 :]).any()
        m.d.comb += source.ready.eq(source.valid & ~is_passed_over & sink.ready)
        with m.If(source.valid):
            m.d.comb += [sink.valid.eq(1), sink.payload.eq(source.payload)]
