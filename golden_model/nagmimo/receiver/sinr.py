"""The SINR of the equalised symbols, which the host works out in floating point.

The detector predicts each subcarrier's. It is told of more noise than there is, so one factor for each layer is fitted
to the symbols themselves, by maximum likelihood.
"""

import numpy as np
from numpy.typing import NDArray

from nagmimo.qam import Qam

#: Stands for no signal at all, so that it is a number in dB.
LEAST_SINR = 1e-10
#: The factor is fitted on about this many symbols, to within this many halvings of four octaves either way.
_SAMPLED, _HALVINGS, _OCTAVES = 512, 6, 4.0


def calibrated(predicted: NDArray, symbols: NDArray, mask: NDArray[np.bool_], qam: Qam) -> NDArray[np.float64]:
    """``predicted`` is (subcarriers, layers), and ``symbols`` (data symbols, subcarriers, layers)."""
    places = np.flatnonzero(mask)
    rows, columns = np.unravel_index(places[:: len(places) // _SAMPLED + 1 | 1], mask.shape)
    seen = np.stack([symbols.real[rows, columns].T, symbols.imag[rows, columns].T], axis=1)
    points = (qam.half_spacing * qam.lattice).reshape(-1, 1, 1, 1)
    costs = ((seen - points) ** 2 * predicted[columns].T[:, None]).astype(np.float32)
    beyond, octaves = costs - costs.min(axis=0), np.zeros((len(seen), 1, 1), np.float32)
    for halving in range(1, _HALVINGS + 1):
        chances = np.exp(-np.minimum(beyond * 2**octaves, 30))
        # At the right factor, the expected cost of one axis is a half.
        expected = ((chances * costs).sum(axis=0) / chances.sum(axis=0)).mean(axis=(1, 2), keepdims=True)
        octaves += np.sign(0.5 - expected * 2**octaves) * _OCTAVES / 2**halving
    return predicted * 2.0 ** octaves.ravel()


def in_decibels(sinr: NDArray, prbs: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Of each layer, and of each PRB and layer, from that of each subcarrier. It is the SINR of their mean error."""
    errors = (1 / (1 + sinr)).reshape(prbs, -1, sinr.shape[-1]).mean(axis=1)
    whole, by_prb = (10 * np.log10(np.maximum(1 / mean - 1, LEAST_SINR)) for mean in (errors.mean(axis=0), errors))
    return whole, by_prb
