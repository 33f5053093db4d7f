"""Optuna searches the settings on one half of the channels, and the other half judges the result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import optuna

from nagmimo import Config, InputError, files
from nagmimo.arguments import whole_number
from nagmimo.engine import engine_of
from nagmimo_sim.baselines.catalogue import detectors_for
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.channels.uplink import check_snr
from nagmimo_sim.montecarlo.checkpoint import checkpoint_folder
from nagmimo_sim.montecarlo.counts import Count
from nagmimo_sim.montecarlo.experiment import Tally
from nagmimo_sim.montecarlo.runner import Limits, Progress, run_kept, silent
from nagmimo_sim.montecarlo.slot_experiment import experiment_for
from nagmimo_sim.montecarlo.workers import Pool, open_pool

#: The held-out measurement waits for this many times the errors of a trial.
_CONFIRMATION = 3
_FEWEST_ERRORS = 20
#: Several cases are joined by this power mean of their error ratios, which leans on the worst.
_POWER = 4


@dataclass(frozen=True)
class Case:
    """A link that the settings must serve. Its errors count relative to ``allowance`` times ``reference``'s.

    For the Gram engine, the information that its LLRs miss counts in their place.
    """

    config: Config
    channel: Channel
    snr_db: float
    budget: int  #: for one vector: gradient steps, or for the Gram engine samplers
    reference: str = "lmmse"
    allowance: float = 1.0


@dataclass(frozen=True)
class Tuned:
    case: Case
    design: Config
    held_out: Mapping[str, Count]  #: bit errors of ``given``, ``tuned`` and the reference, on the same frames
    information: Mapping[str, float | None] | None = None  #: theirs per bit, for an engine that is judged by its LLRs

    @property
    def best(self) -> Config:
        """The tuned design, unless the given one is within the budget and did as well on held-out channels."""
        given = self.case.config
        fits = engine_of(given).space.work(given) <= self.case.budget
        merit = self.information or {label: -count.errors for label, count in self.held_out.items()}
        return given if fits and (merit["given"] or 0) >= (merit["tuned"] or 0) else self.design


def tune(
    cases: Sequence[Case],
    *,
    seed: int = 0,
    trials: int = 60,
    errors: int = 1000,
    max_bits: int = 2_000_000,
    steps: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: files.StrPath | None = None,
    progress: Progress = silent,
) -> list[Tuned]:
    """One set of run-time settings for all the cases, as a design for each.

    Every trial sees the same frames: enough for the reference to make ``errors`` bit errors, up to
    ``max_bits``. A file's first half is searched on and its second is held out; random channels are held out
    by their seed. ``steps`` fixes the gradient steps of a sample. The rest is as in :func:`nagmimo_sim.sweep`.
    """
    seed, trials = whole_number("seed", seed), whole_number("trials", trials, lowest=1)
    if len({case.config.engine for case in cases}) != 1:
        raise InputError("Give at least one case, and the same engine in all of them.")
    space = engine_of(cases[0].config).space
    choices = space.choices(min(case.budget for case in cases))
    if steps:
        if "steps" not in choices:
            raise InputError(f"The {cases[0].config.engine} engine takes no gradient steps. Leave out `steps`.")
        choices["steps"] = [steps]
    for case in cases:
        check_snr(case.snr_db)
        if case.budget < (steps or 0):
            raise InputError(f"A sample of {steps} steps does not fit a budget of {case.budget}. Raise the budget.")
    identity = {"seed": seed, "configs": [case.config.to_dict() for case in cases]}
    folder = None if checkpoints is None else checkpoint_folder(Path(checkpoints), identity)

    with open_pool(workers, scheduler) as pool:
        bench = _Bench(pool, folder, seed)
        references = [bench.measure(case, [case.reference], Limits(errors, max_bits))[case.reference] for case in cases]
        for case, (made, *_) in zip(cases, references, strict=True):
            if made.errors < min(errors, _FEWEST_ERRORS):
                raise InputError(
                    f"At {case.snr_db:g} dB {case.reference} makes {made.errors} errors in {made.trials:,} "
                    "bits, too few to tune on. Lower the SNR, or raise the bit budget."
                )

        def objective(trial: optuna.Trial) -> float:
            progress(f"Trial {trial.number + 1} of {trials}", trial.number / (trials + 3 * _CONFIRMATION))
            point = {
                name: trial.suggest_float(name, low, high, log=log) for name, (low, high, log) in space.ranges.items()
            }
            point |= {name: trial.suggest_categorical(name, options) for name, options in choices.items()}
            ratios = []
            for case, reference in zip(cases, references, strict=True):
                design = {"trial": space.design_at(case.config, case.budget, point)}
                count = bench.measure(case, design, Limits(2**62, reference[0].trials))["trial"]
                ratios.append(count[-1].errors / (case.allowance * max(1, reference[-1].errors)))
            return (sum(ratio**_POWER for ratio in ratios) / len(ratios)) ** (1 / _POWER)

        best = _minimise(objective, space.starts(cases[0].config, choices), trials, seed)
        progress("Confirming on held-out channels", trials / (trials + 3 * _CONFIRMATION))
        results = []
        for case, reference in zip(cases, references, strict=True):
            design = space.design_at(case.config, case.budget, best)
            rivals = {"given": case.config, "tuned": design, case.reference: case.reference}
            counts = bench.measure(case, rivals, Limits(2**62, _CONFIRMATION * reference[0].trials), held_out=True)
            information = {label: own[1].information for label, own in counts.items() if len(own) > 1}
            results.append(Tuned(case, design, {label: own[0] for label, own in counts.items()}, information or None))
    return results


@dataclass(frozen=True)
class _Bench:
    pool: Pool
    checkpoints: Path | None
    seed: int

    def measure(self, case: Case, detectors: Any, limits: Limits, held_out: bool = False) -> Tally:
        """Bit errors, and for an engine that is judged by its LLRs the missing information."""
        channel = case.channel.model_copy(update={"part": (0.5, 1.0) if held_out else (0.0, 0.5)})
        chosen, is_soft = detectors_for(case.config, detectors), engine_of(case.config).is_soft
        experiment = experiment_for(case.config, channel, chosen, self.seed ^ held_out, is_soft)
        tally = run_kept(experiment, [case.snr_db], limits, self.pool, self.checkpoints)[case.snr_db]
        return {label: (errors, *missing) for label, (errors, _, *missing) in tally.items()}


def _minimise(objective: Any, starts: list[dict[str, Any]], trials: int, seed: int) -> dict[str, Any]:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed % 2**32, n_startup_trials=8))
    for start in starts:
        study.enqueue_trial(start, skip_if_exists=True)
    for _ in range(trials):
        trial = study.ask()
        study.tell(trial, objective(trial))
    return study.best_params
