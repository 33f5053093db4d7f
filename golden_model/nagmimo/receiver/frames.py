"""The DUs' estimates as the arguments of :func:`nagmimo.detect`."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.reception import RUN
from nagmimo.nr.dmrs import PRB_SUBCARRIERS, Pattern
from nagmimo.receiver.estimator import DEROTATED_POWER, Estimates
from nagmimo.receiver.filters import times_of
from nagmimo.receiver.rounding import Rounding

#: For each class of ``Noise.crowding``, the columns are multiplied by two to this power, and divided by about the root
#: of their number. In a quiet cell they hold only noise, and rejecting it costs signal.
WEIGHT_EXPONENTS = -2, 0, 1
#: And the detector is told of this much more noise than the floor and the estimates' errors.
LOADINGS = 1.25, 1.5, 1.125
#: With no more antennas than columns, those cover every direction, and bring much of the noise themselves.
LOADINGS_OF_FEW = 1.125, 0.75, 0.5
#: A DU with fewer antennas may take interference for thermal noise, so the cell never counts as quiet.
_FEWEST_TO_TELL = 8


def frames_of(rounding: Rounding, estimates: Estimates, config: GramConfig) -> dict[str, Any]:
    """The frames' axes are (groups, runs, subcarriers of a run, data symbols)."""
    stretch, slot, blocks = estimates.stretch, estimates.stretch.slot, (estimates.stretch.groups, -1, RUN)

    def matrices(columns: list[NDArray]) -> NDArray:
        return rounding.side_by_side(columns, config.users).reshape(*blocks, 1, config.antennas, config.users)

    symbols, has_few = (
        np.array(slot.data_symbols),
        config.antennas <= config.rejection_sites * config.interference_columns,
    )
    loading = np.take(LOADINGS_OF_FEW if has_few else LOADINGS, estimates.noise.crowding)
    thermal = estimates.noise.floor * rounding.power((1 + estimates.error_share) * loading / DEROTATED_POWER)
    frames = {
        "H": matrices(estimates.terms[0]),
        "y": estimates.samples.of_data.reshape(*blocks, len(symbols), config.antennas),
        "qam": [ue.qam for ue, _ in stretch.layers] + [0] * (config.users - len(stretch.layers)),
        "antenna_noise": (thermal + estimates.curvature).repeat(config.cluster_antennas, axis=1)[:, None, None, None],
        "first_frame": stretch.subcarriers.start * len(symbols),
    }
    if len(estimates.terms) > 1:
        frames |= {"slope": matrices(estimates.terms[1]), "time": times_of(symbols, slot.pilot_symbols)}
    if config.interference_columns:
        frames["interference"] = _columns(estimates, config)[:, :, None, None]
    return frames


def _columns(estimates: Estimates, config: GramConfig) -> NDArray:
    """(groups, runs, antennas, K)"""
    stretch, crowding, residuals = estimates.stretch, estimates.noise.crowding, np.stack(estimates.residuals, axis=2)
    groups, units, cdm_groups, symbols, _, antennas = residuals.shape
    nearest = _nearest(stretch.slot.pattern, cdm_groups, symbols, stretch.width, config.interference_columns)
    if config.rejection_sites < config.clusters:
        # The DUs' parts of a column must have one weight. It is an exponent, which the CU can add to their sums.
        crowding = np.maximum(crowding.max(axis=1, keepdims=True), antennas < _FEWEST_TO_TELL)
    # Its mantissa has two bits, so that the product is one addition.
    mantissa, exponent = np.frexp(nearest.shape[1] ** -0.5)
    weights = np.ldexp(np.floor(4 * mantissa) / 4, exponent + np.take(WEIGHT_EXPONENTS, crowding)).astype(np.float32)
    residuals.view(residuals.real.dtype)[...] *= weights[..., None, None, None, None]
    columns = residuals.reshape(groups, units, -1, antennas).take(nearest, axis=2)
    return np.ascontiguousarray(columns.transpose(0, 2, 1, 4, 3)).reshape(groups, len(nearest), config.antennas, -1)


@lru_cache(maxsize=256)
def _nearest(pattern: Pattern, cdm_groups: int, symbols: int, width: int, columns: int) -> NDArray[np.int64]:
    """(runs, K): for each run of subcarriers, the residuals that lie nearest to it."""
    places = np.concatenate([np.tile(pattern.subcarriers(group, width), symbols) for group in range(cdm_groups)])
    middles = np.arange(0, PRB_SUBCARRIERS * width, RUN) + (RUN - 1) / 2
    return np.argsort(np.abs(places - middles[:, None]), axis=1, kind="stable")[:, :columns]
