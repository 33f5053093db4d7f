"""How big and how fast a design is: synthesis and simulation, side by side."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from nagmimo import Config, files
from nagmimo.arguments import check_config, whole_number
from nagmimo_hw.packaging.bundle import DEFAULT_CLOCK_MHZ, check_clock
from nagmimo_hw.packaging.size import check_size
from nagmimo_hw.packaging.verilog import check_top, to_verilog
from nagmimo_hw.synthesis.delay import LongestPath, longest_path
from nagmimo_hw.synthesis.families import FAMILIES, Resources, choose
from nagmimo_hw.synthesis.mapping import Netlist, synthesise
from nagmimo_hw.synthesis.routing import Routed, place_and_route, speed_grade
from nagmimo_hw.synthesis.tools import YOSYS
from nagmimo_sim.engine import DetectorTiming, check_coherence, simulation_of
from nagmimo_sim.simulator.toolchain import find_toolchain

FORMAT_VERSION = 1
#: What nextpnr aims at when no clock is given.
_ECP5_AIM_MHZ = 100.0


@dataclass(frozen=True)
class SynthReport:
    config: Config
    top: str
    family: str
    device: str
    netlist: Netlist
    routed: Routed | None  #: only on ECP5, and only if the design fits
    timing: DetectorTiming  #: always of the whole detector
    clock_mhz: float  #: the one given, or else the routed Fmax, or else an assumption
    longest_path: LongestPath | None = None  #: only on xc7

    @property
    def resources(self) -> Resources:
        return self.netlist.total

    @property
    def capacity(self) -> Resources:
        return FAMILIES[self.family].devices[self.device]

    @property
    def fits(self) -> bool:
        return self.resources.fit_in(self.capacity)

    @property
    def meets_clock(self) -> bool | None:
        return None if self.routed is None else self.routed.fmax_mhz >= self.clock_mhz

    @property
    def megabits_per_second(self) -> float:
        bits = self.config.users * self.config.constellation.bits_per_symbol
        return bits * self.clock_mhz / self.timing.cycles_per_vector

    def to_dict(self) -> dict[str, Any]:
        cycles, whole = self.timing.cycles_per_vector, self.top == "detector"
        return {
            "format_version": FORMAT_VERSION,
            **{name: getattr(self, name) for name in ("top", "family", "device", "fits", "clock_mhz", "meets_clock")},
            **self.resources._asdict(),
            "cycles_per_vector": cycles,
            "coherence": self.timing.coherence,
            "latency_cycles": self.timing.latency,
            "dus_busy": self.timing.busy,
            "megabits_per_second": self.megabits_per_second,
            "dsp_cycles": self.resources.dsp * cycles if whole else None,
            "lut_cycles": self.resources.lut * cycles if whole else None,
            "fmax_mhz": self.routed and self.routed.fmax_mhz,
            "critical_path": self.routed and asdict(self.routed),
            "logic_delay_ns": self.longest_path and self.longest_path.logic_ns,
            "longest_path": self.longest_path and asdict(self.longest_path),
            "blocks": {
                name: {"copies": copies, **each._asdict()} for name, (copies, each) in self.netlist.blocks.items()
            },
            "capacity": self.capacity._asdict(),
            "capacity_unconfirmed": FAMILIES[self.family].unconfirmed(self.device),
            "yosys": YOSYS.version,
            "folder": str(self.netlist.folder),
            "config": self.config.to_dict(),
        }


def synth(
    config: Config,
    family: str | None = None,
    *,
    top: str = "detector",
    device: str | None = None,
    clock_mhz: float | None = None,
    route: bool = True,
    llrs: bool = False,
    coherence: int | None = None,
    seed: int = 0,
    out: files.StrPath = "build/synth",
    progress: Callable[[str], object] = lambda stage: None,
) -> SynthReport:
    """Count resources with Yosys, and measure cycles under Verilator.

    On xc7, Yosys also finds the longest path through the logic. On ECP5, nextpnr places and routes the design.

    Args:
        family: ``xc7``, ``xcup`` or ``ecp5``. It defaults to that of ``device``, or else to ``xc7``.
        device: An ECP5 is routed for the speed grade in its part number, or else for the slowest that it comes in.
        clock_mhz: The clock at which throughput is stated, and at which nextpnr aims.
        llrs: Measure the cycles with soft output.
        coherence: Vectors that share a channel. By default 1, or for the Gram engine 12.
        seed: Of the placer.
        out: The folder to work in. Results that are already there are used again.
    """
    check_config(config)
    check_top(top)
    check_size(config, "detector")
    if clock_mhz is not None:
        check_clock(clock_mhz)
    if coherence is not None:
        coherence = check_coherence(coherence)
    part = device or ""
    (target, device), seed, routed = choose(family, device), whole_number("seed", seed), None
    find_toolchain()
    files.make_folder(out)

    progress("Writing the Verilog")
    # Amaranth is not thread-safe, so the modules are put into their cache before the threads start.
    to_verilog(simulation_of(config).silicon(config), "detector")
    to_verilog(config, top)
    progress("Synthesising and simulating (minutes)")
    with ThreadPoolExecutor(1) as pool:
        simulation = pool.submit(simulation_of(config).timing, config, llrs, coherence)
        netlist = synthesise(config, top, target, Path(out))
        if route and target.name == "ecp5" and netlist.total.fit_in(target.devices[device]):
            progress("Placing and routing (minutes)")
            routed = place_and_route(
                netlist,
                device,
                clock_mhz or _ECP5_AIM_MHZ,
                seed,
                speed_grade(part if part.upper().startswith(device) else device),
            )
        path = longest_path(netlist) if target.name == "xc7" else None
        timing = simulation.result()
    assumed = _ECP5_AIM_MHZ if target.name == "ecp5" else DEFAULT_CLOCK_MHZ
    clock = clock_mhz or (float(int(routed.fmax_mhz)) if routed else assumed)
    return SynthReport(config, top, target.name, device, netlist, routed, timing, clock, path)
