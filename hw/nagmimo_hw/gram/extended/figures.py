"""Upper limits for the clocks of a detector that rejects interference or follows movement."""

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.packets import head_columns
from nagmimo.gram.link.segments import Segments
from nagmimo_hw.engine import DuFigures
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.du.framer import Framer
from nagmimo_hw.gram.du.normaliser import Normaliser
from nagmimo_hw.gram.extended.divider import Divider
from nagmimo_hw.gram.extended.eliminator import Eliminator
from nagmimo_hw.gram.extended.products import correlator_designs
from nagmimo_hw.gram.extended.rejector import Rejector
from nagmimo_hw.gram.extended.streams import Part
from nagmimo_hw.gram.extended.weigher import Weigher


def correlating_clocks(config: GramConfig, vectors: int) -> int:
    """For a block. The correlators take turns on a head, and each waits for a matrix to come whole."""
    designs, own = correlator_designs(config), config.terms * config.users + vectors
    working = sum((own + one.users * (part == Part.INTERFERENCE)) * one.tiles for part, one in designs.items())
    waiting = sum(map(Correlator.latency, designs.values()))
    return (working + head_columns(config)) * config.groups + waiting + Segments(config, False).head_beats


def rejecting_clocks(config: GramConfig, vectors: int) -> int:
    return Rejector.clocks(config, vectors) if config.interference_columns else 0


def du_latency(config: GramConfig, vectors: int = 1) -> int:
    """From the last sample of a lone block's head to its last message."""
    stages = Framer.LATENCY + Divider.LATENCY + Weigher.latency(config) + 2 * Normaliser.LATENCY
    holding = (head_columns(config) + vectors) * config.groups + Segments(config, False).head_beats
    return (
        stages
        + holding
        + correlating_clocks(config, vectors)
        + rejecting_clocks(config, vectors) * config.rejects_locally
    )


def du_figures(config: GramConfig) -> DuFigures:
    designs = correlator_designs(config).values()
    multipliers = 2 * config.antenna_lanes + sum(Correlator.array(design).multipliers for design in designs)
    if config.rejects_locally:
        multipliers += Eliminator.multipliers(min(config.user_lanes, config.interference_columns))
    return DuFigures(config.groups * sum(design.tiles for design in designs), du_latency(config), multipliers)
