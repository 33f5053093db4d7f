"""Real multiplications and link bits for one vector, for every detector.

These are counts of the textbook operations, not measurements of our code. A complex product is four real ones,
a division or a table's function is one, and Hermitian symmetry is used wherever there is some.
"""

from typing import NamedTuple

from nagmimo import Config
from nagmimo.link.traffic import Requests, link_bits
from nagmimo_sim.baselines.catalogue import Baseline, Detector, Model


class Complexity(NamedTuple):
    cu: float
    du: float  #: at one DU, on average; zero for a centralized detector
    link_bits: float  #: at the CU of a star


def complexity(
    config: Config, detector: Detector, word_bits: int | None = None, soft: bool = False
) -> Complexity | None:
    """``None`` where there is no fixed count: the bound, sphere search, and a user's function."""
    if isinstance(detector, Model):
        return Complexity(*_ours(detector.config, soft), link_bits(detector.config, word_bits, soft=soft)["star"])
    if not isinstance(detector, Baseline):
        return None
    if counts := _decentralized(config, detector.name, detector.effort or 0):
        cu, du, words = counts
        return Complexity(cu, du, config.clusters * words * (word_bits or config.formats.gradient.word))
    central = _centralized(config, detector.name, detector.effort or 0)
    return None if central is None else Complexity(central, 0, link_bits(config, word_bits)["centralized"])


def _ours(config: Config, soft: bool) -> tuple[float, float]:
    users, local, side = config.users, config.cluster_antennas, config.constellation.side
    asks, samples = Requests.of(config, soft), config.samplers * config.samples
    gradients = asks.gradients_at_one_du(config)
    # A candidate's H x is a sum of the products of H with the side / 2 magnitudes, formed once.
    du = 2 * local * users + gradients * 8 * local * users + side * local * users + asks.costs * 2 * local
    cu = 2 * users + asks.batch_gradients * 4 * users + samples * (2 * users + 2)
    return cu + soft * users * config.constellation.bits_per_symbol, du


def _gram(rows: int, columns: int) -> int:
    return 2 * rows * columns**2


def _cholesky(size: int) -> float:
    """Inverting the factor costs as much again."""
    return 2 * size**3 / 3


def _posterior(config: Config) -> int:
    """For each user, axis and level: a distance, its exponential, and two moments."""
    return config.users * 2 * config.constellation.side * 5


def _centralized(config: Config, name: str, effort: int) -> float | None:
    antennas, users, side = config.antennas, config.users, config.constellation.side
    front = _gram(antennas, users) + 4 * antennas * users
    solve = 2 * _cholesky(users) + 5 * users**2
    sample = 4 * (4 * users**2 + 4 * users) + 2 * users + 2 * antennas
    return {
        "lmmse": front + solve,
        "zf": front + _cholesky(users) + 4 * users**2,
        "ep": front + effort * (solve + _posterior(config) + 10 * users),
        "kbest": front + _cholesky(users) + 2 * users**2 + effort * users * (2 * users + 4 * side),
        "nag_mcmc": front + users**2 + side * antennas * users + effort * sample,
    }.get(name)


def _decentralized(config: Config, name: str, iterations: int) -> tuple[float, float, int] | None:
    """Multiplications at the CU and at a DU, and the real values on one DU's link."""
    users, local, clusters = config.users, config.cluster_antennas, config.clusters
    # A DU inverts, and applies, whichever of H_c^H H_c and H_c H_c^H is smaller.
    small, large = sorted((local, users))
    matched = 4 * local * users
    apply = 4 * users**2 if local >= users else 8 * local * users + 4 * local**2
    inverse = 3 * _cholesky(small)
    return {
        "de_admm": (
            iterations * 2 * users,
            _gram(large, small) + inverse + matched + iterations * apply,
            iterations * 4 * users,
        ),
        "de_lama": (
            clusters * (2 * users + 1) + 2 * users,
            _gram(local, users) + matched + iterations * (4 * users**2 + _posterior(config) + 2 * users),
            2 * users + 1,
        ),
        "de_ep": (
            iterations * (_posterior(config) + 4 * users),
            _gram(large, small) + matched + iterations * (inverse + apply + 4 * users),
            (2 * iterations - 1) * (2 * users + 1),
        ),
        "de_newton": (
            iterations * 2 * users,
            2 * local * users + iterations * 8 * local * users,
            users + iterations * 4 * users,
        ),
    }.get(name)
