"""The Gram engine's whole detector under Verilator, driven by the compiled harness."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo import Config, detect
from nagmimo.frames import Frames
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.irc_drift import blocks_of
from nagmimo.gram.link.packets import Blocks, head_columns, unpack_results
from nagmimo_hw.gram import timing
from nagmimo_sim.simulator.program import Beats, program_for, run_program
from nagmimo_sim.simulator.toolchain import SimulationError


@dataclass(frozen=True)
class Run:
    bits: NDArray[np.uint8]
    llrs: NDArray[np.float64]
    loaded: NDArray[np.uint64]  #: the cycle in which cluster 0 took each packet's last beat
    finished: NDArray[np.uint64]  #: the cycle of each result's last beat
    clocks: int  #: from the first sample to the last result


def silicon_of(config: GramConfig) -> GramConfig:
    """The same hardware with fixed reset values, so that all run-time settings share one build."""
    return GramConfig(**{name: value for name, value in config.to_dict().items() if name not in register_map.RUN_TIME})


def patience(config: GramConfig) -> int:
    """Cycles within which a working detector gives its next result, even if its streams mostly pause."""
    return 20 * timing.latency(config)


def run_harness(blocks: Blocks, seed: int, pause_percent: int = 0) -> Run:
    """``pause_percent`` is how often each input is idle and the output stalled."""
    config, lengths, silicon = blocks.config, np.diff(blocks.starts), silicon_of(blocks.config)
    limits = lengths.sum() * config.tiles, pause_percent, patience(config)
    settings = register_map.settings(config, seed)
    run = run_program(
        program_for(silicon), silicon, settings, descriptor_beats(blocks), partial(sample_beats, blocks), limits
    )
    beats = run.results.reshape(-1, config.tiles)
    is_first_byte = np.arange(beats["user"].shape[-1]) == 0
    expected = {
        "id": blocks.descriptors["tag"].repeat(lengths)[:, None],
        "user": np.isin(np.arange(1, len(beats) + 1), blocks.starts)[:, None, None] * is_first_byte,
        "last": np.arange(config.tiles) == config.tiles - 1,
    }
    if any((beats[name] != values).any() for name, values in expected.items()) or run.registers["framing_errors"]:
        raise SimulationError("The detector's results were out of order, of the wrong length, or without some DU.")
    finished = beats["cycle"][:, -1]
    clocks = int(finished[-1] - run.loaded[0]) + head_columns(config) * config.groups
    return Run(*unpack_results(config, beats["data"]), run.loaded, finished, clocks)


def stream(H: ArrayLike, y: ArrayLike, config: Config, seed: int, noise_var: ArrayLike, qam: ArrayLike) -> Run:
    """As ``detect_rtl``, but in one unbroken run, so that its clocks count."""
    assert isinstance(config, GramConfig)
    frames = Frames(H, y, config, None, noise_var, qam)
    frames.check_finite(chunk := frames.chunk(0, frames.count))
    return run_harness(blocks_of(config, chunk, 0), seed)


def model_llrs(blocks: Blocks, block: int, seed: int, compiled: bool = False, lacks: int = 0) -> NDArray:
    """What the model makes of all that the hardware is told about a block."""
    path: Literal["kernel", "numpy"] = "kernel" if compiled else "numpy"
    given = blocks.arguments(block, lacks)
    return np.asarray(detect(**given, config=blocks.config, seed=seed, in_passes=False, backend=path, threads=1).llrs)


def descriptor_beats(blocks: Blocks) -> Beats:
    return Beats(blocks.descriptors.view(np.uint8).reshape(len(blocks), -1))


def sample_beats(blocks: Blocks, unit: int) -> Beats:
    columns, users = zip(*(blocks.sample_beats(block, unit) for block in range(len(blocks))), strict=True)
    data, groups = np.concatenate(columns), blocks.config.groups
    ends_packet = np.concatenate([np.arange(len(one)) >= head_columns(blocks.config) - 1 for one in columns])
    last = ends_packet[:, None] & (np.arange(groups) == groups - 1)
    return Beats(data.reshape(-1, data.shape[-1]), last.ravel(), np.concatenate(users).repeat(groups))
