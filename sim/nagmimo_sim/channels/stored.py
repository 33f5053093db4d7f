"""Channels that come from a file, scaled to a mean column energy of one."""

import hashlib
import math
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.reading import CHUNK_ENTRIES, Hints, open_channels

UMA_FILE = Path(__file__).with_name("uma_128x8.npy")
#: The axes over which each way of scaling takes the mean.
_SCALED_AXES = {"matrix": (1, 2), "user": (1,)}


class StoredChannels:
    """Opening reads the file once, in chunks, to check it and to find its scale.

    ``scaling`` is ``file`` (one factor for all, which keeps fading and power differences), ``matrix`` or ``user``.
    """

    def __init__(self, path: Path, hints: Hints, scaling: str) -> None:
        self._stack, self._scaling = open_channels(path, hints), scaling
        self.count = math.prod(self._stack.frames)
        self.antennas, self.users = self._stack.size("b"), self._stack.size("u")
        if not self.count * self.antennas * self.users:
            raise InputError(f"{path}: {self._stack.variable} is empty. Save at least one channel.")
        energy, digest, size = (
            0.0,
            hashlib.sha256(),
            max(1, CHUNK_ENTRIES // (4 * self.antennas * self.users)),
        )
        for first in range(0, self.count, size):
            H = np.ascontiguousarray(self._stack.read(first, size), np.complex128)
            energies = (np.abs(H) ** 2).sum(axis=(1, 2))
            for bad in np.flatnonzero(~np.isfinite(energies) | (energies == 0)):
                fault = "is all zero" if energies[bad] == 0 else "has NaN or infinity"
                raise InputError(f"{path}: channel {first + bad} {fault}. Mend it or leave it out.")
            energy += energies.sum()
            digest.update(H.data)
        self.factor = math.sqrt(self.count * self.users / energy)
        #: Of the values, so that it is the same in every format and axis order.
        self.digest = digest.hexdigest()

    def __str__(self) -> str:
        scaled = f"all multiplied by {self.factor:.4g}" if self._scaling == "file" else f"each {self._scaling} scaled"
        return f"{self.count:,} channels from {self._stack}, {scaled} to a mean column energy of 1"

    def take(self, first: int, count: int, within: range) -> NDArray[np.complex64]:
        """``count`` channels in turn, from the ``first`` of ``within``, going round as often as needed."""
        first %= len(within)
        ahead = min(count, len(within) - first)
        parts = [self._stack.read(within[first], ahead)]
        if behind := min(count - ahead, first):
            parts.append(self._stack.read(within[0], behind))
        H = np.concatenate(parts).astype(np.complex128) * self.factor
        if axes := _SCALED_AXES.get(self._scaling):
            energy = self.antennas * (np.abs(H) ** 2).mean(axis=axes, keepdims=True)
            H /= np.sqrt(np.where(energy > 0, energy, 1))
        return H.astype(np.complex64)[np.arange(count) % len(H)]


def stored_channels(path: Path, hints: Hints, scaling: str) -> StoredChannels:
    """Opened once for as long as the file is unchanged."""
    stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.exists() else None
    return _opened(path, hints, scaling, stamp)


@lru_cache(maxsize=4)
def _opened(path: Path, hints: Hints, scaling: str, stamp: object) -> StoredChannels:
    return StoredChannels(path, hints, scaling)
