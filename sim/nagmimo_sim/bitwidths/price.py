"""What a set of formats costs in hardware. These are estimates from word lengths, not from synthesis."""

from typing import NamedTuple

from nagmimo import Config, InputError
from nagmimo.link.traffic import Requests, link_bits


class Price(NamedTuple):
    """Also used for the weights of its three parts."""

    multipliers: float  #: the product of the operands' word lengths, summed over one vector's multiplications
    memory: float  #: bits that hold one frame, in the DUs and the CU
    links: float  #: bits on the star's links for one vector

    @classmethod
    def of(cls, config: Config) -> "Price":
        bits = {name: format.word for name, format in config.signal_formats.items()}
        users, asks = config.users, Requests.of(config, soft=False)
        entries = config.antennas * users
        gradient = 4 * entries * config.batch / config.clusters * bits["channel"] * (bits["point"] + bits["residual"])
        update = 2 * users * (bits["batch_gradient"] * bits["rate"] + bits["descent"] * bits["momentum"])
        cost = (
            4 * entries * bits["channel"] * (config.constellation.axis_bits + 1)
            + 2 * config.antennas * bits["residual"] ** 2
        )
        energy = 2 * entries * bits["channel"] ** 2 + users * bits["column_energy"] ** 2
        in_dus = 2 * entries * bits["channel"] + 2 * config.antennas * bits["received"]
        in_cu = users * (4 * bits["point"] + 2 * bits["batch_gradient"] + bits["column_energy"] + bits["rate"])
        return cls(
            asks.batch_gradients * (gradient + update) + asks.costs * cost + energy,
            in_dus + in_cu,
            link_bits(config)["star"],
        )

    def relative_to(self, other: "Price", weights: "Price") -> float:
        """The weighted mean of the three ratios."""
        return sum(weight * a / b for weight, a, b in zip(weights, self, other, strict=True)) / sum(weights)


def check_weights(weights: tuple[float, ...]) -> Price:
    if len(weights) != 3 or not all(0 <= weight < 1e9 for weight in weights) or not any(weights):
        raise InputError("Give three weights, for multipliers, memory and links: none negative, and not all zero.")
    return Price(*weights)
