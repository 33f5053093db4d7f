"""From a design to a board's bitstream, with Yosys, nextpnr and Trellis."""

import re
import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from nagmimo import Config, InputError, files
from nagmimo.arguments import check_config, whole_number
from nagmimo.digest import digest
from nagmimo.driver.serial_frames import DEFAULT_BAUD
from nagmimo.errors import CheckError
from nagmimo_hw.board.boards import Board, board_named
from nagmimo_hw.board.system import MODULE, System
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.pages import render
from nagmimo_hw.packaging.size import check_size
from nagmimo_hw.synthesis.families import FAMILIES, RESOURCE_NAMES, Resources, estimated
from nagmimo_hw.synthesis.mapping import NETLIST_JSON, labels_of, map_verilog
from nagmimo_hw.synthesis.routing import Routed, route
from nagmimo_hw.synthesis.tools import ECPPACK, ECPPLL, run_script

_ECP5 = FAMILIES["ecp5"]
#: An estimate must be this many times the capacity before a design is refused on its word alone.
_CERTAINLY_TOO_MUCH = 1.5, 1.75, 1.1, 2
_TO_SHRINK = "Use fewer users, lanes or samplers, a lower --qam, or shorter formats, as examples/gram_small.toml has."


@dataclass(frozen=True)
class Bitstream:
    system: System
    board: Board
    file: Path
    resources: Resources
    capacity: Resources
    routed: Routed

    @property
    def load_commands(self) -> list[str]:
        """One for each revision of the board that needs its own."""
        return [
            shlex.join(["openFPGALoader", "-b", name, str(self.file)]) + f"  # {revisions}" * bool(revisions)
            for name, revisions in self.board.loader_names.items()
        ]


def build_bitstream(
    config: Config,
    board: str,
    out: files.StrPath = "build/board",
    *,
    clock_mhz: float | None = None,
    baud: int = DEFAULT_BAUD,
    seed: int = 0,
    progress: Callable[[str], object] = lambda stage: None,
) -> Bitstream:
    """Writes ``<board>.bit`` into ``out``, with the design and the Verilog beside it. Work that is there is used again.

    Args:
        board: ``ecpix5`` or ``ulx3s``.
        clock_mhz: By default 100 on the ECPIX-5 and 75 on the ULX3S.
        seed: Of the placer.

    Raises:
        CheckError: The design does not fit, or misses its clock. No bitstream is written.
    """
    check_config(config)
    target, seed, out = board_named(board), whole_number("seed", seed), Path(out)
    system = System(config, target.clock_mhz if clock_mhz is None else clock_mhz, baud, target.highest_baud)
    platform = target.platform
    check_size(config, "detector")
    capacity, estimates = _ECP5.devices[platform.device], rtl_of(config).estimates
    assert estimates
    progress("Estimating its size")
    _check_fit(
        estimated(estimates.area(config).values(), _ECP5), capacity, target, "by estimate, about", _CERTAINLY_TOO_MUCH
    )
    files.make_folder(work := out / "work")
    pll = _pll(target, system.clock_mhz, work)

    progress("Writing the Verilog")
    verilog = system.verilog()
    progress("Synthesising (minutes)")
    netlist = map_verilog(verilog, MODULE, {MODULE: "serial link and memories"} | labels_of(config), _ECP5, work)
    _check_fit(netlist.total, capacity, target, "by Yosys's count,")
    facts = {"board": target, "pins": target.pins(), "module": MODULE, "pll": pll}
    sources = {name: render(f"board/{name}", **facts) for name in ("top.v", "pins.lpf")}
    folder = netlist.folder / f"{target.name}-{digest(sources, system.clock_mhz, seed)}"
    for name, text in sources.items():
        files.write_text(folder / name, text)
    reading = [
        "read_verilog -lib -nowb +/lattice/cells_sim_ecp5.v +/lattice/cells_bb_ecp5.v",
        f"read_json ../{NETLIST_JSON}",
    ]
    joining = [
        "read_verilog top.v",
        "hierarchy -top top",
        "proc",
        "flatten -noscopeinfo",
        "delete t:$scopeinfo",
        "opt_clean",
    ]
    run_script(folder, "join", [*reading, *joining, f"write_json {NETLIST_JSON}"])

    progress("Placing and routing (minutes)")
    more = ["--package", platform.package.replace("BG", "CABGA"), "--lpf", "pins.lpf", "--textcfg", "top.config"]
    routed = route(folder, platform.device, int(platform.speed), system.clock_mhz, seed, more)
    if routed.fmax_mhz < system.clock_mhz:
        raise CheckError(
            f"Timing is not met, so no bitstream was written: the design reaches {routed.fmax_mhz:.1f} MHz, and the "
            f"clock is {system.clock_mhz:g}. The slowest path is from {routed.start} to {routed.end}. "
            "Lower --clock-mhz, or try another --seed."
        )
    ECPPACK.run(["--compress", "top.config", "top.bit"], folder, "ecppack")
    files.write_text(out / f"{target.name}.v", verilog)
    config.save(out / f"{target.name}.toml")
    with files.replacing(bit := out / f"{target.name}.bit") as file:
        file.write((folder / "top.bit").read_bytes())
    return Bitstream(system, target, bit, netlist.total, capacity, routed)


def _check_fit(
    used: Resources, capacity: Resources, board: Board, how: str, margin: Sequence[float] = (1,) * 4
) -> None:
    rows = zip(RESOURCE_NAMES.values(), used, capacity, margin, strict=True)
    if short := [f"{count:,.0f} {name} of {held:,}" for name, count, held, factor in rows if count > held * factor]:
        raise CheckError(
            f"The design cannot fit the {board.title}. It needs, {how} {' and '.join(short)}. {_TO_SHRINK}"
        )


def _pll(board: Board, clock_mhz: float, work: Path) -> str:
    """The Verilog of a module ``pll``, or nothing if the crystal is the clock."""
    if clock_mhz == board.crystal_mhz:
        return ""
    name = f"pll-{board.crystal_mhz:g}-{clock_mhz:g}"
    ECPPLL.run(["-i", f"{board.crystal_mhz:g}", "-o", f"{clock_mhz:g}", "-n", "pll", "-f", f"{name}.v"], work, name)
    text = (work / f"{name}.v").read_text()
    made = float(found[1]) if (found := re.search(r"clkout0, // ([\d.]+) MHz", text)) else 0
    if abs(made / clock_mhz - 1) > 1e-4:
        raise InputError(
            f"The {board.title}'s PLL cannot make {clock_mhz:g} MHz. Try {f'{made:g}' if made else board.clock_mhz}."
        )
    return text
