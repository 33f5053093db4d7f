"""The formats that a user chooses, and their defaults for a system."""

import math
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainSerializer, PlainValidator

from nagmimo.design.fields import Settings
from nagmimo.design.system import System
from nagmimo.numerics.format import Format, bits_for

MAX_WORD = 48
#: Input scaling brings the real and imaginary parts of H to this RMS value, a quarter of full scale.
CHANNEL_RMS = 0.25


def _parse(value: Any) -> Format:
    format = Format.parse(str(value))
    if format.word > MAX_WORD:
        raise ValueError(f"The word is too wide to be exact. Use at most {MAX_WORD} bits.")
    if format.word < 2:
        raise ValueError("Use at least 2 bits.")
    if not -MAX_WORD <= format.fraction <= MAX_WORD:
        raise ValueError(f"Use from {-MAX_WORD} to {MAX_WORD} fraction bits.")
    return format


def _sign_must_be(signed: bool) -> AfterValidator:
    def check(format: Format) -> Format:
        if format.signed != signed:
            kind = "signed" if signed else "unsigned"
            raise ValueError(f"This signal is {kind}. Write '{Format(signed, format.word, format.fraction)}'.")
        return format

    return AfterValidator(check)


_Format = Annotated[Format, PlainValidator(_parse), PlainSerializer(str)]
_Signed = Annotated[_Format, _sign_must_be(True)]
_Unsigned = Annotated[_Format, _sign_must_be(False)]


class Formats(Settings):
    """A complex signal's format is that of each of its two parts."""

    channel: _Signed = Field(description="H, after input scaling")
    received: _Signed = Field(description="y, after input scaling")
    point: _Signed = Field(description="where a gradient is taken, and the CU's estimate")
    residual: _Signed = Field(description="y - H p")
    gradient: _Signed = Field(description="one DU's gradient")
    energy: _Unsigned = Field(description="one DU's column energies")
    cost: _Unsigned = Field(description="one DU's squared residual")
    column_energy: _Unsigned = Field(description="D, the column energies of all DUs")
    batch_gradient: _Signed = Field(description="the gradient of a mini-batch")
    rate: _Unsigned = Field(description="the mantissa of a user's step")
    llr: _Signed = Field(description="soft output")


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
        "llr": Format(True, 8, 3),
    }
