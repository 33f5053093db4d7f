"""Measures many designs against float, all on the same frames."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from nagmimo import Config, InputError
from nagmimo.errors import CheckError
from nagmimo_sim.baselines.catalogue import Model
from nagmimo_sim.bitwidths.known_cell import KnownCellExperiment, is_known_cell
from nagmimo_sim.bitwidths.side_by_side import SideBySideExperiment, has_narrow_slots
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.channels.uplink import MAX_SNR_DB, typical_snr_db
from nagmimo_sim.montecarlo.counts import PARTS_OF_A_BIT, Count
from nagmimo_sim.montecarlo.curves import crossing
from nagmimo_sim.montecarlo.runner import FEWEST_GROUPS, Limits, run_kept
from nagmimo_sim.montecarlo.slot_experiment import experiment_for
from nagmimo_sim.montecarlo.workers import Pool

#: The SNRs at which a design is tried, as dB above float's. A larger loss than the last is not measured.
LADDER = (0.1, 0.5, 1.0, 2.0, 3.0)
_STEP_DB = 0.5
_SEARCH_DB = 30
_DESIGNS_AT_ONCE = 24
#: A rough measurement has this many times fewer frames, but enough for so many errors.
_ROUGHLY, _FEWEST_ROUGH_ERRORS = 8, 180
#: Within this ratio of the given design's rate, a curve is taken to run parallel to its curve.
_NEAR = 1.3
#: So far above the target, the last rung is tried first.
_FAR = 5
#: At a named SNR, a BER below this share of the target is as good as none. The frames are too few to tell.
_NEGLIGIBLE = 0.1
#: An added channel with a floor is judged this far above the first one's SNR, and allows this ratio of errors.
_FLOOR_DB, _AT_A_FLOOR = 10, 1.05
#: However long a slot is, a measurement has one for each so many errors.
_ERRORS_A_GROUP = 50


@dataclass(frozen=True)
class Condition:
    """What float achieves on one channel at one SNR, and so what a design must."""

    channel: Channel
    snr_db: float
    ber: float
    missing_information: float | None  #: per bit, if LLRs are judged
    is_at_target: bool = True  #: or else at an SNR that was named, where the curve may be flat


class Meter:
    """Losses come from paired frames, so they are far more exact than the error count alone would make them.

    Each channel is judged where float reaches ``target``, or else at each of ``snrs``. Those that the sweep has
    ``added`` find an SNR of their own. A design's *rate* is its worst result over these conditions, scaled so that
    ``target`` stands for float's. With one condition it is the BER.

    ``checkpoints`` is a folder. Each measurement is kept there under a name that its settings decide.
    """

    def __init__(
        self,
        config: Config,
        channel: Channel | Sequence[Channel],
        seed: int,
        target: float,
        errors: int,
        pool: Pool,
        checkpoints: Path | None = None,
        on_batch: Callable[[], object] = lambda: None,
        snrs: Sequence[float] = (),
        llrs: bool = False,
        added: Sequence[Channel] = (),
    ) -> None:
        if not 1e-7 <= target <= 0.2:
            raise InputError(f"A target BER of {target:g} is out of range. Give one from 1e-7 to 0.2.")
        channels = [channel] if isinstance(channel, Channel) else channel
        self.config, self.channel, self.seed, self.target = config, channels[0], seed % 2**64, target
        self.llrs = llrs
        self._pool, self._checkpoints, self._on_batch = pool, checkpoints, on_batch
        self.bits, self._fewest_groups = math.ceil(errors / target), min(FEWEST_GROUPS, errors // _ERRORS_A_GROUP)
        self._rough_bits = min(self.bits, max(self.bits // _ROUGHLY, math.ceil(_FEWEST_ROUGH_ERRORS / target)))
        self._counts: dict[int, dict[tuple[Model, Channel, float], tuple[Count, ...]]] = {}  #: by their bits
        self._rates: dict[Config, dict[float, float]] = {}
        self.conditions = [self._named(one, snr) for one in channels for snr in snrs]
        self.conditions = self.conditions or [self._at_target(one) for one in channels]
        easy_db = max(one.snr_db for one in self.conditions if one.channel == self.channel)
        self.conditions += [self._added(one, easy_db) for one in added]
        self._has_named_snrs = not all(one.is_at_target for one in self.conditions)
        self.reference_db = self.conditions[0].snr_db

    def rates(self, designs: Sequence[Config], above_db: float) -> list[float]:
        """Each design's rate at ``above_db`` more than float has."""
        worst = [0.0] * len(designs)
        for condition in self.conditions:
            worst = list(map(max, worst, self._rates_in(condition, designs, above_db)))
        for design, rate in zip(designs, worst, strict=True):
            self._rates.setdefault(design, {})[round(self.reference_db + above_db, 6)] = rate
        return worst

    def within_target(self, designs: Sequence[Config], above_db: float) -> dict[Config, float]:
        """The rates of those that reach the target there. One that fails a condition is spared the others."""
        for condition in self.conditions:
            rates = self._rates_in(condition, designs, above_db)
            designs = [design for design, rate in zip(designs, rates, strict=True) if rate <= self.target]
        return dict(zip(designs, self.rates(designs, above_db), strict=True))

    def _rates_in(self, condition: Condition, designs: Sequence[Config], above_db: float) -> list[float]:
        models = [Model(design, in_passes=False) for design in designs]
        counts = self._measure(models, condition.channel, condition.snr_db + above_db)
        return [self._rate(own, condition) for own in counts]

    def rough_ratios(self, designs: Sequence[Config]) -> list[float]:
        """Each design's errors or missing information over the given design's, at worst, on a part of the frames."""
        worst, models = [0.0] * len(designs), [Model(design, in_passes=False) for design in (self.config, *designs)]
        for condition in self.conditions:
            given, *counts = self._measure(models, condition.channel, condition.snr_db + LADDER[0], self._rough_bits)
            for measure in (0, -1) if self.llrs else (0,):
                # One error more in both keeps a few errors from making a large ratio.
                ratios = ((own[measure].errors + 1) / (given[measure].errors + 1) for own in counts)
                worst = list(map(max, worst, ratios))
        return worst

    def estimated_losses(self, designs: Sequence[Config]) -> list[float | None]:
        """From one rung and the slope of the given design's curve, for those near that. The others' are measured."""
        [given], [higher] = self.losses([self.config]), self.rates([self.config], LADDER[1])
        rate, *own = self.rates([self.config, *designs], LADDER[0])
        rates = dict(zip(designs, own, strict=True))
        far = [design for design in rates if rates[design] > _FAR * self.target]
        found: dict[Config, float | None] = {
            design: None for design, last in zip(far, self.rates(far, LADDER[-1]), strict=True) if last >= self.target
        }
        if given is not None and 0 < higher < rate and not self._has_named_snrs:
            slope = math.log(rate / higher) / (LADDER[1] - LADDER[0])
            found |= {
                one: given + math.log(r / rate) / slope for one, r in rates.items() if 1 / _NEAR < r / rate < _NEAR
            }
        rest = [design for design in rates if design not in found]
        found |= zip(rest, self.losses(rest), strict=True)
        return [found[design] for design in designs]

    def losses(self, designs: Sequence[Config]) -> list[float | None]:
        """The dB more that each needs to meet all conditions; ``None`` if it does not within the ladder."""
        waiting = list(designs)
        for above_db in LADDER:
            waiting = [d for d, rate in zip(waiting, self.rates(waiting, above_db), strict=True) if rate >= self.target]
        # At a named SNR the curve may be flat, so a gain on float is not looked for.
        for below_db in (0,) if self._has_named_snrs else (-rung for rung in LADDER):
            self.rates([design for design in designs if self._is_never_behind(design)], below_db)
        return [self._loss(design) for design in designs]

    def _is_never_behind(self, design: Config) -> bool:
        return max(self._rates[design].values()) < self.target

    def _loss(self, design: Config) -> float | None:
        if self._has_named_snrs and self._is_never_behind(design):
            return 0.0
        snr = crossing(self._rates[design], self.target)
        return None if snr is None else snr - self.reference_db

    def _rate(self, counts: tuple[Count, ...], condition: Condition) -> float:
        # Half an error stands in for none, so that the rate has a logarithm.
        rate = max(counts[0].rate, (not condition.is_at_target) / (2 * self.bits)) * (self.target / condition.ber)
        if condition.missing_information is None:
            return rate
        return max(rate, self.target * counts[-1].rate / PARTS_OF_A_BIT / condition.missing_information)

    def _at_target(self, channel: Channel) -> Condition:
        snr_db = self._float_crossing(channel)
        if not self.llrs:
            return Condition(channel, snr_db, self.target, None)
        [(*_, missing)] = self._measure([Model(self.config, "float")], channel, snr_db)
        return Condition(channel, snr_db, self.target, max(missing.rate / PARTS_OF_A_BIT, self.target))

    def _added(self, channel: Channel, easy_db: float) -> Condition:
        """Interference or movement can give float a floor, near which a loss in dB says little."""
        snr_db = min(easy_db + _FLOOR_DB, MAX_SNR_DB - LADDER[-1])
        [(errors, *_, missing)] = self._measure([Model(self.config, "float")], channel, snr_db)
        if errors.rate < self.target / 2:
            return self._at_target(channel)
        information = _AT_A_FLOOR * missing.rate / PARTS_OF_A_BIT if self.llrs else None
        return Condition(channel, snr_db, _AT_A_FLOOR * errors.rate, information, is_at_target=False)

    def _named(self, channel: Channel, snr_db: float) -> Condition:
        [(errors, *_, missing)] = self._measure([Model(self.config, "float")], channel, snr_db)
        # Where the curve is flat, more SNR does not make up for chance. So float's luck is allowed for.
        highest = errors.interval(burst_if_none=1)[1]
        ber, allowance = max(highest, _NEGLIGIBLE * self.target), highest / errors.rate if errors.errors else 1
        information = max(allowance * missing.rate / PARTS_OF_A_BIT, self.target) if self.llrs else None
        return Condition(channel, snr_db, ber, information, is_at_target=False)

    def _float_crossing(self, channel: Channel) -> float:
        """A part of the frames finds it roughly. Two points close on either side then keep the curve's bend out."""
        start = typical_snr_db(self.config, distance=math.sqrt(-1.4 * math.log(self.target)))
        rough = self._crossing_from(start, channel, _STEP_DB, self._rough_bits)
        return self._crossing_from(rough - LADDER[0], channel, 2 * LADDER[0], self.bits)

    def _crossing_from(self, start: float, channel: Channel, step_db: float, bits: int) -> float:
        rates: dict[float, float] = {}

        def measure(snr: float) -> float:
            [counts] = self._measure([Model(self.config, "float")], channel, snr, bits)
            return rates.setdefault(round(snr, 6), counts[0].rate)

        rate = measure(snr := start)
        while (found := crossing(rates, self.target)) is None:
            # Long strides while the rate is far off. They shorten again once the target is bracketed.
            snr += step_db * (1 if rate >= self.target else -1) * (1 + 3 * (rate > 10 * self.target))
            if abs(snr - start) > _SEARCH_DB or abs(snr) > MAX_SNR_DB - LADDER[-1] or snr in rates:
                raise CheckError(
                    f"Even in float this design never reaches a BER of {self.target:g} on {channel.source}: its lowest "
                    f"was {min(rates.values()):.1e}. Raise the target or the {self.config.effort_setting}, "
                    "or give --snr."
                )
            rate = measure(snr)
        return found

    def _measure(self, models: Sequence[Model], channel: Channel, snr: float, bits: int = 0) -> list[tuple[Count, ...]]:
        bits = bits or self.bits
        snr, counts = round(snr, 6), self._counts.setdefault(bits, {})
        new = [model for model in dict.fromkeys(models) if (model, channel, snr) not in counts]
        for first in range(0, len(new), _DESIGNS_AT_ONCE):
            batch = {str(place): model for place, model in enumerate(new[first : first + _DESIGNS_AT_ONCE])}
            kind = KnownCellExperiment if is_known_cell(self.config, channel) else experiment_for
            kind = SideBySideExperiment if has_narrow_slots(self.config, channel) else kind
            experiment = kind(self.config, channel, batch, self.seed, self.llrs)
            limits = Limits(errors=2**62, trials=max(bits, self._fewest_groups * experiment.trials_per_group))
            tally = run_kept(experiment, [snr], limits, self._pool, self._checkpoints)[snr]
            counts |= {(model, channel, snr): tally[label] for label, model in batch.items()}
            self._on_batch()
        return [counts[model, channel, snr] for model in models]
