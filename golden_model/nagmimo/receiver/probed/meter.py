"""The powers that a DU measures: of all that disturbs its pilots, of the thermal noise in that, and of the channels."""

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm.arithmetic import float_exponent
from nagmimo.receiver.front_end.arithmetic import energy
from nagmimo.receiver.probed.judgement import Measured, Noise, noise_of
from nagmimo.receiver.probed.plan import PilotLayout, floor_rows
from nagmimo.receiver.probed.rounding import Rounding


def measure_noise(rounding: Rounding, plan: PilotLayout, probed: NDArray, tells_apart: bool) -> Noise:
    """``probed`` is (groups, DUs, probes, antennas). Unless it ``tells_apart``, all counts as thermal."""
    powers, floor = rounding.powers, None
    total = powers.weighted(energy(probed.reshape(*probed.shape[:2], 1, -1)), plan.probe_weight)
    if tells_apart:
        pivots = pivots_of(rounding, _in_sets(plan, probed))
        floor = powers.weighted(pivots[..., floor_rows(plan.set_size)].sum(axis=-1), plan.floor_weight)
    return noise_of(powers, total, floor)


def measure_terms(
    rounding: Rounding, plan: PilotLayout, terms: list[list[NDArray]], probed: NDArray, noise: Noise
) -> list[Measured]:
    """Each term has a (groups, DUs, pilots, antennas) for each of the plan's rows."""
    energies = [np.stack([energy(row.reshape(*row.shape[:2], -1)) for row in term], axis=-1) for term in terms]
    plain = map(rounding.powers.weighted, energies, plan.row_weights)
    # In a quiet cell the judgement would ignore it.
    is_wanted = plan.tried.size and noise.crowding.any()
    clear = _past_interferers(rounding, plan, terms, probed) if is_wanted else [0 * noise.floor] * len(terms)
    return list(map(Measured, plain, clear))


def _past_interferers(
    rounding: Rounding, plan: PilotLayout, terms: list[list[NDArray]], probed: NDArray
) -> list[NDArray]:
    """On each antenna alone, a strong interferer hides a slope that matters once the interferer is rejected."""
    sets = _in_sets(plan, probed)
    tried = [
        np.stack([term[row][:, :, pilot] for row, pilot in plan.tried.reshape(-1, 2)], axis=2)
        for term in reversed(terms)
    ]
    rows = [sets[..., : plan.clear_probes, :], *(one.reshape(*sets.shape[:3], -1, sets.shape[-1]) for one in tried)]
    pivots = pivots_of(rounding, np.concatenate(rows, axis=3))[..., plan.clear_probes :]
    sums = pivots.reshape(*sets.shape[:3], len(terms), -1).sum(axis=-1)[..., ::-1]
    return [rounding.powers.weighted(sums[..., term], weight) for term, weight in enumerate(plan.clear_weights)]


def _in_sets(plan: PilotLayout, probed: NDArray) -> NDArray:
    """(groups, DUs, sets, probes, antennas)"""
    return probed[:, :, : plan.sets * plan.set_size].reshape(*probed.shape[:2], plan.sets, plan.set_size, -1)


def pivots_of(rounding: Rounding, rows: NDArray) -> NDArray[np.float64]:
    """For (groups, DUs, sets, rows, length), the energy of each row that no earlier row's direction explains."""
    arithmetic, (count, length) = rounding.arithmetic, rows.shape[3:]
    wide = rows.reshape(-1, count, length).astype(np.complex128)
    gram = (wide @ wide.conj().swapaxes(1, 2)).view(np.float64).reshape(-1, count, count, 2)
    lift = arithmetic.rejection_span_bits - float_exponent(gram, (1, 2, 3))
    pivots = rounding.pivots(arithmetic.quantise("covariance", gram * np.ldexp(1.0, lift)))
    pivots[~gram.any(axis=(1, 2, 3))] = 0
    return np.ldexp(pivots, -lift[..., 0, 0]).reshape(rows.shape[:4])
