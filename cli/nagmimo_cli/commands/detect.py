import math
from pathlib import Path
from typing import Any

import click

from nagmimo_cli import output
from nagmimo_cli.options import CHANNEL_HINTS, FILE, Design, design_options, with_options

_HINTS = CHANNEL_HINTS | {
    "y_var": (str, "The name of the file's received array."),
    "y_axes": (str, "Its axes, as in bn."),
}


@click.command("detect")
@click.argument("file", type=FILE)
@click.option("--out", type=FILE, required=True, help="The result, .npz or .mat.")
@click.option("--y-file", type=FILE, help="Take y from this file, as with .npy it must be.")
@click.option("--noise-var", type=float, help="Noise variance for the LLRs.  [default: the file's noise_var]")
@click.option("--arithmetic", type=click.Choice(["fixed", "float"], case_sensitive=False), default="fixed")
@with_options(_HINTS)
@design_options
def command(
    file: Path,
    out: Path,
    y_file: Path | None,
    noise_var: float | None,
    arithmetic: Any,
    design: Design,
    seed: int,
    as_json: bool,
    **hints: Any,
) -> None:
    """Detect the H and y in a file.

    FILE is .npy, .npz, .mat or HDF5. The sizes come from it unless a design gives them.
    """
    from nagmimo_sim.datafiles.detection import check_result_path, detect_file, save_result
    from nagmimo_sim.datafiles.reading import Hints, open_frames

    for source in filter(None, (file, y_file)):
        check_result_path(out, source)
    frames = open_frames(file, Hints(*design.sizes(), **hints), y_file)
    config = design.resolve(antennas=frames.channel.size("b"), users=frames.channel.size("u"))
    count, done = math.prod(frames.shape), []
    with output.progress() as show:

        def advance(finished: int) -> None:
            done.append(finished)
            show("Detecting", sum(done) / count)

        show("Detecting (the first time compiles for about 15 s)", 0)
        result = detect_file(frames, config, seed, noise_var, arithmetic, advance)
    save_result(out, result, config, seed, arithmetic)

    gains = [float(result.gain.min()), float(result.gain.max())] if count else None
    read = {"H": str(frames.channel), "y": str(frames.received)}
    if as_json:
        summary = {
            "frames": count,
            "gain": gains,
            "saturations": result.saturations,
            "llrs": result.llrs is not None,
        }
        output.print_json({"file": out, **read, **summary, "seed": seed, "config": config.to_dict()})
        return
    saturated = ", ".join(f"{name} {times:,}" for name, times in result.saturations.items() if times)
    rows = read | {
        "design": f"{output.describe(config)}, {arithmetic}",
        "frames": f"{count:,}",
        "scaling": f"each H and y multiplied by its own gain, {gains[0]:.3g} to {gains[1]:.3g}" if gains else "none",
        "saturations": saturated or "none",
        "LLRs": "none: give --noise-var, or save noise_var in the file" if result.llrs is None else "log P(1) / P(0)",
    }
    output.print_table(["wrote", str(out)], rows.items(), text_columns=2)
