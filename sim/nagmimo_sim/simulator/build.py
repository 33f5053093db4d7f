"""Turns Verilog into a simulator. Builds are cached by their content."""

import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import cocotb_tools.config
from filelock import FileLock

from nagmimo.arguments import default_threads
from nagmimo.digest import digest
from nagmimo_hw.packaging.verilog import VERILATOR_MAKE_SETTINGS, WAIVED_LINTS
from nagmimo_sim.simulator.toolchain import SimulationError, Toolchain

#: The file under test. Only here are lints waived.
DESIGN_FILE = "design.v"
_WAIVERS = "".join(f'lint_off -rule {rule} -file "{DESIGN_FILE}"\n' for rule in WAIVED_LINTS)
# Verilator sees a loop wherever one field of a record feeds another, and through every library's ports.
_WAIVERS += "lint_off -rule UNOPTFLAT\n"
_CONTENTS = re.compile(r"(?ms)^  initial begin$.*?^  end$")
_ZERO_ENTRY = re.compile(r"    \w+\[\d+\] = \d+'h0+;\n")
#: A flat build runs twice as fast. Past this, compiling the module once as a library saves more than that.
_MOST_FLAT_COPIES = 4
#: VPI passes a bus as a string, and cuts it short past this many 32-bit words.
_WIDEST_BUS_WORDS = 1024


@dataclass(frozen=True)
class Simulator:
    program: Path
    was_cached: bool


def build(
    toolchain: Toolchain,
    sources: Mapping[str, str],
    top: str,
    repeated: str,
    copies: int,
    *,
    waves: bool = False,
    is_optimised: bool = True,
    counts_lines: bool = True,
) -> Simulator:
    """``sources`` maps file names to their text, and has ``DESIGN_FILE`` among them.

    With a ``main.cpp`` among them, that is the program. Otherwise cocotb's is, and it ``counts_lines`` for
    coverage, which makes the build three times as long. The design has ``copies`` of the module ``repeated``. Unless
    it ``is_optimised`` it compiles in under half the time, which pays where Python has work in every clock.
    """
    libraries, control = cocotb_tools.config.libs_dir.resolve(), "`verilator_config\n" + _WAIVERS
    flags = ["--cc", "--exe", "--timescale", "1ns/1ps", *["--trace"] * waves]
    if under_cocotb := "main.cpp" not in sources:
        sources = {**sources, "main.cpp": (cocotb_tools.config.share_dir / "lib/verilator/verilator.cpp").read_text()}
        flags += [
            "--vpi",
            "--no-public-flat-rw",
            *["--coverage-line"] * counts_lines,
            "-CFLAGS",
            f"-DVL_VALUE_STRING_MAX_WORDS={_WIDEST_BUS_WORDS}",
        ]
        control += f'public_flat_rw -module "{top}" -var "*"\n'
    runtime = toolchain.cache / f"runtime-{digest(toolchain.versions, flags, VERILATOR_MAKE_SETTINGS)}"
    # Only a flat build can trace one instance and leave out the others.
    if copies > _MOST_FLAT_COPIES and not waves:
        flags.append("--hierarchical")
        control += f'hier_block -module "{repeated}"\n'
    sources = {**sources, DESIGN_FILE: without_zero_contents(sources[DESIGN_FILE])}
    # Verilator forgets the waivers of a file whose last line is not ended.
    sources = {name: text.rstrip() + "\n" for name, text in {"control.vlt": control, **sources}.items()}
    effort = [] if is_optimised else ["OPT_FAST=-O0"]
    folder = toolchain.cache / f"build-{digest(runtime.name, under_cocotb and str(libraries), top, effort, sources)}"
    program = folder / "simulator"

    with FileLock(f"{folder}.lock"):
        if program.exists():
            return Simulator(program, was_cached=True)
        shutil.rmtree(folder, ignore_errors=True)
        (objects := folder / "objects").mkdir(parents=True)
        if under_cocotb:
            (folder / "cocotb").symlink_to(libraries)
            flags += ["-LDFLAGS", f"-Wl,-rpath,{folder}/cocotb -L{folder}/cocotb -lcocotbvpi_verilator"]
        for name, text in sources.items():
            (folder / name).write_text(text, encoding="utf-8")
        naming = ["--top-module", top, "--prefix", "Vtop", "-Mdir", objects.name, "-o", program.name]
        _run(
            toolchain,
            ["perl", str(toolchain.verilator), *flags, *naming, *(name for name in sources if not name.endswith(".h"))],
            folder,
        )
        _compile(toolchain, objects, runtime, effort)
        (objects / program.name).rename(program)
        shutil.rmtree(objects)
    return Simulator(program, was_cached=False)


def _compile(toolchain: Toolchain, objects: Path, runtime: Path, effort: Sequence[str]) -> None:
    """Verilator's own library takes longer to compile than a small design, so all builds share its objects."""
    with FileLock(f"{runtime}.lock"):
        for library in runtime.glob("*.o"):
            shutil.copy(library, objects)
    settings = f"PYTHON3={shlex.quote(sys.executable)}", *VERILATOR_MAKE_SETTINGS, *effort
    _run(toolchain, ["make", f"-j{default_threads()}", "-f", "Vtop.mk", *settings], objects)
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


def without_zero_contents(verilog: str) -> str:
    """Verilator's memories start at zero anyway, and each such line would be a statement to compile."""
    return _CONTENTS.sub(lambda found: _ZERO_ENTRY.sub("", found[0]), verilog)
