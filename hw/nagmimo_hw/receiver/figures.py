"""Upper limits for a receiver's clocks. A group is given by its descriptor for the DUs."""

from typing import Any

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import Words
from nagmimo.nr.dmrs import PATTERNS, PRB_SUBCARRIERS
from nagmimo.nr.transmitter import shared_slot
from nagmimo.receiver.link import descriptors
from nagmimo.receiver.link.words import COVERS, ReceiverWords
from nagmimo.receiver.schedule import MAX_GROUP_PRBS, stretches
from nagmimo_hw.engine import DuFigures
from nagmimo_hw.gram import figures
from nagmimo_hw.gram.extended import figures as extended
from nagmimo_hw.gram.extended.eliminator import Eliminator
from nagmimo_hw.receiver.columns import Columns
from nagmimo_hw.receiver.estimator import Estimator
from nagmimo_hw.receiver.intake import Intake
from nagmimo_hw.receiver.judge import Judge
from nagmimo_hw.receiver.meter import WEIGHING_CLOCKS, Meter
from nagmimo_hw.receiver.pivots import Pivots
from nagmimo_hw.receiver.steps import Step

#: The aligner of each hop spends so many clocks on a head.
_ANNOUNCING_CLOCKS = 3


def usual_group(config: GramConfig, prbs: int = MAX_GROUP_PRBS) -> Any:
    """Every user present, with pilots on two double symbols."""
    [group] = stretches(shared_slot([config.qam] * ReceiverWords(config).layers, prbs), prbs, 1)
    return descriptors.for_du(group, config)


def loading_clocks(config: GramConfig, group: Any) -> int:
    samples = int(group["symbols"]) * config.cluster_antennas * int(group["prbs"])
    return ReceiverWords(config).descriptor_beats + samples + 2 * Intake.LATENCY


def step_clocks(config: GramConfig, group: Any) -> dict[Step, int]:
    pilots, layers = _pilots(group), int(group["layers"])
    on_symbols = pilots * int(group["pilot_symbol_count"]) * int(group["cdm_groups"]) * config.terms
    terms = {
        Step.PROBE: int(group["probes"]) * pilots // 2,
        Step.FIT: on_symbols * COVERS,
        Step.FILTER: pilots * PRB_SUBCARRIERS * int(group["prbs"]) * config.terms * max(1, layers),
        Step.RESIDUAL: on_symbols * (layers + 1),
    }
    return {step: count * config.groups + Estimator.latency(config) + 1 for step, count in terms.items()}


def metering_clocks(config: GramConfig, group: Any) -> int:
    fits, ending = COVERS * int(group["cdm_groups"]) * config.terms, Meter.latency(config) + WEIGHING_CLOCKS + 2
    total = 1 + (int(group["probes"]) + fits * _pilots(group)) * config.groups + (1 + fits) * ending
    if not config.interference_columns:
        return total
    sizes, sets = [int(group["set_size"])], int(group["sets"])
    if ReceiverWords(config).tried:
        sizes.append(int(group["clear_probes"]) + config.terms * int(group["tried"]))
        total += sets * (config.terms - 1) * (WEIGHING_CLOCKS + 1)
    return total + sets * sum(
        size * (size + 1) // 2 * config.groups + Pivots.clocks(config, size) + ending for size in sizes
    )


def estimating_clocks(config: GramConfig, group: Any) -> int:
    return sum(step_clocks(config, group).values()) + metering_clocks(config, group) + Judge.LATENCY + 2


def detecting_clocks(config: GramConfig, group: Any) -> int:
    """Of all its blocks. The slowest of the DU, the links, the rejection and the cores sets their pace."""
    (whole, rest), segments = (
        divmod(int(group["data_symbol_count"]), int(group["block_length"])),
        Words(config).segments,
    )
    # At most, the search for a block's interference columns passes every subcarrier on either side.
    passed = 2 * PRB_SUBCARRIERS * int(group["prbs"]) * (config.interference_columns > 0)
    passed = min(passed, 2 * PRB_SUBCARRIERS * (1 + config.interference_columns // int(group["pilot_symbol_count"])))

    def of_block(vectors: int) -> float:
        on_link = segments.head_beats + vectors * segments.vector_beats + _ANNOUNCING_CLOCKS
        in_du = extended.correlating_clocks(config, vectors) + passed
        return max(in_du, on_link, vectors * figures.clocks_a_vector(config, vectors))

    lengths = [int(group["block_length"])] * whole + [rest] * (rest > 0)
    return int(int(group["subcarriers"]) * sum(map(of_block, lengths))) + Columns.LATENCY


def group_clocks(config: GramConfig, group: Any) -> int:
    """From one group to the next, at full rate. Loading overlaps the group before."""
    return max(loading_clocks(config, group), estimating_clocks(config, group) + detecting_clocks(config, group))


def latency(config: GramConfig, group: Any) -> int:
    """From a lone group's last sample to its first result."""
    vectors = int(group["block_length"])
    # A block is rejected once the next one's head shows.
    blocks = 2 * extended.correlating_clocks(config, vectors) + extended.rejecting_clocks(config, vectors)
    return Intake.LATENCY + estimating_clocks(config, group) + blocks + figures.latency(config)


def patience(config: GramConfig) -> int:
    """Clocks in which a working receiver moves some beat. No group takes four times as long to start as the usual."""
    return 4 * latency(config, usual_group(config))


def du_figures(config: GramConfig) -> DuFigures:
    group, lanes = usual_group(config), config.antenna_lanes
    multipliers = Estimator.array(config).multipliers + Meter.array(config).multipliers + 2 * lanes * (config.terms - 1)
    if config.interference_columns:
        multipliers += Eliminator.multipliers(min(lanes, ReceiverWords(config).set_size))
    whole = Intake.LATENCY + estimating_clocks(config, group) + extended.du_latency(config, int(group["block_length"]))
    return DuFigures(group_clocks(config, group), whole, multipliers + extended.du_figures(config).multipliers)


def _pilots(group: Any) -> int:
    return PATTERNS[int(group["dmrs_type"])].pilots_per_prb * int(group["prbs"])
