"""Runs the experiments, and writes the page that shows them."""

from collections.abc import Callable, Sequence
from pathlib import Path

from nagmimo import InputError, __version__, files
from nagmimo.errors import suggest
from nagmimo_sim.extra import has_sionna, require_sionna
from nagmimo_sim.montecarlo.checkpoint import checkpoint_folder
from nagmimo_sim.montecarlo.runner import Progress
from nagmimo_sim.montecarlo.workers import open_pool
from nagmimo_sim.paper import bandwidth, coded, convergence, uncoded
from nagmimo_sim.paper.campaign import EFFORTS, Campaign, Finding
from nagmimo_sim.plots.canvas import save

CODED = "coded"
EXPERIMENTS: dict[str, Callable[[Campaign], Finding]] = {
    "convergence_batch": convergence.against_batch,
    "convergence_clusters": convergence.against_clusters,
    "ber_128x32": uncoded.users_32,
    "ber_128x48": uncoded.users_48,
    "high_orders": uncoded.high_orders,
    "bandwidth_samples": bandwidth.against_samples,
    "bandwidth_antennas": bandwidth.against_antennas,
    "trade_off": bandwidth.trade_off,
    CODED: coded.block_error_rates,
}
PAGE = "claims.md"

_INTRODUCTION = """# The paper's claims, measured

Covers: the gradient engine, which is the paper's algorithm.

`nagmimo reproduce --{setting} --seed {seed}` (version {version}) wrote this page and its figures.

An uncoded point ends when every detector has made {effort.errors:,} bit errors, or after {effort.bits:,} bits
(a twelfth of that for the gap to ML).
A coded point ends at {effort.block_errors:,} block errors or {effort.blocks:,} blocks. The detectors of one figure
see the same frames, and bars are 95% intervals. Where DeADMM converges to LMMSE, its curve hides that one.

"As printed" is the `paper` preset in floating point. "Ours" is `fast`, or on the coded uplink `robust`, in fixed point
at the default formats. Gaps are at a BER of 1e-3 or a BLER of 0.1, interpolated between measured points.
Where a detector never reaches that rate, its cell gives the lowest that it did, and the SNR.

The paper's figures were not to hand, only its text, so the SNR ranges and the lists of m and C are our choice. Its
coded uplink has QuaDRiGa's TR 36.873 channels, and ours Sionna's TR 38.901 with each user at unit power.
"""


def choose(names: Sequence[str]) -> list[str]:
    """No names means all the experiments that can run here."""
    for name in names:
        if name not in EXPERIMENTS:
            raise InputError(f"There is no experiment '{name}'. {suggest(name, EXPERIMENTS)}")
    if CODED in names:
        require_sionna()
    return [name for name in EXPERIMENTS if name in names or (not names and (name != CODED or has_sionna()))]


def reproduce(
    names: Sequence[str],
    setting: str,
    seed: int,
    out: Path,
    checkpoints: Path,
    workers: int | None,
    scheduler: str | None,
    progress: Progress,
) -> dict[str, Finding]:
    """Writes each figure, its counts under ``data``, and ``PAGE``."""
    findings, effort = {}, EFFORTS[setting]
    with open_pool(workers, scheduler) as pool:
        campaign = Campaign(effort, seed, pool, out, checkpoint_folder(checkpoints, {"seed": seed}), progress)
        for name in names:
            findings[name] = EXPERIMENTS[name](campaign)
            save(findings[name].figure, out / f"{name}.png")
    lines = [_INTRODUCTION.format(setting=setting, seed=seed, version=__version__, effort=effort)]
    for name, finding in findings.items():
        lines += [f"## {finding.title}\n", f"![{finding.title}]({name}.png)\n"]
        lines += ["| The paper's claim, and what is measured | As printed | Ours |", "|---|---|---|"]
        lines += [*(f"| {' | '.join(claim)} |" for claim in finding.claims), ""]
    files.write_text(out / PAGE, "\n".join(lines))
    return findings
