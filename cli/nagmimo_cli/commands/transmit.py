from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from nagmimo_cli import output
from nagmimo_cli.help_page import Command
from nagmimo_cli.options import DEFAULT_SLOT, FILE, Design, channel_options, design_options, is_given
from nagmimo_cli.overwriting import has_array, protect

if TYPE_CHECKING:
    from nagmimo_sim import Channel


@click.command("transmit", cls=Command)
@click.argument("slot_file", type=FILE, required=False)
@click.option("--out", type=FILE, default="grid.npz", help="The grid, .npz or .mat; or O-RAN packets, .pcap.")
@click.option("--snr", type=float, default=20.0, help="In dB: all layers over the thermal noise, at one antenna.")
@click.option("--slots", type=click.IntRange(1, 10**6), default=1, help="How many slots in a row.")
@click.option(
    "--iq-bits",
    type=click.Choice([*range(8, 15), 16]),
    default=9,
    help="In a .pcap: of block floating point, or 16 for no compression.",
)
@design_options
@channel_options(with_cell=True)
def command(
    slot_file: Path | None,
    out: Path,
    snr: float,
    slots: int,
    iq_bits: int,
    design: Design,
    channel: Channel,
    seed: int,
    as_json: bool,
) -> None:
    """Make the grid that a slot gives at the antennas.

    The slot is SLOT_FILE or --slot. With neither it is slot.toml, which is written first if there is none. SLOT_FILE
    may be a schedule of many slots. A UE sends a transport block if it has an mcs or a code_rate, or else random bits.
    """
    from nagmimo import Slot
    from nagmimo.nr.schedule import load_slot_or_schedule
    from nagmimo_sim.captures.transmission import EXAMPLE, save_transmission
    from nagmimo_sim.datafiles.results import check_result_path

    if slot_file and channel.slot:
        raise click.UsageError("Name the slot file once: as SLOT_FILE or with --slot.")
    if channel.mix:
        raise click.UsageError("A slot gives each UE its qam. Leave out --mix.")
    check_result_path(out, Path(channel.source), (".pcap",))
    if is_given("iq_bits") and out.suffix.lower() != ".pcap":
        raise click.UsageError("--iq-bits is for packets. End --out in .pcap, or leave the flag out.")
    protect(out, is_ours=has_array("snr_db"))
    is_new = not (slot_file or channel.slot or DEFAULT_SLOT.exists())
    given = EXAMPLE if is_new else channel.slot or load_slot_or_schedule(slot_file or DEFAULT_SLOT)
    if not isinstance(given, Slot) and is_given("slots"):
        raise click.UsageError("A schedule has its own slots. Leave out --slots.")
    listed, slots = ([given], slots) if isinstance(given, Slot) else (list(filter(None, given)), len(given))
    busiest = max(listed, key=lambda slot: slot.layers_by_prb.max())
    config = design.resolve_for(channel.model_copy(update={"slot": busiest}))
    with output.progress() as show:
        save_transmission(out, given, config, channel, snr, slots, seed, lambda share: show("Sending", share), iq_bits)
    if is_new:
        EXAMPLE.save(DEFAULT_SLOT)
    paths, prbs = [out, *[DEFAULT_SLOT] * is_new], max(slot.prbs for slot in listed)
    coded = [ue.has_block for slot in listed for ue in slot.ue]
    if as_json:
        sizes = {"slots": slots, "antennas": config.antennas, "prbs": prbs}
        output.print_json({"files": paths, **sizes, "coded": all(coded), "snr_db": snr, "seed": seed})
        return
    payload = " or ".join(["a transport block"] * any(coded) + ["random bits"] * (not all(coded)))
    click.echo(f"{slots:,} x {config.antennas} antennas x 14 symbols x {prbs} PRBs, {snr:g} dB, {channel.summary}")
    click.echo(f"Each UE sends {payload}. Wrote {', '.join(map(str, paths))}")
