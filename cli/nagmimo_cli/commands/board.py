from __future__ import annotations

import shlex
import sys
from contextlib import ExitStack, closing
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nagmimo_cli import output
from nagmimo_cli.help_page import Command
from nagmimo_cli.options import FILE, FOLDER, Design, design_options
from nagmimo_cli.overwriting import protect, stamp

if TYPE_CHECKING:
    from nagmimo import Config
    from nagmimo_sim.board.trial import Trial

#: With no design file, the flags change this one. It is examples/gram_small.toml, which meets both boards' clocks.
_SMALL: dict[str, Any] = {
    "antennas": 8,
    "users": 2,
    "clusters": 2,
    "samplers": 1,
    "lmmse_weight": 0.6,
    "antenna_lanes": 1,
    "user_lanes": 1,
    "contexts": 16,
    "channel_slots": 2,
    "formats": {
        "gram": "s17/16",
        "matched": "s17/16",
        "matrix": "s17/2",
        "factor": "s18/10",
        "coefficient": "s13/5",
        "estimate": "s13/10",
    },
}
_BOARDS = click.Choice(["ecpix5", "ulx3s"], case_sensitive=False)
_CLOCK = click.option("--clock-mhz", type=float, help="[default: 100 on the ECPIX-5, 75 on the ULX3S]")
#: A simulation is many thousands of times slower than a board.
_VIRTUAL_TIMEOUT, _MOST_VERILOG_BYTES = 600.0, 1 << 28


@click.group("board")
def command() -> None:
    """Build a bitstream for an ECP5 board, and test it."""


@command.command("build", cls=Command)
@click.option("--board", type=_BOARDS, required=True, help="Either must have the 85F.")
@_CLOCK
@click.option(
    "--baud",
    type=int,
    default=1_000_000,
    help="Of the serial link: up to 12000000 on the ECPIX-5, 3000000 on the ULX3S.",
)
@click.option("--out", type=FOLDER, default="build/board", help="The folder to work in, and for the bitstream.")
@design_options
def build(design: Design, as_json: bool, **choices: Any) -> None:
    """Write a .bit file, with Yosys, nextpnr and Trellis.

    It exits with 1, and writes no bitstream, if the design does not fit or misses its clock. --seed is the placer's.
    With no --config, the flags change examples/gram_small.toml.
    """
    from nagmimo_hw.board.bitstream import build_bitstream

    config = _resolved(design)
    saved = choices["out"] / f"{choices['board']}.toml"
    if design.overrides:
        design.refuse_to_replace(saved)
    protect(saved.with_suffix(".v"), *[saved] * (design.file is None or saved.resolve() != design.file.resolve()))
    protect(saved.with_suffix(".bit"), is_ours=lambda bit: bit.with_suffix(".v").exists())
    with output.progress() as show:
        built = build_bitstream(config, progress=show, **choices)
    stamp(saved)
    system = built.system
    if as_json:
        facts = {"board": built.board.name, "file": built.file, "design": saved, "load_command": built.load_commands[0]}
        facts |= {"load_commands": built.load_commands}
        facts |= {"clock_mhz": system.clock_mhz, "baud": system.baud, "capacity": built.capacity._asdict()}
        output.print_json(facts | built.resources._asdict() | asdict(built.routed))
        return
    click.echo(f"{output.describe(config)}, on the {built.board.title}")
    cells = output.with_shares(built.resources, built.capacity)
    output.print_table(["LUT", "FF", "DSP", "BRAM"], [cells], text_columns=0)
    click.echo(
        f"It meets {system.clock_mhz:g} MHz: nextpnr gives {built.routed.fmax_mhz:.1f} at speed grade "
        f"{built.routed.speed_grade}. No bitstream of nagmimo's has yet been tried on a board.\n\n"
        + "".join(f"Load it:  {line}\n" for line in built.load_commands)
        + f"Test it:  nagmimo board test --config {shlex.quote(str(saved))} --baud {system.baud} --port PORT"
    )


@command.command("test", cls=Command)
@click.option("--port", help="The board's serial port, such as /dev/ttyUSB1.")
@click.option("--virtual", is_flag=True, help="Test the board's Verilog under Verilator, through a pseudo-terminal.")
@click.option("--baud", type=int, help="As it was built.  [default: 1000000, or with --virtual an eighth of the clock]")
@click.option("--frames", type=click.IntRange(1, 10**7), default=240, help="Vectors to compare, at least.")
@click.option(
    "--board", type=_BOARDS, default="ecpix5", help="Whose highest --baud applies, and with --virtual whose clock."
)
@_CLOCK
@click.option("--verilog", type=FILE, help="With --virtual: a file from `board build`, in place of a fresh one.")
@design_options
def test(
    port: str | None,
    virtual: bool,
    baud: int | None,
    frames: int,
    board: str,
    clock_mhz: float | None,
    verilog: Path | None,
    design: Design,
    seed: int,
    as_json: bool,
) -> None:
    """Send frames to a board, hold every LLR to the model's, and measure the rate.

    It exits with 1 if any differs, or if the board does not answer.
    """
    from nagmimo import files
    from nagmimo.driver import SerialTransport
    from nagmimo.driver.serial_frames import DEFAULT_BAUD
    from nagmimo_hw.board.boards import board_named
    from nagmimo_hw.board.system import STREAM_BITS, System
    from nagmimo_hw.packaging.dma.top import transfers_of
    from nagmimo_sim.board.simulated import fastest, virtual_board
    from nagmimo_sim.board.trial import try_board

    if virtual == (port is not None):
        raise click.UsageError("Give either --port, for a board, or --virtual.")
    if verilog and not virtual:
        raise click.UsageError("--verilog is for --virtual. Leave it out.")
    config, patience = transfers_of(_resolved(design), STREAM_BITS).config, {}
    rate = DEFAULT_BAUD if baud is None else baud
    with ExitStack() as stack, output.progress() as show:
        if virtual:
            clock_mhz = board_named(board).clock_mhz if clock_mhz is None else clock_mhz
            is_fresh = baud is None and verilog is None
            system = fastest(config, clock_mhz) if is_fresh else System(config, clock_mhz, rate)
            text = None if verilog is None else files.read_text(verilog, _MOST_VERILOG_BYTES)
            show("Building the board with Verilator")
            port, patience = stack.enter_context(virtual_board(system, text)), {"timeout": _VIRTUAL_TIMEOUT}
            link = SerialTransport(port, timeout=30)
        else:
            if rate > (most := board_named(board).highest_baud):
                raise click.UsageError(f"This board's serial chip does at most {most:,} baud. Give --baud as built.")
            link = SerialTransport(port, rate)
        trial = try_board(stack.enter_context(closing(link)), config, frames, seed, progress=show, **patience)
    if as_json:
        output.print_json(trial.to_dict() | {"is_virtual": virtual, "config": config.to_dict()})
    else:
        click.echo(f"{output.describe(config)}, {'on a virtual board' if virtual else f'on {port}'}")
        _print(trial, "resource element" if config.receiver else "vector")
    sys.exit(0 if trial.passed else 1)


def _resolved(design: Design) -> Config:
    """As for a file, so that one --format leaves the other formats short."""
    from nagmimo import Config

    return design.resolve() if design.file else Config(**_SMALL).replace(**design.overrides)


def _print(trial: Trial, unit: str) -> None:
    click.echo(
        f"{trial.cycles_per_vector:.1f} cycles a {unit}, replayed from the chip's memory. That is "
        f"{trial.vectors_per_second / 1e6:.2f} million a second at {trial.clock_mhz:g} MHz."
    )
    if trial.cycles_per_vector < 1.1 * trial.stream_cycles:
        click.echo("The board's 32-bit streams set that rate, so the design itself may be faster.")
    if trial.retries:
        click.echo(f"The serial link sent frames again, since no sound answer came in time: {trial.retries:,} in all.")
    if trial.passed:
        click.echo(f"PASS: all {trial.llrs:,} LLRs of {trial.vectors:,} {unit}s equal the model's.")
    else:
        click.echo(
            f"FAIL: {trial.wrong:,} differences in {trial.llrs:,} LLRs. First, {trial.first_wrong}. The link has a "
            "checksum, so the fault is in the logic. If --virtual passes, build again with a lower --clock-mhz."
        )
