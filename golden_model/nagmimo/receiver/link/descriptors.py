"""A group's two descriptors. They follow from the schedule alone."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.drift import digitise_time
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.numerics import bfloat
from nagmimo.receiver.link.words import (
    CDM_GROUPS,
    COVERS,
    MIDDLE,
    NO_PORT,
    PILOT_SYMBOLS,
    SUBCARRIERS,
    ReceiverWords,
)
from nagmimo.receiver.probed.plan import PilotLayout, column_weight, nearest_pilots, plan_of, time_blocks
from nagmimo.receiver.probed.powers import Powers
from nagmimo.receiver.schedule import Stretch
from nagmimo.wires.fields import Record


def for_du(group: Stretch, config: GramConfig) -> NDArray[np.void]:
    """The same for every DU."""
    slot, words, plan = group.slot, ReceiverWords(config), plan_of(group, config, CONSTANTS["pilot_gain"])
    values = _data(group, config) | _fits(plan, config) | _weights(group, plan, words, config)
    port_layers = np.zeros((CDM_GROUPS, COVERS, COVERS), int)
    for layer, port in enumerate(plan.ports, start=1):
        port_layers[port.cdm_group, port.time_cover, port.frequency_cover] = layer
    values |= {
        "prbs": group.width,
        "start_symbol": slot.start_symbol,
        "symbols": slot.symbols,
        "dmrs_type": slot.dmrs_type,
        "cdm_groups": slot.cdm_groups_without_data,
        "pilot_symbol_count": len(slot.pilot_symbols),
        "pilot_symbols": slot.pilot_symbols,
        "pilot_signs": _signs(group),
        "layers": len(plan.ports),
        "port_layers": port_layers,
        "middles": MIDDLE.quantise(time_blocks(group, config)[1])[0],
    }
    return _filled(words.for_du, values)


def for_cu(group: Stretch, config: GramConfig, tag: int, number: int) -> NDArray[np.void]:
    (times, middles), ues = time_blocks(group, config), [group.slot.ue[index] for index in group.ues]
    time = digitise_time(FixedArithmetic(config.signal_formats), (times - middles).ravel())
    count = len(group.slot.data_symbols)
    values = _data(group, config) | {
        "tag": tag,
        "number": number,
        "first_subcarrier": group.subcarriers.start,
        "first_frame": group.subcarriers.start * times.size,
        "frame_gap": times.size - count,
        "bits_per_symbol": [ue.bits_per_symbol for ue, _ in group.layers],
        "ports": [port for ue in ues for port in ue.ports] + [NO_PORT] * (config.users - len(group.layers)),
        "time_mantissa": time.mantissa.raw[:count],
        "time_exponent": time.exponent[:count],
    }
    return _filled(ReceiverWords(config).for_cu, values)


def _data(group: Stretch, config: GramConfig) -> dict[str, Any]:
    """A group with no UE gives one result, for the sake of its noise."""
    symbols = group.slot.data_symbols if group.ues else group.slot.data_symbols[:1]
    return {
        "subcarriers": PRB_SUBCARRIERS * group.width if group.ues else 1,
        "data_symbol_count": len(symbols),
        "block_length": time_blocks(group, config)[0].shape[1],
        "data_symbols": symbols,
    }


def _signs(group: Stretch) -> NDArray[np.uint32]:
    slot, is_negative = group.slot, np.zeros((PILOT_SYMBOLS, SUBCARRIERS, 2), bool)
    for cdm_group in range(slot.cdm_groups_without_data):
        [signs] = group.pilot_signs(cdm_group)
        own = slot.pattern.subcarriers(cdm_group, group.width)
        is_negative[: len(signs), own] = np.stack([signs.real, signs.imag], axis=-1) < 0
    return np.packbits(is_negative, bitorder="little").view("<u4")


def _fits(plan: PilotLayout, config: GramConfig) -> dict[str, Any]:
    analysis = np.zeros((CDM_GROUPS, COVERS, config.terms, PILOT_SYMBOLS))
    remainder, weights = np.zeros(analysis.shape[1:]), np.zeros((config.terms, CDM_GROUPS, COVERS))
    for (index, row), term in ((one, term) for one in enumerate(plan.rows) for term in range(plan.terms)):
        fit, place = plan.fits[row.cdm_group], plan.place(term, row)
        symbols = len(fit.remainder)
        analysis[(*row, term, slice(symbols))] = fit.analysis[place].real
        remainder[row.time_cover, term, :symbols] = fit.remainder[:, symbols + place].real
        weights[(term, *row)] = plan.row_weights[term, index]
    gain = CONSTANTS["pilot_gain"]
    return {"analysis": gain.quantise(analysis)[0], "remainder": gain.quantise(remainder)[0]} | _powers(
        row_weights=weights
    )


def _weights(group: Stretch, plan: PilotLayout, words: ReceiverWords, config: GramConfig) -> dict[str, Any]:
    slot, tried = group.slot, np.zeros((2, plan.sets, words.tried), int)
    for place in np.ndindex(plan.tried.shape[:2]):
        row, pilot = plan.rows[plan.tried[place][0]], plan.tried[place][1]
        tried[(slice(None), *place)] = slot.pattern.subcarriers(row.cdm_group, group.width)[pilot], row.time_cover
    residuals = nearest_pilots(slot.pattern, slot.cdm_groups_without_data, group.width).shape[1]
    mantissa, exponent = column_weight(max(1, min(config.interference_columns, residuals * len(slot.pilot_symbols))))
    weights = {name: getattr(plan, name) for name in ("probe_weight", "floor_weight", "clear_weights")}
    return _powers(**weights, **plan.factors._asdict()) | {
        **{name: getattr(plan, name) for name in ("probes", "sets", "set_size", "clear_probes")},
        "tried": plan.tried.shape[1],
        "tried_subcarrier": tried[0],
        "tried_cover": tried[1],
        "column_mantissa": mantissa,
        "column_exponent": exponent,
    }


def _powers(**values: Any) -> dict[str, Any]:
    return {name: bfloat.encode(Powers(CONSTANTS["mantissa"]).constant(value)) for name, value in values.items()}


def _filled(record: Record, values: dict[str, Any]) -> NDArray[np.void]:
    """What a design has no field for is left out, and what an array does not fill is zero."""
    filled = np.zeros((), record.dtype)
    for name in record.fields:
        given = np.ravel(values[name])
        filled[name].reshape(-1)[: len(given)] = given
    return filled
