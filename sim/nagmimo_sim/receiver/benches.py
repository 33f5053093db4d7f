"""The receiver's benches. All but that of the registers serve a lone DU as well as the whole receiver."""

import json
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiStreamFrame
from numpy.typing import NDArray

from nagmimo import Slot
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.packets import Packet, abort_packet
from nagmimo.gram.link.words import NUMBER_BITS
from nagmimo.receiver.link.expected import Expected
from nagmimo.receiver.link.groups import Group, groups_of
from nagmimo.receiver.link.results import Results, code_words
from nagmimo.wires.registers import Command
from nagmimo_hw.receiver import timing
from nagmimo_sim.benches.job import Job
from nagmimo_sim.gram.benches.bench import GramBench
from nagmimo_sim.gram.benches.runner import registers as registers
from nagmimo_sim.receiver.awkward import DMRS_PATTERNS, awkward_groups, shortened
from nagmimo_sim.receiver.faults import FAULTS


class ReceiverBench(GramBench):
    @property
    def latency(self) -> int:
        return timing.latency(self.config, timing.usual_group(self.config, prbs=1))

    @property
    def patience(self) -> int:
        return 4 * timing.patience(self.config)

    def groups(self, count: int, most_prbs: int = 2, subcarriers: int = 2) -> list[Group]:
        """Of awkward slots. Only their first ``subcarriers`` are detected, since the rest would show little more."""
        groups: list[Group] = []
        while len(groups) < count:
            groups += awkward_groups(
                self.config, self.random, int(self.random.integers(7 * len(DMRS_PATTERNS))), most_prbs
            )
        return [shortened(group, subcarriers) for group in groups[:count]]

    def send_group(
        self, group: Group, fault: Callable[..., list[Packet]] | None = None, units: Sequence[int] = ()
    ) -> None:
        """Those ``units`` get what ``fault`` makes of their two packets, and so drop the group."""
        group.for_cu["number"] = next(self._numbers) % 2**NUMBER_BITS
        for unit, source in enumerate(self.samples):
            packets = group.packets(unit)
            for packet in fault(*packets) if fault and unit in units else packets:
                source.send_nowait(AxiStreamFrame(packet.data, tuser=packet.user))
        if not self.is_whole:
            self.owed.extend([abort_packet(self.config)] if units else Expected(group).messages(0))
            return
        self.sources[-1].send_nowait(AxiStreamFrame([group.descriptor()]))
        if len(units) == len(self.samples):
            self.counts.update(framing_errors=1)
        else:
            self.owed.extend(Expected(group, sum(1 << unit for unit in units)).results(self.key))
            self.counts.update(frames=group.results, partial_frames=group.results * bool(units))


async def run(top: Any, job: Job, name: str, frames: dict[str, NDArray]) -> ReceiverBench:
    bench = ReceiverBench(top, name, GramConfig(**job.config), job.seed, is_whole=job.top != "du")
    return await bench.run(sys.modules[__name__], frames)


async def traffic(bench: ReceiverBench, idle: str, stall: str) -> None:
    """Groups of unlike schedules back to back. A long stall backs up every queue."""
    for source in bench.sources:
        source.set_pause_generator(bench.started(bench.pauses(idle, 0)))
    bench.output.set_pause_generator(bench.pauses(stall, 2 * bench.latency))
    for group in bench.groups(3, subcarriers=12 if stall == "block" else 5):
        bench.send_group(group)
    await bench.settle()


async def malformed(bench: ReceiverBench) -> None:
    """Each fault costs its own DUs that one group."""
    count = len(bench.samples)
    groups = iter(bench.groups(2 * len(FAULTS), most_prbs=1, subcarriers=1))
    for fault in FAULTS:
        units = bench.random.permutation(count)[: bench.random.integers(1, count + 1)].tolist()
        bench.send_group(next(groups), fault, units)
        bench.send_group(next(groups))
    await bench.settle()


async def reset(bench: ReceiverBench) -> None:
    """One clock of reset at each stage of a group's way. The groups in hand are lost, and counted."""
    for share in (0.02, 0.2, 0.6, 0.9):
        bench.output.pause = True
        for group in bench.groups(2, most_prbs=1):
            bench.send_group(group)
        await ClockCycles(bench.top.aclk, int(share * bench.latency))
        await bench.reset(1)
        if bench.is_whole:
            await ClockCycles(bench.top.aclk, 4)
            await bench.expect_register("framing_errors", 2)
            await bench.write("command", Command.CLEAR)
    bench.output.pause = False
    for group in bench.groups(2):
        bench.send_group(group)
    await bench.settle()


async def closed_loop(bench: ReceiverBench, frames: dict[str, NDArray]) -> None:
    """The caller's slot, to each UE's code word. A lone DU stands in for the first."""
    slot = Slot(**json.loads(str(frames["slot"])))
    for group in groups_of(frames["grid"], slot, bench.config):
        bench.send_group(group)
    received = await bench.receive()
    bench.result.figures["frames"] = len(received)
    if bench.is_whole:
        data, user = (
            [_bytes(getattr(one, name), len(getattr(bench.output.bus, name))) for one in received]
            for name in ("tdata", "tuser")
        )
        llrs = np.concatenate(code_words(Results(np.array(data), np.array(user)[:, -1]), slot, bench.config))
        wrong = (bench.config.convention.sign * llrs > 0) != frames["bits"]
        bench.result.figures |= {"bit_errors": int(wrong.sum()), "bits": wrong.size}
    await bench.settle()


def _bytes(words: list[int], bits: int) -> NDArray[np.uint8]:
    return np.array([list(word.to_bytes(-(-bits // 8), "little")) for word in words], np.uint8)
