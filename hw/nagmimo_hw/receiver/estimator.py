"""The estimator's linear steps, on one row of multipliers."""

from typing import Any

from amaranth import Cat, Module, Mux, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.receiver.link.words import SUBCARRIERS
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.gram.cu.records import event
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.coefficients import coefficient, coefficient_format
from nagmimo_hw.receiver.records import INDEX_BITS, ROW_CLOCKS, SAMPLE_CLOCKS, Records
from nagmimo_hw.receiver.steps import Step, by_step, terms_of
from nagmimo_hw.receiver.wiener import WIENER_CLOCKS


class Estimator(wiring.Component):
    """Makes each row of a step as a weighted sum of other rows, for ``antenna_lanes`` antennas and one term a clock.

    With ``p`` the pilots without their signs, and ``c`` a layer's cover code in frequency, the steps are

        PROBE     probe[k]         = sum over pairs i of P[k, i] p[symbol, i]
        FIT       fit[term, i]     = sum over symbols of analysis[term, symbol] p[symbol, i]
        FILTER    h[term, k]       = sum over pilots i of W[level][k, i] c[i] fit[term, i]
        RESIDUAL  r[symbol, i]     = p[symbol, i] + sum over layers and terms of remainder[term, symbol] c[i] h[term, i]

    Ports: the stream ``start`` names a step, and is taken when its last row is ``written``; the group's ``descriptor``;
    the filters' ``levels``; read ports for the ``samples`` and the ``rows``. Latency: :meth:`latency` from a row's last
    term. It has ``3 * antenna_lanes`` multipliers. Bit-exact with :func:`nagmimo.receiver.estimator.estimate`.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, (records := Records(config))
        ports = {"start": In(stream.Signature(range(len(Step)))), "descriptor": In(records.descriptor)}
        ports |= {"levels": In(records.levels), "samples": Out(records.samples), "rows": Out(records.rows)}
        super().__init__(ports | {"written": Out(event(records.written))})

    @staticmethod
    def array(config: GramConfig) -> Dots:
        rows = (config.formats.pilot.word,) * config.antenna_lanes
        return Dots(rows, coefficient_format(config).word, 1, config.multiplier_bits)

    @staticmethod
    def latency(config: GramConfig) -> int:
        """The token, the layer's port, the coefficient and its choice, the products, their sum and its rounding."""
        return 2 + WIENER_CLOCKS + 1 + Estimator.array(config).latency + 2

    def elaborate(self, platform: Any) -> Module:
        config, flow = self._config, Dataflow(Module(), self._config.multiplier_bits)
        step, pilot, latency = self.start.payload, config.formats.pilot, self.latency(config)
        token = terms_of(flow, config, self.descriptor, self.start, latency)
        cdm_group = by_step(flow, "cdm", step, token.cdm, FILTER=token.cdm_group)
        place = layouts.pilot_place(flow, self.descriptor, token.pilot, cdm_group)
        weight = coefficient(flow, config, self.descriptor, self.levels, step, token)

        # The row is read late, which is cheaper than delaying it.
        is_pilot, time = by_step(flow, "is_sample", step, 1, FILTER=0, RESIDUAL=token.is_pilot), weight[0].time - 1
        sources = zip(self._pilots(flow, token, place, time), self._rows(flow, token, place, time), strict=True)
        values = [flow.apply("source", Mux, is_pilot, *pair) for pair in sources]
        products = flow.dots("term", [[values[lane : lane + 2]] for lane in range(0, len(values), 2)], [weight])
        most_terms = max(SUBCARRIERS // 2, config.terms * (self._records.words.layers + 1))
        sums = [flow.running("sum", part, token.starts, most_terms, 1) for lane in products for part in lane]
        row = [flow.stored("row", total, pilot.fraction + coefficient_format(config).fraction, pilot) for total in sums]
        flow.emit(self.written, latency - 1, token.ends, address=self._destination(flow, token, place), data=row)
        return flow.m

    def _rows(self, flow: Dataflow, token: Any, place: Timed, time: int) -> list[Timed]:
        """A fit for a filter, or a layer's term for a residual, in clock ``time``."""
        of_fit = flow.apply("of_fit", layouts.fit_plane, token.term, token.time_cover)
        of_term = flow.apply("of_term", layouts.term_plane, token.layer, token.term, self._config.terms)
        plane, asked = by_step(flow, "plane", self.start.payload, of_fit, RESIDUAL=of_term), time - ROW_CLOCKS
        flow.m.d.comb += self.rows.address.eq(Cat(token.group[asked], place[asked], plane[asked]))
        return Timed(flow.m, self.rows.data, "row", time).items()

    def _pilots(self, flow: Dataflow, token: Any, place: Timed, time: int) -> list[Timed]:
        """A pilot times the conjugate of its sign, over two, in clock ``time``."""
        m, descriptor, formats, asked = flow.m, self.descriptor, self._records.formats, time - 2 - SAMPLE_CLOCKS
        symbol = flow.apply("symbol", selected, token.symbol, list(descriptor.pilot_symbols))
        m.d.comb += self.samples.address.eq(Cat(token.group[asked], place[asked], symbol[asked]))
        samples, signs = Timed(m, self.samples.data, "sample", time - 2).items(), descriptor.pilot_signs.as_value()
        by_symbol = [signs[first : first + 2 * SUBCARRIERS] for first in range(0, len(signs), 2 * SUBCARRIERS)]
        of_symbol = flow.apply("signs", selected, flow.later(token.symbol, place.time - 1), by_symbol)
        sign = flow.apply("sign", lambda signs, at: signs.word_select(at, 2), of_symbol, place)
        exact = [
            flow.apply("derotated", function, real, imag, sign)
            for real, imag in zip(samples[::2], samples[1::2], strict=True)
            for function in (_derotated_real, _derotated_imag)
        ]
        return [flow.stored("pilot", part, formats["sample"].fraction + 1, formats["pilot"]) for part in exact]

    def _destination(self, flow: Dataflow, token: Any, place: Timed) -> list[Timed]:
        planes = {
            "PROBE": flow.apply("probe_plane", lambda number: number[INDEX_BITS:], token.number, clocks=0),
            "FIT": flow.apply("fit_plane", layouts.fit_plane, token.term, token.cover),
            "FILTER": flow.apply("term_plane", layouts.term_plane, token.layer, token.term, self._config.terms),
            "RESIDUAL": flow.apply("residual_plane", lambda symbol: symbol + layouts.RESIDUAL_PLANE, token.symbol),
        }
        index = by_step(flow, "written_index", self.start.payload, place, PROBE=token.number, FILTER=token.subcarrier)
        return [token.group, index, by_step(flow, "written_plane", self.start.payload, 0, **planes)]


def _derotated_real(real: Value, imag: Value, is_negative: Value) -> Value:
    return Mux(is_negative[0], -real, real) + Mux(is_negative[1], -imag, imag)


def _derotated_imag(real: Value, imag: Value, is_negative: Value) -> Value:
    return Mux(is_negative[0], -imag, imag) - Mux(is_negative[1], -real, real)
