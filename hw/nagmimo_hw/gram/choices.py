"""Hardware settings that keep a detector to a rate."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from nagmimo.gram.design.config import MAX_CORES, MAX_FACTORISERS, MAX_SLOTS, MAX_WORKERS, GramConfig
from nagmimo.numerics.format import bits_for
from nagmimo_hw.gram import timing
from nagmimo_hw.gram.irc_drift import timing as irc_drift
from nagmimo_hw.packaging.size import MAX_LANES

#: Each choice is built to be counted, so only the most promising are offered.
MOST_CHOICES = 2
#: A core's passes over a vector have about this many times the multipliers of a factoriser with its inverter.
_VECTOR_PASSES = 2.4
#: Every speed setting at its least. A choice starts from here.
LEAST: dict[str, Any] = {
    **dict.fromkeys(["antenna_lanes", "port_antennas", "port_columns", "filter_lanes", "pipelines"], 1),
    **dict.fromkeys(["rejection_workers", "cores", "factorisers"], 1),
    **dict.fromkeys(["column_pairs", "factors_in_luts"], False),
}


def choices(config: GramConfig, coherence: int, clocks: float) -> Iterator[GramConfig]:
    """The DUs with the fewest multipliers that keep to ``clocks`` a vector, or else the fastest, each with its CU."""

    def of_du(one: GramConfig) -> float:
        return max(timing.du_limits(one, coherence).values()) / coherence

    def rank(one: GramConfig) -> tuple[float, ...]:
        return max(clocks, of_du(one)), one.port_columns, timing.du_figures(one).multipliers, one.column_pairs

    ranked = sorted(
        (fewest(one, "antenna_lanes", antenna_lanes_of(one), of_du, clocks) for one in _kinds_of_du(config)), key=rank
    )
    for one in ranked[:MOST_CHOICES]:
        if rank(one)[:2] == rank(ranked[0])[:2]:
            workers = range(1, MAX_WORKERS + 1)
            one = fewest(
                one,
                "rejection_workers",
                workers,
                lambda x: irc_drift.rejecting_clocks(x, coherence),
                clocks * coherence,
            )
            yield with_cores(one, coherence, max(clocks, of_du(one)))


def fewest(
    config: GramConfig, name: str, values: Iterable[int], clocks_of: Callable[[GramConfig], float], clocks: float
) -> GramConfig:
    """With the first of those values that keeps to ``clocks``, or else with the first that is the fastest."""
    tried = []
    for value in values:
        tried.append((clocks_of(one := config.replace(**{name: value})), one))
        if tried[-1][0] <= clocks:
            return one
    return min(tried, key=lambda pair: pair[0])[1]


def lanes_of(count: int) -> list[int]:
    """The fewest lanes for each number of beats."""
    return sorted({-(-count // beats) for beats in range(1, count + 1)})


def antenna_lanes_of(config: GramConfig) -> list[int]:
    return [lanes for lanes in lanes_of(config.cluster_antennas) if lanes * config.user_lanes <= MAX_LANES]


def with_cores(config: GramConfig, coherence: int, clocks: float) -> GramConfig:
    """The smallest CU that keeps to ``clocks`` a vector, or else the fastest."""

    def of_cores(one: GramConfig) -> float:
        return timing.working_clocks(one, coherence) / coherence

    counts = [1 << bits for bits in range(bits_for(MAX_FACTORISERS) + 1)] if config.is_plain else [1]
    roomy = [config.replace(factorisers=count, channel_slots=MAX_SLOTS) for count in counts]
    config = min(
        (fewest(one, "cores", range(1, MAX_CORES + 1), of_cores, clocks) for one in roomy),
        key=lambda one: (max(clocks, of_cores(one)), one.cores * (_VECTOR_PASSES + one.factorisers)),
    )
    pace = timing.clocks_for_block(config, coherence) / coherence if config.is_plain else max(clocks, of_cores(config))
    in_hand = timing.stay(config, coherence) / pace / config.cores
    needs = {
        "contexts": max(in_hand, coherence * (config.cores > 1)),
        "channel_slots": max(in_hand / coherence + 1, 2 * config.factorisers),
    }
    return config.replace(**{name: min(MAX_SLOTS, 2 << bits_for(math.ceil(n / 2))) for name, n in needs.items()})


def _kinds_of_du(config: GramConfig) -> Iterator[GramConfig]:
    for lanes in lanes_of(config.users)[::-1]:
        yield (single := config.replace(**LEAST, user_lanes=lanes))
        if config.is_plain:
            yield single.replace(column_pairs=True, port_columns=1 + (single.tiles == 1))
