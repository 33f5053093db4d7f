"""Input scaling: the receiver's gain control, which comes before quantisation."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.design.formats import CHANNEL_RMS
from nagmimo.numerics.arithmetic import Arithmetic
from nagmimo.numerics.value import Value, parts

#: No part of a scaled H is larger, so H never saturates in a format of seven bits or more.
CHANNEL_PEAK = 63 / 64


@dataclass(frozen=True)
class ScaledInput:
    channel: Value  #: (frames, antennas, users, 2)
    received: Value  #: (frames, antennas, 2)
    gain: NDArray[np.float64]  #: (frames,)


def channel_gain(channel: NDArray[np.float64]) -> NDArray[np.float64]:
    """The gain that brings each H to ``CHANNEL_RMS``, or less if its peak would pass ``CHANNEL_PEAK``."""
    frames, antennas, users, _ = channel.shape
    # Running sums fix the order of the additions, so that the kernel gets the same double.
    by_column = np.cumsum(channel**2, axis=1)[:, -1].reshape(frames, 2 * users)
    rms = np.sqrt(np.cumsum(by_column, axis=1)[:, -1] / (2 * antennas * users))
    return np.minimum(CHANNEL_RMS / rms, CHANNEL_PEAK / np.abs(channel).max(axis=(1, 2, 3)))


def scale_input(H: NDArray, y: NDArray, config: GradientConfig, arithmetic: Arithmetic) -> ScaledInput:
    """Scale and quantise frames so that ``received = channel @ x + noise`` with ``x`` in lattice units."""
    channel = parts(H)
    gain = channel_gain(channel)
    with np.errstate(over="ignore"):
        received = parts(y) * (gain / config.constellation.half_spacing)[:, None, None]
        return ScaledInput(
            arithmetic.quantise("channel", channel * gain[:, None, None, None]),
            arithmetic.quantise("received", received),
            gain,
        )
