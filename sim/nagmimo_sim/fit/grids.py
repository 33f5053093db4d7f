"""What the users' symbols look like: points of some QAM grid, or something that only a fine grid seems to fit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import i0e, ndtr

from nagmimo.qam import ORDERS, constellation
from nagmimo_sim.fit.corrections import Corrections
from nagmimo_sim.fit.linear import WILD_NATS, log_likelihood, nearest
from nagmimo_sim.fit.symptoms import Decisions

#: An explanation must beat the design's own by this many nats in all, and for each symbol.
DECISIVE, _DECISIVE_EACH = 30, 0.3
#: The price in nats of each further thing that an explanation chooses freely, and the lead that settles a choice.
_FREEDOM = 10
_FEW_FRAMES = 64


class Grid(NamedTuple):
    score: float
    orders: tuple[int, ...] | None  #: for each user, if they are not the given ones
    corrections: Corrections


@dataclass(frozen=True)
class Symbols:
    """Zero-forcing estimates, (frames, users), at the file's own scale. A score is a log-likelihood."""

    values: NDArray
    variances: NDArray  #: infinite where there is no estimate
    orders: NDArray
    corrections: Corrections

    @classmethod
    def of(cls, data: Decisions, corrections: Corrections) -> "Symbols | None":
        values, variances = data.frames.forced(data.noise)
        variances, scale = np.where(data.orders > 0, variances, np.inf), corrections.scale(data.orders)
        found = cls(values * scale, variances * scale**2, data.orders, corrections)
        return found if data.is_judged.all() and found.is_told.any() else None

    @cached_property
    def is_told(self) -> NDArray:
        return np.isfinite(self.variances)

    @cached_property
    def own(self) -> float:
        """The score of the design's own grid."""
        return float(self._on_given(self.corrections.scale(self.orders)).sum())

    def are_gaussian(self) -> bool:
        """Even where the grid is so fine, or the noise so strong, that every symbol is close to a point."""
        return self._gaussian(self.corrections.scale(self.orders) ** 2).sum() > self.own + self._lead(0.05)

    def better_grid(self, is_unfit: bool) -> Grid | None:
        """Where the data seem to fit, they may still lie on a lower order's points, beside some of the design's."""
        grids = sorted(self._grids(is_unfit), key=lambda grid: -grid.score)
        best = grids[0]
        if best.score < self.own + self._lead(_DECISIVE_EACH / (1 + 7 * is_unfit)):
            return None
        orders = self.orders if best.orders is None else np.array(best.orders) * (self.orders > 0)
        scale = best.corrections.scale(orders)
        errors = np.abs(self.values - scale * nearest(self.values / scale, orders)) ** 2 / self.variances
        if np.median(errors[self.is_told]) >= 2:
            return None
        # Other orders change what the bits mean, so they must be the one explanation that stands out.
        rivals = [*self._shapes.values(), *(grid.score for grid in grids if grid.orders != best.orders)]
        lead = best.score - max(self._shapes.values() if best.orders is None else rivals)
        return best if lead > (-_FREEDOM if best.orders is None else _FREEDOM / 2) else None

    def shape(self) -> str | None:
        """``gaussian``, ``square``, ``rings`` or ``turned``, if one stands out and is good in itself."""
        (best, score), (_, second), *_ = sorted(self._shapes.items(), key=lambda named: -named[1])
        if best == "blurred" or score < max(second + _FREEDOM / 2, self.own + DECISIVE):
            return None
        # Where most symbols sit on the design's points, the others are something else, such as pilots.
        on_points = self._on_given(self.corrections.scale(self.orders)) > self._gaussian(self._energy) + 1
        if on_points[self.is_told].mean() > 0.6:
            return None
        powers = np.abs(self.values[self.is_told]) ** 2 / (self._energy + self.variances[self.is_told])
        # A Gaussian's squared magnitude is exponential, and so is as often below as above this.
        is_good = abs(np.mean(powers < np.log(2)) - 0.5) < 0.08 + 1.5 / np.sqrt(len(powers))
        return best if is_good or best != "gaussian" else None

    def _lead(self, each: float) -> float:
        return max(DECISIVE, each * self.is_told.sum())

    @cached_property
    def _weights(self) -> NDArray:
        return 1 / (self.variances + np.median(np.abs(self.values[self.is_told]) ** 2))

    @cached_property
    def _excess(self) -> NDArray:
        return np.where(self.is_told, np.abs(self.values) ** 2 - self.variances, 0)

    @cached_property
    def _energy(self) -> float:
        return max(float(np.average(self._excess, weights=self._weights)), np.finfo(float).tiny)

    def _on(self, order: int, scale: NDArray | float) -> NDArray:
        return np.where(self.is_told, log_likelihood(self.values, self.variances, order, scale), 0)

    def _on_given(self, scale: NDArray | float) -> NDArray:
        given = [order for order in ORDERS if order in self.orders]
        return np.sum([self._on(order, scale) * (self.orders == order) for order in given], axis=0)

    def _grids(self, is_unfit: bool) -> Iterator[Grid]:
        users, own = self.values.shape[1], self.corrections
        scales = [(1.0, False), (1.0, True), *((scale, False) for scale in self._scales())] if is_unfit else []
        tried = dict.fromkeys([own, *(replace(own, y_scale=scale, odd_integers=odd) for scale, odd in scales)])
        for corrections in tried:
            price = _FREEDOM * (corrections.y_scale not in (1, own.y_scale))
            each = np.array([self._on(order, corrections.scale(order)) for order in ORDERS])
            given = np.take_along_axis(each, np.searchsorted(ORDERS, self.orders)[None], axis=0)
            yield Grid(given.sum() - price, None, corrections)
            by_user = each.sum(axis=1)
            for order, score in zip(ORDERS, by_user.sum(axis=1), strict=True):
                if (is_unfit or order < self.orders.max()) and (self.orders[self.is_told] != order).any():
                    yield Grid(score - price - _FREEDOM, (order,) * users, corrections)
            mixed, (*_, second, first) = np.take(ORDERS, by_user.argmax(axis=0)), np.sort(by_user, axis=0)
            is_heard = self.is_told.any(axis=0)
            if is_unfit and len(set(mixed[is_heard])) > 1 and (first - second)[is_heard].min() > _FREEDOM / 2:
                yield Grid(first.sum() - price - _FREEDOM * (1 + users / 2), tuple(mixed.tolist()), corrections)

    def _scales(self) -> list[float]:
        """For each order, the scale near that of the symbols' energy at which they lie closest to its points."""
        values, variances, weights = (one[self.is_told] for one in (self.values, self.variances, self._weights))
        tried, few = np.sqrt(self._energy) * np.geomspace(0.8, 1.25, 61), np.argsort(variances)[:256]
        found = []
        for order in ORDERS:
            scale = max(tried, key=lambda one: log_likelihood(values[few], variances[few], order, one).sum())
            points = nearest(values / scale, order)
            fitted = np.vdot(points * weights, values).real / (weights * np.abs(points) ** 2).sum()
            found.append(float(f"{fitted:.4g}"))
        return [scale for scale in found if 1e-99 < scale < 1e99]

    @cached_property
    def _shapes(self) -> dict[str, float]:
        """The scores of explanations that no flag can make good."""
        scale, users = np.sqrt(self._energy), self.values.shape[1]
        return {
            "gaussian": self._gaussian(self._energy).sum() - _FREEDOM,
            "square": self._square(scale * np.sqrt(1.5)).sum() - _FREEDOM,
            "rings": max(self._rings(one).sum() for one in (scale, self.corrections.scale(self.orders))) - _FREEDOM,
            "turned": self._turned().sum() - _FREEDOM * (1 + users),
            "blurred": max(map(self._blurred, self._energy * np.geomspace(1e-4, 0.3, 12))) - _FREEDOM,
        }

    def _scores(self, densities: NDArray) -> NDArray:
        """From log-densities, as :func:`log_likelihood` would give them."""
        return np.where(self.is_told, np.maximum(densities + np.log(np.pi * self.variances), -WILD_NATS), 0)

    def _gaussian(self, energy: NDArray | float) -> NDArray:
        spread = energy + self.variances
        return self._scores(-(np.abs(self.values) ** 2) / spread - np.log(np.pi * spread))

    def _square(self, half_side: float) -> NDArray:
        """Anywhere in a square, as on a grid too fine for the noise."""
        parts, deviation = np.abs([self.values.real, self.values.imag]), np.sqrt(self.variances / 2)
        chances = ndtr((half_side - parts) / deviation) - ndtr((-half_side - parts) / deviation)
        return self._scores(np.log(chances / (2 * half_side)).sum(axis=0))

    def _rings(self, scale: NDArray | float) -> NDArray:
        """The sizes of the design's points, at any phase."""
        densities, sizes = np.zeros(self.values.shape), np.abs(self.values)
        for order in (order for order in ORDERS if order in self.orders):
            axis = (qam := constellation(order)).half_spacing * qam.lattice
            for radius, count in zip(
                *np.unique(np.hypot(axis[:, None], axis).round(9), return_counts=True), strict=True
            ):
                ring = np.exp(-((sizes - scale * radius) ** 2) / self.variances)
                densities += (
                    (self.orders == order) * count / order * ring * i0e(2 * sizes * scale * radius / self.variances)
                )
        return self._scores(np.log(densities / (np.pi * self.variances)))

    def _turned(self) -> NDArray:
        """The design's grid, with a complex gain for each user."""
        values, weights, orders = (one[:_FEW_FRAMES] for one in (self.values, self._weights, self.orders))
        energies = (self._excess * self._weights).sum(axis=0) / self._weights.sum(axis=0)
        sizes = np.sqrt(np.where(energies > 0, energies, self._energy))

        def miss(gains: NDArray) -> NDArray:
            return (weights * np.abs(values - gains * nearest(values / gains, orders)) ** 2).sum(axis=0)

        turns = np.exp(0.5j * np.pi * np.arange(48) / 48)
        gains = sizes * turns[np.argmin([miss(sizes * turn) for turn in turns], axis=0)]
        for _ in range(3):
            points = nearest(self.values / gains, self.orders)
            fitted = (self._weights * points.conj() * self.values).sum(axis=0)
            gains = np.where(fitted != 0, fitted / (self._weights * np.abs(points) ** 2).sum(axis=0), gains)
        return replace(self, values=self.values * np.abs(gains) / gains)._on_given(np.abs(gains))  # noqa: SLF001

    def _blurred(self, more: float) -> float:
        """The design's grid, with more noise than there is outside the span of H."""
        wider = replace(self, variances=self.variances + more)
        return wider.own + np.log(self.variances / wider.variances)[self.is_told].sum()
