"""Hardware settings that keep a receiver to a rate, with every layer present and any usual pilots."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

from nagmimo.gram.design.config import MAX_PIPELINES, MAX_WORKERS, GramConfig
from nagmimo.receiver.link.words import SUBCARRIERS
from nagmimo_hw.engine import Limit
from nagmimo_hw.gram.choices import LEAST, MOST_CHOICES, antenna_lanes_of, fewest, lanes_of, with_cores
from nagmimo_hw.receiver import timing

_FILTER_LANES = 1, 2, 3, 4, 6, 12
#: The pilots that a plan allows for: each DMRS type, on two double symbols and on one.
_PILOTS: list[dict[str, Any]] = [
    {**dmrs, **symbols}
    for dmrs in ({}, {"dmrs_type": 2, "cdm_groups_without_data": 3})
    for symbols in ({}, {"dmrs_symbols": [2, 3]})
]
#: With more workers than this in a DU or a CU, block RAMs may run out before LUTs do.
_MANY_WORKERS = 8


def choices(config: GramConfig, _: Any, clocks: float) -> Iterator[GramConfig]:
    """Those with the fewest multipliers that keep to ``clocks`` a resource element, or else the fastest."""
    budget, found = clocks * timing.ELEMENTS, []
    for user_lanes in lanes_of(config.users)[::-1]:
        start = _with_shared_parts(config.replace(**LEAST, user_lanes=user_lanes), budget)
        found += _with_pipelines(start, max(budget, _worst(timing.shared_clocks)(start)))
    speeds = {one: max(budget, _worst(timing.group_clocks)(one)) for one in found}
    fastest = [one for one in speeds if speeds[one] == min(speeds.values())]
    for one in sorted(fastest, key=_multipliers)[:MOST_CHOICES]:
        yield one
        if one.rejection_workers * (one.pipelines if one.rejects_locally else 1) > _MANY_WORKERS:
            yield one.replace(factors_in_luts=True)


def limits(config: GramConfig, _: Any) -> dict[Limit, float]:
    """The clocks for a resource element that each part takes, with the slowest pilots."""
    joint = _worst(timing.rejecting_clocks)(config) * config.rejects_jointly
    clocks = {
        Limit("each DU's port for samples", "more --clusters"): _worst(timing.loading_clocks)(config),
        Limit("the links", "--rejection local" if config.rejects_jointly else ""): _worst(timing.linking_clocks)(
            config
        ),
        Limit("the CU's rejector", "--rejection local or fewer --interference-columns"): joint,
        Limit("the CU's cores", "fewer --time-blocks or --users"): _worst(timing.core_clocks)(config),
        Limit("each DU's pipelines", "more --clusters"): _worst(timing.group_clocks)(config),
    }
    return {limit: count / timing.ELEMENTS for limit, count in clocks.items()}


def _with_shared_parts(config: GramConfig, budget: float) -> GramConfig:
    """The cores, and any joint rejector."""
    if config.rejects_jointly:
        config = _with_workers(config, budget)
    lengths = {int(group["block_length"]) for group in _groups(config)}
    blocks = max(-(-int(group["data_symbol_count"]) // int(group["block_length"])) for group in _groups(config))
    each = [with_cores(config, length, budget / SUBCARRIERS / blocks / length) for length in lengths]
    return config.replace(
        **{name: max(getattr(one, name) for one in each) for name in ("cores", "contexts", "channel_slots")}
    )


def _with_pipelines(config: GramConfig, budget: float) -> list[GramConfig]:
    """The fewest that can keep up, and one more, each with the narrowest lanes that then do. Or else the most."""
    found, slowest = list[GramConfig](), _worst(timing.group_clocks)
    for count in range(1, MAX_PIPELINES + 1):
        one = config.replace(pipelines=count, filter_lanes=_FILTER_LANES[-1])
        if config.rejects_locally:
            one = _with_workers(one, count * budget)
        for lanes in antenna_lanes_of(one):
            fitted = _with_port(one, lanes, budget)
            if slowest(fitted) <= budget:
                found.append(fewest(fitted, "filter_lanes", _FILTER_LANES, slowest, budget))
                break
        if len(found) == 2:
            break
    return found or [fitted]


def _with_port(config: GramConfig, lanes: int, budget: float) -> GramConfig:
    most = math.gcd(lanes, config.cluster_antennas)
    sizes = [size for size in range(1, most + 1) if most % size == 0]
    return fewest(config.replace(antenna_lanes=lanes), "port_antennas", sizes, _worst(timing.loading_clocks), budget)


def _with_workers(config: GramConfig, budget: float) -> GramConfig:
    return fewest(config, "rejection_workers", range(1, MAX_WORKERS + 1), _worst(timing.rejecting_clocks), budget)


def _multipliers(config: GramConfig) -> float:
    in_cu = config.rejects_jointly * config.rejection_workers * 3 * config.user_lanes
    return config.clusters * timing.du_figures(config).multipliers + in_cu


def _worst(clocks_of: Callable[[GramConfig, Any], int]) -> Callable[[GramConfig], float]:
    return lambda config: max(clocks_of(config, group) for group in _groups(config))


def _groups(config: GramConfig) -> list[Any]:
    """No speed setting changes a descriptor."""
    return _groups_of(config.replace(**LEAST, user_lanes=1, contexts=2, channel_slots=2))


@lru_cache(maxsize=8)
def _groups_of(config: GramConfig) -> list[Any]:
    return [timing.usual_group(config, **pilots) for pilots in _PILOTS]
