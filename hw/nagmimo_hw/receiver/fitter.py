"""The first of the estimator's steps, which work on the pilots themselves."""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.numerics.format import Format, index_bits
from nagmimo.numerics.value import parts
from nagmimo.receiver.link.words import COVERS, PILOT_SYMBOLS, PROBES, SUBCARRIERS
from nagmimo.receiver.probed import filters
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed, paired
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.fixed import shape_of
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.flow.events import event
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.pilots import PILOT_CLOCKS, read_pilots
from nagmimo_hw.receiver.records import CDM_BITS, INDEX_BITS, PILOT_BITS, Records

_MOST_PAIRS, _GAIN = SUBCARRIERS // 4, CONSTANTS["pilot_gain"]
_PROBE_BITS = index_bits(filters.probe_count(_MOST_PAIRS))


class Fitter(wiring.Component):
    """Filters the pilots into probes, and fits a straight line in time through each of them.

    With ``p`` the pilots without their signs, ``P`` the probes' filters, and ``analysis`` from the descriptor,

        probe[k]     = sum over pairs i of P[k, i] p[symbol, i]
        fit[term, i] = sum over symbols of analysis[term, symbol] p[symbol, i]

    Ports: the stream ``start`` is taken when the group's last row is ``written``; its ``descriptor``; the read port
    ``samples``. Latency: :meth:`latency` from a row's last term.
    It has ``3 * antenna_lanes`` multipliers.
    Bit-exact with ``probed`` of :func:`nagmimo.receiver.probed.estimator.estimate`,
    and :func:`nagmimo.receiver.probed.estimator.fits_of`.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"start": In(stream.Signature(records.group)), "descriptor": In(records.descriptor)}
        super().__init__(ports | {"samples": Out(records.samples), "written": Out(event(records.rows.written))})

    @staticmethod
    def array(config: GramConfig) -> Dots:
        rows = (config.formats.pilot.word,) * config.antenna_lanes
        return Dots(rows, _weight_format(config).word, 1, config.multiplier_bits)

    @staticmethod
    def latency(config: GramConfig) -> int:
        """The token, the pilot's place, the pilot, the products, their sum and its rounding."""
        return 1 + TABLE_LATENCY + PILOT_CLOCKS + Fitter.array(config).latency + 2

    def elaborate(self, platform: Any) -> Module:
        config, flow = self._config, Dataflow(Module(), self._config.multiplier_bits)
        token, pilot, bank = self._sequence(flow), config.formats.pilot, self.start.payload.bank
        place = layouts.pilot_place(flow, self.descriptor, token.pilot, token.cdm)
        pilots = read_pilots(flow, config.signal_formats, self.descriptor, self.samples, token, place, bank)
        products = flow.dots("term", [[one] for one in paired(pilots)], [self._weight(flow, token)])
        sums = [flow.running("sum", part, token.starts, _MOST_PAIRS, 1) for lane in products for part in lane]
        row = [flow.stored("row", total, pilot.fraction + _weight_format(config).fraction, pilot) for total in sums]

        def address(is_fit: Value, number: Value, place: Value, term: Value, cover: Value) -> Value:
            return Mux(is_fit, Cat(place, layouts.fit_plane(term, cover)), number)

        own = flow.apply("row_address", address, token.is_fit, token.number, place, token.term, token.cover)
        index, plane = (flow.apply("at", lambda x, cut=cut: x[cut], own, clocks=0) for cut in _INDEX_AND_PLANE)
        time = self.latency(config) - 1
        banks = Timed(flow.m, bank, "bank", time)
        flow.emit(self.written, time, token.ends, address=[token.group, index, plane, banks], data=row)
        return flow.m

    def _sequence(self, flow: Dataflow) -> Any:
        """A token for each term. ``probe`` counts the probes of one set of pilots, and ``number`` all of them."""
        m, config, descriptor, latency = flow.m, self._config, self.descriptor, self.latency(self._config)
        probes = layouts.by_shape(descriptor, lambda kind, prbs: filters.probe_count(kind.pilots_per_prb * prbs // 2))
        pilots, probes = (delayed(m, count, 1, "count") for count in (layouts.pilot_count(descriptor), probes))
        group, symbol, cdm = config.groups, descriptor.pilot_symbol_count, descriptor.cdm_groups
        probe = Loops(m, pair=pilots[1:], group=group, second=2, symbol=symbol, cdm=cdm, probe=probes)
        probe.at.pilot = Cat(probe.at.second, probe.at.pair)
        fit = Loops(m, symbol=symbol, group=group, pilot=pilots, cover=COVERS, cdm=cdm, term=config.terms)
        probing, fitting, starts = Signal(), Signal(), Signal(init=1)
        number, wait, ends = (
            Signal(range(PROBES)),
            Signal(range(latency)),
            Mux(fitting, fit.ends.symbol, probe.ends.pair),
        )
        probe.advance(probing)
        fit.advance(fitting)
        with m.If(probing | fitting):
            m.d.sync += [starts.eq(ends), number.eq(number + probe.ends.group)]
        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [number.eq(0), wait.eq(latency - 1)]
                with m.If(self.start.valid):
                    m.next = "PROBE"
            with m.State("PROBE"):
                m.d.comb += probing.eq(1)
                with m.If(probe.is_last):
                    m.next = "FIT"
            with m.State("FIT"):
                m.d.comb += fitting.eq(1)
                with m.If(fit.is_last):
                    m.next = "DRAIN"
            with m.State("DRAIN"):
                m.d.sync += wait.eq(wait - 1)
                m.d.comb += self.start.ready.eq(wait == 0)
                with m.If(self.start.ready):
                    m.next = "IDLE"

        # The loops that do not run stand at zero.
        bits = {
            "group": self._records.group_bits,
            "pilot": PILOT_BITS,
            "cdm": CDM_BITS,
            "symbol": index_bits(PILOT_SYMBOLS),
        }
        fields = {name: Signal(count, name=f"either_{name}") for name, count in bits.items()}
        m.d.comb += [field.eq(getattr(probe.at, name) | getattr(fit.at, name)) for name, field in fields.items()]
        fields |= {"probe": probe.at.probe, "number": number, "cover": fit.at.cover, "term": fit.at.term}
        return flow.token(fields | {"starts": starts, "is_fit": fitting}, {"ends": (probing | fitting) & ends})

    def _weight(self, flow: Dataflow, token: Any) -> list[Timed]:
        """From the probes' table, or from the descriptor. The fit in time is real."""
        config, format, of_probes = self._config, _weight_format(self._config), self._config.formats.filter
        table = np.zeros((len(filters.SHAPES), 1 << _PROBE_BITS, 1 << PILOT_BITS - 1), complex)
        for own, shape in zip(table, filters.SHAPES, strict=True):
            rows = filters.probes(*shape, of_probes)
            own[: len(rows), : rows.shape[1]] = rows
        shape_index = layouts.shape_index(self.descriptor)
        index = flow.apply(
            "probe", lambda at, row: Cat(at[1:], row[:_PROBE_BITS], shape_index), token.pilot, token.probe
        )
        real, imag = (
            flow.look_up(f"probe{axis}", of_probes, part, [index])[0]
            for axis, part in enumerate(parts(table.ravel()).T)
        )
        analysis = flow.apply(
            "analysis",
            lambda symbol, term, *outer: selected(
                Cat(symbol, term[: config.terms - 1], *outer), list(self.descriptor.analysis)
            ),
            *(token.symbol, token.term, token.cover, token.cdm),
        )

        def weight(is_fit: Value, of_fit: Any, of_probe: Value) -> Value:
            word, lifts = (
                Signal(shape_of(format), name="chosen"),
                (format.fraction - x.fraction for x in (_GAIN, of_probes)),
            )
            flow.m.d.comb += word.eq(
                Mux(is_fit, *(x << lift for x, lift in zip((of_fit, of_probe), lifts, strict=True)))
            )
            return word

        return [flow.apply("weight", weight, token.is_fit, *pair) for pair in ((analysis, real), (0, imag))]


_INDEX_AND_PLANE = slice(INDEX_BITS), slice(INDEX_BITS, None)


def _weight_format(config: GramConfig) -> Format:
    """It holds a probe's and a fit's alike."""
    both = config.formats.filter, _GAIN
    fraction = max(format.fraction for format in both)
    return Format(True, 1 + max(format.integer_bits for format in both) + fraction, fraction)
