"""Finds the simulators, the programs that they need, and a folder to build in."""

import importlib.metadata
import importlib.util
import os
import re
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import platformdirs
from filelock import FileLock

from nagmimo.errors import CheckError
from nagmimo_sim.simulator import conda

#: cocotb 2.1 does not compile with anything older.
OLDEST_VERILATOR = (5, 36)
_PACKAGES = {"g++": "g++", "make": "make", "perl": "perl", "ar": "binutils"}


class _Simulator(NamedTuple):
    title: str
    version_flag: str
    oldest: tuple[int, int]
    wanted: str  #: that version in words
    pinned: str  #: conda-forge's, under the program's name
    remedy: str


_SIMULATORS = {
    "verilator": _Simulator(
        "Verilator",
        "--version",
        OLDEST_VERILATOR,
        "5.036",
        "5.052",
        "put it on the PATH or name it in NAGMIMO_VERILATOR, or get a third party's build with "
        "`pip install 'nagmimo[verilator]'`",
    ),
    "iverilog": _Simulator("Icarus Verilog", "-V", (11, 0), "11", "13.0", "as with `sudo apt install iverilog`"),
}


class SimulationError(CheckError):
    """A tool is missing, the Verilog does not build, or the simulator stopped early. Nothing was proved."""


@dataclass(frozen=True)
class Toolchain:
    verilator: Path
    versions: str  #: of Verilator and the compiler; a build is reused only with the same
    cache: Path

    @property
    def environment(self) -> dict[str, str]:
        return _environment()


def find_toolchain() -> Toolchain:
    """Verilator, as :func:`find_program` finds it, with a compiler."""
    if missing := [package for program, package in _PACKAGES.items() if not shutil.which(program)]:
        names = " ".join(missing)
        raise SimulationError(
            f"Verilator needs {', '.join(missing)}. Install with `sudo apt install {names}`, "
            "or with your system's package manager."
        )
    verilator = find_program("verilator")
    return Toolchain(verilator, f"{_version_line(verilator)} {_version_line('g++')}", cache_folder())


def find_program(name: str) -> Path:
    """``verilator``, ``iverilog`` or ``vvp``: the machine's own if it is new enough, and otherwise conda-forge's.

    ``NAGMIMO_VERILATOR`` comes before all else, and the optional Verilator wheel before a download.
    """
    if name == "vvp":
        return find_program("iverilog").with_name(name)
    simulator = _SIMULATORS[name]
    if name == "verilator" and (chosen := os.environ.get("NAGMIMO_VERILATOR")):
        return _chosen_verilator(chosen)
    if (own := shutil.which(name)) and _version(own, simulator) >= simulator.oldest:
        return Path(own).absolute()
    if name == "verilator" and (wheel := importlib.util.find_spec(name)) and wheel.origin:
        copy = cache_folder() / f"verilator-{importlib.metadata.version(name)}"
        return _in_plain_place(Path(wheel.origin).parent, copy) / "bin" / name
    try:
        return conda.installed(name, simulator.pinned, cache_folder()) / name
    except conda.InstallError as error:
        raise SimulationError(
            f"There is no {simulator.title} {simulator.wanted} or newer here, and conda-forge's could not be fetched "
            f"({error}).\nCheck the network, name a mirror in {conda.CHANNEL_VARIABLE}, "
            f"or install it yourself: {simulator.remedy}."
        ) from None


def cache_folder() -> Path:
    """``NAGMIMO_CACHE`` or the user's cache; failing those, a private temporary folder."""
    preferred = Path(os.environ.get("NAGMIMO_CACHE") or platformdirs.user_cache_dir("nagmimo")).resolve()
    for folder in (preferred, Path(tempfile.gettempdir(), f"nagmimo-{os.getuid()}").resolve()):
        if _is_plain(folder):
            try:
                folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            except OSError:
                continue
            # Programs are run from here, so a shared temporary folder must be our own.
            if os.access(folder, os.W_OK) and (folder == preferred or folder.stat().st_uid == os.getuid()):
                return folder
    raise SimulationError("There is nowhere to build. Set NAGMIMO_CACHE to a writable folder with no spaces.")


def _is_plain(path: Path) -> bool:
    """Make cannot work in a path with spaces or shell punctuation."""
    return re.fullmatch(r"[\w/.+@-]+", str(path)) is not None


def _in_plain_place(folder: Path, copy: Path) -> Path:
    if _is_plain(folder.resolve()):
        return folder
    with FileLock(f"{copy}.lock"):
        if not copy.exists():
            draft = shutil.copytree(folder, Path(f"{copy}.partial"), dirs_exist_ok=True)
            draft.rename(copy)
    return copy


def _chosen_verilator(name: str) -> Path:
    simulator = _SIMULATORS["verilator"]
    remedy = f"Install Verilator {simulator.wanted} or newer, and name it in NAGMIMO_VERILATOR."
    if not (program := shutil.which(name)):
        raise SimulationError(f"Cannot find `{name}`. {remedy}")
    # A wrapper script may print no version.
    if (0, 0) < (version := _version(program, simulator)) < simulator.oldest:
        raise SimulationError("{} is Verilator {}.{:03}. {}".format(program, *version, remedy))
    return Path(program).absolute()


def _version(program: str, simulator: _Simulator) -> tuple[int, int]:
    number = re.search(rf"{simulator.title}\D*(\d+)\.(\d+)", _version_line(program, simulator.version_flag))
    return (int(number[1]), int(number[2])) if number else (0, 0)


def _version_line(program: str | Path, flag: str = "--version") -> str:
    ended = subprocess.run([program, flag], capture_output=True, text=True, errors="replace", env=_environment())
    return ended.stdout.partition("\n")[0]


def _environment() -> dict[str, str]:
    # A stale VERILATOR_ROOT stops Verilator, and a calling make's flags would reach ours.
    unwanted = {"VERILATOR_ROOT", "VERILATOR_BIN", "MAKEFLAGS", "MFLAGS", "MAKELEVEL"}
    return {name: value for name, value in os.environ.items() if name not in unwanted}
