"""What the Monte Carlo commands share: their options, and how they resume and report."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from nagmimo_cli import help_page, output
from nagmimo_cli.help_page import RUN

if TYPE_CHECKING:
    from nagmimo_sim import Curves


class Amount(click.ParamType):
    """A whole number that may be written as 5e7 or 50,000."""

    name = "number"

    def convert(self, value: Any, option: click.Parameter | None, context: click.Context | None) -> int:
        try:
            number = float(str(value).replace(",", ""))
        except ValueError:
            number = math.nan
        if not (1 <= number < 1e18 and number.is_integer()):
            self.fail(f"{value!r} is not a whole number of at least 1, such as 1000 or 5e7.", option, context)
        return int(number)


RATE = click.FloatRange(0, 1, min_open=True, max_open=True)


def worker_options(function: Callable) -> Callable:
    workers = help_page.option(RUN, "--workers", type=int, help="Threads.  [default: all cores]")
    scheduler = help_page.option(RUN, "--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    return workers(scheduler(function))


def result_stem(out: Path) -> Path:
    """``--out`` names the results with or without a suffix, or names the folder for them."""
    if out.is_dir():
        return out / str(click.get_current_context().command.name)
    return out.with_suffix("") if out.suffix.lower() in (".csv", ".json", ".png") else out


@contextmanager
def resumable(checkpoint: Path) -> Iterator[Callable[..., None]]:
    """Yields the function that shows progress. The checkpoint goes once the results are safe."""
    from nagmimo.errors import CheckError, InputError
    from nagmimo_sim.montecarlo.checkpoint import discard
    from nagmimo_sim.montecarlo.workers import ClusterError

    if resuming := checkpoint.exists():
        click.echo(f"Found {checkpoint}, to resume from.", err=True)
    try:
        with output.progress() as show:
            show("Starting (the first time compiles for up to a minute)")
            yield show
    except (KeyboardInterrupt, ClusterError) as interrupt:
        interrupt.add_note(f"The same command resumes from {checkpoint}.")
        raise
    except (InputError, CheckError):
        # The corrected command will differ, and must not be refused for this one's checkpoint.
        if not resuming:
            discard(checkpoint)
        raise
    discard(checkpoint)


def save_curves(curves: Curves, stem: Path) -> list[Path]:
    from nagmimo_sim.plots.canvas import save
    from nagmimo_sim.plots.error_rates import error_rate_figure

    return [*curves.save(stem), save(error_rate_figure(curves), Path(f"{stem}.png"))]


def print_curves(curves: Curves, heading: str, target: float, paths: list[Path], as_json: bool) -> None:
    needed = {label: curves.snr_at(label, target) for label in curves.detectors}
    if as_json:
        output.print_json(curves.to_dict() | {"target": target, "snr_at_target": needed, "files": paths})
        return
    rate, (other, trial) = curves.measure, ("ser", "bit") if curves.measure == "ber" else ("ber", "block")

    information = ["information"] * ("information" in curves.points[0])

    def shown(point: dict[str, Any], name: str) -> str:
        return f"{point[name]:.2e}" if point[name] else f"< {point[f'{name}_high']:.1e}"

    rows = [
        [
            f"{point['snr_db']:g}",
            point["detector"],
            shown(point, rate),
            f"{point[f'{rate}_low']:.2e} to {point[f'{rate}_high']:.2e}",
            shown(point, other),
            point[f"{trial}_errors"],
            point[f"{trial}s"],
            *["none" if point["information"] is None else f"{point['information']:.4f}" for _ in information],
        ]
        for point in sorted(curves.points, key=lambda point: point["snr_db"])
    ]
    click.echo(heading)
    output.print_table(
        ["dB", "detector", rate.upper(), "95% interval", other.upper(), "errors", f"{trial}s", *information], rows, 2
    )
    for label, snr in needed.items():
        reached = min(curves.rates(label).values()) <= target
        missed = "is passed, but not between two SNRs with errors" if reached else "is not reached"
        click.echo(f"{label}: {rate.upper()} {target:g} {missed if snr is None else f'at {snr:.2f} dB'}")
    click.echo(f"Wrote {', '.join(map(str, paths))}")
