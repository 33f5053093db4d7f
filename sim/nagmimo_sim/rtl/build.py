"""Turns Verilog into a simulator that cocotb can drive. Builds are cached by their content."""

import hashlib
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import cocotb_tools.config
from filelock import FileLock

from nagmimo.detector import default_threads
from nagmimo_hw.export.verilog import DU_MODULE
from nagmimo_sim.rtl.toolchain import SimulationError, Toolchain

#: The file under test. Only here are the lints waived that Yosys's style of Verilog trips.
DESIGN_FILE = "design.v"
_CONTROL = """`verilator_config
lint_off -rule WIDTH -file "{design}"
lint_off -rule CASEINCOMPLETE -file "{design}"
lint_off -rule CASEOVERLAP -file "{design}"
public_flat_rw -module "{top}" -var "*"
hier_block -module "{block}"
"""
#: The PyPI wheel's makefile names the tools of the machine that built it.
_MAKE_SETTINGS = [
    "CXX=g++",
    "LINK=g++",
    "AR=ar",
    "CFG_CXXFLAGS_PCH_I=-include",
    "OPT_FAST=-O1",
    "OPT_GLOBAL=-O1",
]
#: VPI passes a bus as a string, and cuts it short past this many 32-bit words.
_WIDEST_BUS_WORDS = 1024


@dataclass(frozen=True)
class Simulator:
    program: Path
    was_cached: bool


def build(toolchain: Toolchain, sources: Mapping[str, str], top: str, *, waves: bool) -> Simulator:
    """``sources`` maps file names to their text, and has ``DESIGN_FILE`` among them."""
    libraries = cocotb_tools.config.libs_dir.resolve()
    sources = {
        "control.vlt": _CONTROL.format(design=DESIGN_FILE, top=top, block=DU_MODULE),
        "main.cpp": (cocotb_tools.config.share_dir / "lib" / "verilator" / "verilator.cpp").read_text(),
        **sources,
    }
    flags = ["--cc", "--exe", "--vpi", "--no-public-flat-rw", "--coverage-line", "--timescale", "1ns/1ps"]
    flags += ["-CFLAGS", f"-DVL_VALUE_STRING_MAX_WORDS={_WIDEST_BUS_WORDS}"]
    # Compiling the DU once, as a library, makes 32 of them five times quicker to build. Only a flat build
    # can trace one DU and leave out the others.
    flags.append("--trace" if waves else "--hierarchical")
    runtime = toolchain.cache / f"runtime-{_digest(toolchain.versions, flags, _MAKE_SETTINGS)}"
    folder = toolchain.cache / f"build-{_digest(runtime.name, str(libraries), top, sources)}"
    program = folder / "simulator"

    with FileLock(f"{folder}.lock"):
        if program.exists():
            return Simulator(program, was_cached=True)
        shutil.rmtree(folder, ignore_errors=True)
        (objects := folder / "objects").mkdir(parents=True)
        (folder / "cocotb").symlink_to(libraries)
        for name, text in sources.items():
            (folder / name).write_text(text, encoding="utf-8")
        link = f"-Wl,-rpath,{folder}/cocotb -L{folder}/cocotb -lcocotbvpi_verilator"
        naming = ["--top-module", top, "--prefix", "Vtop", "-Mdir", objects.name, "-o", program.name]
        _run(toolchain, ["perl", str(toolchain.verilator), *flags, *naming, "-LDFLAGS", link, *sources], folder)
        _compile(toolchain, objects, runtime)
        (objects / program.name).rename(program)
        shutil.rmtree(objects)
    return Simulator(program, was_cached=False)


def _compile(toolchain: Toolchain, objects: Path, runtime: Path) -> None:
    """Verilator's own library takes longer to compile than a small design, so all builds share its objects."""
    with FileLock(f"{runtime}.lock"):
        for library in runtime.glob("*.o"):
            shutil.copy(library, objects)
    python = f"PYTHON3={shlex.quote(sys.executable)}"
    _run(toolchain, ["make", f"-j{default_threads()}", "-f", "Vtop.mk", python, *_MAKE_SETTINGS], objects)
    with FileLock(f"{runtime}.lock"):
        if not runtime.exists():
            (draft := objects / "runtime").mkdir()
            for library in objects.glob("verilated*.o"):
                library.rename(draft / library.name)
            draft.rename(runtime)


def _run(toolchain: Toolchain, command: Sequence[str], folder: Path) -> None:
    log = folder / "build.log"
    with log.open("wb") as output:
        status = subprocess.run(command, cwd=folder, env=toolchain.environment, stdout=output, stderr=output)
    if status.returncode:
        lines = log.read_text(errors="replace").splitlines()
        causes = [line for line in lines if line.startswith("%") or "error" in line.lower()] or lines
        excerpt = "\n".join(f"  {line[:200]}" for line in causes[:5])
        raise SimulationError(f"The Verilog did not build:\n{excerpt}\nThe full log is {log}.")


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
