"""The receiver's RTL, as ``cosim`` and ``synth`` see it."""

from typing import Any, NoReturn

import numpy as np

from nagmimo import InputError
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.reception import RUN
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_PRBS
from nagmimo.nr.transmitter import random_code_words, shared_slot
from nagmimo.receiver.link.words import SUBCARRIERS, ReceiverWords
from nagmimo_hw.gram.irc_drift.timing import correlating_clocks
from nagmimo_hw.packaging.size import export_seconds
from nagmimo_hw.receiver import timing
from nagmimo_sim.benches.job import CLOSED_LOOP, DMA_BENCHES, TRAFFIC
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.engine import DetectorTiming, Simulation
from nagmimo_sim.gram.harness import silicon_of
from nagmimo_sim.receiver.awkward import usual_groups
from nagmimo_sim.receiver.harness import run_harness, steady_groups
from nagmimo_sim.slots.cell import send

_ELEMENTS_A_PRB = SYMBOLS_PER_SLOT * PRB_SUBCARRIERS
_SHARED = *TRAFFIC, "malformed", "reset", CLOSED_LOOP


def measure_timing(config: GramConfig, soft: bool = True, coherence: int | None = None) -> DetectorTiming:
    """Of groups of four PRBs with every user present. A *vector* is a resource element of the grid, pilots included."""
    if coherence is not None:
        raise InputError("A receiver's slot says which vectors share a channel. Leave out the coherence.")
    groups = usual_groups(config, steady_groups(config))
    latency, interval = run_harness(groups, 0).timing(groups[0].results)
    vectors = int(groups[0].for_du["data_symbol_count"])
    busy = SUBCARRIERS * correlating_clocks(config, vectors, RUN) / interval / config.pipelines
    return DetectorTiming(latency, interval / timing.ELEMENTS, busy, busy)


def _stimulus(config: GramConfig, channel: Channel, snr_db: float, seed: int, frames: int) -> dict[str, Any]:
    """One slot of at least that many resource elements."""
    random, prbs = np.random.default_rng(seed), min(MAX_PRBS, -(-frames // _ELEMENTS_A_PRB))
    orders = np.resize(channel.mix or [config.qam], ReceiverWords(config).layers).tolist()
    slot = channel.slot or shared_slot(orders, prbs)
    [drawn] = send([slot], [words := random_code_words(slot, random)], config, channel, random)
    return {"slot": slot.model_dump_json(exclude_none=True), "grid": drawn.at(snr_db), "bits": np.concatenate(words)}


def _takes_no_channel(*_: Any) -> NoReturn:
    raise InputError("A receiver's hardware takes a slot's grid, and no H. Call receive_rtl, or set receiver = false.")


def _seconds(config: GramConfig, elements: int, clocks_a_second: float) -> float:
    clocks = timing.du_figures(config).interval * elements / timing.ELEMENTS
    size = config.clusters * config.pipelines * config.antenna_lanes * config.user_lanes
    size += config.cores * config.users * config.samplers
    return 3 * export_seconds(config, "detector") + clocks * (1 + size / 30) / clocks_a_second


SIMULATION: Simulation[GramConfig] = Simulation(
    benches=lambda config: {"du": _SHARED, "detector": ("registers", *_SHARED), "dma": DMA_BENCHES},
    runner="nagmimo_sim.receiver.benches:run",
    wrapper=None,
    silicon=silicon_of,
    check=_takes_no_channel,
    detect=_takes_no_channel,
    timing=measure_timing,
    harness_seconds=lambda config, elements, soft: _seconds(config, elements, 1e5),
    cosim_seconds=lambda config, top, elements: _seconds(config, elements, 1e4),
    stimulus=_stimulus,
)
