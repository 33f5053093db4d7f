from pathlib import Path

import click

from nagmimo_cli import output
from nagmimo_cli.help_page import ExplainingCommand
from nagmimo_cli.options import DEFAULT_SLOT, FILE, Design, design_options


@click.command("init", cls=ExplainingCommand)
@click.argument("file", type=FILE, required=False)
@click.option("--out", type=FILE, help="The same as FILE.")
@click.option("--slot", is_flag=False, flag_value="", metavar="[FILE]", help="Write a slot file, and not a design.")
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
@design_options
def command(
    file: Path | None, out: Path | None, slot: str | None, force: bool, design: Design, seed: int, as_json: bool
) -> None:
    """Write a commented design file, by default design.toml, or with --slot a slot file, by default slot.toml."""
    names = [Path(name) for name in (file, out, slot) if name]
    if len(names) > 1:
        raise click.UsageError("Name the file once: as FILE or with --out.")
    if slot is not None and (design.file or design.overrides):
        raise click.UsageError("A slot file holds no design. Give --slot alone, and edit the file.")
    path = names[0] if names else Path("design.toml") if slot is None else DEFAULT_SLOT
    if path.exists() and not force:
        raise click.UsageError(f"{path} exists. Choose another name, or add --force to replace it.")
    if slot is not None:
        _write_slot(path, as_json)
        return
    config = design.resolve()
    config.save(path)
    if as_json:
        output.print_json({"file": path, "config": config.to_dict()})
    else:
        click.echo(f"Wrote {path}: {output.describe(config)}.")


def _write_slot(path: Path, as_json: bool) -> None:
    from nagmimo_sim.captures.transmission import EXAMPLE

    EXAMPLE.save(path)
    if as_json:
        output.print_json({"file": path, "slot": EXAMPLE.to_dict()})
    else:
        click.echo(f"Wrote {path}: {len(EXAMPLE.ue)} UEs on {EXAMPLE.prbs} PRBs.")
