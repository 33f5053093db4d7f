"""The whole detector's latency and rate, as formulas. The ``latency`` bench holds the Verilog to them."""

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.packets import head_columns
from nagmimo.gram.link.words import Words
from nagmimo_hw.engine import DuFigures, Limit
from nagmimo_hw.flow.queue import RegisterSlice
from nagmimo_hw.gram.cu.reception import Reception
from nagmimo_hw.gram.cu.timing import Timing
from nagmimo_hw.gram.cu.unit import CentralUnit
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.du.unit import DistributedUnit
from nagmimo_hw.gram.irc_drift import timing as irc_drift
from nagmimo_hw.gram.network.junction import Junction

_CROSSING_CLOCKS = 3
#: The aligner of each hop spends so many clocks on a head.
ANNOUNCING_CLOCKS = 3


def latency(config: GramConfig) -> int:
    """From the last sample of a lone block's H to the last beat of its first result, if its first vector follows.

    With interference columns or a slope it is an upper limit, for a block of one vector.
    """
    arrivals = 0 if config.is_numbered else config.hops - 1
    in_chain = config.hops * Junction.LATENCY * (config.hops > 1) + arrivals * RegisterSlice.LATENCY
    rejecting = (irc_drift.rejecting_latency(config, 1) + Words(config).segments.head_beats) * config.rejects_jointly
    return channel_latency(config) + in_chain + rejecting + CentralUnit.latency(config) + between_boards(config)


def channel_latency(config: GramConfig) -> int:
    """Of a DU, from a head's last sample to its message's last beat."""
    return DistributedUnit.latency(config, of_channel=True) if config.is_plain else irc_drift.du_latency(config)


def du_figures(config: GramConfig) -> DuFigures:
    return DistributedUnit.figures(config) if config.is_plain else irc_drift.du_figures(config)


def between_boards(config: GramConfig) -> int:
    """About what separate boards with like clocks add to it. Each hop holds a Gram matrix until it is whole."""
    hop = _CROSSING_CLOCKS + Reception.LATENCY + Words(config).segments.head_beats - 1
    return config.is_numbered * config.hops * hop


def du_limits(config: GramConfig, vectors: int) -> dict[Limit, float]:
    """The clocks for a block that each part takes, up to the CU."""
    longer, segments = "a longer --coherence", Words(config).segments
    on_link = segments.head_beats + vectors * segments.vector_beats + ANNOUNCING_CLOCKS * config.is_numbered
    working, loading = Correlator.working_clocks(config, vectors), Correlator.channel_clocks(config)
    return {
        Limit("each DU's port for samples", longer if config.groups == 1 else "more --clusters"): (
            head_columns(config) + vectors
        )
        * config.groups,
        Limit("the links", longer): on_link,
        Limit("each DU's multipliers", longer): working
        if config.is_plain
        else irc_drift.correlating_clocks(config, vectors),
        Limit("the loading of each channel into a DU", longer): loading,
    }


def limits(config: GramConfig, coherence: int) -> dict[Limit, float]:
    """The same for a vector, and for all parts."""
    clocks = du_limits(config, coherence) | {
        Limit("the rejector", "fewer --interference-columns"): irc_drift.rejecting_clocks(config, coherence),
        Limit("the CU's cores", "fewer --users"): working_clocks(config, coherence),
        Limit("the room in the CU's cores", "fewer --users"): coherence * _holding_clocks(config, coherence),
    }
    return {limit: count / coherence for limit, count in clocks.items()}


def clocks_for_block(config: GramConfig, vectors: int) -> float:
    """In steady state, given enough contexts and channel slots: that of the slowest part."""
    in_cu = irc_drift.rejecting_clocks(config, vectors), working_clocks(config, vectors)
    return max(*du_limits(config, vectors).values(), *in_cu)


def core_clocks(config: GramConfig, vectors: int) -> float:
    """For a block in the cores alone, with the contexts and channel slots that they have."""
    return max(working_clocks(config, vectors), vectors * _holding_clocks(config, vectors))


def clocks_a_vector(config: GramConfig, coherence: int) -> float:
    """The same for one vector, and slower if a core cannot hold enough. That part is an estimate."""
    return max(clocks_for_block(config, coherence) / coherence, _holding_clocks(config, coherence))


def has_room(config: GramConfig, coherence: int) -> bool:
    """Whether the cores hold enough vectors and blocks to keep to :func:`clocks_for_block`."""
    return clocks_a_vector(config, coherence) == clocks_for_block(config, coherence) / coherence


def stream_bits(config: GramConfig, coherence: int) -> dict[str, float]:
    words = Words(config)
    return {
        "samples into each DU": words.port_bits * config.groups * (head_columns(config) / coherence + 1),
        "each link": words.message(config.hops).bits * _link_beats(config, coherence),
        "results": words.result_bits * config.tiles,
    }


def link_bits(config: GramConfig, coherence: int) -> float:
    words = Words(config)
    return (words.message(config.hops).bits + words.link_user.size + 1) * _link_beats(config, coherence)


def _link_beats(config: GramConfig, coherence: int) -> float:
    segments = Words(config).segments
    return segments.head_beats / coherence + segments.vector_beats


def working_clocks(config: GramConfig, vectors: int) -> float:
    """Of the cores, for a block."""
    return config.users * max((config.users + 1) / config.factorisers, vectors) / config.cores


def _holding_clocks(config: GramConfig, coherence: int) -> float:
    """For a vector, as limited by how many the cores can hold."""
    # A block that overflows a core keeps the next core waiting.
    overflow = config.users * max(0, coherence - config.contexts) / coherence * (config.cores > 1)
    held = min(config.contexts, config.channel_slots * coherence) * config.cores
    return max(stay(config, coherence) / held, overflow)


def stay(config: GramConfig, coherence: int) -> float:
    """The clocks for which a core holds a vector, which waits for its block and for the vectors before it."""
    timing = Timing(config)
    return timing.block + timing.vector + config.users * min(coherence, config.users + 1)
