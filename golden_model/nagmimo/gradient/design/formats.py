"""The formats that a user chooses, and their defaults for a system."""

import math

from pydantic import Field

from nagmimo.design.fields import Settings
from nagmimo.design.format_fields import Signed, Unsigned
from nagmimo.design.system import System
from nagmimo.numerics.format import Format, bits_for

#: Input scaling brings the real and imaginary parts of H to this RMS value, a quarter of full scale.
CHANNEL_RMS = 0.25


class Formats(Settings):
    """A complex signal's format is that of each of its two parts."""

    channel: Signed = Field(description="H, after input scaling")
    received: Signed = Field(description="y, after input scaling")
    point: Signed = Field(description="where a gradient is taken, and the CU's estimate")
    residual: Signed = Field(description="y - H p")
    gradient: Signed = Field(description="one DU's gradient")
    energy: Unsigned = Field(description="one DU's column energies")
    cost: Unsigned = Field(description="one DU's squared residual")
    column_energy: Unsigned = Field(description="D, the column energies of all DUs")
    batch_gradient: Signed = Field(description="the gradient of a mini-batch")
    rate: Unsigned = Field(description="the mantissa of a user's step")
    llr: Signed = Field(description="soft output")


def default_formats(system: System) -> dict[str, Format]:
    """Ranges that saturate about once in a million values, and steps well below the noise.

    All is in lattice units, where the mean column energy is ``2 B CHANNEL_RMS**2`` and a detector at work
    sees noise of about a third of its root. Some bits are spare for users 20 dB below the others.
    """
    axis_bits = system.constellation.axis_bits
    antennas, local = system.antennas, system.cluster_antennas
    column_energy = 2 * antennas * CHANNEL_RMS**2
    energy_bits = round(math.log2(column_energy))
    signal_power = 2 * system.users * CHANNEL_RMS**2 * (system.qam - 1) / 3
    received_power = signal_power + column_energy
    local_energy = column_energy / system.clusters
    local_gradient = 2 * local_energy * 2**axis_bits + 4 * math.sqrt(local_energy * received_power)

    def spanning(signed: bool, peak: float, fraction: int) -> Format:
        return Format(signed, signed + math.ceil(math.log2(peak)) + fraction, fraction)

    received = spanning(True, 5 * math.sqrt(received_power), 8 - energy_bits // 2)
    return {
        "channel": Format(True, 9 + axis_bits, 8 + axis_bits),
        "received": received,
        "point": Format(True, 8 + axis_bits, 6),
        "residual": received,
        "gradient": spanning(True, local_gradient, 12 - energy_bits),
        "energy": spanning(False, 2 * local, 16 - energy_bits),
        "cost": spanning(False, 8 * local * received_power, 11 - energy_bits),
        "column_energy": Format(False, 18, 17 - bits_for(antennas)),
        "batch_gradient": spanning(True, max(4 * column_energy * 2**axis_bits, local_gradient), 11 - energy_bits),
        "rate": Format(False, 8, 8),
        "llr": system.convention.format or Format(True, 8, 3),
    }
