"""The search for the cheapest formats within a loss budget."""

import bisect
import itertools
import math
from collections.abc import Callable, Mapping

from nagmimo import Config, Format
from nagmimo_sim.bitwidths.meter import Meter
from nagmimo_sim.bitwidths.word_lengths import HARMLESS, Point, shorter, with_formats

#: Choosing among many designs favours those that the frames happened to suit, so the search keeps a margin.
MARGIN = 0.8
#: A signal whose bits each save less than this share of the price is not worth any loss.
_WORTHWHILE = 0.002


def search(
    meter: Meter, singles: Mapping[str, list[Point]], budget_db: float, price: Callable[[Config], float]
) -> list[Config]:
    """Ever cheaper designs, from the given one to the cheapest found. The last is measured to be in budget.

    The single curves give a path of designs, which is bisected. Then single bits go while the budget holds.
    """

    def fits(design: Config) -> bool:
        return bool(meter.within_target([design], MARGIN * budget_db))

    major = {signal: points for signal, points in singles.items() if _saving_per_bit(points, price) >= _WORTHWHILE}
    minor = {signal: _with_room(points) for signal, points in singles.items() if signal not in major}
    roomy = {signal: _with_room(points) for signal, points in major.items()}
    path = [meter.config, *_predicted_path(with_formats(meter.config, minor | roomy), major, price)]
    trail = path[: max(1, bisect.bisect_left(path, True, key=lambda design: not fits(design)))]

    def best_step(signal: str) -> tuple[float, Config] | None:
        [now], designs = meter.rates(trail[-1:], MARGIN * budget_db), shorter(trail[-1], signal)
        steps = [
            ((price(trail[-1]) - price(design)) / max(rate - now, 0.002 * meter.target), design)
            for design, rate in meter.within_target(designs, MARGIN * budget_db).items()
        ]
        return max(steps, key=lambda step: step[0], default=None)

    # A step gets no better as others are taken, so only the best so far is measured again.
    worth = dict.fromkeys(major, math.inf)
    while worth:
        signal = max(worth, key=worth.__getitem__)
        if (step := best_step(signal)) is None:
            del worth[signal]
        elif step[0] >= max((one for name, one in worth.items() if name != signal), default=0):
            trail.append(step[1])
            worth[signal] = math.inf
        else:
            worth[signal] = step[0]
    return trail


def _saving_per_bit(points: list[Point], price: Callable[[Config], float]) -> float:
    return (price(points[0].design) - price(points[-1].design)) / max(1, points[0].word - points[-1].word)


def _with_room(points: list[Point]) -> Format:
    """The shortest harmless format, with a spare bit at each end."""
    harmless = list(itertools.takewhile(lambda point: point.ber <= HARMLESS * points[0].ber, points))
    given, shortest = points[0].format, harmless[-1].format
    fraction = min(given.fraction, shortest.fraction + 1)
    integer_bits = min(given.integer_bits, shortest.integer_bits + 1)
    return Format(given.signed, given.signed + integer_bits + fraction, fraction)


def _predicted_path(
    start: Config, singles: Mapping[str, list[Point]], price: Callable[[Config], float]
) -> list[Config]:
    """Supposes that the signals' extra errors add up, and always takes the step that saves most for each."""
    path, remaining = [start], {signal: points[1:] for signal, points in singles.items()}

    def worth(signal: str) -> float:
        point = remaining[signal][0]
        saving = price(singles[signal][-len(remaining[signal]) - 1].design) - price(point.design)
        baseline = singles[signal][0].ber
        return saving / max(point.ber - baseline, 0.002 * baseline, 1e-12)

    while signals := [signal for signal, points in remaining.items() if points]:
        signal = max(signals, key=worth)
        path.append(with_formats(path[-1], {signal: remaining[signal].pop(0).format}))
    return path
