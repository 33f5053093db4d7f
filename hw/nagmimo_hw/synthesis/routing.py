"""Places and routes an ECP5 netlist with nextpnr."""

import json
import re
from dataclasses import dataclass

from filelock import FileLock

from nagmimo_hw.synthesis.mapping import NETLIST_JSON, Netlist
from nagmimo_hw.synthesis.tools import NEXTPNR, SynthesisError

SPEED_GRADE = 6


@dataclass(frozen=True)
class Routed:
    """Paths from and to the ports are not timed, since the design has no pins. Of several clocks, the slowest."""

    fmax_mhz: float
    start: str  #: the critical path's first cell
    end: str
    logic_ns: float
    routing_ns: float


def place_and_route(netlist: Netlist, device: str, clock_mhz: float, seed: int) -> Routed:
    # The parts with 5 Gb/s transceivers come in the fastest grade alone.
    kind, speed = ("um5g-", 8) if "5G" in device else ("", SPEED_GRADE)
    arguments = [
        f"--{kind}{device[-3:-1]}k",
        *("--speed", str(speed), "--package", "CABGA381", "--out-of-context"),
        *("--freq", f"{clock_mhz:g}", "--timing-allow-fail", "--seed", str(seed % (2**31 - 1) + 1)),
        *("--placer-heap-timingweight", "30", "--placer-heap-critexp", "3"),
        *("--json", NETLIST_JSON, "--report", "timing.json", "--sdf", "delays.sdf"),
    ]
    with FileLock(netlist.folder / "lock"):
        NEXTPNR.run(arguments, netlist.folder, "nextpnr")
        report = json.loads((netlist.folder / "timing.json").read_text())
    paths = {path["from"].split()[-1]: path["path"] for path in report["critical_paths"] if path["from"] == path["to"]}
    if not report["fmax"] or not paths.keys() >= report["fmax"].keys():
        raise SynthesisError(f"nextpnr did not time every clock. Its log is in {netlist.folder}.")
    name, clock = min(report["fmax"].items(), key=lambda named: named[1]["achieved"])
    path = paths[name]
    routing = sum(step["delay"] for step in path if step["type"] == "routing")
    start, end = (_readable(step["to"]["cell"]) for step in (path[0], path[-1]))
    return Routed(clock["achieved"], start, end, sum(step["delay"] for step in path) - routing, routing)


def _readable(cell: str) -> str:
    """Yosys names a cell after a nearby signal, and then the chain of cells that leads there."""
    return re.sub(r"(_(TRELLIS|LUT4|CCU2C|PFUMX|MULT18|DP16KD)|\$).*", "", cell)
