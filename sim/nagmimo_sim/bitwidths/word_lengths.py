"""The loss against word length: for each signal alone, and for the datapath together."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

from nagmimo import Config, ConfigError, Format
from nagmimo.engine import engine_of
from nagmimo_sim.bitwidths.meter import LADDER, Meter

TOGETHER = "together"
#: A curve ends once the BER is this many times the target, which is a loss of about 1 dB.
_HOPELESS = 3
#: A format is harmless if it makes no more than this many times the errors.
HARMLESS = 1.02
#: On a part of the frames, where chance moves the ratio more.
_ROUGHLY_HARMLESS, _FAR_WORSE = 1.04, 1.1
_NEXT_TO_NOTHING = 3


@dataclass(frozen=True)
class Point:
    signal: str
    word: int
    design: Config
    ber: float  #: the meter's rate, at the ladder's first rung
    loss_db: float | None

    @property
    def format(self) -> Format:
        return getattr(self.design.formats, self.signal)


def own_signals(config: Config) -> list[str]:
    """Those that the design has and may choose. A decoder's own format is not ours to change."""
    kept = [*config.idle_formats, *["llr"] * (config.convention.format is not None)]
    return [name for name, _ in config.formats if name not in kept]


def makes_no_difference(points: Sequence[Point]) -> bool:
    """Whether the frames did as well with next to nothing of a signal, and so cannot say what it needs."""
    return points[-1].word <= _NEXT_TO_NOTHING and points[-1].ber <= HARMLESS * points[0].ber


def shorter(design: Config, signal: str) -> list[Config]:
    """``design`` with one bit less in ``signal``: the lowest dropped, and the highest dropped."""
    return list(filter(None, (_less(design, signal, *bits) for bits in ((0, 1), (1, 0)))))


def _less(design: Config, signal: str, high: int, low: int) -> Config | None:
    format: Format = getattr(design.formats, signal)
    with suppress(ConfigError):
        return with_formats(design, {signal: Format(format.signed, format.word - high - low, format.fraction - low)})
    return None


def with_formats(design: Config, formats: Mapping[str, Format]) -> Config:
    return Config(**design.to_dict() | {"formats": dict(design.formats) | dict(formats)})


def single_curves(meter: Meter, signals: Sequence[str]) -> dict[str, list[Point]]:
    """Each signal gives up its idle bits at once, and then one bit at a time, from whichever end makes fewer errors."""
    high = _idle_bits(meter, signals, lambda signal, bits: (bits, 0))
    low = _idle_bits(meter, signals, lambda signal, bits: (high[signal], bits))
    # Designs that are measured together share the drawing of their frames.
    meter.rates(
        [one for signal in signals if (one := _less(meter.config, signal, high[signal], low[signal]))], LADDER[0]
    )
    paths = {signal: _harmless_start(meter, signal, high[signal], low[signal]) for signal in signals}
    while options := _next_options(meter, {signal: path[-1] for signal, path in paths.items()}):
        meter.rates([design for designs in options.values() for design in designs], LADDER[0])
        for signal, designs in options.items():
            rates = meter.rates(designs, LADDER[0])
            paths[signal].append(designs[rates.index(min(rates))])
    meter.estimated_losses([design for path in paths.values() for design in path])
    return {
        signal: _points(meter, signal, {getattr(design.formats, signal).word: design for design in path})
        for signal, path in paths.items()
    }


def _idle_bits(meter: Meter, signals: Sequence[str], ends: Callable[[str, int], tuple[int, int]]) -> dict[str, int]:
    """How many each signal can lose with no harm that a part of the frames shows, by bisection."""
    spans = {signal: (0, getattr(meter.config.formats, signal).word) for signal in signals}
    while middles := {signal: (least + past) // 2 for signal, (least, past) in spans.items() if past - least > 1}:
        designs = {signal: _less(meter.config, signal, *ends(signal, bits)) for signal, bits in middles.items()}
        valid = list(filter(None, designs.values()))
        ratios = dict(zip(valid, meter.rough_ratios(valid), strict=True))
        for signal, design in designs.items():
            is_idle = design is not None and ratios[design] <= _ROUGHLY_HARMLESS
            spans[signal] = (middles[signal], spans[signal][1]) if is_idle else (spans[signal][0], middles[signal])
    return {signal: least for signal, (least, _) in spans.items()}


def _harmless_start(meter: Meter, signal: str, high: int, low: int) -> list[Config]:
    """The given design, and then one without those bits; or with some of them back, until all the frames agree."""
    while high or low:
        if design := _less(meter.config, signal, high, low):
            given, rate = meter.rates([meter.config, design], LADDER[0])
            if rate <= HARMLESS * given:
                return [meter.config, design]
        high, low = max(0, high - 1), max(0, low - 1)
    return [meter.config]


def together_curve(meter: Meter, singles: Mapping[str, list[Point]]) -> list[Point]:
    """Every datapath signal at one word length, with the binary point that served it best alone."""
    datapath = engine_of(meter.config).datapath
    longest = max(singles[signal][0].word for signal in datapath)
    shortest = max(singles[signal][-1].word for signal in datapath)
    # Above its second point, no signal's curve has anything to show.
    first = max(singles[signal][:2][-1].word for signal in datapath)
    designs = {}
    for word in dict.fromkeys([longest, *range(first, shortest - 1, -1)]):
        designs[word] = with_formats(meter.config, {signal: _at(singles[signal], word) for signal in datapath})
    return _points(meter, TOGETHER, designs)


def _at(points: Sequence[Point], word: int) -> Format:
    """Between two points, the lowest bits come back first."""
    given, found = points[0].format, next(point.format for point in points if point.word <= word)
    word = min(word, given.word)
    return Format(found.signed, word, min(given.fraction, found.fraction + word - found.word))


def _next_options(meter: Meter, latest: Mapping[str, Config]) -> dict[str, list[Config]]:
    """For the signals that go on. An end that a part of the frames shows to be far worse is left out."""
    rates = zip(latest.items(), meter.rates(list(latest.values()), LADDER[0]), strict=True)
    options = {signal: shorter(design, signal) for (signal, design), rate in rates if rate < _HOPELESS * meter.target}
    every = [design for designs in options.values() for design in designs]
    ratios = dict(zip(every, meter.rough_ratios(every), strict=True))
    return {
        signal: [design for design in designs if ratios[design] <= _FAR_WORSE * min(map(ratios.__getitem__, designs))]
        for signal, designs in options.items()
        if designs
    }


def _points(meter: Meter, signal: str, by_word: Mapping[int, Config]) -> list[Point]:
    designs = list(by_word.values())
    measured = zip(by_word, designs, meter.rates(designs, LADDER[0]), meter.estimated_losses(designs), strict=True)
    return [Point(signal, *point) for point in measured]
