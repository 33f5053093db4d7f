# amaranth: UnusedElaboratable=no
"""The Gram engine's RTL, as export and synthesis see it."""

from typing import Any

import numpy as np

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.words import MESSAGE_USER, SAMPLES_USER, SampleFlag, Words
from nagmimo.wires.registers import Command, Status
from nagmimo_hw.engine import Estimates, Rtl
from nagmimo_hw.gram import area, timing
from nagmimo_hw.gram.choices import choices
from nagmimo_hw.gram.connections import connect
from nagmimo_hw.gram.cu.core import PASSES
from nagmimo_hw.gram.cu.timing import Timing
from nagmimo_hw.gram.cu.unit import CentralUnit
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.du.unit import DistributedUnit
from nagmimo_hw.gram.irc_drift.units import ExtendedCentralUnit, ExtendedUnit
from nagmimo_hw.gram.network.cluster import cluster_of
from nagmimo_hw.gram.network.junction import Junction
from nagmimo_hw.gram.vectors import detector_vectors, du_vectors, sound_blocks


def _unit(config: GramConfig) -> type[DistributedUnit]:
    return DistributedUnit if config.is_plain else ExtendedUnit


def _blocks(config: GramConfig) -> dict[str, dict[str, str]]:
    of_core = {"": "CU queues"} | {f"_{name}": area.label_of(name) for name in PASSES.values()}
    for index in range(1, config.factorisers):
        of_core |= {f"_{name}{index}": area.label_of(name) for name in ("factoriser", "inverter")}
    if config.drift_rounds:
        rounds = (f"_{name}{round}" for round in range(config.drift_rounds) for name in ("traveller", "corrector"))
        of_core |= dict.fromkeys(["_slope_scaler", *rounds], "CU drift")
    of_du = (
        {"_correlator": "DU correlator"}
        if config.is_plain
        else {"_weigher": "DU weigher", "_products": "DU correlators"}
    )
    rejector = {"_rejector": "rejector"} | {
        f"_rejector_worker{index}": "rejector's workers" for index in range(config.rejection_workers)
    }
    of_du |= {end: f"DU {label}" for end, label in rejector.items() if config.rejects_locally}
    of_cores = {f"_core_core{index}{end}": label for index in range(config.cores) for end, label in of_core.items()}
    return {
        "du": {"": "DU control"} | {f"_core{end}": label for end, label in of_du.items()},
        "cluster": {"": "DU link", "_core_du": "DU control"}
        | {f"_core_du{end}": label for end, label in of_du.items()},
        "cu": {"": "CU control and links"}
        | {f"_core{end}": f"CU {label}" for end, label in rejector.items() if config.rejects_jointly}
        | of_cores,
        "detector": {"": "wiring"},
    }


def _facts(config: GramConfig, top: str) -> dict[str, Any]:
    return {
        "words": Words(config),
        "link": Words(config).message(1 if top == "du" else config.hops),
        "du": timing.du_figures(config),
        "channel_latency": timing.channel_latency(config),
        "junction_latency": Junction.LATENCY,
        "timing": Timing(config),
        "latency": timing.latency(config),
        "clocks_a_vector": {count: timing.clocks_for_block(config, count) / count for count in (1, 12)},
        "flags": {
            "SAMPLE": SampleFlag,
            "COMMAND": [Command.APPLY, Command.CLEAR],
            "STATUS": [status for status in Status if status != Status.REQUEST_ERROR],
        },
        "samples_user": SAMPLES_USER if top == "du" else Words(config).samples_user,
        "message_user": MESSAGE_USER if top == "du" else Words(config).link_user,
        "between_boards": timing.between_boards(config),
        "steps": Correlator.steps(config),
        "channel_clocks": Correlator.channel_clocks(config),
    }


def _export_seconds(config: GramConfig, top: str) -> float:
    """A rough estimate, fitted to exports on one core of a 2.6 GHz server."""
    of_du = 2 + 0.09 * config.antenna_lanes * config.user_lanes
    of_core = 4 + 0.1 * config.users * (config.samplers + 2) + 0.5 * config.samplers
    of_du, of_core = of_du * (2 - config.is_plain), of_core * (1 + config.drift_rounds / 3)
    rejector = (config.rejection_workers - 1) * (2 + 0.2 * config.user_lanes)
    of_cu = config.cores * of_core + 0.3 * config.cu_links + rejector * config.rejects_jointly
    return (of_du + rejector * config.rejects_locally) * (top != "cu") + of_cu * (top in ("cu", "detector"))


RTL: Rtl[GramConfig] = Rtl(
    components={
        "du": lambda config: _unit(config)(config),
        "cluster": lambda config: cluster_of(config, _unit(config)),
        "cu": lambda config: (CentralUnit if config.is_plain else ExtendedCentralUnit)(config),
    },
    connections=connect,
    job="vector",
    du_figures=timing.du_figures,
    channel_bits=lambda config: 3 * config.cluster_antennas * config.users * 2 * config.formats.channel.word,
    export_seconds=_export_seconds,
    registers=register_map.register_map,
    at_reset=lambda config: register_map.constants(config) | register_map.settings(config),
    vectors=lambda config, top, seed: (du_vectors if top == "du" else detector_vectors)(config, seed),
    stimulus=lambda config, seed: sound_blocks(config, np.random.default_rng(seed)),
    patience=lambda config: 4 * timing.latency(config),
    facts=_facts,
    blocks=_blocks,
    estimates=Estimates(
        choices,
        area.estimate,
        timing.clocks_a_vector,
        timing.latency,
        timing.stream_bits,
        timing.link_bits,
        timing.limits,
    ),
)
