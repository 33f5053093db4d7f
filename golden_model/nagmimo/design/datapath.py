"""The format of every signal: those that the user chose, and those that follow from them."""

from nagmimo.design.formats import Formats
from nagmimo.design.system import System
from nagmimo.errors import ConfigError
from nagmimo.numerics.format import EXACT_BITS, Format, bits_for

#: Registers and tables, the same in every design.
CONSTANTS = {
    "momentum": Format(False, 8, 8),
    "walk_size": Format(False, 11, 8),
    "mantissa": Format(False, 8, 8),
    "gaussian": Format(True, 8, 5),
    "exponential": Format(False, 10, 7),
    "inverse_sqrt": Format(False, 10, 10),
}

#: The signals that are rounded and can saturate, in the order of the algorithm.
ROUNDED = (
    "channel",
    "received",
    "energy",
    "column_energy",
    "rate",
    "point",
    "residual",
    "gradient",
    "batch_gradient",
    "descent",
    "estimate",
    "walk",
    "cost",
    "threshold",
    "score",
)


def signal_formats(system: System, chosen: Formats) -> dict[str, Format]:
    """Every signal's format. Sums and products get the width of their worst case, so none overflows.

    Raises :class:`ConfigError` if one of them would not be exact in the model's 64-bit integers.
    """
    formats = {**dict(chosen), **CONSTANTS}
    users, local, clusters = system.users, system.cluster_antennas, system.clusters
    channel, point, residual = chosen.channel, chosen.point, chosen.residual
    axis_bits = system.constellation.axis_bits
    if point.fraction < 0 or point.integer_bits < axis_bits:
        raise ConfigError(
            f"formats.point = '{point}' cannot hold the {system.qam}-QAM points, the odd integers up to "
            f"{2**axis_bits - 1}. Give it at least {axis_bits} integer bits, a sign and 0 fraction bits."
        )

    def exact(name: str, format: Format, *causes: str) -> Format:
        if format.word + (not format.signed) > EXACT_BITS:
            raise ConfigError(
                f"The formats are too wide to be exact: {name} would be {format}, and the limit is "
                f"{EXACT_BITS} bits with the sign. Shorten {' or '.join(causes)}."
            )
        formats[name] = format
        return format

    # The DU.
    prediction = _sum(_product(channel, point), 2 * users)
    exact("residual_sum", _either(prediction, chosen.received), "channel", "point", "received")
    exact("gradient_sum", _sum(_product(channel, residual), 2 * local), "channel", "residual")
    exact("energy_sum", _sum(_square(channel), 2 * local), "channel")
    exact("cost_sum", _sum(_square(residual), 2 * local), "residual")

    # The CU. Sums over DUs are never rounded on the way, so their order cannot matter.
    exact("total_energy", _sum(chosen.energy, clusters), "energy")
    total_gradient = exact("total_gradient", _sum(chosen.gradient, clusters), "gradient")
    total_cost = exact("total_cost", _sum(chosen.cost, clusters), "cost")
    exact("energy_norm", _sum(_square(chosen.column_energy), users), "column_energy")
    exact("descent_product", _product(chosen.batch_gradient, chosen.rate), "batch_gradient", "rate")
    formats["estimate"] = point
    formats["descent"] = Format(True, point.word + 1, point.fraction)
    formats["walk"] = Format(True, 6 + point.fraction, point.fraction)
    exact("momentum_product", _either(_product(formats["descent"], formats["momentum"]), point), "point")
    heat = _product(_sum(chosen.column_energy, users), formats["exponential"])
    exact("threshold_product", _product(heat, formats["mantissa"]), "column_energy")
    formats["threshold"] = total_cost

    # Soft output.
    move = Format(True, axis_bits + 3, 0)
    change = _either(_product(_square(move), chosen.column_energy), _product(move, total_gradient))
    exact("score_sum", _either(change, total_cost), "cost", "gradient", "column_energy")
    formats["score"] = Format(True, total_cost.word + 2, total_cost.fraction)
    exact("llr_product", _product(_sum(formats["score"], 2), formats["mantissa"]), "cost")
    return formats


def _product(a: Format, b: Format) -> Format:
    return Format(a.signed or b.signed, a.word + b.word, a.fraction + b.fraction)


def _square(a: Format) -> Format:
    return Format(False, 2 * a.word - a.signed, 2 * a.fraction)


def _sum(term: Format, count: int) -> Format:
    return Format(term.signed, term.word + bits_for(count), term.fraction)


def _either(a: Format, b: Format) -> Format:
    """Holds ``a + b`` and ``a - b``."""
    fraction = max(a.fraction, b.fraction)
    return Format(True, max(a.integer_bits, b.integer_bits) + 2 + fraction, fraction)
