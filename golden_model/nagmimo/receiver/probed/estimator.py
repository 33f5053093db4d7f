"""A DU's front end: from its own samples of a group to the channel, its slope, and what the pilots leave over.

Arrays start with (groups, DUs), and end with a DU's antennas. Nothing here mixes two DUs.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.nr.dmrs import PRB_SUBCARRIERS, Pattern, Port
from nagmimo.nr.slot import Slot
from nagmimo.receiver.front_end.arithmetic import Numbers
from nagmimo.receiver.probed import filters
from nagmimo.receiver.probed.judgement import Factors, Judgement, Measured, Noise, judge
from nagmimo.receiver.probed.meter import measure_noise, measure_terms
from nagmimo.receiver.probed.plan import PilotLayout, Row, plan_of
from nagmimo.receiver.probed.rounding import Rounding
from nagmimo.receiver.samples import Samples, digitise
from nagmimo.receiver.schedule import Stretch, stretches

#: Groups times antennas that are worked on at once. It bounds the memory.
_STRETCH_ANTENNAS = 512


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
    judgement: Judgement
    is_moving: NDArray[np.bool_]  #: (groups,): whether any DU has a slope that is not zero


def front_end(rounding: Rounding, grid: NDArray, slot: Slot, config: GramConfig) -> Iterator[Estimates]:
    """The DUs' estimates over the whole grid, a stretch at a time."""
    for stretch in stretches(slot, grid.shape[2] // PRB_SUBCARRIERS, max(1, _STRETCH_ANTENNAS // config.antennas)):
        yield estimate(rounding, digitise(Numbers(rounding.arithmetic), grid, stretch, config), stretch, config)


def estimate(rounding: Rounding, samples: Samples, stretch: Stretch, config: GramConfig) -> Estimates:
    slot, plan = stretch.slot, plan_of(stretch, config, rounding.format("pilot_gain"))
    pilots = [rounding.as_pilots(_derotated(samples, stretch, group)) for group in range(slot.cdm_groups_without_data)]
    probed = _probed(rounding, pilots, stretch)
    noise = measure_noise(rounding, plan, probed, tells_apart=config.interference_columns > 0)
    fitted, by_row = fits_of(plan, rounding, pilots)
    judgement = _judged(rounding, plan, by_row, probed, noise, stretch, config)

    terms: list[list[NDArray]] = [[] for _ in judgement.levels]
    explained: dict[int, NDArray] = {group: np.zeros(one.shape, complex) for group, one in fitted.items()}
    for port in plan.ports:
        wiener = filters.wiener(slot.pattern, port[:2], stretch.width, plan.is_paired(port), rounding.format("filter"))
        for term, level in enumerate(judgement.levels):
            place = plan.place(term, Row(port.cdm_group, port.time_cover))
            channel = rounding.product(wiener, level, fitted[port.cdm_group][:, :, place])
            terms[term].append(channel)
            _add_at_pilots(explained[port.cdm_group][:, :, place], channel, slot.pattern, port)
    residuals = list(pilots)
    for group, fit in plan.fits.items():
        residuals[group] = _along_time(
            rounding, fit.remainder, np.concatenate([pilots[group], explained[group]], axis=2)
        )
    is_moving = judgement.levels[-1].any(axis=1) & (plan.terms > 1)
    return Estimates(stretch, samples, pilots, residuals, probed, noise, terms, judgement, is_moving)


def fits_of(
    plan: PilotLayout, rounding: Rounding, pilots: list[NDArray]
) -> tuple[dict[int, NDArray], list[list[NDArray]]]:
    """The means and slopes of the pilots: by CDM group, and again by term and row."""
    fitted = {group: _along_time(rounding, fit.analysis, pilots[group]) for group, fit in plan.fits.items()}
    terms = range(plan.terms)
    return fitted, [[fitted[row.cdm_group][:, :, plan.place(term, row)] for row in plan.rows] for term in terms]


def _judged(
    rounding: Rounding,
    plan: PilotLayout,
    terms: list[list[NDArray]],
    probed: NDArray,
    noise: Noise,
    stretch: Stretch,
    config: GramConfig,
) -> Judgement:
    powers, measured = rounding.powers, [Measured(0 * noise.floor, 0 * noise.floor)] * plan.terms
    if plan.rows:
        measured = measure_terms(rounding, plan, terms, probed, noise)
    gains = filters.noise_gains(rounding.format("filter"))
    shape = filters.shape_index(stretch.slot.dmrs_type, stretch.width)
    return judge(powers, config, noise, measured, Factors(*map(powers.constant, plan.factors)), gains, shape)


def _derotated(samples: Samples, stretch: Stretch, cdm_group: int) -> NDArray:
    pilots = samples.of_pilots.take(stretch.slot.pattern.subcarriers(cdm_group, stretch.width), axis=3)
    pilots *= (stretch.pilot_signs(cdm_group)[:, None, :, :, None].conj() / 2).astype(pilots.dtype)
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


def _add_at_pilots(sums: NDArray, channel: NDArray, pattern: Pattern, port: Port) -> None:
    """With the port's cover code in frequency."""
    for second, subcarrier in enumerate(pattern.subcarriers(port.cdm_group, 1)[:2]):
        own, combine = sums[:, :, second::2], np.subtract if second and port.frequency_cover else np.add
        combine(own, channel[:, :, subcarrier :: pattern.pair_spacing], out=own)


def _along_time(rounding: Rounding, matrix: NDArray, values: NDArray) -> NDArray:
    product = rounding.product(matrix[None], 0, values.reshape(*values.shape[:3], -1))
    return product.reshape(*product.shape[:3], *values.shape[3:])
