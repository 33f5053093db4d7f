"""The part of y that H cannot explain: whether it is white noise, or comes from some antennas or directions."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaincc

from nagmimo_sim.fit.linear import NEVER, ROUNDING, Linear

#: By how much vectors must be more alike than those of white noise: beyond chance, and enough to matter.
_DEVIATIONS, _LEAST_EXCESS = 14, 0.25
#: The share of that which is enough, once the noise is known not to be white.
_LENIENT = 0.4
_UNUSUAL = 0.05
_ROUNDS = 25


class Blocks(NamedTuple):
    """Frames that share a channel."""

    number: NDArray  #: (frames,)
    place: NDArray  #: (frames,), within the block

    @classmethod
    def of(cls, H: NDArray, places: NDArray | None = None) -> "Blocks":
        """Without ``places``, a block's frames are taken to be consecutive."""
        first_with: dict[bytes, int] = {}
        number = np.array([first_with.setdefault(one.tobytes(), frame) for frame, one in enumerate(H)])
        return cls(number, np.tril(number[:, None] == number, -1).sum(axis=1) if places is None else places)

    def rows(self) -> Iterator[NDArray]:
        return (np.flatnonzero(self.number == one) for one in np.unique(self.number))


class Directions(NamedTuple):
    """How many the excess comes from. Zero stands for none that can be shown."""

    lasting: int  #: in all the frames
    in_blocks: int  #: in each block, and unrelated to what the users sent
    in_short_blocks: int  #: in blocks too short to tell an interferer from an error in H
    loud_antennas: int

    @property
    def interferers(self) -> int:
        """One that changes with the block also adds up to many lasting directions."""
        return self.in_blocks if self.lasting > 2 * self.in_blocks > 0 else self.lasting or self.in_blocks


class _Group(NamedTuple):
    row: int  #: a frame
    units: NDArray  #: unit vectors outside the span of its H

    @classmethod
    def of(cls, row: int, vectors: NDArray) -> "_Group":
        return cls(row, vectors / np.sqrt(_energies(vectors))[:, None])


def directions(frames: Linear, blocks: Blocks, is_lenient: bool = False) -> Directions:
    """Taking the symbols out mixes a block's frames, and so spreads a burst over them. Equal sizes prevent that."""
    found = _directions(frames, blocks, bar := _LENIENT if is_lenient else 1)
    if any(found):
        levelled = _directions(frames.weighted(frames.noise[:, None]), blocks, bar)
        return Directions(*(count * bool(other) for count, other in zip(found, levelled, strict=True)))
    return found


def _directions(frames: Linear, blocks: Blocks, bar: float) -> Directions:
    """An error in a block's H, or its slope, also leaves few directions. So what the symbols explain is taken out."""
    is_heard, users = (frames.spare > 1) & frames.is_noisy, frames.H.shape[2]
    symbols, long, short = frames.forced(frames.noise)[0], [], []
    for rows in blocks.rows():
        rows = rows[is_heard[rows]]
        vectors = frames.outside[rows]
        if len(rows) > 2 * users + 1:
            sent = symbols[rows] * np.abs(frames.H[rows]).max(axis=(1, 2))[:, None]
            explained = np.hstack([sent, (blocks.place[rows] - blocks.place[rows].mean())[:, None] * sent])
            vectors = np.linalg.qr(explained, mode="complete")[0][:, 2 * users :].conj().T @ vectors
            long.append(_Group.of(rows[0], vectors[_energies(vectors) > ROUNDING * frames.total[rows].mean()]))
        elif len(rows):
            short.append(_Group.of(rows[0], vectors))
    few = [group._replace(units=group.units[:users]) for group in short]
    in_blocks = _within(frames, long, bar), _within(frames, short, bar)
    return Directions(_lasting(frames, long, few, bar), *in_blocks, _loud_antennas(frames, long, few))


def antenna_noise(frames: Linear) -> NDArray:
    """Each antenna's noise variance, by restricted maximum likelihood. The frames must have one scale."""
    variances = np.full(frames.H.shape[1], frames.noise.mean())
    floor = ROUNDING * frames.total.mean() / len(variances) + np.finfo(float).tiny
    for _ in range(_ROUNDS):
        white = frames.weighted(variances)
        # Of each antenna's noise, only this share lies outside the span of H.
        shares = (1 - (np.abs(white.basis) ** 2).sum(axis=2)).sum(axis=0)
        steps = ((np.abs(white.outside) ** 2).sum(axis=0) + ROUNDING) / (shares.clip(0) + ROUNDING)
        earlier, variances = variances, np.maximum(variances * steps, floor)
        if np.abs(np.log(variances / earlier)).max() < 0.05:
            break
    return variances


def likelihood_of_noise(frames: Linear, variances: NDArray) -> float:
    """In nats, that the noise has these variances, (frames, antennas), give or take one factor."""
    white = frames.weighted(variances)
    left = (white.noise * white.spare).sum() + np.finfo(float).tiny
    return float(-np.log(variances).sum() - white.log_volume.sum() - white.spare.sum() * np.log(left))


def _lasting(frames: Linear, long: list[_Group], short: list[_Group], bar: float) -> int:
    """Pairs within a short block do not count, since an error in its H makes them alike."""
    groups, (likeness, expected, pairs) = long + short, _pairs_within(frames, short)
    if not groups:
        return 0
    rows, units = [group.row for group in groups], np.vstack([group.units for group in groups])
    shares = np.array([len(group.units) for group in groups]) / frames.spare[rows]
    # For white noise, the vectors' outer products sum on average to total * I - W W^H.
    total, W = shares.sum(), np.hstack(list(frames.basis[rows] * np.sqrt(shares)[:, None, None]))
    square = W @ W.conj().T if W.shape[0] < W.shape[1] else W.conj().T @ W
    in_all = total**2 * len(W) - 2 * total * _energies(W).sum() + _energies(square).sum() - total
    others = _likeness(units) - likeness, in_all - expected, len(units) * (len(units) - 1) - pairs
    return _count(units) if _is_beyond_chance(*others, bar) else 0


def _within(frames: Linear, groups: list[_Group], bar: float) -> int:
    if not _is_beyond_chance(*_pairs_within(frames, groups), bar):
        return 0
    return int(np.median([_count(group.units) for group in groups if len(group.units) > 1]))


def _loud_antennas(frames: Linear, long: list[_Group], short: list[_Group]) -> int:
    if not (groups := [group for group in long + short if len(group.units)]):
        return 0
    rows, counts = [group.row for group in groups], np.array([len(group.units) for group in groups])
    shares = (1 - (np.abs(frames.basis[rows]) ** 2).sum(axis=2)).clip(ROUNDING) / frames.spare[rows, None]
    powers, mean = sum((np.abs(group.units) ** 2).sum(axis=0) for group in groups), counts @ shares
    # Each power is about a gamma variable of this shape. An error in a short block's H may double its variance.
    shape = mean**2 / (counts @ shares**2) / (1 + any(len(group.units) > 1 for group in short))
    ratios = (powers / mean).clip(ROUNDING)
    chances = gammaincc(shape, shape * ratios / (1 + _LEAST_EXCESS))
    # Several antennas together may show what no one of them does.
    is_uneven = gammaincc(len(shape), (shape * (ratios - 1 - np.log(ratios)))[ratios > 1].sum() * 2) < NEVER
    return int(np.count_nonzero(chances < (_UNUSUAL if is_uneven else NEVER)))


def _pairs_within(frames: Linear, groups: list[_Group]) -> tuple[float, float, int]:
    """Their likeness, what white noise would give, and their number."""
    pairs = np.array([len(group.units) * (len(group.units) - 1) for group in groups], int)
    expected = (pairs / frames.spare[[group.row for group in groups]]).sum()
    return sum(_likeness(group.units) for group in groups if len(group.units) > 1), expected, int(pairs.sum())


def _likeness(units: NDArray) -> float:
    """The squared cosines between different vectors, summed over ordered pairs."""
    return float(_energies(units @ units.conj().T).sum() - len(units))


def _is_beyond_chance(likeness: float, expected: float, pairs: int, bar: float) -> bool:
    return pairs >= 6 and likeness > expected * (1 + bar * (_LEAST_EXCESS + _DEVIATIONS / np.sqrt(pairs / 2)))


def _count(units: NDArray) -> int:
    """The eigenvalues that stand above the largest that white noise gives."""
    edge = (1 + np.sqrt(len(units) / units.shape[1])) ** 2
    return max(1, int(np.count_nonzero(np.linalg.svd(units, compute_uv=False) ** 2 > edge)))


def _energies(vectors: NDArray) -> NDArray:
    return (np.abs(vectors) ** 2).sum(axis=1)
