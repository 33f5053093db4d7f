"""What every bench has: a clock, a reset, seeded stimulus, DUs, and a tally of comparisons."""

from typing import Any

import numpy as np
from cocotb.clock import Clock
from cocotb.triggers import ClockCycles, First, Timer

from nagmimo import Config
from nagmimo.link.words import Operation
from nagmimo_hw import DistributedUnit
from nagmimo_sim.benches.job import BenchResult, Mismatch
from nagmimo_sim.benches.port import DuPort
from nagmimo_sim.benches.stimulus import Case, Stimulus

PERIOD_NS = 10


class NoAnswer(Exception):
    """The RTL has stopped answering. The mismatch is on record, and the bench cannot go on."""


class Bench:
    def __init__(self, top: Any, name: str, config: Config, seed: int, units: int) -> None:
        self.top, self.config, self.seed = top, config, seed
        self.result = BenchResult(name=name)
        # Seeded by name, so that a bench run alone repeats what it did among the others.
        self.random = np.random.default_rng([seed, *name.encode()])
        self.stimulus = Stimulus(config, self.random)
        self.timing = DistributedUnit.timing(config)
        self.ports = [DuPort(top, unit, config, self.random, self.compare) for unit in range(units)]
        self.port = self.ports[0]
        self.frame = -1
        self._words = 0

    @property
    def cycle(self) -> int:
        return int(self.top.cycle.value)

    async def start(self) -> None:
        Clock(self.top.aclk, PERIOD_NS, "ns").start(start_high=False)
        self.top.bench_starts.value = 1
        await self.reset()
        self.top.bench_starts.value = 0

    async def reset(self, clocks: int = 2) -> None:
        self.top.aresetn.value = 0
        await ClockCycles(self.top.aclk, clocks)
        for port in self.ports:
            port.forget()
        self.top.aresetn.value = 1

    def finish(self) -> BenchResult:
        self.result.words, self.result.cycles = self._words, self.cycle
        return self.result

    def compare(self, unit: int, frame: int, signal: str, cycle: int, model: Any, rtl: Any) -> None:
        self._words += 1
        if model != rtl:
            self.result.mismatches += 1
            self.result.first_mismatch = self.result.first_mismatch or Mismatch(
                bench=self.result.name,
                unit=unit,
                frame=frame,
                signal=signal,
                cycle=cycle,
                model=model,
                rtl=rtl,
            )

    def expect(self, signal: str, model: Any, rtl: Any, unit: int = 0) -> None:
        """A comparison about the present frame and cycle."""
        self.compare(unit, self.frame, signal, self.cycle, model, rtl)

    def load(self, case: Case, context: int, *, with_channel: bool = True, extra_beats: int = 0) -> None:
        self.frame += 1
        self.port.load(self.frame, context, case.channel if with_channel else None, case.received, extra_beats)

    def ask_all(self, case: Case, context: int) -> None:
        """One request of each kind. The last releases the context."""
        for operation in Operation:
            self.port.request(operation, context, case.operand(operation), release=operation == max(Operation))

    def run_case(self, case: Case) -> None:
        context = (self.frame + 1) % self.config.contexts
        self.load(case, context)
        self.ask_all(case, context)

    async def settle(self) -> None:
        """Wait for every response that is owed."""
        config = self.config
        load = config.cluster_antennas * (config.tiles + 1)
        patience = 20 * (self.timing.latency + config.contexts * load) + 1000
        for port in self.ports:
            while port.owed:
                answered = port.answered
                await First(port.settled.wait(), Timer(patience * PERIOD_NS, "ns"))
                if port.answered == answered:
                    owed = port.owed[0]
                    signal = owed.operation.name.lower()
                    self.compare(port.unit, owed.frame, signal, self.cycle, "a response", "none")
                    raise NoAnswer

    async def expect_quiet(self, load_errors: int = 0, request_errors: int = 0) -> None:
        """All responses have come, no other follows, and the monitors counted what they should."""
        await self.settle()
        await ClockCycles(self.top.aclk, self.timing.latency + self.config.tiles + 2)
        counts = {"load_errors": load_errors, "request_errors": request_errors, "broken_holds": 0}
        for port in self.ports:
            for name, count in counts.items():
                self.expect(name, count, port.counter(name), port.unit)
            self.expect("tvalid when idle", 0, int(port.responses.bus.tvalid.value), port.unit)
