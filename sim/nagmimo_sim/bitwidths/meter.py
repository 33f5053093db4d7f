"""Measures many designs against float, all on the same frames."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

from nagmimo import Config, InputError
from nagmimo.errors import CheckError
from nagmimo_sim.baselines.catalogue import Model
from nagmimo_sim.channels.link import MAX_SNR_DB, typical_snr_db
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.montecarlo.curves import crossing
from nagmimo_sim.montecarlo.experiment import Experiment
from nagmimo_sim.montecarlo.runner import Limits, run_kept
from nagmimo_sim.montecarlo.workers import Pool

#: The SNRs at which a design is tried, as dB above float's. A larger loss than the last is not measured.
LADDER = (0.1, 0.5, 1.0, 2.0, 3.0)
_STEP_DB = 0.5
_SEARCH_DB = 30
_DESIGNS_AT_ONCE = 24


class Meter:
    """Losses come from paired frames, so they are far more exact than the error count alone would make them.

    ``checkpoints`` is a folder. Each measurement is kept there under a name that its settings decide.
    """

    def __init__(
        self,
        config: Config,
        channel: Channel,
        seed: int,
        target: float,
        errors: int,
        pool: Pool,
        checkpoints: Path | None = None,
        on_batch: Callable[[], object] = lambda: None,
    ) -> None:
        if not 1e-7 <= target <= 0.2:
            raise InputError(f"A target BER of {target:g} is out of range. Give one from 1e-7 to 0.2.")
        self.config, self.channel, self.seed, self.target = config, channel, seed % 2**64, target
        self._pool, self._checkpoints, self._on_batch = pool, checkpoints, on_batch
        self._limits = Limits(errors=2**62, trials=math.ceil(errors / target))
        self._rates: dict[Model, dict[float, float]] = {}
        self.bits = self._limits.trials
        self.reference_db = self._float_crossing()

    def rates(self, designs: Sequence[Config], above_db: float) -> list[float]:
        """Each design's BER at ``above_db`` more than float needs."""
        return self._measure([Model(design) for design in designs], self.reference_db + above_db)

    def losses(self, designs: Sequence[Config]) -> list[float | None]:
        """In dB at the target BER; ``None`` for a design that does not reach it within the ladder."""
        waiting = list(designs)
        for above_db in LADDER:
            waiting = [d for d, rate in zip(waiting, self.rates(waiting, above_db), strict=True) if rate >= self.target]
        for below_db in (-rung for rung in LADDER):
            self.rates([d for d in designs if max(self._rates[Model(d)].values()) < self.target], below_db)
        crossings = (crossing(self._rates[Model(design)], self.target) for design in designs)
        return [None if snr is None else snr - self.reference_db for snr in crossings]

    def _float_crossing(self) -> float:
        model = Model(self.config, "float")
        snr = start = typical_snr_db(self.config, distance=math.sqrt(-1.4 * math.log(self.target)))
        [rate] = self._measure([model], snr)
        while (found := crossing(self._rates[model], self.target)) is None:
            # Long strides while the rate is far off. They shorten again once the target is bracketed.
            snr += _STEP_DB * (1 if rate >= self.target else -1) * (1 + 3 * (rate > 10 * self.target))
            if abs(snr - start) > _SEARCH_DB or abs(snr) > MAX_SNR_DB - LADDER[-1] or snr in self._rates[model]:
                lowest = min(self._rates[model].values())
                raise CheckError(
                    f"Even in float this design never reaches a BER of {self.target:g}: its lowest was {lowest:.1e}. "
                    "Raise the target, or the samples."
                )
            [rate] = self._measure([model], snr)
        # Two points close on either side, as the designs get, so that the curve's bend adds no bias.
        for offset in (-LADDER[0], LADDER[0]):
            self._measure([model], found + offset)
        return crossing(self._rates[model], self.target) or found

    def _measure(self, models: Sequence[Model], snr: float) -> list[float]:
        snr = round(snr, 6)
        new = [model for model in dict.fromkeys(models) if snr not in self._rates.setdefault(model, {})]
        for first in range(0, len(new), _DESIGNS_AT_ONCE):
            batch = {str(place): model for place, model in enumerate(new[first : first + _DESIGNS_AT_ONCE])}
            experiment = Experiment(self.config, self.channel, batch, self.seed)
            tally = run_kept(experiment, [snr], self._limits, self._pool, self._checkpoints)[snr]
            for label, model in batch.items():
                self._rates[model][snr] = tally[label][0].rate
            self._on_batch()
        return [self._rates[model][snr] for model in models]
