"""Whether a scheduled UE sent at all. The host decides it, in floating point."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.slot import Slot, Ue
from nagmimo.receiver.measurements import despread
from nagmimo.receiver.schedule import MAX_GROUP_PRBS

#: A UE is absent if its equalised symbols have less than this share of the power that its estimate predicts.
_ABSENT = 0.05
#: They stand clear of the noise if they have this many times its power.
_CLEAR = 2.0
#: The cover codes of a CDM group leak about this much into each other.
_LEAK = 0.01
#: Noise alone passes this with a chance of less than ``exp(-_SIGNIFICANT)``.
_SIGNIFICANT = 7.0
#: The slower test looks at no more groups than this.
_MOST_GROUPS = 8
_OVERSAMPLING = 2
#: The pilots are whitened as if no direction were weaker than this share of the mean.
_LOADING = 1e-3


def is_silent(
    grid: NDArray, slot: Slot, index: int, symbols: NDArray, sinrs: Sequence[NDArray], likeness: float
) -> bool:
    """``symbols`` are its equalised ones, (data symbols, subcarriers, layers). ``sinrs`` has every UE's prediction.

    ``likeness`` is that of its neighbouring pilots. Where it leaves no doubt, it spares the slower test.
    """
    ue, sinr = slot.ue[index], sinrs[index]
    mask = slot.data_mask(ue.prbs)
    power = np.einsum("skl,sk->kl", symbols.real**2 + symbols.imag**2, mask / mask.sum(axis=0)) * sinr
    over_noise, over_predicted = power.mean(axis=0).max(), (power / (1 + sinr)).mean(axis=0).max()
    sharing = [own.mean() for other, own in zip(slot.ue, sinrs, strict=True) if slot.share_pilots(ue, other)]
    if over_predicted < _ABSENT or (over_noise < 2 * _CLEAR and sinr.mean() < _LEAK * max(sharing)):
        return True
    # A handful of pilots can prove little, so there clear data get the benefit of the doubt.
    pairs = ue.prbs * slot.pattern.pilots_per_prb // 2 * len(slot.dmrs_symbols) // slot.dmrs_length
    needed = min(_SIGNIFICANT, pairs / 4 - 1.5) if over_noise >= _CLEAR else _SIGNIFICANT
    return likeness < 2 * _SIGNIFICANT and _pilot_evidence(grid, slot, ue) < needed


def _pilot_evidence(grid: NDArray, slot: Slot, ue: Ue) -> float:
    """A channel puts its pilots' energy at one delay and Doppler shift, and noise spreads it over all.

    Whitening with all that was received keeps interferers from hiding the UE.
    """
    width, spectra, dimensions = min(ue.prbs, MAX_GROUP_PRBS), [], 0.0
    firsts = range(ue.start_prb, ue.end_prb - width + 1, width)
    for first in firsts[:: -(-len(firsts) // _MOST_GROUPS)]:
        samples = grid[:, slot.allocated_symbols, PRB_SUBCARRIERS * first : PRB_SUBCARRIERS * (first + width)]
        if samples.any():
            white, count = _whitened(samples.astype(complex))
            spectra.append(_spectra(white[:, np.subtract(slot.pilot_symbols, slot.start_symbol)], slot, ue, first))
            dimensions += count
    if not np.any(spectra):
        return 0.0
    spectrum = np.sum(spectra, axis=0)
    bins = spectrum[0].size / _OVERSAMPLING**2
    peak = min(bins - 1e-9, (spectrum.max(axis=(1, 2)) / np.maximum(spectrum.mean(axis=(1, 2)), 1e-300)).max())
    # Chernoff's bound on the chance that noise gives one bin so large a share.
    return float(-dimensions * (np.log(peak) + (bins - 1) * np.log((bins - peak) / (bins - 1))) - np.log(bins))


def _spectra(symbols: NDArray, slot: Slot, ue: Ue, first_prb: int) -> list[NDArray[np.float64]]:
    """For each layer, its pilots' energy by delay and Doppler shift."""
    width, spectra = symbols.shape[-1] // PRB_SUBCARRIERS, []
    signs = slot.pilots(ue, range(first_prb, first_prb + width)).conj()
    for port in map(slot.pattern.port, ue.ports):
        pilots = symbols[..., slot.pattern.subcarriers(port.cdm_group, width)] * signs
        pairs = despread(pilots.transpose(1, 2, 0)[None], port, slot.dmrs_length)[0]
        padded = [_OVERSAMPLING * length for length in pairs.shape[:2]]
        spectra.append((np.abs(np.fft.fft2(pairs, padded, axes=(0, 1))) ** 2).sum(axis=-1))
    return spectra


def _whitened(samples: NDArray[np.complex128]) -> tuple[NDArray[np.complex128], float]:
    """Also how many directions hold anything."""
    _, strengths, directions = np.linalg.svd(samples.reshape(len(samples), -1), full_matrices=False)
    powers = (strengths / strengths[0]) ** 2
    kept = powers / (powers + _LOADING * powers.mean())
    return (np.sqrt(kept[:, None]) * directions).reshape(-1, *samples.shape[1:]), kept.sum() ** 2 / (kept**2).sum()
