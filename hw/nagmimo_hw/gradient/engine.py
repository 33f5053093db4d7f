"""The gradient engine's RTL, as export and synthesis see it."""

import math
from typing import Any, NamedTuple

from nagmimo.gradient.algorithm.scaling import CHANNEL_PEAK
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.design.formats import CHANNEL_RMS
from nagmimo.gradient.link import register_map
from nagmimo.gradient.link.traffic import Requests
from nagmimo.gradient.link.words import RELEASE, SATURATED, SPOILED, Operation, Words
from nagmimo.wires.layout import Layout
from nagmimo.wires.registers import Command, Status
from nagmimo_hw.engine import DuFigures, Rtl
from nagmimo_hw.gradient.connections import connect
from nagmimo_hw.gradient.cu.batches import selectors_for
from nagmimo_hw.gradient.cu.unit import CentralUnit
from nagmimo_hw.gradient.du.unit import DistributedUnit
from nagmimo_hw.gradient.network.cluster import Cluster
from nagmimo_hw.gradient.vectors import detector_vectors, du_vectors

_OF_DU = {
    "": "DU control",
    "_residual_stage": "DU residual",
    "_projection_stage": "DU projection",
    "_storage": "DU storage",
}
_OF_CU = ("hub", "preprocessor", "registers", "results", "sender", "thresholds", "vectors")
_BLOCKS = {
    "du": {"_core" * bool(end) + end: label for end, label in _OF_DU.items()},
    "cluster": {"": "DU link"} | {f"_core_du{end}": label for end, label in _OF_DU.items()},
    "cu": {"": "CU control"} | {f"_core_{name}": f"CU {name}" for name in _OF_CU},
    "detector": {"": "wiring"},
}


class _Contents(NamedTuple):
    layout: Layout
    first_byte: int
    is_input: bool
    meaning: str


def _facts(config: GradientConfig, top: str) -> dict[str, Any]:
    layouts = _layouts(config)
    shown = {"du": layouts.keys() - {"llr"}, "cluster": {"channel", "received"}, "cu": {"llr"}}
    return {
        "words": Words(config),
        "layouts": layouts,
        "shown_layouts": shown.get(top, shown["cluster"] | shown["cu"]),
        "user_bits": {one.name: one.value for one in Operation}
        | {"RELEASE": RELEASE, "SPOILED": SPOILED, "SATURATED": SATURATED},
        "flags": {"COMMAND": Command, "STATUS": Status, "SOFT": register_map.SoftOutput},
        "timing": DistributedUnit.timing(config),
        "load_clocks": DistributedUnit.load_clocks(config),
        "least_cycles": _least_cycles(config),
        "channel_rms": CHANNEL_RMS,
        "channel_peak": CHANNEL_PEAK,
    }


def _layouts(config: GradientConfig) -> dict[str, _Contents]:
    words = Words(config)
    return {
        "channel": _Contents(words.channel, 0, True, "Load: H of one antenna, for the next users"),
        "received": _Contents(words.received, 0, True, "Load: y of one antenna"),
        "point": _Contents(words.point, 0, True, "Gradient request: the point"),
        "level": _Contents(
            words.levels, 0, True, f"Cost request: k for the point 2k - {config.constellation.side - 1}"
        ),
        "energy": _Contents(words.energy, 0, False, "Energy response"),
        "gradient": _Contents(words.gradient, 0, False, "Gradient response"),
        "cost": _Contents(words.cost, 0, False, "Cost response"),
        "llr": _Contents(words.llrs, 1, False, f"Result: {config.convention.meaning} of each bit"),
    }


def _least_cycles(config: GradientConfig) -> int:
    asks, interval = Requests.of(config, soft=False), DistributedUnit.timing(config).interval
    work = (asks.gradients_at_one_du(config) + asks.costs) * interval
    return math.ceil(work + DistributedUnit.clocks_for(config, Operation.ENERGY))


def _patience(config: GradientConfig) -> int:
    """Clocks in which a working design moves some beat. The vectors ask for at most about 80 passes of 4 frames."""
    timing = DistributedUnit.timing(config)
    return 160 * (timing.latency + 4 * (timing.interval + config.users + config.clusters) + 16 * config.hops + 64)


def _channel_bits(config: GradientConfig) -> int:
    return config.channel_slots * config.cluster_antennas * config.users * 2 * config.formats.channel.word


def _export_seconds(config: GradientConfig, top: str) -> float:
    of_du = 1 + 0.09 * config.antenna_lanes * config.user_lanes + 2e-6 * _channel_bits(config)
    hub = config.clusters * config.user_lanes * (config.topology == "star")
    of_cu = 3 + 0.4 * config.user_lanes + 0.02 * hub + selectors_for(config) * (0.3 + 0.01 * config.clusters)
    return of_du * (top != "cu") + of_cu * (top in ("cu", "detector"))


RTL: Rtl[GradientConfig] = Rtl(
    components={"du": DistributedUnit, "cluster": Cluster, "cu": CentralUnit},
    connections=connect,
    job="request",
    du_figures=lambda config: DuFigures(*DistributedUnit.timing(config)),
    channel_bits=_channel_bits,
    export_seconds=_export_seconds,
    registers=register_map.register_map,
    at_reset=lambda config: register_map.constants(config) | register_map.settings(config),
    vectors=lambda config, top, seed: (du_vectors if top == "du" else detector_vectors)(config, seed),
    patience=_patience,
    facts=_facts,
    blocks=lambda config: _BLOCKS,
)
