"""The public entry point of the bit-width sweep."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nagmimo import Config, InputError, files
from nagmimo.arguments import whole_number
from nagmimo_hw.synthesis.families import Resources, choose
from nagmimo_hw.synthesis.mapping import synthesise
from nagmimo_sim.bitwidths.features import added_channels, unexercised, with_lowest_order
from nagmimo_sim.bitwidths.meter import LADDER, Condition, Meter
from nagmimo_sim.bitwidths.price import Price, check_weights
from nagmimo_sim.bitwidths.ranges import Range, signal_ranges
from nagmimo_sim.bitwidths.search import search
from nagmimo_sim.bitwidths.side_by_side import kept_slots
from nagmimo_sim.bitwidths.word_lengths import (
    TOGETHER,
    Point,
    makes_no_difference,
    own_signals,
    single_curves,
    together_curve,
)
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.montecarlo.checkpoint import checkpoint_folder
from nagmimo_sim.montecarlo.runner import Progress, silent
from nagmimo_sim.montecarlo.slot_experiment import SlotExperiment
from nagmimo_sim.montecarlo.snr_list import snr_list
from nagmimo_sim.montecarlo.workers import open_pool

#: The confirmation uses this many times the frames of the search.
_CONFIRMATION = 5
#: About how many batches of measurements a sweep makes for each condition. It serves the progress bar only.
_USUAL_BATCHES = 90


@dataclass(frozen=True)
class Finalist:
    design: Config
    price: float  #: relative to the given design's
    search_loss_db: float | None
    confirmed_loss_db: float | None  #: on fresh frames; ``None`` if the target was not reached
    resources: Resources | None = None  #: of the whole detector, if it was synthesised


@dataclass(frozen=True)
class Sweep:
    config: Config
    channel: Channel
    seed: int
    target_ber: float
    budget_db: float
    weights: Price
    reference_db: float  #: the SNR at which float reaches the target
    bits: tuple[int, int]  #: sent for each point of the search, and of the confirmation
    curves: dict[str, list[Point]]
    finalists: list[Finalist]  #: in the order tried, cheapest first; the given design is the last
    chosen: Finalist | None  #: the first within the budget on fresh frames
    ranges: dict[str, Range]  #: with the chosen formats, or else the given ones
    family: str | None = None  #: that the finalists were synthesised for
    conditions: Sequence[Condition] = ()  #: all that were judged; ``channel`` and ``reference_db`` are the first's
    llrs: bool = False  #: whether the LLRs' information was judged too
    #: The signals that keep their given formats, because the frames did not exercise them; each with the reason.
    left_alone: Mapping[str, str] = field(default_factory=dict)

    @property
    def signals(self) -> list[str]:
        """Those whose formats were swept."""
        return list(self.ranges)

    @property
    def has_one_point(self) -> bool:
        """Whether only the BER on one channel was judged, where float reaches the target."""
        return not self.llrs and [one.ber for one in self.conditions] in ([], [self.target_ber])

    def synthesised(self, family: str, out: files.StrPath, progress: Progress = silent) -> "Sweep":
        """This study with Yosys's counts for each finalist. ``out`` is the folder to work in."""
        target, finalists = choose(family, None)[0], []
        for number, finalist in enumerate(self.finalists):
            progress("Synthesising the finalists", number / len(self.finalists))
            finalists.append(replace(finalist, resources=synthesise(finalist.design, "detector", target, out).total))
        chosen = self.chosen and finalists[self.finalists.index(self.chosen)]
        return replace(self, finalists=finalists, chosen=chosen, family=target.name)


def sweep(
    config: Config,
    *,
    channel: Channel | Sequence[Channel] | None = None,
    snr_db: str | float | Iterable[float] | None = None,
    llrs: bool | None = None,
    seed: int = 0,
    target_ber: float = 1e-3,
    budget_db: float = 0.1,
    weights: tuple[float, ...] = (1, 1, 1),
    errors: int = 1500,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoints: files.StrPath | None = None,
    progress: Progress = silent,
) -> Sweep:
    """Measure the loss against each word length, and search for the cheapest formats that lose little.

    Args:
        config: The design to start from. The sweep only shortens its words.
        channel: One or several. A design's loss is its worst on any of them. If none has the interference
            or the movement that the design serves, a channel that has it is added.
        snr_db: Judge each channel at these SNRs, and not where float reaches ``target_ber``.
        llrs: Judge the information in the LLRs as well as the bit errors. This is the default.
        target_ber: Where the loss against float is measured. With ``snr_db`` it only sets the number of bits.
        budget_db: The loss that the chosen design may have.
        weights: Of multiplier, memory and link bits, each relative to those of ``config``.
        errors: About how many bit errors each measurement sees.
        checkpoints: A folder that keeps finished measurements. A later call resumes from it.

    The other arguments are those of :func:`nagmimo_sim.ber`.
    """
    channels = [channel] if isinstance(channel, Channel) else list(channel or [Channel()])
    channel, seed, weighting = channels[0], whole_number("seed", seed), check_weights(weights)
    snrs, soft = [] if snr_db is None else snr_list(snr_db), llrs is None or bool(llrs)
    if not 0 < budget_db < LADDER[-1]:
        raise InputError(
            f"A loss budget of {budget_db:g} dB is out of range. Give one above 0 and below {LADDER[-1]:g}."
        )
    coherence = (
        len(SlotExperiment(config, channel, {}, seed).slot.data_symbols) if config.is_receiver else channel.coherence
    )
    added = added_channels(config, channels)
    left_alone = unexercised(config, [*channels, *added], soft)
    signals = [signal for signal in own_signals(config) if signal not in left_alone]
    cases = len(channels) * max(1, len(snrs)) + len(added)
    stage, batches, start = "Finding the SNR that float needs", itertools.count(1), Price.of(config, coherence)

    def price(design: Config) -> float:
        return Price.of(design, coherence).relative_to(start, weighting)

    def on_batch() -> None:
        progress(stage, min(0.99, next(batches) / (_USUAL_BATCHES * cases)))

    identity = {"config": config.to_dict(), "channel": channel.model_dump(), "seed": seed}
    folder = None if checkpoints is None else checkpoint_folder(Path(checkpoints), identity)
    with open_pool(workers, scheduler) as pool:
        meter = Meter(config, channels, seed, target_ber, errors, pool, folder, on_batch, snrs, soft, added)
        stage = "Shortening each signal"
        singles = single_curves(meter, signals)
        curves = singles | {TOGETHER: together_curve(meter, singles)}
        stage = "Searching for the cheapest formats"
        idle = [signal for signal, points in singles.items() if makes_no_difference(points)]
        left_alone |= dict.fromkeys(idle, "it made no difference to these frames")
        trail = search(meter, {name: singles[name] for name in signals if name not in idle}, budget_db, price)
        stage = "Confirming on fresh frames"
        more = [*added, *with_lowest_order(config, channels)]
        fresh = Meter(
            config, channels, seed + 1, target_ber, _CONFIRMATION * errors, pool, folder, on_batch, snrs, soft, more
        )

        def confirm(design: Config) -> Finalist:
            return Finalist(design, price(design), meter.losses([design])[0], fresh.losses([design])[0])

        finalists, chosen = [], None
        for design in _falling_back(trail):
            finalists.append(finalist := confirm(design))
            if finalist.confirmed_loss_db is not None and finalist.confirmed_loss_db <= budget_db:
                chosen = finalist
                break
        if finalists[-1].design != config:
            finalists.append(confirm(config))
    kept_slots.cache_clear()
    ranges = signal_ranges(chosen.design if chosen else config, signals, meter.conditions, seed, soft)
    measured = meter.reference_db, (meter.bits, fresh.bits), curves, finalists, chosen, ranges
    judged: dict[str, Any] = {"conditions": meter.conditions, "llrs": soft, "left_alone": left_alone}
    return Sweep(config, channel, seed, target_ber, budget_db, weighting, *measured, **judged)


def _falling_back(trail: list[Config]) -> list[Config]:
    """From the cheapest design back to the given one, in strides that double."""
    places = [len(trail) - 2**power for power in range(len(trail).bit_length())]
    return [trail[place] for place in dict.fromkeys([*places, 0])]
