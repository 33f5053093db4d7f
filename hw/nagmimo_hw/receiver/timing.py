"""Upper limits for a receiver's clocks. A group is given by its descriptor for the DUs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.reception import RUN
from nagmimo.gram.link.words import Words
from nagmimo.nr.dmrs import PATTERNS, PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.transmitter import shared_slot
from nagmimo.receiver.link import descriptors
from nagmimo.receiver.link.words import COVERS, SUBCARRIERS, ReceiverWords
from nagmimo.receiver.probed.plan import nearest_pilots
from nagmimo.receiver.schedule import MAX_GROUP_PRBS, stretches
from nagmimo_hw.engine import DuFigures
from nagmimo_hw.flow.queue import Queue, RegisterSlice
from nagmimo_hw.gram import timing
from nagmimo_hw.gram.irc_drift import timing as irc_drift
from nagmimo_hw.gram.irc_drift.eliminator import Eliminator
from nagmimo_hw.receiver.columns import Columns
from nagmimo_hw.receiver.filter import ROW_CHOICE_CLOCKS, Filter
from nagmimo_hw.receiver.fitter import Fitter
from nagmimo_hw.receiver.front_end import HANDING_CLOCKS
from nagmimo_hw.receiver.intake import Intake
from nagmimo_hw.receiver.judge import Judge
from nagmimo_hw.receiver.meter import Meter
from nagmimo_hw.receiver.pivots import MATRICES, PIVOT_LANES, Pivots
from nagmimo_hw.receiver.records import BANKS
from nagmimo_hw.receiver.residuals import SEEKING_CLOCKS, Residuals
from nagmimo_hw.receiver.tally import Tally

#: The resource elements of a whole group.
ELEMENTS = SYMBOLS_PER_SLOT * SUBCARRIERS


def usual_group(config: GramConfig, prbs: int = MAX_GROUP_PRBS, **pilots: Any) -> Any:
    """Every user present, with pilots on two double symbols unless other settings of a slot are given."""
    [group] = stretches(shared_slot([config.qam] * ReceiverWords(config).layers, prbs).replace(**pilots), prbs, 1)
    return descriptors.for_du(group, config)


def slot_bytes(config: GramConfig, prbs: int) -> int:
    """That one DU takes of a carrier's slot, with the descriptors."""
    words = ReceiverWords(config)
    descriptors = -(-prbs // MAX_GROUP_PRBS) * words.descriptor_beats * words.beat_bytes
    return prbs * SYMBOLS_PER_SLOT * config.cluster_antennas * words.prb_bytes + descriptors


def message_beats(config: GramConfig, group: Any) -> int:
    segments = Words(config).segments
    return _for_all_blocks(group, lambda vectors: segments.head_beats + vectors * segments.vector_beats)


def loading_clocks(config: GramConfig, group: Any) -> int:
    samples = int(group["symbols"]) * config.cluster_antennas // config.port_antennas * int(group["prbs"])
    return ReceiverWords(config).descriptor_beats + samples + 2 * Intake.LATENCY


def fitting_clocks(config: GramConfig, group: Any) -> int:
    pilots = _pilots(group) * int(group["pilot_symbol_count"]) * int(group["cdm_groups"])
    terms = int(group["probes"]) * _pilots(group) // 2 + pilots * config.terms * COVERS
    return terms * config.groups + Fitter.latency(config) + 1


def metering_clocks(config: GramConfig, group: Any) -> int:
    sizes = [int(group["set_size"])] if config.interference_columns else []
    if ReceiverWords(config).tried:
        sizes.append(int(group["clear_probes"]) + config.terms * int(group["tried"]))
    # When the last matrix was made, and for each kind when its matrices were done.
    made, ends = 1, [[0] * MATRICES for _ in sizes]
    for size, done in list(zip(sizes, ends, strict=True)) * int(group["sets"] if sizes else 0):
        made = max(made, done[-MATRICES]) + 1 + size * (size + 1) // 2 * config.groups
        loaded = made + Meter.latency(config) + Pivots.loading_clocks(size)
        done.append(max(loaded, done[-1]) + Pivots.clocks(config, size) + 1 + (config.terms - 1) * Tally.LATENCY)
    fits = COVERS * int(group["cdm_groups"]) * config.terms
    energies = [int(group["probes"]), *[_pilots(group)] * fits]
    made += sum(max(rows * config.groups + Meter.latency(config) + 2, Tally.LATENCY) for rows in energies)
    # Energies and pivots may each have to wait for the other's turn in the tally.
    return max([made, *(done[-1] for done in ends)]) + (1 + config.terms * len(sizes)) * Tally.LATENCY


def filtering_clocks(config: GramConfig, group: Any) -> int:
    chunks, rows = -(-_pilots(group) // (2 * config.filter_lanes)), group["port_layers"].reshape(-1, COVERS).any(axis=1)
    of_row = 2 * chunks * Filter.period(config) * PRB_SUBCARRIERS * int(group["prbs"]) + Filter.latency(config)
    return int(rows.sum()) * of_row + COVERS * int(group["cdm_groups"]) * ROW_CHOICE_CLOCKS


def residual_clocks(config: GramConfig, group: Any) -> list[int]:
    """For each run of subcarriers."""
    size, symbols, prbs = config.interference_columns, int(group["pilot_symbol_count"]), int(group["prbs"])
    nearest, clocks = nearest_pilots(PATTERNS[int(group["dmrs_type"])], int(group["cdm_groups"]), prbs), []
    for run, own in enumerate(nearest[: -(-int(group["subcarriers"]) // RUN)]):
        needed, middle = -(-size // symbols), RUN * run + (RUN - 1) / 2
        tried = 2 * PRB_SUBCARRIERS * prbs + 1 if needed > len(own) else int(2 * abs(own[needed - 1] - middle)) + 1
        clocks.append((size * config.groups * COVERS * config.terms + tried * SEEKING_CLOCKS) * (size > 0))
    return clocks


def sending_clocks(config: GramConfig, group: Any) -> int:
    """Of the columns, at the correlators' pace."""

    def of_block(vectors: int) -> float:
        # Its report takes a clock.
        sent = (config.terms * config.users + vectors) * config.groups + 1
        return max(sent, irc_drift.correlating_clocks(config, vectors, sharing=math.inf))

    # A run's columns take their beats, and their pilots as many of the vectors' reads.
    of_columns = config.interference_columns * config.groups * max(2, config.tiles)
    subcarriers, of_subcarrier = int(group["subcarriers"]), sum(map(of_block, _block_lengths(group)))
    runs = [min(RUN, subcarriers - first) * of_subcarrier + of_columns for first in range(0, subcarriers, RUN)]
    first, *others = residual_clocks(config, group)
    return math.ceil(first + Residuals.latency(config) + sum(map(max, runs, [*others, 0])) + Columns.LATENCY)


def rejecting_clocks(config: GramConfig, group: Any) -> int:
    return _for_all_blocks(group, partial(irc_drift.rejecting_clocks, config))


def linking_clocks(config: GramConfig, group: Any) -> int:
    return message_beats(config, group) + _for_all_blocks(group, lambda _: timing.ANNOUNCING_CLOCKS)


def core_clocks(config: GramConfig, group: Any) -> int:
    return _for_all_blocks(group, partial(timing.core_clocks, config))


def shared_clocks(config: GramConfig, group: Any) -> int:
    """Of what comes after a DU's pipelines: the links, any joint rejection, and the cores."""
    rejecting = rejecting_clocks(config, group) * config.rejects_jointly
    return max(linking_clocks(config, group), rejecting, core_clocks(config, group))


def detecting_clocks(config: GramConfig, group: Any) -> int:
    """Of all its blocks. The slowest of the DU, the links, the rejection and the cores sets their pace."""
    return max(sending_clocks(config, group), rejecting_clocks(config, group), shared_clocks(config, group))


def estimating_clocks(config: GramConfig, group: Any) -> list[int]:
    """Of the fitter, the meter with the judge, and the filter."""
    stages = (
        fitting_clocks(config, group),
        metering_clocks(config, group) + Judge.LATENCY + 2,
        filtering_clocks(config, group),
    )
    return [clocks + HANDING_CLOCKS for clocks in stages]


def group_clocks(config: GramConfig, group: Any) -> int:
    """From one group to the next, in a row of its like: the slowest stage, unless the banks of samples run out."""
    stages = loading_clocks(config, group), *estimating_clocks(config, group), detecting_clocks(config, group)
    of_pipeline = max(*stages, -(-sum(stages) // BANKS))
    return max(-(-of_pipeline // config.pipelines), stages[0], shared_clocks(config, group))


def latency(config: GramConfig, group: Any) -> int:
    """From a lone group's last sample to its first result."""
    vectors, first_run = int(group["block_length"]), residual_clocks(config, group)[0] + Residuals.latency(config)
    # A block is rejected once the next one's head shows.
    blocks = 2 * irc_drift.correlating_clocks(config, vectors) + irc_drift.rejecting_latency(config, vectors)
    blocks -= irc_drift.rejecting_latency(config, 1)
    blocks += (Queue.LATENCY + 2 * RegisterSlice.LATENCY) * (config.pipelines > 1)
    return int(Intake.LATENCY + sum(estimating_clocks(config, group)) + first_run + blocks) + timing.latency(config)


def clocks_an_element(config: GramConfig) -> float:
    return group_clocks(config, usual_group(config)) / ELEMENTS


def stream_bits(config: GramConfig) -> dict[str, float]:
    """TDATA for each resource element, with pilots on one double symbol, which leaves the most data."""
    group, words = usual_group(config, dmrs_symbols=[2, 3]), Words(config)
    bits = {
        "samples into each DU": 8 * slot_bytes(config, MAX_GROUP_PRBS),
        "each link": words.message(config.hops).bits * message_beats(config, group),
        "results": words.result_bits * config.tiles * _for_all_blocks(group, lambda vectors: vectors),
    }
    return {name: count / ELEMENTS for name, count in bits.items()}


def link_bits(config: GramConfig) -> float:
    """The same with TUSER and TLAST."""
    words = Words(config)
    return stream_bits(config)["each link"] * (1 + (words.link_user.size + 1) / words.message(config.hops).bits)


def patience(config: GramConfig) -> int:
    """Clocks in which a working receiver moves some beat. No group takes four times as long to start as the usual."""
    return 4 * latency(config, usual_group(config))


def du_figures(config: GramConfig) -> DuFigures:
    group, lanes = usual_group(config), config.antenna_lanes
    multipliers = sum(block.array(config).multipliers for block in (Fitter, Meter, Filter)) + 2 * lanes * (
        config.terms - 1
    )
    if config.interference_columns:
        words = ReceiverWords(config)
        multipliers += 2 * lanes + (1 + (words.tried > 0)) * Eliminator.multipliers(min(PIVOT_LANES, words.set_size))
    whole = Intake.LATENCY + sum(estimating_clocks(config, group)) + residual_clocks(config, group)[0]
    whole += irc_drift.du_latency(config, int(group["block_length"]))
    multipliers += irc_drift.du_figures(config).multipliers
    return DuFigures(group_clocks(config, group), whole, config.pipelines * multipliers)


def _pilots(group: Any) -> int:
    return PATTERNS[int(group["dmrs_type"])].pilots_per_prb * int(group["prbs"])


def _for_all_blocks(group: Any, of_block: Callable[[int], float]) -> int:
    return math.ceil(int(group["subcarriers"]) * sum(map(of_block, _block_lengths(group))))


def _block_lengths(group: Any) -> list[int]:
    """Of one subcarrier."""
    whole, rest = divmod(int(group["data_symbol_count"]), int(group["block_length"]))
    return [int(group["block_length"])] * whole + [rest] * (rest > 0)
