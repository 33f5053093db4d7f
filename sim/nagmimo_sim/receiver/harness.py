"""The whole receiver under Verilator, driven by the compiled harness."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.packets import Packet, words_of
from nagmimo.receiver.link.groups import Group
from nagmimo.receiver.link.results import Results
from nagmimo_hw.receiver import timing
from nagmimo_hw.receiver.records import BANKS
from nagmimo_sim.gram.harness import silicon_of
from nagmimo_sim.simulator.program import Beats, Event, program_for, run_program
from nagmimo_sim.simulator.toolchain import SimulationError


def steady_groups(config: GramConfig) -> int:
    """The first groups find the DUs' banks empty. It takes a whole round after those to see the rate."""
    return 2 * BANKS * config.pipelines


class Traffic(NamedTuple):
    idle_percent: int = 0  #: how often each input pauses
    stall_percent: int = 0  #: how often the output does
    stall_clocks: int = 0  #: it also stands still for so many clocks, and then runs for half as many


class Run(NamedTuple):
    beats: NDArray[np.void]  #: (results, tiles) of ``data``, ``id``, ``last``, ``user`` and ``cycle``
    loaded: NDArray[np.uint64]  #: the cycle in which DU 0 took each packet's last beat
    registers: dict[str, int]

    @property
    def results(self) -> Results:
        return Results(self.beats["data"], self.beats["user"][:, -1])

    def timing(self, results: int) -> tuple[int, float]:
        """Of groups with so many results each: the first one's latency, and the mean interval in the second half."""
        starts = self.beats["cycle"][::results, -1].astype(int)
        half = len(starts) // 2
        return int(starts[0]) - int(self.loaded[1]), int(starts[-1] - starts[-1 - half]) / half

    def packets(self) -> list[Packet]:
        return [Packet(words_of(one["data"]), words_of(one["user"]), int(one["id"][-1])) for one in self.beats]


def run_harness(
    groups: Sequence[Group],
    seed: int,
    traffic: Traffic = Traffic(),  # noqa: B008
    samples: Sequence[Beats] | None = None,
    events: Sequence[Event] = (),
    is_faulty: bool = False,
    program: Path | None = None,
) -> Run:
    """With other ``samples`` for the DUs, or if it ``is_faulty`` otherwise, it runs until nothing more comes."""
    config, silicon = groups[0].config, silicon_of(groups[0].config)
    is_faulty, patience = is_faulty or samples is not None, timing.patience(config) + traffic.stall_clocks
    count = 0 if is_faulty else sum(group.results for group in groups) * config.tiles
    limits = count, traffic.idle_percent, patience * (1 + 2 * config.separate_boards), *traffic[1:]
    descriptors = Beats(np.array([np.frombuffer(group.for_cu.tobytes(), np.uint8) for group in groups]))
    of_unit = partial(sample_beats, groups) if samples is None else samples.__getitem__
    run = run_program(
        program or program_for(silicon),
        silicon,
        register_map.settings(config, seed),
        descriptors,
        of_unit,
        limits,
        events,
    )
    if not is_faulty and any(run.registers[name] for name in ("framing_errors", "partial_frames")):
        raise SimulationError("The receiver dropped a group, or went on without some DU.")
    return Run(run.results.reshape(-1, config.tiles), run.loaded, run.registers)


def sample_beats(groups: Sequence[Group], unit: int) -> Beats:
    return as_beats([packet for group in groups for packet in group.beats(unit)])


def as_beats(packets: Sequence[tuple[NDArray[np.uint8], int]]) -> Beats:
    """Each packet is its TDATA and its TUSER."""
    lengths = [len(data) for data, _ in packets]
    last = np.isin(np.arange(1, sum(lengths) + 1), np.cumsum(lengths))
    return Beats(np.concatenate([data for data, _ in packets]), last, np.repeat([user for _, user in packets], lengths))
