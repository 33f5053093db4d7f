"""What the experiments share: the two presets that they compare, their effort, and their output."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from nagmimo import Config
from nagmimo_sim.baselines.catalogue import Model, detectors_for
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.montecarlo.curves import Curves
from nagmimo_sim.montecarlo.experiment import Experiment
from nagmimo_sim.montecarlo.runner import Limits, Progress, run_kept
from nagmimo_sim.montecarlo.snr_list import snr_list
from nagmimo_sim.montecarlo.workers import Pool

#: The algorithm as printed, in float, and ours, in fixed point.
PRESETS = ("paper", "fast")
TARGET_BER = 1e-3


class Effort(NamedTuple):
    errors: int
    bits: int
    block_errors: int
    blocks: int


EFFORTS = {"quick": Effort(100, 300_000, 20, 96), "full": Effort(1000, 50_000_000, 150, 1200)}


class Claim(NamedTuple):
    says: str
    as_printed: str
    ours: str


class Finding(NamedTuple):
    title: str
    figure: Figure
    claims: list[Claim]


@dataclass(frozen=True)
class Campaign:
    effort: Effort
    seed: int
    pool: Pool
    out: Path
    checkpoints: Path
    progress: Progress

    def ber(
        self,
        name: str,
        config: Config,
        snrs: str | float,
        detectors: Mapping[str, Any],
        more: int = 1,
        fewer_bits: int = 1,
    ) -> Curves:
        """Over Rayleigh channels. ``more`` multiplies the errors, and ``fewer_bits`` divides the budget."""
        experiment = Experiment(config, Channel(), detectors_for(config, detectors), self.seed)
        return self.measure(name, experiment, snrs, Limits(more * self.effort.errors, self.effort.bits // fewer_bits))

    def measure(self, name: str, experiment: Experiment, snrs: str | float, limits: Limits) -> Curves:
        totals = run_kept(
            experiment, snr_list(snrs), limits, self.pool, self.checkpoints, lambda _, share: self.progress(name, share)
        )
        curves = Curves.of(experiment, limits, totals)
        curves.save(self.out / "data" / name)
        return curves


def model(config: Config, preset: str, **changes: Any) -> Model:
    return Model(config.replace(preset=preset, **changes), "float" if preset == "paper" else "fixed")


def gap_db(curves: Curves, label: str, rivals: Iterable[str], target: float = TARGET_BER) -> float | None:
    """The SNR that ``label`` needs, less the lowest that any of ``rivals`` does."""
    own, others = curves.snr_at(label, target), [curves.snr_at(rival, target) for rival in rivals]
    reached = [snr for snr in others if snr is not None]
    return None if own is None or not reached else own - min(reached)


def standing(curves: Curves, label: str, rivals: Iterable[str], target: float = TARGET_BER) -> str:
    if (gap := gap_db(curves, label, rivals, target)) is not None:
        return f"{abs(gap):.2f} dB {'behind' if gap > 0 else 'ahead'}"
    snr_db, lowest = min(curves.rates(label).items(), key=itemgetter(1))
    if lowest > target:
        return f"{curves.measure.upper()} {lowest:.1e} at {snr_db:g} dB"
    return "not bracketed by these SNRs"
