"""Rough times for a simulation, fitted to runs on two cores of a 2.6 GHz server. They serve only to warn."""

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link.traffic import Requests
from nagmimo_hw import DistributedUnit
from nagmimo_hw.packaging.size import export_seconds


def du_requests(config: GradientConfig, soft: bool) -> float:
    """What one DU serves for one frame, on average."""
    asks = Requests.of(config, soft)
    return asks.gradients_at_one_du(config) + asks.costs + 1


def harness_seconds(config: GradientConfig, frames: int, soft: bool) -> float:
    timing = DistributedUnit.timing(config)
    cycles = frames * du_requests(config, soft) * timing.interval * max(1.1, 16 / config.contexts)
    return _build_seconds(config, "detector") + cycles * (config.clusters * (timing.multipliers + 50) + 500) * 1.5e-8


def cosim_seconds(config: GradientConfig, top: str, frames: int) -> float:
    if top == "detector":
        return harness_seconds(config, frames + 150, soft=True)
    beats = frames * config.clusters * du_requests(config, soft=True) * config.tiles
    loads = (200 + frames * config.clusters) * config.cluster_antennas * config.tiles
    return _build_seconds(config, top) + 2e-4 * (beats + loads)


def _build_seconds(config: GradientConfig, top: str) -> float:
    return 5 * export_seconds(config, top) + 0.3 * config.clusters
