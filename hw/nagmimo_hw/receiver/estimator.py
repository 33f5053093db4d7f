"""The estimator's linear steps, on one row of multipliers."""

from enum import IntEnum
from typing import Any

import numpy as np
from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.format import Format, index_bits
from nagmimo.numerics.value import parts
from nagmimo.receiver import filters
from nagmimo.receiver.link.words import COVERS, PILOT_SYMBOLS, PROBES, SUBCARRIERS
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.fixed import shape_of
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.gram.cu.records import event
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.records import INDEX_BITS, PILOT_BITS, ROW_CLOCKS, SAMPLE_CLOCKS, Records
from nagmimo_hw.receiver.wiener import WIENER_CLOCKS, wiener_coefficient

_PROBE_BITS = index_bits(filters.probe_count(SUBCARRIERS // 4))


class Step(IntEnum):
    PROBE = 0
    FIT = 1
    FILTER = 2
    RESIDUAL = 3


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
        return Dots(rows, _coefficient_format(config).word, 1, config.multiplier_bits)

    @staticmethod
    def latency(config: GramConfig) -> int:
        """The token, the layer's port, the coefficient and its choice, the products, their sum and its rounding."""
        return 2 + WIENER_CLOCKS + 1 + Estimator.array(config).latency + 2

    def elaborate(self, platform: Any) -> Module:
        flow, config, formats = Dataflow(Module(), self._config.multiplier_bits), self._config, self._records.formats
        m, token, descriptor = flow.m, self._sequence(flow), self.descriptor
        # Where a step goes by layers, the layer's port gives its pilots.
        for name in ("frequency_cover", "time_cover", "is_paired", "cdm_group"):
            own = flow.apply(name, lambda layer, name=name: selected(layer, list(descriptor[name])), token.layer)
            setattr(token, name, own)
        token.is_its_own = flow.apply("is_its_own", lambda a, b: a == b, token.cdm_group, token.cdm)
        cdm = self._by_step(flow, "cdm", token.cdm, FILTER=token.cdm_group)
        index = flow.apply(
            "index", lambda pilot, cdm: Cat(pilot, cdm, descriptor.dmrs_type[1]), token.pilot, cdm, clocks=0
        )
        [place] = flow.look_up("place", Format(False, INDEX_BITS, 0), layouts.pilot_places(), [index])

        coefficient = self._coefficient(flow, token)
        values = self._sources(flow, token, place, coefficient[0].time)
        products = flow.dots("term", [[values[lane : lane + 2]] for lane in range(0, len(values), 2)], [coefficient])
        most_terms = max(SUBCARRIERS // 2, config.terms * (self._records.words.layers + 1))
        fraction = formats["pilot"].fraction + _coefficient_format(config).fraction
        sums = [flow.running("sum", part, token.starts, most_terms, 1) for lane in products for part in lane]
        row = [flow.stored("row", total, fraction, formats["pilot"]) for total in sums]
        flow.emit(
            self.written, self.latency(config) - 1, token.ends, address=self._destination(flow, token, place), data=row
        )
        return m

    def _sequence(self, flow: Dataflow) -> Any:
        m, config, descriptor = flow.m, self._config, self.descriptor
        pilots, subcarriers, probes = (
            delayed(m, count, 1, "count")
            for count in (
                layouts.pilot_count(descriptor),
                layouts.subcarrier_count(descriptor),
                layouts.by_shape(descriptor, lambda pattern, n: filters.probe_count(pattern.pilots_per_prb * n // 2)),
            )
        )
        group, symbol, cdm, term = config.groups, descriptor.pilot_symbol_count, descriptor.cdm_groups, config.terms
        # A residual's last term is the pilot itself, in the place of one more layer.
        loops = {
            Step.PROBE: Loops(m, pair=pilots[1:], group=group, second=2, symbol=symbol, cdm=cdm, probe=probes),
            Step.FIT: Loops(m, symbol=symbol, group=group, pilot=pilots, cover=COVERS, cdm=cdm, term=term),
            Step.FILTER: Loops(
                m, pilot=pilots, group=group, subcarrier=subcarriers, term=term, layer=descriptor.layers
            ),
            Step.RESIDUAL: Loops(
                m, term=term, layer=descriptor.layers + 1, group=group, pilot=pilots, symbol=symbol, cdm=cdm
            ),
        }
        probe, fit, filter, residual = loops.values()
        probe.at.pilot, probe.at.subcarrier = Cat(probe.at.second, probe.at.pair), probe.at.probe
        is_running, starts, number = Signal(), Signal(init=1), Signal(range(PROBES))
        wait, step = Signal(range(self.latency(config))), self.start.payload
        ends = selected(step, [probe.ends.pair, fit.ends.symbol, filter.ends.pilot, residual.ends.layer])
        for own, one in loops.items():
            one.advance(is_running & (step == own))
        with m.If(is_running):
            m.d.sync += [starts.eq(ends), number.eq(number + probe.ends.group)]
        with m.FSM():
            with m.State("IDLE"):
                m.d.sync += [number.eq(0), wait.eq(self.latency(config) - 1)]
                with m.If(self.start.valid):
                    m.next = "RUN"
            with m.State("RUN"):
                m.d.comb += is_running.eq(1)
                with m.If(selected(step, [one.is_last for one in loops.values()])):
                    m.next = "DRAIN"
            with m.State("DRAIN"):
                m.d.sync += wait.eq(wait - 1)
                with m.If(wait == 0):
                    m.d.comb += self.start.ready.eq(1)
                    m.next = "IDLE"
        bits = {
            "group": self._records.group_bits,
            "pilot": PILOT_BITS,
            "subcarrier": INDEX_BITS,
            "cdm": layouts.CDM_BITS,
        }
        bits |= {
            "symbol": index_bits(PILOT_SYMBOLS),
            "cover": 1,
            "term": 1,
            "layer": index_bits(self._records.words.layers),
        }
        fields = {
            name: Cat(selected(step, [getattr(one.at, name, 0) for one in loops.values()]), Const(0, count))[:count]
            for name, count in bits.items()
        }
        fields |= {"starts": starts, "number": number, "is_pilot": residual.at.layer == descriptor.layers}
        return flow.token(fields, {"ends": is_running & ends})

    def _by_step(self, flow: Dataflow, name: str, usual: Any, **others: Any) -> Timed:
        """The step holds still until all its rows are written."""
        options = [others.get(step.name, usual) for step in Step]
        return flow.apply(name, lambda *values: selected(self.start.payload, values), *options)

    def _coefficient(self, flow: Dataflow, token: Any) -> list[Timed]:
        config, descriptor, formats = self._config, self.descriptor, self._records.formats
        format, gain, filter = _coefficient_format(config), formats["pilot_gain"], formats["filter"]
        token.level = flow.apply("level", lambda term: selected(term, list(self.levels)), token.term)
        wiener = wiener_coefficient(flow, filter, descriptor, token)
        shape = layouts.shape_index(descriptor)[:3]
        index = flow.apply("probe", lambda i, k: Cat(i[1:], k[:_PROBE_BITS], shape), token.pilot, token.subcarrier)
        probe = [flow.look_up(f"probe{axis}", filter, table, [index])[0] for axis, table in enumerate(_probes(filter))]

        def entry(table: Any, symbol: Value, term: Value, *outer: Value) -> Value:
            return selected(Cat(symbol, term[: config.terms - 1], *outer), list(table))

        analysis = flow.apply("analysis", entry, descriptor.analysis, token.symbol, token.term, token.cover, token.cdm)
        remainder = flow.apply("remainder", entry, descriptor.remainder, token.symbol, token.term, token.time_cover)
        of_layer = flow.apply(
            "of_layer",
            lambda x, is_its_own, cover, pilot: Mux(is_its_own, Mux(cover & pilot[0], -x, x), 0),
            *(remainder, token.is_its_own, token.frequency_cover, token.pilot),
        )
        of_residual = flow.apply(
            "of_residual",
            lambda x, is_pilot, term: Mux(is_pilot, (~term).shift_left(gain.fraction), x),
            of_layer,
            token.is_pilot,
            token.term,
        )

        def lifted(value: Timed, own: Format) -> Timed:
            return flow.apply("lifted", lambda x: x.shift_left(format.fraction - own.fraction), value, clocks=0)

        gains, coefficient = [{"FIT": lifted(analysis, gain), "RESIDUAL": lifted(of_residual, gain)}, {}], []
        for axis, others in enumerate(gains):
            chosen = self._by_step(
                flow, "coefficient", 0, PROBE=lifted(probe[axis], filter), FILTER=lifted(wiener[axis], filter), **others
            )
            coefficient.append(flow.apply("coefficient", lambda x: _resized(flow.m, x, format), chosen, clocks=0))
        return coefficient

    def _sources(self, flow: Dataflow, token: Any, place: Timed, time: int) -> list[Timed]:
        """The row that is weighted: a pilot without its sign, or one of the estimator's own. It is read late."""
        m, descriptor, formats, terms = flow.m, self.descriptor, self._records.formats, self._config.terms
        of_fit = flow.apply("of_fit", fit_plane, token.term, token.time_cover)
        plane = self._by_step(
            flow, "plane", of_fit, RESIDUAL=flow.apply("of_term", term_plane, token.layer, token.term, terms)
        )
        asked = time - 1 - ROW_CLOCKS
        m.d.comb += self.rows.address.eq(Cat(token.group[asked], place[asked], plane[asked]))
        rows = Timed(m, self.rows.data, "row", time - 1).items()

        asked = time - 3 - SAMPLE_CLOCKS
        symbol = flow.apply("symbol", lambda at: selected(at, list(descriptor.pilot_symbols)), token.symbol)
        m.d.comb += self.samples.address.eq(Cat(token.group[asked], place[asked], symbol[asked]))
        samples, signs = Timed(m, self.samples.data, "sample", time - 3).items(), descriptor.pilot_signs.as_value()
        by_symbol = [signs[first : first + 2 * SUBCARRIERS] for first in range(0, len(signs), 2 * SUBCARRIERS)]
        of_symbol = flow.apply("signs", selected, flow.later(token.symbol, place.time - 1), by_symbol)
        sign = flow.apply("sign", lambda signs, at: signs.word_select(at, 2), of_symbol, place)
        pilots = []
        for real, imag in zip(samples[::2], samples[1::2], strict=True):
            for function in (_derotated_real, _derotated_imag):
                exact = flow.apply("derotated", function, real, imag, sign)
                pilots.append(flow.stored("pilot", exact, formats["sample"].fraction + 1, formats["pilot"]))
        is_pilot = self._by_step(flow, "is_sample", 1, FILTER=0, RESIDUAL=token.is_pilot)
        return [flow.apply("source", Mux, is_pilot, *pair) for pair in zip(pilots, rows, strict=True)]

    def _destination(self, flow: Dataflow, token: Any, place: Timed) -> list[Timed]:
        of_probe = [
            flow.apply("of_probe", lambda n, bits=bits: n[bits], token.number, clocks=0) for bits in _PROBE_FIELDS
        ]
        plane = self._by_step(
            flow,
            "written_plane",
            of_probe[1],
            FIT=flow.apply("fit_plane", fit_plane, token.term, token.cover),
            FILTER=flow.apply("term_plane", term_plane, token.layer, token.term, self._config.terms),
            RESIDUAL=flow.apply("residual_plane", lambda symbol: symbol + layouts.RESIDUAL_PLANE, token.symbol),
        )
        return [
            token.group,
            self._by_step(flow, "written_index", place, PROBE=of_probe[0], FILTER=token.subcarrier),
            plane,
        ]


_PROBE_FIELDS = slice(INDEX_BITS), slice(INDEX_BITS, None)


def term_plane(layer: Value, term: Any, terms: int) -> Value:
    return layouts.TERM_PLANE + Cat(Value.cast(term)[: terms - 1], layer)


def fit_plane(term: Value, cover: Value) -> Value:
    return layouts.FIT_PLANE + Cat(cover, term)


def _derotated_real(real: Value, imag: Value, is_negative: Value) -> Value:
    return Mux(is_negative[0], -real, real) + Mux(is_negative[1], -imag, imag)


def _derotated_imag(real: Value, imag: Value, is_negative: Value) -> Value:
    return Mux(is_negative[0], -imag, imag) - Mux(is_negative[1], -real, real)


def _coefficient_format(config: GramConfig) -> Format:
    """It holds a filter's and a fit's alike."""
    both = [config.signal_formats[name] for name in ("filter", "pilot_gain")]
    fraction = max(format.fraction for format in both)
    return Format(True, 1 + max(format.integer_bits for format in both) + fraction, fraction)


def _resized(m: Module, value: Value, format: Format) -> Value:
    m.d.comb += (word := Signal(shape_of(format), name="resized")).eq(value)
    return word


def _probes(format: Format) -> np.ndarray:
    """The real and the imaginary parts, by shape, probe and pair."""
    table = np.zeros((len(filters.SHAPES), 1 << _PROBE_BITS, 1 << PILOT_BITS - 1), complex)
    for own, shape in zip(table, filters.SHAPES, strict=True):
        rows = filters.probes(*shape, format)
        own[: len(rows), : rows.shape[1]] = rows
    return parts(table.ravel()).T
