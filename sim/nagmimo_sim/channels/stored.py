"""Channels that come from a file, scaled to a mean column energy of one."""

import hashlib
import math
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.formats.variable import check_whole_size
from nagmimo_sim.datafiles.frame_file import CHUNK_ENTRIES
from nagmimo_sim.datafiles.reading import Hints, PositionPool, open_channels_or_pool

UMA_FILE = Path(__file__).with_name("uma_128x8.npy")
#: The axes over which each way of scaling takes the mean.
_SCALED_AXES = {"matrix": (1, 2), "user": (1,)}
#: A file that starts with this many zeros is taken for one that was never filled.
_MOST_LEADING_ZEROS = 1 << 26

#: Called with the share of a file that has been scanned.
Scanned = Callable[[float], object]


class StoredChannels:
    """Opening reads the file once, in chunks, to check it and to find its scale. Blank channels are passed over.

    ``scaling`` is ``file`` (one factor for all, which keeps fading and power differences), ``matrix`` or ``user``.
    For a pool, ``count`` is of its positions.
    """

    def __init__(self, path: Path, hints: Hints, scaling: str, progress: Scanned | None = None) -> None:
        opened = open_channels_or_pool(path, hints)
        self._path, self._scaling, self._stack = (
            path,
            scaling,
            opened.stack if isinstance(opened, PositionPool) else opened,
        )
        self.antennas, self.users = self._stack.size("b"), self._stack.size("u")
        if not (size := math.prod(self._stack.frames) * self.antennas * self.users):
            raise InputError(f"{path}: {self._stack.variable} is empty. Save at least one channel.")
        self._pool: NDArray | None = None
        self._digest, self._blanks = hashlib.sha256(), np.empty(0, int)
        if isinstance(opened, PositionPool):
            check_whole_size(path, self._stack.variable.name, 8 * size)
            self.users, mean_energy = opened.users, self._scan_pool(progress)
        else:
            mean_energy = self._scan_matrices(progress)
        self.factor = math.sqrt(1 / mean_energy)
        #: Of the values, so that it is the same in every format and axis order.
        self.digest = self._digest.hexdigest()

    def __str__(self) -> str:
        scaled = f"all multiplied by {self.factor:.4g}" if self._scaling == "file" else f"each {self._scaling} scaled"
        what = (
            f"{self.count:,} channels"
            if self._pool is None
            else f"{self.users} users at a time of {self.count:,} positions"
        )
        source = (
            str(self._stack)
            if self._pool is None
            else f"{self._stack.variable} with axes {self._stack.order.replace('u', 'p')}"
        )
        blank = f", passing over {len(self._blanks):,} blank ones" * (len(self._blanks) > 0)
        return f"{what} from {source}, {scaled} to a mean column energy of 1{blank}"

    def take(
        self, first: int, count: int, within: range, random: np.random.Generator | None = None
    ) -> NDArray[np.complex64]:
        """``count`` channels in turn, from the ``first`` of ``within``, going round as often as needed.

        From a pool, ``random`` draws each channel's users from the positions ``within``, no two alike.
        """
        if self._pool is None:
            first %= len(within)
            ahead = min(count, len(within) - first)
            parts = [self._read(within[first], ahead)]
            if behind := min(count - ahead, first):
                parts.append(self._read(within[0], behind))
            H = np.concatenate(parts)
        else:
            H = self._drawn(self._pool, first, count, within, random or np.random.default_rng(first))
        H = H.astype(np.complex128) * self.factor
        if axes := _SCALED_AXES.get(self._scaling):
            energy = self.antennas * (np.abs(H) ** 2).mean(axis=axes, keepdims=True)
            H /= np.sqrt(np.where(energy > 0, energy, 1))
        return H.astype(np.complex64)[np.arange(count) % len(H)]

    def _read(self, first: int, count: int) -> NDArray:
        """Counted without the blank ones."""
        wanted = np.arange(first, first + count)
        places = wanted + np.searchsorted(self._blanks - np.arange(len(self._blanks)), wanted, side="right")
        return self._stack.read(int(places[0]), int(places[-1] - places[0]) + 1)[places - places[0]]

    def _drawn(self, pool: NDArray, first: int, count: int, within: range, random: np.random.Generator) -> NDArray:
        if len(within) < self.users:
            raise InputError(
                f"{self._path} has {len(within)} positions to draw from. Give fewer than {self.users} users."
            )
        chosen = within.start + np.array([random.choice(len(within), self.users, replace=False) for _ in range(count)])
        return pool[(first + np.arange(count))[:, None] % len(pool), :, chosen].swapaxes(1, 2)

    def _chunks(self, progress: Scanned | None) -> Iterator[tuple[int, NDArray, NDArray]]:
        """Each one's first frame, its channels, and their columns' energies."""
        stack = self._stack
        total, size = math.prod(stack.frames), max(1, CHUNK_ENTRIES // (stack.size("b") * stack.size("u")))
        for first in range(0, total, size):
            H = np.ascontiguousarray(stack.read(first, size), np.complex128)
            with np.errstate(all="ignore"):
                energies = (np.abs(H) ** 2).sum(axis=1)
            for bad in np.flatnonzero(~np.isfinite(energies).all(axis=1)):
                raise InputError(self._about_nan(first + int(bad), H[bad]))
            self._digest.update(H.data)
            if progress is not None:
                progress((first + len(H)) / total)
            yield first, H, energies

    def _about_nan(self, frame: int, H: NDArray) -> str:
        if np.isfinite(H).all():
            return f"{self._path}: channel {frame} is too large to be squared. Scale the file to within 1e140."
        return f"{self._path}: {self._stack.about_nan(frame)}. Mend that channel or leave it out."

    def _scan_matrices(self, progress: Scanned | None) -> float:
        energy, silent, blanks = 0.0, np.zeros(self.users, int), []
        for first, _, energies in self._chunks(progress):
            is_live = energies.any(axis=1)
            energy, silent = energy + energies.sum(), silent + (energies[is_live] == 0).sum(axis=0)
            blanks.append(first + np.flatnonzero(~is_live))
            if not energy and (first + len(energies)) * self.antennas * self.users > _MOST_LEADING_ZEROS:
                break
        self._blanks = np.concatenate(blanks)
        self.count = math.prod(self._stack.frames) - len(self._blanks)
        self._check_heard(energy)
        if silent.any():
            users = " and ".join(f"user {user}" for user in np.flatnonzero(silent == silent.max())[:4])
            where = f"{silent.max():,} of the {self.count:,} matrices"
            said = f"{self._path}: {users} (counting from 0) has no channel in {where}"
            if silent.max() == self.count:
                raise InputError(f"{said}, so half its bits would be wrong at any SNR. Leave that column out.")
            warnings.warn(f"{said}. Half its bits there are wrong at any SNR.", stacklevel=2)
        return energy / (self.count * self.users)

    def _scan_pool(self, progress: Scanned | None) -> float:
        """A position is blank if it has no channel in some frame."""
        _, parts, energies = zip(*self._chunks(progress), strict=True)
        is_live = (energy := np.concatenate(energies)).all(axis=0)
        self._pool, self._blanks = np.concatenate(parts)[..., is_live], np.flatnonzero(~is_live)
        self.count = int(is_live.sum())
        self._check_heard(self.count)
        return float(energy[:, is_live].mean())

    def _check_heard(self, amount: float) -> None:
        if not amount:
            raise InputError(f"{self._path}: {self._stack.variable} is all zero. Check the file, and --h-var.")


_OPEN: dict[tuple, StoredChannels] = {}
_MOST_OPEN, _LOCK = 6, threading.Lock()


def stored_channels(path: Path, hints: Hints, scaling: str, progress: Scanned | None = None) -> StoredChannels:
    """Opened once for as long as the file is unchanged, and not again when it is asked for with the sizes it gave."""
    stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None
    with _LOCK:
        if (key := (path, hints, scaling, stamp)) not in _OPEN:
            for old in list(_OPEN)[:-_MOST_OPEN]:
                del _OPEN[old]
            _OPEN[key] = opened = StoredChannels(path, hints, scaling, progress)
            _OPEN.setdefault(
                (path, hints._replace(antennas=opened.antennas, users=opened.users), scaling, stamp), opened
            )
        return _OPEN[key]
