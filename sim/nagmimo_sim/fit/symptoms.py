"""Tests that the data do not fit. Each is set so that clean frames all but never fail it, at any SNR."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtrc, erfc, fdtrc, gammainc, gammaincc, gammaincinv

from nagmimo_sim.fit.linear import NEVER, ROUNDING, Linear, nearest, odd_scale

#: A residual, and the noise itself, may be this many times what they should be.
_RESIDUAL_MARGIN, _NOISE_MARGIN = 1.3, 3
#: A frame is odd at this chance, and the larger share of a clean file's frames may be so.
_ODD, _ODD_SHARE = 0.02, 0.1
#: How many times a frame's noise may depart from the others', and a place's misfit from the best place's.
_BURST_MARGIN, _PLACE_MARGIN = 2, 1.7
_MOST_PLACES, _FEWEST_AT_A_PLACE = 14, 4
#: An LLR past this is as good as any larger one.
_SURE_NATS = 12
_POWER_MARGIN, _POWER_DEVIATIONS = 1.4, 6
_STALL_RATIO, _STALLED_SHARE, _FEWEST_STALLED = 3, 0.02, 4


@dataclass(frozen=True)
class Decisions:
    """Frames that are not blank, with what the detector made of them."""

    frames: Linear
    orders: NDArray  #: (frames, users)
    noise_var: NDArray | None  #: (frames,)
    residual: NDArray  #: (frames,), as in ``Result``

    @cached_property
    def noise(self) -> NDArray:
        """The larger of the one that was given and the one outside the span of H."""
        return np.maximum(self.frames.noise, 0 if self.noise_var is None else self.noise_var)

    @cached_property
    def told(self) -> NDArray:
        """The given noise, or that of rounding if it is more."""
        assert self.noise_var is not None
        return np.maximum(self.noise_var, ROUNDING * self.frames.total / self.frames.H.shape[1]) + np.finfo(float).tiny

    @cached_property
    def measured(self) -> tuple[NDArray, NDArray]:
        """The noise, and the dimensions that it is measured in: none, where the frame does not tell.

        With no spare antenna it is what the decisions leave, if that is far too little for them to be guesses.
        """
        frames = self.frames
        if frames.spare.any() or not self.is_judged.all() or np.median(self.misses[0] / self.by_rounding) > 0.05:
            return frames.noise, frames.spare
        return np.maximum(self.misses[0], frames.noise), frames.rank

    @cached_property
    def by_rounding(self) -> NDArray:
        """What an unrelated y would leave in the span of H: in each user, the error of rounding to its grid."""
        energies = (np.abs(self.frames.H) ** 2).sum(axis=1)
        return (energies * (2 / 3) / odd_scale(self.orders) ** 2).sum(axis=1) / self.frames.rank

    @property
    def is_error_free(self) -> bool:
        """Whether zero forcing would probably get every symbol right, at the frames' mean noise."""
        variances = (
            self.frames.forced(self.told * np.mean(self.frames.noise / self.told))[1] * odd_scale(self.orders) ** 2
        )
        return bool(2 * erfc(variances[np.isfinite(variances)] ** -0.5).sum() < 0.01)

    @cached_property
    def is_judged(self) -> NDArray:
        """With no spare antenna, only a given variance tells noise from misfit. With too few, a miss proves nothing."""
        is_square = np.count_nonzero(self.orders, axis=1) == self.frames.rank
        return (self.frames.spare > 0) | is_square & (self.noise_var is not None)

    @cached_property
    def is_detectable(self) -> NDArray:
        """With no spare antenna, any detector may miss where zero forcing cannot tell the points apart."""
        variances = self.frames.forced(self.noise)[1] * odd_scale(self.orders) ** 2
        return self.is_judged & ((self.frames.spare > 0) | ((variances < 1) | (self.orders == 0)).all(axis=1))

    @cached_property
    def misses(self) -> tuple[NDArray, NDArray]:
        """The power in the span of H that the detector leaves unexplained, and that sliced LMMSE does."""
        frames = self.frames
        plain = frames.miss(nearest(frames.estimate(self.noise)[0], self.orders))
        ours, plain = (
            (one - frames.total + frames.inside) / frames.rank for one in (self.residual * frames.H.shape[1], plain)
        )
        return np.maximum(ours, 0), np.maximum(plain, 0)

    def chance_of(self, miss: NDArray) -> NDArray:
        """That noise alone leaves this much in the span of H."""
        frames, miss = self.frames, miss / _RESIDUAL_MARGIN
        measured = np.where(
            frames.spare > 0, fdtrc(2 * frames.rank, 2 * np.maximum(frames.spare, 1), miss / frames.noise), 1
        )
        if self.noise_var is None:
            return measured
        return gammaincc(frames.rank, frames.rank * miss / self.noise)


def is_off_the_grid(data: Decisions) -> bool:
    """No symbols that either detector finds explain y down to the noise."""
    return _are_too_rare(data.chance_of(np.minimum(*data.misses))[data.is_detectable])


def is_noisier_than_told(data: Decisions) -> bool:
    frames = data.frames
    if data.noise_var is None:
        return False
    chances = gammaincc(frames.spare, frames.spare * frames.noise / (_NOISE_MARGIN * data.told))
    return _are_too_rare(chances[frames.spare > 0])


def is_quieter_than_told(data: Decisions) -> bool:
    """Frames with no noise at all may be given any variance that leaves their LLRs sure."""
    if data.noise_var is None:
        return False
    frames, (noise, dimensions) = data.frames, data.measured
    variances = frames.forced(data.noise_var)[1] * odd_scale(data.orders) ** 2
    matters = ((variances > 4 / _SURE_NATS) & np.isfinite(variances)).any(axis=1)
    is_counted = (dimensions > 0) & (matters | (noise > 2 * ROUNDING * frames.total / frames.H.shape[1]))
    if is_counted.mean() < 0.5:
        return False
    ratios = (dimensions * noise / data.told)[is_counted]
    return bool(gammainc(dimensions[is_counted].sum(), _NOISE_MARGIN * ratios.sum()) < NEVER)


def has_bursts(data: Decisions) -> bool:
    """Beside ``noise_var``, the noise is far higher in some frames than in others."""
    if data.noise_var is None or not (spare := data.frames.spare).all():
        return False
    ratios = data.frames.noise / data.told
    usual = np.median(ratios * spare / gammaincinv(spare, 0.5))
    high = gammaincc(spare, spare * ratios / usual / _BURST_MARGIN)
    low = gammainc(spare, spare * ratios / usual * _BURST_MARGIN)
    fewest = max(3, _ODD * len(ratios))
    is_understated = gammaincc(spare, spare * ratios) < 1e-4
    return bool(min(np.count_nonzero(np.minimum(high, low) < 1e-5), is_understated.sum()) >= fewest)


def depends_on_place(data: Decisions, places: NDArray) -> bool:
    """Frames fit worse at most places of a block than at its best. A few odd places, such as pilots, do not count."""
    distinct, counts = np.unique(places, return_counts=True)
    groups = min(_MOST_PLACES, len(distinct), len(places) // _FEWEST_AT_A_PLACE)
    if groups < 2:
        return False
    group_of = ((counts.cumsum() - counts / 2) * groups / len(places)).astype(int)[np.searchsorted(distinct, places)]
    frames, members = data.frames, [group_of == group for group in np.unique(group_of)]
    inside = np.maximum(data.misses[1], ROUNDING * frames.total / frames.H.shape[1])
    misfits = (
        [inside / data.told, frames.noise / data.told]
        if data.noise_var is not None
        else [inside / frames.noise, frames.noise / frames.total]
    )
    return any(_differ([misfit[rows] for rows in members]) for misfit in misfits)


def _differ(groups: list[NDArray]) -> bool:
    """By the test of Kruskal and Wallis, on all but the highest quarter of the groups."""
    groups = sorted(groups, key=np.median)
    is_wide = np.median(groups[len(groups) // 2]) > _PLACE_MARGIN * np.median(groups[0])
    groups = groups[: len(groups) - len(groups) // 4]
    values = np.sort(np.concatenate(groups))
    ranks = [np.searchsorted(values, one) + np.searchsorted(values, one, "right") - len(values) for one in groups]
    statistic = sum(one.sum() ** 2 / len(one) for one in ranks) / (np.concatenate(ranks).var() or 1)
    return bool(is_wide and chdtrc(len(groups) - 1, statistic) < NEVER)


def has_wrong_power(data: Decisions) -> bool:
    """In the span of H. Frames that lie close on the grid may have any, as when all their symbols are inner ones."""
    frames = data.frames
    mean, variance = frames.expected_inside(data.noise)
    if not data.is_judged.all() or np.median(np.minimum(*data.misses) / data.by_rounding) < 0.1:
        return False
    # A noise that is measured on few antennas is itself unsure.
    variance = variance + (frames.rank * data.noise) ** 2 / np.maximum(frames.spare, 1)
    # A frame whose noise happens to measure low must not count for more, or the ratio would be biased.
    signal = frames.expected_inside(0 * data.noise)[0]
    weights = 1 / np.maximum(mean, signal * np.quantile(mean / signal, 0.9))
    weights /= weights @ mean
    ratio, deviation = weights @ frames.inside, np.sqrt(weights**2 @ variance)
    return bool(abs(np.log(max(ratio, ROUNDING))) > np.log(_POWER_MARGIN) + _POWER_DEVIATIONS * deviation)


def stalled_share(data: Decisions, even_one: bool = False) -> float:
    """Of the frames in which LMMSE explains y and the detector does not, or zero if they are few.

    With ``even_one``, a single frame counts if it is beyond all chance.
    """
    ours, plain = data.misses
    is_stalled = (
        data.is_detectable
        & (data.chance_of(ours) < 1e-4)
        & (data.chance_of(plain) > _ODD)
        & (ours > _STALL_RATIO * plain)
    )
    is_gross = even_one and (data.chance_of(ours)[is_stalled] < NEVER).any()
    return float(is_stalled.mean()) * bool(
        is_gross or is_stalled.sum() >= max(_FEWEST_STALLED, _STALLED_SHARE * len(ours))
    )


def _are_too_rare(chances: NDArray) -> bool:
    odd = int(np.count_nonzero(chances < _ODD))
    return odd > 0 and bool(bdtrc(odd - 1, len(chances), _ODD_SHARE) < NEVER or np.median(chances) < NEVER**2)
