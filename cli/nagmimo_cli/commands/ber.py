from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nagmimo_cli import long_runs, output
from nagmimo_cli.help_page import Command
from nagmimo_cli.options import Design, channel_options, design_options, detector_option, is_given

if TYPE_CHECKING:
    from nagmimo_sim import Channel


@click.command("ber", cls=Command)
@click.option("--snr", help="In dB, as 8:14:2, 8,10,12 or -4:0.  [default: where the BER falls to the target]")
@detector_option("fixed,lmmse")
@click.option("--llrs/--no-llrs", default=None, help="Also measure information per bit.  [default: for gram]")
@click.option("--errors", type=long_runs.Amount(), default=1000, help="Bit errors to wait for.")
@click.option("--max-bits", type=long_runs.Amount(), default="5e7", help="The budget of each SNR.")
@click.option("--target-ber", type=long_runs.RATE, default=1e-3, help="Report the SNR for this.")
@click.option("--out", type=Path, default="build/ber", help="Name of the .csv, .json and .png.")
@design_options
@channel_options(with_cell=True)
@long_runs.worker_options
def command(
    snr: str | None, target_ber: float, out: Path, design: Design, channel: Channel, as_json: bool, **run: Any
) -> None:
    """Measure bit and symbol error rates against SNR.

    All detectors see the same frames. After Ctrl-C or a kill, the same command resumes. With --receiver they
    get whole slots, and uma means fresh drops from Sionna.
    """
    from nagmimo_sim import ber
    from nagmimo_sim.montecarlo.advice import shortfalls

    config, stem = design.resolve_for(channel), long_runs.result_stem(out)
    if config.is_receiver and not is_given("detectors"):
        run["detectors"] = "fixed,lmmse_irc"
    with long_runs.resumable(checkpoint := Path(f"{stem}.checkpoint")) as show:
        curves = ber(config, snr, channel=channel, target=target_ber, checkpoint=checkpoint, progress=show, **run)
        paths = long_runs.save_curves(curves, stem)
    long_runs.print_curves(curves, f"{output.describe(config)}, {channel.summary}", target_ber, paths, as_json)
    for shortfall in shortfalls(curves, config):
        output.warn(shortfall)
