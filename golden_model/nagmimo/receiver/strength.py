"""How strong a DU finds the users' channels and their slopes, and so which filter serves them."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.receiver.filters import THRESHOLDS
from nagmimo.receiver.noise import Noise, in_sets, left_over
from nagmimo.receiver.rounding import Rounding

#: A channel is taken to have at least this share of the noise's power, so that a weak user is not filtered away.
LEAST_SIGNAL = 0.125
#: What is measured beside the noise, and beside interference, is uncertain by these shares of them.
NOISE_DOUBT, INTERFERENCE_DOUBT = 0.25, 0.5
#: Beneath interference a channel is taken to be this many times what shows, and this share of the interference more.
#: A filter that shrinks a user leaves it in the residuals, and it is then rejected.
HIDDEN_MARGIN, HIDDEN_SHARE = 2, 1 / 256
#: To look past interferers, a DU factorises at most so many probes, and then so many samples of each term.
_MOST_PROBES, _MOST_SAMPLES = 10, 3


class Term(NamedTuple):
    """The means, or the slopes, that the fit in time gives: one row for each CDM group and cover code in time."""

    rows: list[NDArray]  #: each (groups, DUs, pilots, antennas)
    noise_gains: NDArray[np.float64]


class Strength(NamedTuple):
    """For each group and DU. All layers count together, since one layer's pilots are too few to judge by."""

    power: NDArray[np.float64]  #: at one antenna
    level: NDArray[np.int64]  #: of the filter


def strengths_of(
    rounding: Rounding, terms: list[Term], layers: list[tuple[int, int]], probed: NDArray, noise: Noise
) -> list[Strength]:
    """Of the mean, and then any slope. For each layer, ``layers`` has its row and its cover code in frequency."""
    clear, strengths = _past_interferers(rounding, terms, layers, probed, noise), []
    for place, term in enumerate(terms):
        judged = _slope_excess if place else _mean_excess
        excess = rounding.power(judged(_mean_power(rounding, term) - noise.total, clear[place], noise))
        # The filter is set by the thermal noise alone, since interference is rejected later.
        of_a_layer = excess * rounding.power(len(term.rows) / len(layers))
        level = (of_a_layer[..., None] >= noise.floor[..., None] * rounding.power(THRESHOLDS)).sum(axis=-1)
        power = rounding.power(excess * rounding.power(term.noise_gains.sum()))
        strengths.append(Strength(power, level if place else np.maximum(level, 1)))
    return strengths


def _mean_power(rounding: Rounding, term: Term) -> NDArray[np.float64]:
    """In units in which its noise has a pilot's power."""
    energies = np.stack([rounding.energy(row.reshape(*row.shape[:2], -1)) for row in term.rows], axis=-1)
    total = rounding.power(energies) @ rounding.power(1 / term.noise_gains)
    return rounding.mean(total, len(term.rows) * term.rows[0][0, 0].size)


def _mean_excess(plain: NDArray, clear: NDArray, noise: Noise) -> NDArray[np.float64]:
    """From the power beyond the disturbance: as each antenna has it, and as it is past the interferers."""
    beneath = HIDDEN_MARGIN * np.maximum(clear, 0) + HIDDEN_SHARE * noise.interference
    hidden = np.where(np.isnan(clear), LEAST_SIGNAL * noise.total, beneath)
    is_plain = plain > INTERFERENCE_DOUBT * noise.interference
    return np.maximum(np.where(is_plain, plain, hidden), LEAST_SIGNAL * noise.floor)


def _slope_excess(plain: NDArray, clear: NDArray, noise: Noise) -> NDArray[np.float64]:
    """Likewise, but a slope counts only by what is beyond doubt."""
    return np.maximum(np.fmax(plain - INTERFERENCE_DOUBT * noise.interference, clear) - NOISE_DOUBT * noise.floor, 0)


def _past_interferers(
    rounding: Rounding, terms: list[Term], layers: list[tuple[int, int]], probed: NDArray, noise: Noise
) -> list[NDArray[np.float64]]:
    """Each term's power beyond the floor, in the directions that the probes leave free. NaN where that tells nothing.

    On each antenna alone, a strong interferer hides a slope that matters once the interferer is rejected.
    """
    sets, is_crowded = in_sets(probed), noise.crowding > 0
    count, size, antennas = sets.shape[2:]
    probes, samples = min(_MOST_PROBES, size, antennas // 2), min(_MOST_SAMPLES, len(layers), antennas // 8)
    if not (samples and is_crowded.any()):
        return [np.full(is_crowded.shape, np.nan)] * len(terms)
    # Slopes come first, since a channel that only turns has them in the direction of its mean.
    tried = [_samples_of(term, layers, count, samples) for term in reversed(terms)]
    rows = np.concatenate([sets[..., :probes, :], *tried], axis=3)
    spans = [range(first, first + samples) for first in range(probes, rows.shape[3], samples)]
    return [
        np.where(is_crowded, rounding.power(power * rounding.power(1 / term.noise_gains.mean())) - noise.floor, np.nan)
        for term, power in zip(terms, left_over(rounding, rows, *reversed(spans)), strict=True)
    ]


def _samples_of(term: Term, layers: list[tuple[int, int]], sets: int, samples: int) -> NDArray:
    """(groups, DUs, sets, samples, antennas): pilots from each set's own part of the group, for the layers in turn."""
    groups, units, pilots, antennas = term.rows[0].shape
    middles = 2 * ((2 * np.arange(sets) + 1) * pilots // (4 * sets))
    chosen = zip(middles.repeat(samples), itertools.cycle(layers))
    values = [term.rows[row][:, :, middle + second] for middle, (row, second) in chosen]
    return np.stack(values, axis=2).reshape(groups, units, sets, samples, antennas)


def curvature_noise(rounding: Rounding, times: NDArray, mean: Strength, slope: Strength) -> NDArray[np.float64]:
    """A channel that turns does not follow its slope. The faster it turns, the more it leaves."""
    turning = np.minimum(rounding.power(slope.power * rounding.power(1 / mean.power)), 1)
    return rounding.power(slope.power * turning * rounding.power(np.mean(times**4)))
