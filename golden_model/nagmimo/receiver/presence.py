"""Whether a scheduled UE sent at all. The host decides it, in floating point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nagmimo.nr.dmrs import PRB_SUBCARRIERS, Port
from nagmimo.nr.slot import Slot, Ue
from nagmimo.receiver.schedule import MAX_GROUP_PRBS

#: A UE is absent if its equalised symbols have less than this share of the power that its estimate predicts.
_ABSENT = 0.05
#: With this many times that power, and no pilots, they are what leaks from the others.
_SWAMPED = 3
#: They stand clear of the noise if they have this many times its power.
_CLEAR = 1.4
#: The cover codes of a CDM group leak up to this much into each other.
_LEAK = 0.02
#: Beside a leak they are clear if they pass the noise by so many standard deviations of its measure.
_DEVIATIONS = 4
#: Evidence is minus the logarithm of a bound on its chance. Noise passes the first once in a hundred times or less.
#: Pilots of another sequence are partly right, so only the second leaves no doubt.
SIGNIFICANT, CONVINCING = 4.0, 14.0
_FEWEST_PAIRS = 24
#: The slower test looks at no more groups than this.
_MOST_GROUPS = 8
#: Delays and Doppler shifts are tried at this many for each bin. So many of those delays count as on time.
_OVERSAMPLING, _ON_TIME = 2, 3
#: The pilots are whitened as if no direction were weaker than this share of the mean.
_LOADING = 1e-3


def is_silent(
    grid: NDArray, slot: Slot, index: int, symbols: Sequence[NDArray], sinrs: Sequence[NDArray], likeness: float
) -> bool:
    """``symbols`` has every UE's equalised ones, (data symbols, subcarriers, layers), and ``sinrs`` their prediction.

    ``likeness`` is the front end's evidence for its pilots. Where it leaves no doubt, it spares the slower test.
    """
    ue, sinr = slot.ue[index], sinrs[index]
    mask = slot.data_mask(ue.prbs)
    power = np.einsum("skl,sk->kl", np.abs(symbols[index]) ** 2, mask / mask.sum(axis=0)) * sinr
    over_noise, over_predicted = power.mean(axis=0).max(), (power / (1 + sinr)).mean(axis=0).max()
    if over_predicted < _ABSENT:
        return True
    stronger = [
        (other, own)
        for other, own, its_sinr in zip(slot.ue, symbols, sinrs, strict=True)
        if slot.share_pilots(ue, other) and sinr.mean() < _LEAK * its_sinr.mean()
    ]
    is_swamped = over_predicted > _SWAMPED and likeness < SIGNIFICANT
    if stronger and (is_swamped or not _has_data_of_its_own(slot, ue, symbols[index] * np.sqrt(sinr), stronger)):
        return True
    if over_noise < _CLEAR:
        return likeness < CONVINCING and _pilot_evidence(grid, slot, ue) < SIGNIFICANT
    # Clear data may be an interferer's. To say so costs a transport block if it is wrong, so it takes many pilots.
    pairs = ue.prbs * slot.pattern.pilots_per_prb // 2 * len(slot.dmrs_symbols) // slot.dmrs_length
    has_many = pairs >= max(_FEWEST_PAIRS, len(grid) / 4)
    return has_many and likeness < SIGNIFICANT and _pilot_evidence(grid, slot, ue) < SIGNIFICANT


def despread(pilots: NDArray, port: Port, dmrs_length: int) -> NDArray:
    """From (groups, pilot symbols, pilots, antennas) without their signs, to (groups, positions, pairs, antennas)."""
    pairs = (np.subtract if port.frequency_cover else np.add)(pilots[:, :, ::2], pilots[:, :, 1::2])
    return pairs if dmrs_length == 1 else (np.subtract if port.time_cover else np.add)(pairs[:, ::2], pairs[:, 1::2])


def _has_data_of_its_own(slot: Slot, ue: Ue, symbols: NDArray, stronger: Sequence[tuple[Ue, NDArray]]) -> bool:
    """A strong neighbour's pilots leak into an absent UE's, but then its symbols only echo that neighbour's.

    ``symbols`` are scaled so that their noise has unit power.
    """
    mask, echoes = slot.data_mask(ue.prbs), []
    for other, own in stronger:
        on_grid = np.zeros((len(own), PRB_SUBCARRIERS * slot.prbs, other.layers), complex)
        on_grid[:, other.subcarriers] = own
        echoes.append(on_grid[:, ue.subcarriers])
    # (subcarriers, data symbols, layers)
    echo, seen = ((one * mask[..., None]).swapaxes(0, 1) for one in (np.dstack(echoes), symbols))
    onto_echo = echo @ np.linalg.pinv(echo)
    freedom = max(1.0, mask.sum() - np.einsum("kss->", onto_echo).real)
    rest = (np.abs(seen - onto_echo @ seen) ** 2).sum(axis=(0, 1)) / freedom
    return bool(rest.max() > 1 + _DEVIATIONS / np.sqrt(freedom))


def _pilot_evidence(grid: NDArray, slot: Slot, ue: Ue) -> float:
    """A channel puts its pilots' energy at one delay and Doppler shift, and noise spreads it over all.

    Whitening with all that was received keeps interferers from hiding the UE.
    """
    width = min(ue.prbs, MAX_GROUP_PRBS)
    firsts = range(ue.start_prb, ue.end_prb - width + 1, width)
    groups = [
        _pairs(grid, slot, ue, range(first, first + width)) for first in firsts[:: -(-len(firsts) // _MOST_GROUPS)]
    ]
    return max(map(_concentration, np.concatenate(groups, axis=-1)))


def _pairs(grid: NDArray, slot: Slot, ue: Ue, prbs: range) -> NDArray[np.complex128]:
    """(layers, positions, pairs, directions): its pilots, whitened and despread."""
    samples = grid[:, slot.allocated_symbols, PRB_SUBCARRIERS * prbs.start : PRB_SUBCARRIERS * prbs.stop]
    white = whitened(samples.astype(complex))[np.subtract(slot.pilot_symbols, slot.start_symbol)]
    signs = slot.pilots(ue, prbs).conj()[..., None]
    return np.concatenate(
        [
            despread(
                (white[:, slot.pattern.subcarriers(port.cdm_group, len(prbs))] * signs)[None], port, slot.dmrs_length
            )
            for port in map(slot.pattern.port, ue.ports)
        ]
    )


def whitened(samples: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """From (antennas, symbols, subcarriers) to (symbols, subcarriers, directions)."""
    directions, strengths, _ = np.linalg.svd(samples.reshape(len(samples), -1).T, full_matrices=False)
    powers = (strengths / (strengths[0] or 1)) ** 2
    return (directions * np.sqrt(powers / (powers + _LOADING * powers.mean() + 1e-300))).reshape(*samples.shape[1:], -1)


def _concentration(pairs: NDArray[np.complex128]) -> float:
    """Of the energy in the strongest bin, or else in those of a UE that is on time and still."""
    energies, (positions, count, _) = (np.abs(pairs) ** 2).sum(axis=(0, 1)), pairs.shape
    if not energies.any():
        return 0.0
    bins, padded = positions * count, (_OVERSAMPLING * positions, _OVERSAMPLING * count)
    shares = (np.abs(np.fft.ifft2(pairs, padded, axes=(0, 1), norm="forward")) ** 2).sum(axis=-1) / (
        bins * energies.sum()
    )
    freedom = bins * energies.sum() ** 2 / (energies**2).sum()
    on_time = shares[0, :_ON_TIME].sum() / _OVERSAMPLING
    return max(
        _surprise(shares.max(), 1 / bins, freedom) - np.log(bins),
        _surprise(on_time, _ON_TIME / _OVERSAMPLING / bins, freedom) - 1,
    )


def _surprise(share: float, usual: float, freedom: float) -> float:
    """Minus the logarithm of Chernoff's bound on the chance that noise gives some bins this share."""
    share = float(np.clip(share, usual, 1 - 1e-9))
    return float(freedom * (usual * np.log(usual / share) + (1 - usual) * np.log((1 - usual) / (1 - share))))
