from pathlib import Path

import click

from nagmimo_cli import output
from nagmimo_cli.options import FOLDER, Design, design_options


@click.command("export")
@click.option(
    "--top",
    type=click.Choice(["du", "cluster", "cu", "detector"], case_sensitive=False),
    default="du",
    show_default=True,
)
@click.option("--out", type=FOLDER, default="build/verilog", show_default=True, help="The folder to write.")
@design_options
def command(top: str, out: Path, design: Design, seed: int, as_json: bool) -> None:
    """Write Verilog for an FPGA toolchain."""
    from nagmimo_hw import DistributedUnit, export

    config = design.resolve()
    with output.progress() as show:
        show("Writing the Verilog (the first time takes about 20 s more)")
        paths = export(config, out, top)
    timing = DistributedUnit.timing(config)
    if as_json:
        output.print_json({"top": top, "files": paths, **timing._asdict(), "config": config.to_dict()})
        return
    click.echo(output.describe(config))
    output.print_table(
        ["each DU", "multipliers", "clocks a request", "latency"],
        [["", timing.multipliers, timing.interval, timing.latency]],
    )
    click.echo("\n".join(f"Wrote {path}" for path in paths))
