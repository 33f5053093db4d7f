"""The order in which the estimator goes through the terms of each step."""

from enum import IntEnum
from typing import Any

from amaranth import Cat, Const, Signal, Value

from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics.format import index_bits
from nagmimo.receiver import filters
from nagmimo.receiver.link.words import COVERS, PILOT_SYMBOLS, PROBES
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.receiver import records as layouts
from nagmimo_hw.receiver.records import Records


class Step(IntEnum):
    PROBE = 0
    FIT = 1
    FILTER = 2
    RESIDUAL = 3


def by_step(flow: Dataflow, name: str, step: Value, usual: Any, **others: Any) -> Timed:
    """``others`` are by the name of their step, which holds still until all its rows are written."""
    return flow.apply(name, lambda *values: selected(step, values), *(others.get(one.name, usual) for one in Step))


def terms_of(flow: Dataflow, config: GramConfig, descriptor: Any, start: Any, latency: int) -> Any:
    """A token for each term of the step that ``start`` names. That is taken ``latency`` clocks after the last.

    A token has every loop's index, and says whether its term ``starts`` or ``ends`` a row. A probe's own index is its
    ``subcarrier``, and ``number`` counts the probes. With a ``layer`` come the fields of that layer's port.
    """
    m, step, loops = flow.m, start.payload, _loops(flow, config, descriptor)
    probe, fit, filtering, residual = loops
    is_running, starts, number, wait = Signal(), Signal(init=1), Signal(range(PROBES)), Signal(range(latency))
    ends = selected(step, [probe.ends.pair, fit.ends.symbol, filtering.ends.pilot, residual.ends.layer])
    for own, one in zip(Step, loops, strict=True):
        one.advance(is_running & (step == own))
    with m.If(is_running):
        m.d.sync += [starts.eq(ends), number.eq(number + probe.ends.group)]
    with m.FSM():
        with m.State("IDLE"):
            m.d.sync += [number.eq(0), wait.eq(latency - 1)]
            with m.If(start.valid):
                m.next = "RUN"
        with m.State("RUN"):
            m.d.comb += is_running.eq(1)
            with m.If(selected(step, [one.is_last for one in loops])):
                m.next = "DRAIN"
        with m.State("DRAIN"):
            m.d.sync += wait.eq(wait - 1)
            with m.If(wait == 0):
                m.d.comb += start.ready.eq(1)
                m.next = "IDLE"

    fields = {
        name: Cat(selected(step, [getattr(one.at, name, 0) for one in loops]), Const(0, bits))[:bits]
        for name, bits in _index_bits(Records(config)).items()
    }
    fields |= {"starts": starts, "number": number, "is_pilot": residual.at.layer == descriptor.layers}
    token = flow.token(fields, {"ends": is_running & ends})
    for name in ("frequency_cover", "time_cover", "is_paired", "cdm_group"):
        setattr(token, name, flow.apply(name, selected, token.layer, list(descriptor[name])))
    return token


def _loops(flow: Dataflow, config: GramConfig, descriptor: Any) -> list[Loops]:
    """By step. The innermost loops are the terms of one row."""
    m, group, term, layers = flow.m, config.groups, config.terms, descriptor.layers
    probes = layouts.by_shape(descriptor, lambda pattern, prbs: filters.probe_count(pattern.pilots_per_prb * prbs // 2))
    counts = layouts.pilot_count(descriptor), layouts.subcarrier_count(descriptor), probes
    pilots, subcarriers, probes = (delayed(m, count, 1, "count") for count in counts)
    symbol, cdm = descriptor.pilot_symbol_count, descriptor.cdm_groups
    probe = Loops(m, pair=pilots[1:], group=group, second=2, symbol=symbol, cdm=cdm, subcarrier=probes)
    probe.at.pilot = Cat(probe.at.second, probe.at.pair)
    return [
        probe,
        Loops(m, symbol=symbol, group=group, pilot=pilots, cover=COVERS, cdm=cdm, term=term),
        Loops(m, pilot=pilots, group=group, subcarrier=subcarriers, term=term, layer=layers),
        # A residual's last term is the pilot itself, in the place of one more layer.
        Loops(m, term=term, layer=layers + 1, group=group, pilot=pilots, symbol=symbol, cdm=cdm),
    ]


def _index_bits(records: Records) -> dict[str, int]:
    return {
        "group": records.group_bits,
        "pilot": layouts.PILOT_BITS,
        "subcarrier": layouts.INDEX_BITS,
        "cdm": layouts.CDM_BITS,
        "symbol": index_bits(PILOT_SYMBOLS),
        "cover": 1,
        "term": 1,
        "layer": index_bits(records.words.layers),
    }
