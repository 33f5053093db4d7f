"""Detects the frames of a user's file, and saves the result."""

import math
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np

import nagmimo
from nagmimo import Config, InputError, Result, files
from nagmimo_sim.datafiles.reading import FrameFile

FORMAT_VERSION = 1
RESULT_SUFFIXES = (".npz", ".mat")


def detect_file(
    file: FrameFile,
    config: Config,
    seed: int,
    noise_var: float | None,
    arithmetic: Literal["fixed", "float"],
    progress: Callable[[int], object],
) -> Result:
    """As one call of :func:`nagmimo.detect` on all the frames, but with one chunk in memory at a time."""
    count = math.prod(file.shape)
    variances = file.noise_variances() if noise_var is None else np.full(count, noise_var)
    bits = np.empty((count, config.users, config.constellation.bits_per_symbol), np.uint8)
    arrays = {"symbols": np.empty(bits.shape[:2], np.complex128), "bits": bits, "gain": np.empty(count)}
    if variances is not None:
        arrays["llrs"] = np.empty(bits.shape)
    saturations: Counter[str] = Counter()
    for first, H, y in file.chunks():
        rows = slice(first, first + len(y))
        noise = None if variances is None else variances[rows]
        try:
            part = nagmimo.detect(H, y, config, seed, noise, arithmetic, first_frame=first, progress=progress)
        except InputError as error:
            where = f", counting from frame {first}" if first else ""
            raise InputError(f"{file.contents.path}{where}: {error}") from None
        for name, array in arrays.items():
            array[rows] = getattr(part, name)
        saturations.update(part.saturations)
    shaped: dict[str, Any] = {name: array.reshape(file.shape + array.shape[1:]) for name, array in arrays.items()}
    return Result(llrs=shaped.pop("llrs", None), **shaped, saturations=dict(saturations))


def check_result_path(path: Path, source: Path) -> None:
    if path.suffix.lower() not in RESULT_SUFFIXES:
        raise InputError(f"Cannot tell what to write from the name {path}. End it in {' or '.join(RESULT_SUFFIXES)}.")
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"The result would replace the input {source}. Choose another name.")


def save_result(path: Path, result: Result, config: Config, seed: int, arithmetic: str) -> None:
    """``.npz`` or ``.mat``, by the suffix. Frames come first in both."""
    contents: dict[str, Any] = {"symbols": result.symbols, "bits": result.bits, "gain": result.gain}
    if result.llrs is not None:
        contents["llrs"] = result.llrs
    contents |= {"design": config.to_toml(), "seed": np.uint64(seed), "arithmetic": arithmetic}
    contents |= {"format_version": FORMAT_VERSION, "nagmimo_version": nagmimo.__version__}
    with files.replacing(path) as file:
        if path.suffix.lower() == ".mat":
            import scipy.io

            scipy.io.savemat(file, contents)
        else:
            np.savez(file, **contents)
