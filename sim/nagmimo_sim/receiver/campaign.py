"""Many slots and faults through the compiled receiver, with every beat held to the model's."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.packets import Packet
from nagmimo.receiver.link.expected import Expected
from nagmimo.receiver.link.groups import Group
from nagmimo.receiver.link.words import SUBCARRIERS, ReceiverWords
from nagmimo_hw.receiver import timing
from nagmimo_sim.receiver import faults
from nagmimo_sim.receiver.awkward import awkward_groups, shortened, usual_groups
from nagmimo_sim.receiver.harness import Run, Traffic, as_beats, run_harness, steady_groups
from nagmimo_sim.simulator.program import TICKS_A_CLOCK, Event, Happening

#: The counters that a fault may move.
COUNTED = "framing_errors", "partial_frames", "late_blocks"


@dataclass(frozen=True)
class Campaign:
    """Each run returns counts. ``wrong`` is the results that differ from the model's, and the checks that failed."""

    config: GramConfig
    program: Path | None = None  #: in place of the design's own

    def slots(self, indices: Iterable[int], most_prbs: int, seed: int, subcarriers: int | None = None) -> Counter[str]:
        """Awkward slots back to back. The seed also picks idle sources, and a ready, stalling or blocked sink."""
        random, groups = np.random.default_rng(seed), list[Group]()
        for index in indices:
            own = awkward_groups(self.config, random, index, most_prbs)
            groups += own if subcarriers is None else [shortened(group, subcarriers) for group in own]
        blocked = 3 * timing.latency(self.config, groups[0].for_du)
        traffic = Traffic(50 * (seed % 2), *[(0, 0), (50, 0), (0, blocked)][seed % 3])
        run = self._run(groups, seed, traffic=traffic, events=self._clocks(random))
        found = self._judged(groups, run, seed)
        found["wrong"] += found["ended"] != len(groups) or found["results"] != sum(group.results for group in groups)
        return found

    def timing(self, subcarriers: int = SUBCARRIERS) -> Counter[str]:
        """The ``latency`` and the clocks from one group to the next, which must be within the declared ones."""
        groups = [shortened(group, subcarriers) for group in usual_groups(self.config, steady_groups(self.config))]
        run, declared = self._run(groups, 0), groups[0].for_du
        found, (latency, interval) = self._judged(groups, run, 0), run.timing(groups[0].results)
        found.update(latency=latency, interval=math.ceil(interval))
        found["wrong"] += found["latency"] > timing.latency(self.config, declared)
        found["wrong"] += found["interval"] > timing.group_clocks(self.config, declared)
        return found

    def malformed(self, seed: int) -> Counter[str]:
        """Each fault of the packets, at some DUs or all, costs those DUs that group alone."""
        random, count, kinds = np.random.default_rng(seed), self.config.clusters, faults.FAULTS
        groups, sent = self._short_groups(random, 2 * len(kinds)), [list[Packet]() for _ in range(count)]
        lacks = [mask for _ in kinds for mask in (int(random.integers(1, 1 << count)), 0)]
        for index, group in enumerate(groups):
            _number(group, index)
            for unit, own in enumerate(sent):
                own += kinds[index // 2](*group.packets(unit)) if lacks[index] >> unit & 1 else group.packets(unit)
        size = ReceiverWords(self.config).beat_bytes
        run = self._run(groups, seed, samples=[as_beats([_as_bytes(one, size) for one in own]) for own in sent])
        kept = [(group, mask) for group, mask in zip(groups, lacks, strict=True) if mask.bit_count() < count]
        counts = len(groups) - len(kept), sum(group.results for group, mask in kept if mask)
        found = self._judged(groups, run, seed)
        found["wrong"] += run.packets() != [one for group, mask in kept for one in Expected(group, mask).results(seed)]
        found["wrong"] += counts != (found["framing_errors"], found["partial_frames"])
        return found

    def out_of_range(self, seed: int) -> Counter[str]:
        """A group with any one entry just past its limits is dropped, and counted."""
        [group] = self._short_groups(np.random.default_rng(seed), 1)
        groups = [*faults.just_out_of_range(group), group]
        found = self._judged(groups, self._run(groups, seed, is_faulty=True), seed)
        found["wrong"] += (found["ended"], found["framing_errors"]) != (1, len(groups) - 1)
        return found

    def any_values(self, seed: int, share: slice = slice(None)) -> Counter[str]:
        """Whatever a field holds, its group ends in a result or a counted error, and the group after it is right."""
        [group] = self._short_groups(random := np.random.default_rng(seed), 1)
        odd = list(faults.with_every_value(group, random))
        groups = [odd[index] for index in random.permutation(len(odd))[share]] + [group]
        run = self._run(groups, seed, is_faulty=True)
        ended = int(ReceiverWords(self.config).result_user.unpack_bytes(run.results.user)["ends_block"].sum())
        is_right = run.packets()[-group.results :] == Expected(group).results(seed)
        dropped = run.registers["framing_errors"]
        return Counter(ended=ended, framing_errors=dropped, wrong=not is_right or ended + dropped != len(groups))

    def reset(self, seed: int, board: int = 0) -> Counter[str]:
        """Of one board in mid-slot, while the sources run on. The registers must be at their reset values."""
        random = np.random.default_rng(seed)
        groups = self._short_groups(random, steady_groups(self.config), subcarriers=6)
        start = int(random.uniform(0.3, 2) * timing.group_clocks(self.config, groups[0].for_du)) * TICKS_A_CLOCK
        reset = Event(Happening.RESET, board, start, start + TICKS_A_CLOCK * int(random.choice([1, 50])))
        run = self._run(groups, 0, events=[reset], is_faulty=True)
        found = self._judged(groups, run, 0)
        found["lost"] = len(groups) - found["ended"]
        found["wrong"] += run.packets()[-groups[-1].results :] != Expected(groups[-1]).results(0)
        found["wrong"] += found["framing_errors"] != found["lost"] or not any(found[name] for name in COUNTED)
        return found

    def _short_groups(self, random: np.random.Generator, count: int, subcarriers: int = 1) -> list[Group]:
        """Of the DMRS patterns with the fewest symbols."""
        made = (awkward_groups(self.config, random, int(random.integers(10)), 1)[0] for _ in range(count))
        return [shortened(group, subcarriers) for group in made]

    def _clocks(self, random: np.random.Generator) -> list[Event]:
        boards = range(1, 1 + self.config.clusters) if self.config.separate_boards else ()
        return [Event(Happening.PERIOD, board, int(TICKS_A_CLOCK * 2 ** random.uniform(-1, 1)), 0) for board in boards]

    def _run(self, groups: Sequence[Group], seed: int, **options: Any) -> Run:
        for index, group in enumerate(groups):
            _number(group, index)
        return run_harness(groups, seed, program=self.program, **options)

    def _judged(self, groups: Sequence[Group], run: Run, seed: int) -> Counter[str]:
        """A group's results must come in order, each equal to the model's for the DUs that it has."""
        user, found = ReceiverWords(self.config).result_user, Counter({name: run.registers[name] for name in COUNTED})
        expected = cache(lambda index, lacks: Expected(groups[index], lacks).results(seed))
        for tag, packets in itertools.groupby(run.packets(), lambda packet: packet.id):
            for place, packet in enumerate(packets):
                index = _index(tag)
                own = expected(index, user.unpack(packet.user[0], "lacks")) if index < len(groups) else []
                found.update(results=1, wrong=[packet] != own[place : place + 1])
                found["ended"] += user.unpack(packet.user[0], "ends_block")
        found["llrs"] = len(np.unique(run.results.data[..., 1]))
        return found


def _number(group: Group, index: int) -> None:
    """The numbers wrap early on, and a tag has all its bits in use."""
    group.for_cu["number"], group.for_cu["tag"] = (index - 5) % 2**32, _index(index)


def _index(tag: int) -> int:
    return tag ^ 0xA5A5


def _as_bytes(packet: Packet, size: int) -> tuple[Any, int]:
    data = b"".join(word.to_bytes(size, "little") for word in packet.data)
    return np.frombuffer(data, np.uint8).reshape(-1, size), packet.user[0]
