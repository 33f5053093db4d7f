"""Step 1: the pilots without their sequence, and with the cover code in time undone. It takes only additions."""

import numpy as np
from numpy.typing import NDArray

from nagmimo.receiver.front_end.layout import Layout
from nagmimo.receiver.schedule import Stretch


def despread(layout: Layout, stretch: Stretch, samples: NDArray) -> NDArray[np.complex128]:
    """From (groups, DUs, pilot symbols, subcarriers, antennas) to (groups, DUs, pairs, positions, pilots, antennas)."""
    (groups, units, *_, antennas), pairs = samples.shape, []
    for cdm_group in range(layout.cdm_groups):
        own = samples.take(layout.pattern.subcarriers(cdm_group, layout.width), axis=3)
        own *= stretch.pilot_signs(cdm_group)[:, None, :, :, None].conj() / 2
        symbols = own.reshape(groups, units, layout.positions, layout.length, layout.pilots, antennas)
        first, last = symbols[:, :, :, 0], symbols[:, :, :, -1]
        pairs += [first] if layout.length == 1 else [first + last, first - last]
    return np.stack(pairs, axis=2)


def noise_gain(layout: Layout) -> float:
    """A despread pilot's noise variance, over a sample's."""
    return layout.length / 2


def signal_gain(layout: Layout) -> float:
    """A despread pilot, over the channel."""
    return layout.length * layout.pilot_amplitude / 2**0.5
