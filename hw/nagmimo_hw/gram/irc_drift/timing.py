"""Upper limits for the clocks of a detector that rejects interference or follows movement."""

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.packets import head_columns
from nagmimo.gram.link.segments import Segments
from nagmimo_hw.engine import DuFigures
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.du.framer import Framer
from nagmimo_hw.gram.du.normaliser import LongNormaliser
from nagmimo_hw.gram.irc_drift.divider import Divider
from nagmimo_hw.gram.irc_drift.eliminator import Eliminator
from nagmimo_hw.gram.irc_drift.products import correlator_designs
from nagmimo_hw.gram.irc_drift.rejector import Rejector
from nagmimo_hw.gram.irc_drift.streams import Part
from nagmimo_hw.gram.irc_drift.weigher import Weigher


def correlating_clocks(config: GramConfig, vectors: int, sharing: float = 1) -> float:
    """For a block in steady state, if so many are ``sharing`` their interference columns."""
    designs, segments = correlator_designs(config), Segments(config, is_rejected=False)
    columns = config.terms * config.users + vectors + config.interference_columns / sharing
    # A matrix loads only once the one before has left its bank.
    shares = {Part.INTERFERENCE: sharing, Part.CHANNEL: 1}
    loading = max(Correlator.channel_clocks(design) / shares[part] for part, design in designs.items())
    working = columns * config.groups * max(design.tiles for design in designs.values())
    return max(working, loading, segments.head_beats + vectors * segments.vector_beats)


def correlating_latency(config: GramConfig, vectors: int) -> int:
    """From a lone block's first beat to its last sum. Each correlator waits for a matrix to come whole."""
    designs, longest = correlator_designs(config).values(), max(config.users, config.interference_columns)
    waiting = longest * config.groups + max(map(Correlator.latency, designs))
    return int(correlating_clocks(config, vectors)) + waiting + Segments(config, False).head_beats


def rejecting_clocks(config: GramConfig, vectors: int) -> float:
    return Rejector.clocks(config, vectors) if config.interference_columns else 0


def rejecting_latency(config: GramConfig, vectors: int) -> int:
    return Rejector.latency(config, vectors) if config.interference_columns else 0


def du_latency(config: GramConfig, vectors: int = 1) -> int:
    """From the last sample of a lone block's head to its last message."""
    stages = Framer.LATENCY + Divider.LATENCY + Weigher.latency(config) + 2 * LongNormaliser.LATENCY
    holding = (head_columns(config) + vectors) * config.groups + Segments(config, False).head_beats
    return (
        stages
        + holding
        + correlating_latency(config, vectors)
        + rejecting_latency(config, vectors) * config.rejects_locally
    )


def du_figures(config: GramConfig) -> DuFigures:
    designs = correlator_designs(config).values()
    multipliers = 2 * config.antenna_lanes + sum(Correlator.array(design).multipliers for design in designs)
    if config.rejects_locally:
        lanes = min(config.user_lanes, config.interference_columns)
        multipliers += config.rejection_workers * Eliminator.multipliers(lanes)
    return DuFigures(config.groups * max(design.tiles for design in designs), du_latency(config), multipliers)
