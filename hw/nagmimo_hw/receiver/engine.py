# amaranth: UnusedElaboratable=no
"""The receiver's RTL, as export and synthesis see it."""

from dataclasses import replace
from typing import Any

from nagmimo.gram.algorithm import tables
from nagmimo.gram.design.config import GramConfig
from nagmimo.receiver.link.words import SAMPLES_USER, ReceiverWords
from nagmimo_hw.engine import Estimates, Rtl
from nagmimo_hw.gram import area
from nagmimo_hw.gram.engine import RTL as GRAM
from nagmimo_hw.gram.network.cluster import cluster_of
from nagmimo_hw.receiver import choices, timing
from nagmimo_hw.receiver.pipelines import PipelinedUnit
from nagmimo_hw.receiver.units import ReceiverCentralUnit, ReceiverUnit
from nagmimo_hw.receiver.vectors import detector_vectors, du_vectors, sound_groups

#: For the datasheet's table: a carrier's name, its PRBs, and its slots in a second.
_CARRIERS = ("20 MHz at 15 kHz", 106, 1000), ("100 MHz at 30 kHz", 273, 2000)
_FRONT_END = "intake", "fitter", "meter", "judge", "filter", "columns"
_PIPELINE = "_pipeline"


def _unit(config: GramConfig) -> type[ReceiverUnit]:
    return ReceiverUnit if config.pipelines == 1 else PipelinedUnit


def _blocks(config: GramConfig) -> dict[str, dict[str, str]]:
    blocks = {top: dict(ends) for top, ends in GRAM.blocks(config).items()}
    for top, du in (("du", "_core"), ("cluster", "_core_du")):
        if config.pipelines > 1:
            inside = {end: blocks[top].pop(end) for end in list(blocks[top]) if end.startswith(f"{du}_")}
            blocks[top] |= {f"{_PIPELINE}_core_du{end.removeprefix(du)}": label for end, label in inside.items()}
            blocks[top][_PIPELINE], du = "DU reports and backlog", f"{_PIPELINE}_core_du"
        blocks[top] |= {f"{du}_front_end_{name}": f"DU {name}" for name in _FRONT_END}
        blocks[top][f"{du}_front_end"] = "DU rows and scaling"
    return blocks


def _facts(config: GramConfig, top: str) -> dict[str, Any]:
    words, group = ReceiverWords(config), timing.usual_group(config)
    slot_bytes = [timing.slot_bytes(config, prbs) for _, prbs, _ in _CARRIERS]
    facts = GRAM.facts(config, top)
    return facts | {
        "receiver": words,
        "amplitudes": [f"{one:.4f}" for one in tables.AMPLITUDE[1 : config.constellation.axis_bits + 1]],
        "samples_user": SAMPLES_USER,
        "du": timing.du_figures(config),
        "latency": timing.latency(config, group),
        "estimating": sum(timing.estimating_clocks(config, group)),
        "clocks_an_element": timing.clocks_an_element(config),
        "carriers": [
            (name, size, 8e-9 * size * rate) for (name, _, rate), size in zip(_CARRIERS, slot_bytes, strict=True)
        ],
        "flags": {name: flags for name, flags in facts["flags"].items() if name != "SAMPLE"},
    }


RTL: Rtl[GramConfig] = replace(
    GRAM,
    components={
        "du": lambda config: _unit(config)(config),
        "cluster": lambda config: cluster_of(config, _unit(config)),
        "cu": ReceiverCentralUnit,
    },
    repeated=lambda config: (_PIPELINE, config.pipelines) if config.pipelines > 1 else ("", 1),
    job="group",
    du_figures=timing.du_figures,
    export_seconds=lambda config, top: GRAM.export_seconds(config, top) + (10 + config.antenna_lanes) * (top != "cu"),
    vectors=lambda config, top, seed: (du_vectors if top == "du" else detector_vectors)(config, seed),
    stimulus=sound_groups,
    patience=timing.patience,
    facts=_facts,
    blocks=_blocks,
    estimates=Estimates(
        choices.choices,
        area.estimate,
        clocks=lambda config, _: timing.clocks_an_element(config),
        latency=lambda config: timing.latency(config, timing.usual_group(config)),
        stream_bits=lambda config, _: timing.stream_bits(config),
        link_bits=lambda config, _: timing.link_bits(config),
        limits=choices.limits,
        slot_bits=lambda config, prbs: 8 * timing.slot_bytes(config, prbs),
    ),
)
