"""The format of every signal: those that the user chose, and those that follow from them."""

from nagmimo.design.system import System
from nagmimo.errors import ConfigError
from nagmimo.gradient.design.formats import Formats
from nagmimo.numerics.format import Format
from nagmimo.numerics.widths import check_exact, either_of, product_of, square_of, sum_of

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
        formats[name] = check_exact(name, format, *causes, users=users)
        return format

    # The DU.
    prediction = sum_of(product_of(channel, point), 2 * users)
    exact("residual_sum", either_of(prediction, chosen.received), "channel", "point", "received")
    exact("gradient_sum", sum_of(product_of(channel, residual), 2 * local), "channel", "residual")
    exact("energy_sum", sum_of(square_of(channel), 2 * local), "channel")
    exact("cost_sum", sum_of(square_of(residual), 2 * local), "residual")

    # The CU. Sums over DUs are never rounded on the way, so their order cannot matter.
    exact("total_energy", sum_of(chosen.energy, clusters), "energy")
    total_gradient = exact("total_gradient", sum_of(chosen.gradient, clusters), "gradient")
    total_cost = exact("total_cost", sum_of(chosen.cost, clusters), "cost")
    exact("energy_norm", sum_of(square_of(chosen.column_energy), users), "column_energy")
    exact("descent_product", product_of(chosen.batch_gradient, chosen.rate), "batch_gradient", "rate")
    formats["estimate"] = point
    formats["descent"] = Format(True, point.word + 1, point.fraction)
    formats["walk"] = Format(True, 6 + point.fraction, point.fraction)
    exact("momentum_product", either_of(product_of(formats["descent"], formats["momentum"]), point), "point")
    heat = product_of(sum_of(chosen.column_energy, users), formats["exponential"])
    exact("threshold_product", product_of(heat, formats["mantissa"]), "column_energy")
    formats["threshold"] = total_cost

    # Soft output.
    move = Format(True, axis_bits + 3, 0)
    change = either_of(product_of(square_of(move), chosen.column_energy), product_of(move, total_gradient))
    exact("score_sum", either_of(change, total_cost), "cost", "gradient", "column_energy")
    formats["score"] = Format(True, total_cost.word + 2, total_cost.fraction)
    exact("llr_product", product_of(sum_of(formats["score"], 2), formats["mantissa"]), "cost")
    return formats
