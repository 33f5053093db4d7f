"""Detects the frames of a user's file, and checks that they fit."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

import nagmimo
from nagmimo import Config, InputError, Result
from nagmimo.backends import quicker_backend
from nagmimo.engine import engine_of
from nagmimo.frames import Disturbances, variances
from nagmimo.noise import whitened
from nagmimo_sim.datafiles.disturbances import disturbances_of
from nagmimo_sim.datafiles.frame_file import FrameFile, Spread
from nagmimo_sim.datafiles.noise import noise_of
from nagmimo_sim.datafiles.variables import NOISE
from nagmimo_sim.fit.advice import FEWEST_MEASURED_FRAMES
from nagmimo_sim.fit.corrections import Corrections
from nagmimo_sim.fit.diagnosis import Misfit, diagnose
from nagmimo_sim.fit.directions import antenna_noise
from nagmimo_sim.fit.linear import Linear

_CHECKED_FRAMES, _CHECKED_ENTRIES = 512, 1 << 19


class Detection:
    """One design on one file. ``qam`` is (users,) or (frames, users)."""

    def __init__(
        self,
        file: FrameFile,
        config: Config,
        seed: int,
        noise_var: float | None,
        arithmetic: Literal["fixed", "float"],
        qam: NDArray | None = None,
        corrections: Corrections | None = None,
        noise_axes: str | None = None,
    ) -> None:
        self._file, self._config, self._seed, self._arithmetic = file, config, seed, arithmetic
        self._corrections = corrections or Corrections()
        self._qam = None if qam is None else np.broadcast_to(qam, (file.count, config.users))
        #: What was read besides H and y, by its name in :func:`nagmimo.detect`.
        self.arrays: dict[str, Spread] = disturbances_of(file, config)
        #: What a user should know of how the file was read.
        self.doubts: list[str] = []
        #: For each user, the frames so far that were not blank, and in which it was scheduled but had no channel.
        self.silent = np.zeros(config.users, int)
        #: By the LLRs of the frames that :meth:`misfit` judged.
        self.expected_ber: float | None = None
        #: For all frames: one variance, or one for each antenna.
        self._noise: NDArray | None = None
        if self._corrections.measure_noise:
            self._noise = self._measured_noise()
        elif noise_var is not None:
            self._noise = np.asarray(noise_var)
        else:
            self._find_noise(noise_axes)

    @property
    def measures_noise(self) -> bool:
        is_given = self._noise is not None or "noise_var" in self.arrays
        return self._corrections.measure_noise or (engine_of(self._config).is_soft and not is_given)

    def parts(self, progress: Callable[[int], object]) -> Iterator[Result]:
        """As one call of :func:`nagmimo.detect` on all the frames, a chunk at a time. There is one part at least."""
        if not self._file.count:
            config = self._config
            yield self._detect(0, np.empty((0, config.antennas, config.users)), np.empty((0, config.antennas)))
        for first, H, y in self._file.chunks():
            is_scheduled = True if self._qam is None else self._qam[first : first + len(y)] != 0
            part, is_heard = self._detect(first, H, y, progress), np.broadcast_to(H.any(axis=1), (len(y), H.shape[2]))
            self.silent += (~is_heard & is_heard.any(axis=1, keepdims=True) & is_scheduled).sum(axis=0)
            yield part

    def misfit(self) -> Misfit | None:
        """Judged on a few hundred frames from all over the file."""
        if not self._file.count:
            return None
        result = joined([self._detect(*one) for one in self._file.excerpts(_CHECKED_FRAMES, _CHECKED_ENTRIES)])
        rows, H, y = self._file.sample(_CHECKED_FRAMES, _CHECKED_ENTRIES)
        H, y, given = self._corrected(rows, H, y)
        noise, orders = given.pop("noise_var", None), given.pop("qam", None)
        self.expected_ber = _expected_ber(result, self._config.qam if orders is None else orders)
        more: dict[str, Any] = {"corrections": self._corrections, "places": self._file.places(rows)}
        return diagnose(H, y, result, self._config, noise, orders, disturbances=Disturbances(**given), **more)

    def _find_noise(self, axes: str | None) -> None:
        if noise := noise_of(self._file, axes, self._corrections):
            self.arrays["noise_var"] = noise.values
            self.doubts += filter(None, [noise.doubt])
        elif said := self._file.contents.not_numbers(NOISE):
            outcome = "the noise is measured" if engine_of(self._config).is_soft else "there are no LLRs"
            self.doubts.append(f"{said} Or give --noise-var. Without either, {outcome}.")

    def _measured_noise(self) -> NDArray:
        if self._file.count < FEWEST_MEASURED_FRAMES or self._config.antennas < self._config.users + 2:
            raise InputError(
                f"--measure-noise needs {FEWEST_MEASURED_FRAMES} frames, and two more antennas than users. "
                "Give --noise-var."
            )
        H, y, given = self._corrected(*self._file.sample(_CHECKED_FRAMES, _CHECKED_ENTRIES))
        H = H + given["time"][:, None, None] * given["slope"] if "slope" in given else H
        # Interferers count as users, so that they are not measured as noise.
        H = np.concatenate([H, given["interference"]], axis=2) if "interference" in given else H
        H, y = (np.nan_to_num(one.astype(complex), posinf=0, neginf=0) for one in (H, y))
        peak, is_live = np.abs(H).max() or 1, y.any(axis=1) | ~y.any()
        return antenna_noise(Linear(H[is_live] / peak, y[is_live] / peak)) * peak**2

    def _corrected(self, rows: NDArray, H: NDArray, y: NDArray) -> tuple[NDArray, NDArray, dict[str, Any]]:
        """With the other inputs of :func:`nagmimo.detect` for these frames."""
        corrections, given = self._corrections, {name: one.at(rows) for name, one in self.arrays.items()}
        if self._qam is not None:
            given["qam"] = self._qam[rows]
        if self._noise is not None:
            given["noise_var"] = np.broadcast_to(self._noise, (len(y), *self._noise.shape))
        if (noise := given.get("noise_var")) is not None and noise.ndim > 1:
            given["antenna_noise"] = given.pop("noise_var")
        orders = given.get("qam", self._config.qam)
        if "slope" in given:
            given["slope"] = corrections.of(given["slope"], orders)
        if "interference" in given and corrections.conjugate_h:
            given["interference"] = given["interference"].conj()
        return corrections.of(H, orders), corrections.of_received(y), given

    def _detect(self, first: int, H: NDArray, y: NDArray, progress: Callable[[int], object] | None = None) -> Result:
        rows = first + np.arange(len(y))
        try:
            arguments = self._corrected(rows, H, y)
            return self._run(
                *arguments, seed=self._seed, arithmetic=self._arithmetic, first_frame=first, progress=progress
            )
        except InputError as error:
            where = f", counting from frame {first}" if first else ""
            path = self._file.contents.path
            raise InputError(
                f"{path}: {said}" if (said := self._about_nan(rows)) else f"{path}{where}: {error}"
            ) from None

    def _run(self, H: NDArray, y: NDArray, given: dict[str, Any], **options: Any) -> Result:
        config = self._config
        if "antenna_noise" in given:
            variances("noise_var", given["antenna_noise"], {})
        if "antenna_noise" in given and "antenna_noise" not in engine_of(config).takes:
            whiten, given["noise_var"] = whitened(None, given.pop("antenna_noise"), None)
            H, y = whiten(H), whiten(y[..., None])[..., 0]
        options["backend"] = quicker_backend(config, self._file.count, self._arithmetic)
        return nagmimo.detect(H, y, config, in_passes=self._corrections.in_passes, **given, **options)

    def _about_nan(self, rows: NDArray) -> str | None:
        file = self._file
        arrays = [
            Spread(file.received, file.received.frames, file.received.frames),
            file.channels,
            *self.arrays.values(),
        ]
        for array in arrays:
            is_bad = ~np.isfinite(array.at(rows))
            if by_user := array is arrays[1] or array is self.arrays.get("slope"):
                is_bad = is_bad & (True if self._qam is None else self._qam[rows, None] != 0)
            for frame, *within in np.argwhere(is_bad)[:1]:
                said = array.stack.about_nan(int(array.sources(rows)[frame]), within[1] if by_user else None)
                return f"{said}. Mend that frame or leave it out."
        return None


def _expected_ber(result: Result, orders: NDArray | int) -> float | None:
    if result.llrs is None or result.blank is None:
        return None
    is_sent = (2 ** np.arange(result.llrs.shape[2]) < np.asarray(orders)[..., None]) & ~result.blank[:, None, None]
    sizes = np.abs(result.llrs[np.broadcast_to(is_sent, result.llrs.shape)])
    return float(expit(-sizes).mean()) if sizes.size else None


def joined(parts: list[Result]) -> Result:
    saturations: Counter[str] = Counter()
    for part in parts:
        saturations.update(part.saturations)
    arrays: dict = {name: np.concatenate([part.arrays()[name] for part in parts]) for name in parts[0].arrays()}
    return replace(parts[0], **arrays, saturations=dict(saturations))
