"""The Gram engine's RTL, as ``cosim``, ``detect_rtl`` and ``synth`` see it."""

import numpy as np

from nagmimo import InputError
from nagmimo.frames import Chunk, Frames
from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.detection import as_taken
from nagmimo.gram.algorithm.sums import sums_at_cu
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.engine import ENGINE, gain_of
from nagmimo.gram.link.irc_drift import blocks_of
from nagmimo.gram.link.words import TIMES
from nagmimo_hw.gram import timing
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.packaging.size import export_seconds
from nagmimo_sim.benches.job import CLOSED_LOOP, DMA_BENCHES, TRAFFIC
from nagmimo_sim.engine import Detected, DetectorTiming, Simulation
from nagmimo_sim.gram.awkward import awkward_traffic
from nagmimo_sim.gram.harness import run_harness, silicon_of

_SHARED = ("latency", *TRAFFIC, "volume", "malformed", "reset")
#: The rate is measured while a core's blocks in hand are replaced this often, after as long to settle.
_TURNOVERS, _FEWEST_BLOCKS = 4, 6


def _benches(config: GramConfig) -> dict[str, tuple[str, ...]]:
    """Between unrelated clocks there is no exact latency, and a fault at one DU drops no block."""
    shared = (*TRAFFIC, "volume", "lost_du", "reset") if config.separate_boards else _SHARED
    of_detector = "registers", *shared, "settings", "outliers", "out_of_range", CLOSED_LOOP
    return {"du": (*_SHARED, CLOSED_LOOP), "detector": of_detector, "dma": DMA_BENCHES}


def _detect(config: GramConfig, chunk: Chunk, seed: int, first_frame: int) -> Detected:
    blocks = blocks_of(config, chunk, first_frame % 2**32)
    run, arithmetic = run_harness(blocks, seed), FixedArithmetic(config.signal_formats)
    # The hardware does not report its scale, so that alone comes from the model.
    if not config.is_plain:
        total, _ = sums_at_cu(config, arithmetic, as_taken(config, chunk))
        return Detected(run.bits, run.llrs, gain_of(total["gram"].exponent[:, 0, 0]), {})
    grams, _ = du.messages(arithmetic, *du.own_parts(config, chunk, blocks.starts[:-1]))
    gain = gain_of(du.total(arithmetic, "gram", grams).exponent[:, 0, 0]).repeat(np.diff(blocks.starts))
    return Detected(run.bits, run.llrs, gain, {})


def measure_timing(config: GramConfig, soft: bool = True, coherence: int | None = None) -> DetectorTiming:
    """The latency counts from the last sample of H. The clocks do not depend on the samples' values."""
    coherence = coherence or ENGINE.costs.usual_coherence
    if config.drift_rounds and coherence > TIMES:
        raise InputError(f"With drift_rounds, a block on the ports has at most {TIMES} times. Lower the coherence.")
    in_hand = min(config.channel_slots, -(-config.contexts // coherence))
    random, count = np.random.default_rng(0), max(_FEWEST_BLOCKS, _TURNOVERS * in_hand) * config.cores
    alone = run_harness(awkward_traffic(config, random, [1]), 0)
    finished = run_harness(awkward_traffic(config, random, [coherence] * 3 * count), 0).finished[:: count * coherence]
    cycles = float(finished[2] - finished[1]) / (count * coherence)
    busy = Correlator.working_clocks(config, coherence) / coherence / cycles
    return DetectorTiming(int(alone.finished[0] - alone.loaded[0]), cycles, busy, busy, coherence)


def _harness_seconds(config: GramConfig, frames: int, soft: bool = True) -> float:
    size = config.clusters * config.antenna_lanes * config.user_lanes + 4 * config.cores * config.users * (
        config.samplers + 4
    )
    return 4 * export_seconds(config, "detector") + frames * timing.clocks_for_block(config, 4) / 4 * size * 5e-8


SIMULATION: Simulation[GramConfig] = Simulation(
    benches=_benches,
    runner="nagmimo_sim.gram.benches.runner:run",
    wrapper=None,
    silicon=silicon_of,
    check=Frames.check_finite,
    detect=_detect,
    timing=measure_timing,
    harness_seconds=_harness_seconds,
    cosim_seconds=lambda config, top, frames: (
        4 * export_seconds(config, "detector" if top == "dma" else top) + 0.02 * frames
    ),
)
