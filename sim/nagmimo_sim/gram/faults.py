"""Runs a detector of separate boards through faults, and holds every result to the model's."""

import itertools
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.packets import head_columns, unpack_results
from nagmimo.gram.link.words import Words
from nagmimo_hw.gram import timing
from nagmimo_hw.gram.connections import end_of_link
from nagmimo_hw.gram.du.unit import DistributedUnit
from nagmimo_hw.gram.network.crc import protected_beat
from nagmimo_hw.packaging.assembly import board_of
from nagmimo_hw.packaging.verilog import to_verilog
from nagmimo_sim.gram.awkward import awkward_traffic
from nagmimo_sim.gram.harness import descriptor_beats, model_llrs, sample_beats
from nagmimo_sim.simulator.build import DESIGN_FILE
from nagmimo_sim.simulator.program import TICKS_A_CLOCK, Beats, Event, Happening, Recording, compiled, run_program
from nagmimo_sim.simulator.stand_ins import payload_pins

OF_A_DU = "stopped", "reset", "late", "silent"
OF_A_LINK = "dropped", "repeated", "flipped"
KINDS = (*OF_A_DU, *OF_A_LINK, "CU reset")
#: Faults begin within the first blocks, and the last ones must be whole again.
_BLOCKS, _FIRST_BLOCKS, _LAST_BLOCKS = 48, 10, 4


class Fault(NamedTuple):
    kind: str
    unit: int


@dataclass
class Episode:
    """One run. Each radio's blocks are due at a steady pace, as they would be on the air."""

    faults: list[Fault]
    clocks_are_alike: bool
    events: list[Event] = field(default_factory=list)
    due: NDArray = field(default_factory=lambda: np.empty(0))  #: (DUs, blocks), and negative for a block never sent


class Campaign:
    """``config`` has separate boards, and a timeout that is longer than three times a DU's latency."""

    def __init__(self, config: GramConfig, seed: int) -> None:
        self._config, random = config, np.random.default_rng(seed)
        self._blocks = awkward_traffic(config, random, random.integers(1, 7, _BLOCKS).tolist())
        self._blocks.descriptors["tag"] = np.arange(_BLOCKS)
        self._blocks.descriptors["number"] = (np.arange(_BLOCKS) - _FIRST_BLOCKS // 2) % 2**32
        self._lengths = np.diff(self._blocks.starts)
        self._samples = [sample_beats(self._blocks, unit) for unit in range(config.clusters)]
        self._model = cache(lambda block, lacks: model_llrs(self._blocks, block, 0, True, lacks))
        self._pace = max(4 * (config.users + 6) * config.groups * config.tiles, config.hops * config.timeout // 4)
        link = Path(__file__).with_name("faulty_link.v")
        design = to_verilog(config, "detector", self._faulty_wire)
        self._program = compiled(config, {DESIGN_FILE: design, link.name: link.read_text()})

    def run(self, seed: int, faults: int = 1) -> Counter[str]:
        """Counts what came of this many faults. ``wrong``, ``unrecovered``, ``spread`` and ``miscounted`` are failures.

        A hang raises :class:`SimulationError`.
        """
        config, random = self._config, np.random.default_rng(seed)
        chosen = [
            Fault(KINDS[(seed + 3 * n) % len(KINDS)], int(random.integers(config.clusters))) for n in range(faults)
        ]
        episode = self._episode(random, chosen)
        patience = 3 * (config.hops + 3) * config.timeout + 3 * timing.latency(config)
        limits = 0, int(random.choice([0, 0, 10])), patience
        beats = descriptor_beats(self._blocks)._replace(due=np.arange(_BLOCKS) * self._pace * TICKS_A_CLOCK)
        settings = register_map.settings(config)
        run = run_program(
            self._program, config, settings, beats, lambda unit: self._radio(episode, unit), limits, episode.events
        )
        return self._judge(episode, run) + Counter(fault.kind for fault in chosen)

    def _episode(self, random: np.random.Generator, faults: list[Fault]) -> Episode:
        config, episode = self._config, Episode(faults, clocks_are_alike=bool(random.integers(2)))
        # No two clocks are more than three times apart.
        spread = 1.1 if episode.clocks_are_alike else 3
        periods = TICKS_A_CLOCK * spread ** (
            random.choice(np.r_[0, 1, random.random(2)], config.clusters) - random.integers(2)
        )
        for board, period in enumerate(periods.astype(int).tolist(), start=1):
            episode.events.append(Event(Happening.PERIOD, board, period, int(random.integers(period))))
        for board in range(1 + config.clusters):
            episode.events.append(Event(Happening.RESET, board, 0, int(random.integers(1, 40)) * TICKS_A_CLOCK))
        episode.due = np.tile(np.arange(_BLOCKS) * self._pace * TICKS_A_CLOCK, (config.clusters, 1))
        for fault in faults:
            (self._break_link if fault.kind in OF_A_LINK else self._break_board)(episode, random, fault)
        return episode

    def _break_board(self, episode: Episode, random: np.random.Generator, fault: Fault) -> None:
        """Mostly while a block is passing, for anything from one clock to several timeouts."""
        config, block = self._config, int(random.integers(1, _FIRST_BLOCKS))
        passing = 2 * DistributedUnit.latency(config, of_channel=True)
        start = (block * self._pace + int(random.integers(passing))) * TICKS_A_CLOCK
        clocks = random.choice(
            np.r_[3, random.integers(3, passing), random.integers(config.hops * 3 * config.timeout, size=2)]
        )
        end, due = start + (3 + int(clocks)) * TICKS_A_CLOCK, episode.due[fault.unit]
        is_hit = (due >= block * self._pace * TICKS_A_CLOCK) & (due < end)
        if fault.kind in ("late", "silent"):
            due[is_hit] = end if fault.kind == "late" else -1
        else:
            what = Happening.STOP if fault.kind == "stopped" else Happening.RESET
            episode.events.append(Event(what, 0 if fault.kind == "CU reset" else 1 + fault.unit, start, end))

    def _break_link(self, episode: Episode, random: np.random.Generator, fault: Fault) -> None:
        config = self._config
        beats = _FIRST_BLOCKS * Words(config).gram_beats + self._lengths[:_FIRST_BLOCKS].sum() * config.tiles
        first, count = int(random.integers(beats)), int(random.choice([1, 1, 1, 2, config.tiles, 9]))
        for beat in range(first, first + count):
            pattern = int(random.choice([1, 2 * int(random.integers(1 << 14)) + 1]))
            flip = 1 | int(random.integers(protected_beat(config, config.hops).size)) << 2 | pattern << 16
            action = {"dropped": 0, "repeated": 2, "flipped": flip}[fault.kind]
            episode.events.append(Event(Happening.LINK_FAULT, fault.unit, beat, action))

    def _radio(self, episode: Episode, unit: int) -> Beats:
        due = episode.due[unit].repeat((head_columns(self._config) + self._lengths) * self._config.groups)
        return Beats(*(np.asarray(one)[due >= 0] for one in self._samples[unit]._replace(due=due)))

    def _judge(self, episode: Episode, run: Recording) -> Counter[str]:
        found, lacked, whole = Counter[str](), 0, set()
        for block, packets in itertools.groupby(self._packets(run.results), key=lambda beats: int(beats["id"][0])):
            earlier = 0
            for place, beats in enumerate(packets):
                user = int.from_bytes(beats["user"][0].tobytes(), "little")
                ends, lacks = (Words(self._config).result_user.unpack(user, name) for name in ("ends_block", "lacks"))
                bits, llrs = unpack_results(self._config, beats["data"][None])
                model = self._model(block, lacks)[place : place + 1]
                is_right = np.array_equal(llrs, model) and np.array_equal(
                    bits, self._config.convention.sign * model > 0
                )
                found.update(
                    results=1, partial=lacks > 0, wrong=not is_right or ends != (place + 1 == self._lengths[block])
                )
                found["in mid-block"] += place > 0 and lacks != earlier
                earlier, lacked = lacks, lacked | lacks
                whole |= {block} if ends and not lacks else set()
        found["lost"] = int(self._lengths.sum()) - found["results"]
        found["unrecovered"] = not whole >= set(range(_BLOCKS - _LAST_BLOCKS, _BLOCKS))
        found["spread"], found["miscounted"] = (
            self._spreads(episode, lacked, found),
            self._miscounts(episode, run, found),
        )
        return found

    def _packets(self, beats: NDArray) -> list[NDArray]:
        """A reset of the CU may cut one short, and the next one then starts with another tag."""
        ends = beats["last"] | np.append(beats["id"][1:] != beats["id"][:-1], True)
        return [packet for packet in np.split(beats, np.flatnonzero(ends)[:-1] + 1) if packet["last"][-1:].any()]

    def _spreads(self, episode: Episode, lacked: int, found: Counter[str]) -> bool:
        """A star loses only the DUs at fault. A chain loses those before a broken link or board too.

        A repeated beat costs nothing.
        """
        config = self._config
        if any(fault.kind == "CU reset" for fault in episode.faults) or (
            config.hops > 1 and not episode.clocks_are_alike
        ):
            return False
        allowed = 0
        for kind, unit in (fault for fault in episode.faults if fault.kind != "repeated"):
            allowed |= (2 << unit) - 1 if config.hops > 1 and kind not in ("late", "silent") else 1 << unit
        return bool(lacked & ~allowed) or (found["lost"] > 0 and allowed != (1 << config.clusters) - 1)

    def _miscounts(self, episode: Episode, run: Recording, found: Counter[str]) -> bool:
        if any(fault.kind == "CU reset" for fault in episode.faults):
            return False
        counted = run.registers["frames"], run.registers["partial_frames"], run.registers["silent_du"]
        [(kind, unit), *others] = episode.faults or [Fault("none", 0)]
        is_seen = kind in OF_A_LINK and not others and end_of_link(self._config, unit) is None
        is_missed = is_seen and not run.registers["link_errors"] and not found["partial"] + found["lost"]
        return counted != (found["results"], found["partial"], 0) or is_missed

    def _faulty_wire(self, name: str, fields: Mapping[str, int]) -> str:
        link = int(name.removeprefix("link"))
        pins = payload_pins(name, fields) | {"aclk": board_of(self._config, end_of_link(self._config, link)) + "aclk"}
        connections = ", ".join(f".{pin}({net})" for pin, net in pins.items())
        return f"  faulty_link #(.LINK({link}), .BITS({sum(fields.values())})) {name} ({connections});"
