"""The compiled harness, which runs either engine's detector with no Python in the clock loop."""

import subprocess
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo import Config
from nagmimo.wires.registers import Command
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.assembly import detector_ports
from nagmimo_hw.packaging.verilog import MODULES, to_verilog
from nagmimo_sim.simulator.build import DESIGN_FILE, build
from nagmimo_sim.simulator.toolchain import SimulationError, find_toolchain

#: The harness's unit of time is this part of a clock, unless a board is given a period of its own.
TICKS_A_CLOCK = 1000
#: Amaranth is not thread-safe.
_BUILDING = threading.RLock()


class Beats(NamedTuple):
    """What one input stream carries."""

    data: NDArray[np.uint8]  #: (beats, bytes)
    last: Any = 0
    user: Any = 0
    due: Any = 0  #: the time before which a beat is not offered


class Happening(IntEnum):
    PERIOD = 0  #: a board's period, and the time of its first edge
    RESET = 1  #: of a board, from one time to another
    STOP = 2  #: of its clock, likewise
    LINK_FAULT = 3  #: a link's beat, by its number, and what ``faulty_link.v`` does to it


class Event(NamedTuple):
    what: Happening
    where: int  #: a link, or a board: 0 is the CU's, and ``1 + c`` that of cluster ``c``
    first: int
    second: int


@dataclass(frozen=True)
class Recording:
    results: NDArray[np.void]  #: each beat's ``data``, ``id``, ``last``, ``user`` and ``cycle``
    loaded: NDArray[np.uint64]  #: the cycle in which cluster 0 took each packet's last beat
    registers: dict[str, int]  #: at the end
    printed: str


def compiled(config: Config, sources: Mapping[str, str]) -> Path:
    ports = _ports(config)
    # Beside its samples, a detector has one more input stream: the noise, or the descriptors.
    [side] = [
        name.removesuffix("tdata")
        for name in ports
        if name.startswith("s_") and name.endswith("_tdata") and "samples" not in name
    ]
    defines = {
        "SAMPLE_BYTES": ports["s_axis_samples0_tdata"] // 8,
        "SIDE(signal)": f"{side}##signal",
        "SIDE_BYTES": ports[f"{side}tdata"] // 8,
        "RESULT_BYTES": ports["m_axis_result_tdata"] // 8,
        "RESULT_USER": "top.m_axis_result_tuser" if "m_axis_result_tuser" in ports else 0,
        "RESULT_USER_BYTES": _user_bytes(config),
        "ADDRESSES": ", ".join(str(register.address) for register in rtl_of(config).registers(config).values()),
        "CU_PERIOD": TICKS_A_CLOCK,
        "FOR_EACH_BOARD(X)": " ".join(f"X({name.removesuffix('clk')})" for name in ports if name.endswith("aclk")),
        "FOR_EACH_CLUSTER(X)": " ".join(f"X({index})" for index in range(config.clusters)),
    }
    program = {
        "main.cpp": Path(__file__).with_name("harness.cpp").read_text(),
        "ports.h": "".join(f"#define {name} {value}\n" for name, value in defines.items()),
    }
    end, copies = rtl_of(config).repeated(config)
    repeated = MODULES["cluster"] + end, config.clusters * copies
    return build(find_toolchain(), {**sources, **program}, MODULES["detector"], *repeated).program


def program_for(silicon: Config) -> Path:
    with _BUILDING:
        if not _program_of(silicon).exists():
            _program_of.cache_clear()
        return _program_of(silicon)


def run_program(
    program: Path,
    config: Config,
    settings: Mapping[str, int],
    side: Beats,
    samples: Callable[[int], Beats],
    limits: Sequence[int],
    events: Sequence[Event] = (),
) -> Recording:
    """``samples`` gives each cluster's. ``limits`` are the result beats to wait for, or 0 for all that come; how
    often in a hundred each stream pauses; and the cycles with no beat after which the detector counts as stuck."""
    registers = rtl_of(config).registers(config)
    writes = [(registers[name].address, registers[name].encode(value)) for name, value in settings.items()]
    writes.append((registers["command"].address, Command.RENUMBER))
    data = ("data", np.uint8, (_ports(config)["m_axis_result_tdata"] // 8,))
    user = ("user", np.uint8, (_user_bytes(config),))
    record = np.dtype([data, ("id", "<u2"), ("last", "?"), user, ("cycle", "<u8")])
    with tempfile.TemporaryDirectory(prefix="nagmimo-") as scratch:
        folder = Path(scratch)
        np.array(writes, "<u4").tofile(folder / "writes.bin")
        np.array(events, "<u8").tofile(folder / "events.bin")
        _records(side).tofile(folder / "side.bin")
        for cluster in range(config.clusters):
            _records(samples(cluster)).tofile(folder / f"samples{cluster}.bin")
        ended = subprocess.run([program, *map(str, limits)], cwd=folder, capture_output=True, text=True)
        if ended.returncode:
            raise SimulationError(f"The simulator stopped with status {ended.returncode}: {ended.stderr.strip()}")
        results, loaded = np.fromfile(folder / "results.bin", record), np.fromfile(folder / "loaded.bin", "<u8")
        words = np.fromfile(folder / "registers.bin", "<u4").tolist()
    read = {name: register.decode(word) for (name, register), word in zip(registers.items(), words, strict=True)}
    return Recording(results, loaded, read, ended.stdout)


@lru_cache(maxsize=16)
def _program_of(config: Config) -> Path:
    return compiled(config, {DESIGN_FILE: to_verilog(config, "detector")})


@lru_cache(maxsize=16)
def _ports(config: Config) -> dict[str, int]:
    with _BUILDING:
        return {name: bits for name, (_, bits) in detector_ports(config).items()}


def _user_bytes(config: Config) -> int:
    return -(-_ports(config).get("m_axis_result_tuser", 1) // 8)


def _records(beats: Beats) -> NDArray[np.uint8]:
    """Each beat, followed by its flags and its time."""
    tail = np.empty((len(beats.data), 2), "<u8")
    tail[:, 0], tail[:, 1] = np.asarray(beats.user, np.int64) << 1 | beats.last, beats.due
    return np.concatenate([beats.data, tail.view(np.uint8)], axis=1)
