"""What rejection, drift and the estimator add to the cost of one vector.

A receiver is counted for groups of four PRBs with type 1 pilots on two double symbols, and with every user present.
"""

from collections import defaultdict
from typing import NamedTuple

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.reception import RUN

_SUBCARRIERS, _PILOT_SYMBOLS, _PILOTS, _PROBES, _SET = 48, 4, 24, 64, 16
#: Real multiplications, by the formats of their operands.
Products = dict[tuple[str, str], float]


class Sums(NamedTuple):
    """Real values on a DU's link, and the exponents that go with them."""

    gram: float
    matched: float
    exponents: float


def further_sums(config: GramConfig, of_subcarrier: int) -> Sums:
    coherence = of_subcarrier / config.blocks_in_time
    users, is_moving = config.users, config.drift_rounds > 0
    columns = config.interference_columns * (config.rejection == "joint")
    of_block = 2 * users * (columns + is_moving * (users + columns))
    exponents = (columns > 0) * (1 + (1 + 1 / _sharing(config) + is_moving) / coherence) + is_moving / coherence
    return Sums(columns**2 / _sharing(config) / coherence, 2 * columns + of_block / coherence, exponents)


def further_products(config: GramConfig, of_subcarrier: int) -> tuple[Products, Products]:
    """At the CU, and at one DU."""
    users, local, columns, rounds = (
        config.users,
        config.cluster_antennas,
        config.interference_columns,
        config.drift_rounds,
    )
    at_cu: Products = defaultdict(float)
    at_du: Products = defaultdict(float)
    coherence = of_subcarrier / config.blocks_in_time
    # Columns that a vector brings: its y, and its shares of H and of the slope.
    brought, shared = 1 + users * (1 + (rounds > 0)) / coherence, _sharing(config) * coherence
    if columns:
        at_du["interference", "interference"] = 2 * local * columns**2 / shared
        at_du["interference", "channel"] = 4 * local * columns * brought
        at_site = at_du if config.rejection == "local" else at_cu
        at_site["total_matched", "reciprocal"] = 2 * (columns + users) * brought + columns**2 / shared
        at_site["covariance", "inverse_root"] = 2 * columns * brought + columns**2 / shared
        removal = 4 * columns * users * (brought - users / (2 * coherence))
        at_site["projection", "projection"] = (
            2 * columns**3 / (3 * shared) + 2 * columns * (columns - 1) * brought + removal
        )
    if rounds:
        at_du["channel", "slope"] = 4 * local * users**2 / coherence
        solve = 2 * users * (users - 1)
        for_round = {
            ("factor", "whitened"): solve,
            ("coefficient", "estimate"): solve,
            ("drift", "travel"): 4 * users**2,
        }
        for pair in (("schur", "inverse_root"), ("remainder", "inverse_root"), ("estimate", "time")):
            for_round[pair] = 2 * users
        at_cu |= {pair: rounds * count for pair, count in for_round.items()}
        at_cu["total_matched", "amplitude"] = 4 * users**2 / coherence
    if config.receiver:
        at_du["sample", "antenna_weight"] = 2 * local * (brought + columns / shared)
        at_du |= {pair: local * count / of_subcarrier for pair, count in estimator_products(config).items()}
    return at_cu, at_du


def estimator_products(config: GramConfig) -> Products:
    """For one antenna and subcarrier."""
    terms = 1 + (config.drift_rounds > 0)
    return {
        ("pilot", "pilot_gain"): 8 * terms * _PILOT_SYMBOLS,
        ("pilot", "filter"): 4 * _PILOTS * (terms * config.users + _PROBES / 2 / _SUBCARRIERS),
        ("pilot", "pilot"): 4 * terms + 2 * _PROBES * (_SET if config.interference_columns else 1) / _SUBCARRIERS,
    }


def _sharing(config: GramConfig) -> int:
    """The blocks that have the same interference columns."""
    return RUN * config.blocks_in_time if config.receiver else 1
