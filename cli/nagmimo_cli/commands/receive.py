from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nagmimo_cli import output
from nagmimo_cli.help_page import Command
from nagmimo_cli.options import (
    CHANNEL_HINTS,
    DEFAULT_SLOT,
    FILE,
    Design,
    arithmetic_option,
    design_options,
    receiver_of,
    with_options,
)
from nagmimo_cli.overwriting import has_array, protect, refuse_foreign

if TYPE_CHECKING:
    from nagmimo_sim.captures.reception import Reception

_HINTS: dict[str, tuple[Any, str]] = {
    "grid_var": (str, "The name of the file's grid."),
    "grid_axes": (str, "Its axes: b antennas, s symbols, k subcarriers, n slots, c real/imaginary; as in ksb."),
    "sample_type": CHANNEL_HINTS["sample_type"],
    "grid_prbs": (click.IntRange(1, 275), "The carrier's PRBs, for raw I/Q or guard bands.  [default: as pilots tell]"),
    "fft_size": (click.IntRange(128, 8192), "GRID has samples in time, from a slot's start, for an FFT of this size."),
}
_OF_EVERY_SLOT: dict[str, tuple[Any, str]] = {
    "grid_start_prb": (int, "The common resource block at which the grid starts.  [default: the slot's]"),
    "dmrs_boost_db": (float, "The pilots' power over the data's.  [default: the slot's, or the standard's]"),
    "dc_subcarrier": (int, "A subcarrier of the grid that is left out.  [default: the slot's]"),
}


def _ids(_context: click.Context, _parameter: click.Parameter, text: str | None) -> list[int]:
    try:
        return [int(one, 16 if "x" in one.lower() else 10) for one in (text or "").replace(",", " ").split()]
    except ValueError:
        raise click.BadParameter("give whole numbers, as in 0,1,2,3.") from None


@click.command("receive", cls=Command)
@click.argument("grid", type=FILE)
@click.option(
    "--slot", "slot_file", type=FILE, default=DEFAULT_SLOT, help="A slot, a schedule or a log of FAPI requests."
)
@click.option("--out", type=FILE, default="result.npz", help="The result, .npz or .mat.")
@click.option(
    "--plot", is_flag=False, flag_value="", metavar="[FILE]", help="Draw the first slot, by default beside --out."
)
@click.option("--decode/--no-decode", default=None, help="Decode transport blocks.  [default: where a grant has one]")
@click.option("--slot-step", type=click.IntRange(0), help="Slots from one grid to the next.  [default: as pilots tell]")
@click.option("--fft-order", is_flag=True, help="The upper half of the subcarriers comes first, as from an FFT.")
@click.option("--carrier-hz", type=click.FloatRange(0, 1e12), help="Undo this carrier's phases: TS 38.211, 5.4.")
@click.option(
    "--eaxc", metavar="ID,...", callback=_ids, help="In a pcap, the streams that are antennas.  [default: all]"
)
@arithmetic_option
@with_options(_HINTS | _OF_EVERY_SLOT)
@design_options
def command(
    grid: Path,
    slot_file: Path,
    out: Path,
    plot: str | None,
    decode: bool | None,
    slot_step: int | None,
    carrier_hz: float | None,
    eaxc: list[int],
    arithmetic: Any,
    design: Design,
    seed: int,
    as_json: bool,
    **hints: Any,
) -> None:
    """Receive the uplink slots in a file.

    GRID has the samples after the FFT, for one slot or many, at any scale. It is from NumPy, MATLAB or Octave, or is
    HDF5, raw I/Q, or a pcap of the O-RAN fronthaul. The sizes come from it and from the slot, unless a design gives
    them. `init --slot` writes a slot file.
    """
    from nagmimo import Slot, files
    from nagmimo.nr.schedule import load_slot_or_schedule
    from nagmimo.receiver.checks import model_for
    from nagmimo.receiver.grants import served_part
    from nagmimo_sim.captures.capture import Capture, served_slots
    from nagmimo_sim.captures.reception import Reception
    from nagmimo_sim.datafiles.grids import GridHints
    from nagmimo_sim.datafiles.results import check_result_path

    check_result_path(out, grid)
    if slot_file == DEFAULT_SLOT and not slot_file.exists():
        raise click.UsageError(
            f"There is no {slot_file}. Name a slot file with --slot, or write one with `init --slot`."
        )
    picture = None if plot is None else Path(plot or out.with_suffix(".png"))
    if picture is not None and picture.suffix.lower() != ".png":
        raise click.UsageError(f"--plot {picture}: end the name in .png, or give --plot alone and last.")
    protect(out, is_ours=has_array("slot_number"))
    if picture is not None and not plot:
        refuse_foreign(picture, flag="--plot")
    slots, images = load_slot_or_schedule(slot_file), []
    if changes := {name: value for name in _OF_EVERY_SLOT if (value := hints.pop(name)) is not None}:
        slots = (
            slots.replace(**changes)
            if isinstance(slots, Slot)
            else type(slots)(s and s.replace(**changes) for s in slots)
        )
    served = served_slots(slots)
    if slot_step is not None and not isinstance(slots, Slot):
        raise click.UsageError("A schedule gives each slot its number. Leave out --slot-step.")
    if decode and not any(ue.has_block for slot in served for ue in slot.ue):
        raise click.UsageError(
            "--decode needs a transport block. Give a UE its mcs or code_rate, or leave the flag out."
        )

    def draw(slot: Slot, result: Any) -> None:
        if picture is not None:
            from nagmimo_sim.plots.canvas import png
            from nagmimo_sim.plots.slot import slot_figure

            images.append(png(slot_figure(slot, result)))

    with output.reading(grid) as show, output.noting_compilation():
        known = GridHints(design.sizes()[0], **hints)
        capture = Capture(grid, slots, known, slot_step, carrier_hz or 0, eaxc, lambda share: show("Reading", share))
        config = design.resolve(**receiver_of(*map(served_part, served)) | {"antennas": capture.file.size("b")})
        for slot in served:
            model_for(slot, config)
        reception = Reception(capture, config, seed, arithmetic, decode is not False)
        show("Receiving")
        reception.save(out, lambda share: show("Receiving", share), draw)
    if picture is not None:
        with files.replacing(picture) as image:
            image.write(images[0])

    paths = [out, *filter(None, [picture])]
    if as_json:
        step = None if reception.is_schedule else capture.step
        read = {"grid": str(capture.file), "slots": capture.file.count, "slot_step": step}
        found = {"ues": [ue.to_dict() for ue in reception.ues.values()], "saturations": reception.saturations}
        output.print_json(
            {"files": paths, **read, **found, "warnings": reception.warnings, "seed": seed, "config": config.to_dict()}
        )
    else:
        _print(reception)
        click.echo(f"LLRs are {config.convention.meaning}. Wrote {', '.join(map(str, paths))}")
    for warning in reception.warnings:
        output.warn(warning)


def _print(reception: Reception) -> None:
    count, rows, summaries = reception.capture.file.count, [], reception.ues.values()
    for index, summary in enumerate(summaries):
        found, row = summary.to_dict(), {"rnti": str(summary.rnti)}
        if not isinstance(reception.capture.slots, list):
            ue = reception.capture.slots.ue[index]
            row = {"UE": str(index), **row, "PRBs": f"{ue.start_prb}-{ue.end_prb - 1}", "QAM": str(ue.qam)}
        levels = " ".join(f"{level:.1f}" for level in found["sinr_db"])
        row["SINR, dB"] = levels or ("silent" if summary.silent_slots else "skipped")
        for heading, name, style in (
            ("timing, us", "timing_offset_us", "+.2f"),
            ("frequency, Hz", "frequency_offset_hz", "+.0f"),
        ):
            row[heading] = "-" if found[name] is None else format(found[name], style)
        if count > 1:
            row["silent"] = f"{summary.silent_slots:,} of {summary.slots:,}"
        if any(one.bit_errors is not None for one in summaries):
            row["raw bit errors"] = "-" if summary.bit_errors is None else f"{summary.bit_errors:,}"
        if (passed := summary.crc_passed) is not None:
            row["CRC"] = f"{passed:,} of {summary.slots:,} pass" if count > 1 else "pass" if passed else "fail"
        elif any(one.crc_passed is not None for one in summaries):
            row["CRC"] = "-"
        rows.append(row)
    step = reception.capture.step
    numbered = " of a schedule" if reception.is_schedule else f" whose numbers step by {step}" * (step is not None)
    click.echo(f"{reception.capture.file}: {f'{count:,} slots{numbered}' if count > 1 else 'one slot'}")
    click.echo(output.describe(reception.config))
    output.print_table(list(rows[0]), [list(row.values()) for row in rows])
