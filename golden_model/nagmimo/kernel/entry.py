"""What a kernel's entry point needs so that it is compiled only once."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from nagmimo.digest import digest


def cached(engine: str, *others: str) -> Callable[[Callable], Any]:
    """Numba watches only a function's own file, and cannot read its index once a class in it has changed.

    It names the cache after the function, so each state of the engine's source gets a cache of its own.
    ``others`` are further folders whose source it uses.
    """
    package = Path(__file__).parents[1]
    folders = engine, *others, "kernel", "numerics"
    files = [file for folder in folders for file in sorted((package / folder).rglob("*.py"))]
    name = digest(*(file.read_bytes() for file in [*files, package / "frames.py"]))

    def decorate(function: Callable) -> Any:
        function.__qualname__ += f"_{name}"
        return njit(cache=True, nogil=True, _nrt=False, error_model="numpy")(function)

    return decorate


def in_either_precision(values: NDArray) -> tuple[NDArray, NDArray]:
    """The parts as singles and as doubles, one of which is empty. Numba would compile anew for each type."""
    parts = values.view(values.real.dtype)
    singles, doubles = (
        parts if parts.dtype == kind else np.empty((0,) * parts.ndim, kind) for kind in (np.float32, np.float64)
    )
    singles.flags.writeable = doubles.flags.writeable = False
    return singles, doubles
