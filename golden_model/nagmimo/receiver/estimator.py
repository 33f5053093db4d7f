"""A DU's front end: from its own samples of a group to the channel, its slope, and what the pilots leave over.

Arrays start with (groups, DUs), and end with a DU's antennas. Nothing here mixes two DUs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.nr.dmrs import Pattern, Port
from nagmimo.receiver import filters
from nagmimo.receiver.noise import Noise, measure_noise
from nagmimo.receiver.rounding import Rounding
from nagmimo.receiver.samples import Samples
from nagmimo.receiver.schedule import Stretch
from nagmimo.receiver.strength import Strength, Term, curvature_noise, strengths_of

#: Taking a pilot's sign away multiplies it by (+-1 +-j) / 2, which is exact and halves its power.
DEROTATED_POWER = 0.5


@dataclass(frozen=True)
class Estimates:
    """In the units of the samples."""

    stretch: Stretch
    samples: Samples
    #: For each CDM group without data, (groups, DUs, pilot symbols, pilots, antennas): with their signs taken away.
    pilots: list[NDArray]
    residuals: list[NDArray]  #: likewise, less what the estimates explain
    probed: NDArray  #: (groups, DUs, probes, antennas): likewise, with the users filtered out
    noise: Noise  #: of those three
    #: For the channel, and then any slope: a (groups, DUs, subcarriers, antennas) for each layer.
    terms: list[list[NDArray]]
    error_share: NDArray[np.float64]  #: (groups, DUs): the noise that their errors add to the data, over the data's own
    curvature: NDArray[np.float64]  #: (groups, DUs): the noise that stands for what a straight line misses
    is_moving: NDArray[np.bool_]  #: (groups,): whether any DU has a slope that is not zero


class _CdmGroup(NamedTuple):
    number: int
    ports: dict[int, Port]  #: by the detector's user
    covers: tuple[int, ...]  #: those in time that are in use
    fit: filters.TimeFit
    fitted: NDArray  #: (groups, DUs, the fit's terms, pilots, antennas)

    def row(self, term: int, time_cover: int) -> int:
        return term * len(self.covers) + self.covers.index(time_cover)


def estimate(rounding: Rounding, samples: Samples, stretch: Stretch, config: GramConfig) -> Estimates:
    slot, times = stretch.slot, filters.times_of(np.array(stretch.slot.data_symbols), stretch.slot.pilot_symbols)
    has_slope = config.drift_rounds > 0 and len(slot.dmrs_symbols) > slot.dmrs_length
    pilots = [_derotated(samples, stretch, number) for number in range(slot.cdm_groups_without_data)]
    probed = _probed(rounding, pilots, stretch)
    noise = measure_noise(rounding, probed, tells_apart=config.interference_columns > 0)
    in_use = sorted({port.cdm_group for _, port in stretch.layers})
    cdm_groups = [_fitted_in_time(rounding, pilots[number], stretch, number, has_slope) for number in in_use]
    strengths = _strengths(rounding, cdm_groups, 1 + has_slope, probed, noise) if in_use else []

    terms: list[dict[int, NDArray]] = [{} for _ in strengths]
    residuals, error_share, mean_squares = list(pilots), np.zeros(noise.floor.shape), (1, np.mean(times**2))
    for group in cdm_groups:
        explained: NDArray = np.zeros(group.fitted.shape, rounding.dtype)
        for user, port in group.ports.items():
            is_paired = port._replace(frequency_cover=1 - port.frequency_cover) in group.ports.values()
            wiener = filters.wiener(slot.pattern, port[:2], stretch.width, is_paired, rounding.format("filter"))
            for term, (_, level) in enumerate(strengths):
                row = group.row(term, port.time_cover)
                channel = rounding.product(rounding.table("filter", wiener.matrices), level, group.fitted[:, :, row])
                terms[term][user] = channel
                _add_at_pilots(explained[:, :, row], channel, slot.pattern, port)
                reach = DEROTATED_POWER * group.fit.noise_gains[row] * mean_squares[term]
                error_share += rounding.power(reach * wiener.noise_gains)[level]
        both = np.concatenate([pilots[group.number], explained], axis=2)
        residuals[group.number] = _along_time(rounding, group.fit.remainder, both)
    by_user = [[of_term[user] for user in sorted(of_term)] for of_term in terms]
    curvature, is_moving = np.zeros_like(error_share), np.zeros(stretch.groups, bool)
    if len(strengths) > 1:
        curvature, is_moving = curvature_noise(rounding, times, *strengths), strengths[1].level.max(axis=1) > 0
    return Estimates(stretch, samples, pilots, residuals, probed, noise, by_user, error_share, curvature, is_moving)


def _derotated(samples: Samples, stretch: Stretch, cdm_group: int) -> NDArray:
    """UEs that share a CDM group have one sequence. Where none is, any will do."""
    slot = stretch.slot
    ue = next((ue for ue, port in stretch.layers if port.cdm_group == cdm_group), slot.ue[0])
    signs = slot.pilots(ue, stretch.prbs).reshape(len(slot.dmrs_symbols), stretch.groups, 1, -1, 1)
    pilots = samples.of_pilots.take(slot.pattern.subcarriers(cdm_group, stretch.width), axis=3)
    pilots *= (np.moveaxis(signs, 0, 2).conj() / 2).astype(pilots.dtype)
    return pilots


def _probed(rounding: Rounding, pilots: list[NDArray], stretch: Stretch) -> NDArray:
    """In the order of their places in the group."""
    groups, units, _, count, antennas = pilots[0].shape
    rows = filters.probes(stretch.slot.pattern, stretch.width, rounding.format("filter"))
    by_pair = np.concatenate(
        [one.reshape(groups, units, -1, count // 2, 2 * antennas).swapaxes(2, 3) for one in pilots], axis=3
    )
    return rounding.product(rows[None], 0, by_pair.reshape(groups, units, count // 2, -1)).reshape(
        groups, units, -1, antennas
    )


def _fitted_in_time(rounding: Rounding, pilots: NDArray, stretch: Stretch, number: int, has_slope: bool) -> _CdmGroup:
    slot = stretch.slot
    ports = {user: port for user, (_, port) in enumerate(stretch.layers) if port.cdm_group == number}
    covers, amplitude = tuple(sorted({port.time_cover for port in ports.values()})), slot.pilot_amplitude
    gain = rounding.format("pilot_gain")
    fit = filters.time_fit(slot.pilot_symbols, covers, has_slope, amplitude * DEROTATED_POWER**0.5, gain)
    return _CdmGroup(number, ports, covers, fit, _along_time(rounding, fit.analysis, pilots))


def _add_at_pilots(sums: NDArray, channel: NDArray, pattern: Pattern, port: Port) -> None:
    """With the port's cover code in frequency."""
    for second, subcarrier in enumerate(pattern.subcarriers(port.cdm_group, 1)[:2]):
        own, combine = sums[:, :, second::2], np.subtract if second and port.frequency_cover else np.add
        combine(own, channel[:, :, subcarrier :: pattern.pair_spacing], out=own)


def _along_time(rounding: Rounding, matrix: NDArray, values: NDArray) -> NDArray:
    product = rounding.product(matrix[None], 0, values.reshape(*values.shape[:3], -1))
    return product.reshape(*product.shape[:3], *values.shape[3:])


def _strengths(
    rounding: Rounding, cdm_groups: list[_CdmGroup], count: int, probed: NDArray, noise: Noise
) -> list[Strength]:
    rows = [(group, cover) for group in cdm_groups for cover in group.covers]
    terms = [
        Term(
            [group.fitted[:, :, group.row(term, cover)] for group, cover in rows],
            np.array([group.fit.noise_gains[group.row(term, cover)] for group, cover in rows]),
        )
        for term in range(count)
    ]
    layers = [
        (row, port.frequency_cover)
        for row, (group, cover) in enumerate(rows)
        for port in group.ports.values()
        if port.time_cover == cover
    ]
    return strengths_of(rounding, terms, layers, probed, noise)
