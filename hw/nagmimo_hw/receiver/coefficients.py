"""The weight of each of the estimator's terms: from its tables, or from the descriptor."""

from typing import Any

import numpy as np
from amaranth import Cat, Mux, Signal, Value

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.numerics.format import Format, index_bits
from nagmimo.numerics.value import parts
from nagmimo.receiver import filters
from nagmimo.receiver.link.words import SUBCARRIERS
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.fixed import shape_of
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.receiver.records import PILOT_BITS, shape_index
from nagmimo_hw.receiver.steps import by_step
from nagmimo_hw.receiver.wiener import wiener_coefficient

_PROBE_BITS, _GAIN = index_bits(filters.probe_count(SUBCARRIERS // 4)), CONSTANTS["pilot_gain"]


def coefficient_format(config: GramConfig) -> Format:
    """It holds a filter's and a fit's alike."""
    both = config.formats.filter, _GAIN
    fraction = max(format.fraction for format in both)
    return Format(True, 1 + max(format.integer_bits for format in both) + fraction, fraction)


def coefficient(
    flow: Dataflow, config: GramConfig, descriptor: Any, levels: Any, step: Value, token: Any
) -> list[Timed]:
    """Its real and imaginary part, for a token of :func:`nagmimo_hw.receiver.steps.terms_of`."""
    format, of_tables, found = coefficient_format(config), config.formats.filter, []
    token.level = flow.apply("level", selected, token.term, list(levels))
    wiener, probe = wiener_coefficient(flow, of_tables, descriptor, token), _probe(flow, of_tables, descriptor, token)
    analysis, remainder = _of_fit(flow, config, descriptor, token)

    def lifted(value: Timed, own: Format) -> Timed:
        return flow.apply("lifted", lambda x: x.shift_left(format.fraction - own.fraction), value, clocks=0)

    # The fit in time is real.
    for axis, of_fit in enumerate([{"FIT": lifted(analysis, _GAIN), "RESIDUAL": lifted(remainder, _GAIN)}, {}]):
        tables = {"PROBE": lifted(probe[axis], of_tables), "FILTER": lifted(wiener[axis], of_tables)}
        chosen, word = by_step(flow, "coefficient", step, 0, **tables, **of_fit), Signal(shape_of(format))
        flow.m.d.comb += word.eq(chosen.value)
        found.append(Timed(flow.m, word, "coefficient", chosen.time))
    return found


def _probe(flow: Dataflow, format: Format, descriptor: Any, token: Any) -> list[Timed]:
    table = np.zeros((len(filters.SHAPES), 1 << _PROBE_BITS, 1 << PILOT_BITS - 1), complex)
    for own, shape in zip(table, filters.SHAPES, strict=True):
        rows = filters.probes(*shape, format)
        own[: len(rows), : rows.shape[1]] = rows
    index = flow.apply(
        "probe",
        lambda pilot, row: Cat(pilot[1:], row[:_PROBE_BITS], shape_index(descriptor)),
        token.pilot,
        token.subcarrier,
    )
    return [flow.look_up(f"probe{axis}", format, part, [index])[0] for axis, part in enumerate(parts(table.ravel()).T)]


def _of_fit(flow: Dataflow, config: GramConfig, descriptor: Any, token: Any) -> tuple[Timed, Timed]:
    """The weight of a pilot in a fit, and that of a term in a residual."""

    def entry(table: Any, symbol: Value, term: Value, *outer: Value) -> Value:
        return selected(Cat(symbol, term[: config.terms - 1], *outer), list(table))

    def covered(weight: Value, is_on_its_pilots: Value, cover: Value, pilot: Value) -> Value:
        return Mux(is_on_its_pilots, Mux(cover & pilot[0], -weight, weight), 0)

    def or_one(weight: Value, is_pilot: Value, term: Value) -> Value:
        return Mux(is_pilot, (~term).shift_left(_GAIN.fraction), weight)

    analysis = flow.apply("analysis", entry, descriptor.analysis, token.symbol, token.term, token.cover, token.cdm)
    remainder = flow.apply("remainder", entry, descriptor.remainder, token.symbol, token.term, token.time_cover)
    is_its_own = flow.apply("is_its_own", lambda a, b: a == b, token.cdm_group, token.cdm)
    of_layer = flow.apply("of_layer", covered, remainder, is_its_own, token.frequency_cover, token.pilot)
    return analysis, flow.apply("of_residual", or_one, of_layer, token.is_pilot, token.term)
