from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nagmimo_cli import output
from nagmimo_cli.help_page import Command
from nagmimo_cli.options import FILE, Design, design_options
from nagmimo_cli.overwriting import protect, stamp

if TYPE_CHECKING:
    from nagmimo_sim import CarrierPlan


@click.command("plan", cls=Command)
@click.option("--bandwidth-mhz", "--bandwidth", type=float, default=20, help="Of the NR carrier.")
@click.option("--spacing-khz", "--scs", type=float, help="Subcarrier spacing.  [default: the narrowest allowed]")
@click.option("--frequency-range", "--fr", help="FR1 or FR2.  [default: FR1, if it has such a carrier]")
@click.option("--coherence", type=int, help="R, vectors that share a channel. Not for a receiver.  [default: 12]")
@click.option("--clock-mhz", type=float, default=200, help="The clock that you expect to reach.")
@click.option("--device", default="XC7VX690T", help="For all, or if all will not fit, for each part.")
@click.option("--cluster-device", help="Give each cluster an FPGA of its own, of this kind.")
@click.option("--out", type=FILE, default="build/plan/design.toml", help="The design to write.")
@design_options
def command(
    bandwidth_mhz: float,
    spacing_khz: float | None,
    frequency_range: str | None,
    out: Path,
    design: Design,
    seed: int,
    as_json: bool,
    **choices: Any,
) -> None:
    """Choose the hardware settings for a 5G carrier, from estimates.

    With no design it plans the Gram engine at 128x8. If nothing fits or keeps up, it writes nothing and exits with 1.
    """
    from nagmimo_sim import Carrier, plan

    design.refuse_to_replace(out)
    protect(out)
    with output.progress() as show:
        show("Building each choice's blocks, to count them")
        found = plan(design.resolve(users=8), Carrier(bandwidth_mhz, spacing_khz, frequency_range), **choices)
    if found.fits:
        found.config.save(out)
        stamp(out)
    if as_json:
        output.print_json(found.to_dict() | {"file": out if found.fits else None})
    else:
        _print(found)
        click.echo(f"Wrote {out}. `nagmimo synth` measures it." if found.fits else _what_is_short(found))
    sys.exit(0 if found.fits else 1)


def _print(plan: CarrierPlan) -> None:
    config, rows = plan.config, []
    named = config.to_dict()
    hardware = [name for name in config.tables["hardware"].model_fields if name in named]
    settings = ", ".join(f"{name} = {str(named[name]).lower()}" for name in hardware)
    shared = f" with {plan.coherence} vectors a channel" * (not config.is_receiver)
    click.echo(f"{output.describe(config)}, for {plan.carrier}{shared}\n{settings}\n\nAll figures are estimates.")
    for fpga in plan.fpgas:
        rows.append([fpga.holds, fpga.device, fpga.copies, *output.with_shares(fpga.resources, fpga.capacity)])
    output.print_table(["FPGA", "device", "copies", "LUT", "FF", "DSP", "BRAM"], rows, text_columns=2)
    for device in dict.fromkeys(fpga.device for fpga in plan.fpgas):
        output.note_unconfirmed(device)
    _print_traffic(plan)
    unit, slowest = "vector", ""
    if config.is_receiver:
        unit, slowest = "resource element", f" ({plan.most_cycles:.2f} with the slowest pilots)"
    click.echo(
        f"{plan.cycles_per_vector:.2f} cycles a {unit}{slowest}, of the {plan.cycles_allowed:.2f} that "
        f"{plan.carrier.vectors_per_second / 1e6:.1f} million a second allow at {plan.clock_mhz:g} MHz.\n"
        f"The rate is set by {plan.limit.part}.\n"
        f"Latency {plan.latency_cycles:,} cycles, or {plan.latency_cycles / plan.clock_mhz:.1f} microseconds."
    )
    if len(plan.fpgas) > 1 and not config.separate_boards:
        click.echo("These FPGAs must share a clock and a reset. If they cannot, add --separate-boards.")


def _print_traffic(plan: CarrierPlan) -> None:
    click.echo()
    output.print_table(["stream", "Gb/s"], [[name, f"{rate:.1f}"] for name, rate in plan.gigabits_per_second.items()])
    count, sent, raw = plan.links.values()
    click.echo(
        f"\n{f'Each of the {count} links' if count > 1 else 'The link'} into the CU carries {sent:.1f} Gb/s with its "
        f"TUSER. Raw 9-bit samples of the same antennas would take {raw:.1f}."
    )
    if memory := plan.slot_memory:
        click.echo(
            f"Each DU needs {memory['megabits']:,.1f} Mbit of your memory for two slots, which the table leaves out. "
            f"Writing and reading it take {memory['gigabits_per_second']:.1f} Gb/s together."
        )


def _what_is_short(plan: CarrierPlan) -> str:
    from nagmimo_hw.synthesis.families import RESOURCE_NAMES

    lines = [f"Nothing {'fits' if plan.keeps_up else 'keeps up'}, so no design was written. The nearest is above."]
    if not plan.keeps_up:
        short_mhz = plan.clock_mhz * (plan.most_cycles / plan.cycles_allowed - 1)
        lines.append(
            f"No setting makes {plan.limit.part} faster. The clock is short by {short_mhz:,.1f} MHz. Raise --clock-mhz"
            + (f", or try {plan.limit.remedy}." if plan.limit.remedy else ".")
        )
    for fpga in plan.fpgas:
        if short := " and ".join(f"{count:,.10g} {RESOURCE_NAMES[name]}" for name, count in fpga.shortages.items()):
            remedy = "more --clusters" if fpga.holds == "cluster" else "fewer --samplers"
            lines.append(f"The {fpga.holds}'s {fpga.device} is short of {short}. Try a larger device, or {remedy}.")
    return "\n".join(lines)
