"""Whether a strong user has made the fixed-point detector take the noise to be far higher than it is."""

from typing import NamedTuple

import numpy as np

from nagmimo import Config, Result
from nagmimo.engine import engine_of
from nagmimo.numerics.arithmetic import RAISED_NOISE
from nagmimo_sim.fit.linear import odd_scale
from nagmimo_sim.fit.symptoms import Decisions

#: The noise must be raised this many times, in this share of the frames, and leave some user's LLRs below this.
_RAISE, _SHARE, _UNSURE_NATS = 4, 0.02, 5


class Overrun(NamedTuple):
    user: int  #: the strongest
    above_weakest_db: float
    above_noise_db: float
    span_db: float
    share: float  #: of the frames


def overrun(data: Decisions, result: Result, config: Config, is_stalled: bool, in_passes: bool) -> Overrun | None:
    span_bits = engine_of(config).span_bits
    if span_bits is None or data.noise_var is None or not result.saturations.get(RAISED_NOISE):
        return None
    frames, span = data.frames, 2.0 ** span_bits(config)
    energies = (np.abs(frames.H) ** 2).sum(axis=1)
    strongest = energies.max(axis=1)
    # The detector rounds the peak up to a power of two, and takes the noise to be twice that over its span.
    raised, noise = (
        3 * strongest / span,
        np.maximum(data.noise_var, frames.noise * frames.is_noisy * (frames.spare > 0)),
    )
    # Neighbouring points lie 2 / odd_scale apart.
    closest = np.where(energies > 0, 4 * energies / odd_scale(data.orders) ** 2, np.inf).min(axis=1)
    is_harmed = (raised > _RAISE * noise) & ((closest < _UNSURE_NATS * raised) & (not in_passes) | is_stalled)
    if is_harmed.mean() < _SHARE:
        return None
    weakest = np.where(energies > 0, energies, np.inf).min(axis=1)
    ratios = [np.median((strongest / floor)[is_harmed]) for floor in (weakest, noise)]
    user = int(np.bincount(energies.argmax(axis=1)[is_harmed]).argmax())
    above_weakest, above_noise, most = 10 * np.log10([*ratios, span / 2])
    return Overrun(user, above_weakest, above_noise, most, float(is_harmed.mean()))
