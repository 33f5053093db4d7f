"""The public entry point: frames in, decisions out."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from nagmimo.arguments import (
    check_choice,
    check_config,
    check_inputs,
    default_threads,
    most_traced_frames,
    whole_number,
)
from nagmimo.backends import OF_THIS_PROCESS, Backend
from nagmimo.design.config import Config
from nagmimo.engine import Job, engine_of
from nagmimo.errors import InputError
from nagmimo.frames import Disturbances, Frames
from nagmimo.noise import measured_noise
from nagmimo.numerics.trace import Trace
from nagmimo.result import Result, finish

#: Entries of H in one chunk. It bounds the working memory; the plain path holds many copies.
_CHUNK_ENTRIES = {"kernel": 1 << 21, "numpy": 1 << 19}
#: A chunk that is only a view takes no memory, and may be as long as still shows progress.
_VIEWED_ENTRIES = 1 << 23
#: Work is not cut finer than this to balance threads, since each chunk costs some Python.
_FEWEST_ENTRIES = 1 << 19
_MAX_CHUNK_FRAMES = 2048


def detect(
    H: ArrayLike,
    y: ArrayLike,
    config: Config,
    seed: int = 0,
    noise_var: ArrayLike | None = None,
    arithmetic: Literal["fixed", "float"] = "fixed",
    *,
    qam: ArrayLike | None = None,
    start: ArrayLike | None = None,
    antenna_noise: ArrayLike | None = None,
    interference: ArrayLike | None = None,
    slope: ArrayLike | None = None,
    time: ArrayLike | None = None,
    first_frame: int = 0,
    in_passes: bool = True,
    residual: bool = True,
    equalised: bool = False,
    trace: bool = False,
    backend: Backend | None = None,
    threads: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> Result:
    """Detect ``x`` in ``y = H x + noise``, at any physical scale. The symbols ``x`` have a mean energy of one.

    Args:
        H: Channels, (..., antennas, users). Leading axes broadcast against those of ``y``.
        y: Received vectors, (..., antennas).
        config: The design.
        seed: Key of the random draws, from 0 to 2**64 - 1.
        noise_var: Variance of one complex noise sample, for all frames or for each. Without it the Gram
            engine measures it, and the gradient engine gives no ``llrs``.
        arithmetic: ``"fixed"`` for the hardware's bits, ``"float"`` for the reference.
        qam: For the Gram engine, each user's order, up to ``config.qam``, or 0 if it is not scheduled. A number,
            or (..., users) with the leading axes of ``H``. A user's bits come first in its row; the rest is zero.
        start: For the gradient engine, symbols to start from, (..., users). They are sliced first.
        antenna_noise: For the Gram engine, in place of ``noise_var``: each antenna's noise variance,
            (..., antennas). The leading axes of this and the next two broadcast like those of ``H``.
        interference: The channels of interferers of unit power, (..., antennas, K), with K up to
            ``config.interference_columns``.
        slope: How fast ``H`` changes, with its shape. The design needs ``drift_rounds``.
        time: With ``slope``, for each frame. Its channel is ``H + time * slope``.
        first_frame: Index of the first frame. Calls on parts of a batch then equal one call on all of it,
            unless the noise is measured with fewer than 16 antennas beyond the users.
        in_passes: For the Gram engine, where a user is too strong for the formats: take its signal out of ``y``,
            and detect the others again. ``False`` gives what one pass through the hardware does.
        residual: Measure ``Result.residual``, which takes one more pass over ``H``.
        equalised: For the Gram engine, also give ``Result.equalised`` and ``Result.sinr``.
        trace: Record every signal. This uses the NumPy path, and suits a few frames.
        backend: ``"kernel"`` is compiled; ``"numpy"`` is the plain definition. Fixed-point bits are equal.
            By default a process's first small jobs get the definition, and so do not wait for the compiler.
        threads: Defaults to ``NUMBA_NUM_THREADS``, or else to all cores. It never changes a result.
        progress: Called with the number of frames in each finished chunk.

    Raises:
        InputError: A shape, a value or an argument cannot be used.
    """
    check_config(config)
    seed, first_frame = whole_number("seed", seed), whole_number("first_frame", first_frame)
    threads = default_threads() if threads is None else whole_number("threads", threads, lowest=1)
    check_choice("arithmetic", arithmetic, "fixed", "float")
    detector = engine_of(config)
    disturbances = Disturbances(antenna_noise, interference, slope, time)
    check_inputs(config, noise_var, qam=qam, start=start, equalised=equalised or None, **disturbances._asdict())
    frames = Frames(H, y, config, start, noise_var, qam, disturbances)
    if detector.check_disturbances is not None:
        detector.check_disturbances(config, disturbances)
    if detector.is_soft and not frames.has_noise:
        with ThreadPoolExecutor(threads) as pool:
            frames.set_noise(measured_noise(frames, pool.map))
    count = frames.count
    backend = OF_THIS_PROCESS.choose(backend, config, count, arithmetic)
    if trace:
        _check_trace_size(config, count)
        backend, chunks = "numpy", [slice(0, count)] if count else []
    else:
        entries = _VIEWED_ENTRIES if backend == "kernel" and frames.need_no_copy else _CHUNK_ENTRIES[backend]
        chunks = list(_chunks(count, config.antennas * config.users, entries, threads))
    fixed, compiled, recorder = arithmetic == "fixed", backend == "kernel", Trace() if trace else None

    width = config.constellation.bits_per_symbol
    result = Result.empty(count, config.users, width, llrs=frames.has_noise, residual=residual, equalised=equalised)
    llrs, outputs = result.llrs, (result.symbols, result.bits, result.llrs, result.gain, result.equalised, result.sinr)

    def run(rows: slice) -> Counter[str]:
        chunk = frames.chunk(rows.start, rows.stop)
        indices = (first_frame + rows.start) % 2**32 + np.arange(len(chunk))
        out: list[Any] = [None if values is None else values[rows] for values in outputs]
        job = Job(frames, chunk, seed, indices, fixed, compiled, recorder, *out)
        saturations = detector.detect(config, replace(job, in_passes=in_passes))
        if llrs is not None and config.convention.sign < 0:
            np.subtract(0, llrs[rows], out=llrs[rows])
        finish(result, chunk)
        if progress is not None:
            progress(len(chunk))
        return saturations

    if threads == 1 or len(chunks) < 2:
        saturations = sum(map(run, chunks), Counter[str]())
    else:
        with ThreadPoolExecutor(threads) as pool:
            saturations = sum(pool.map(run, chunks), Counter[str]())

    counted = detector.counted(config, saturations) if fixed else {}
    return replace(result, saturations=counted, trace=recorder).reshaped(*frames.shape)


def _chunks(count: int, frame_entries: int, most_entries: int, threads: int) -> Iterator[slice]:
    """With several threads the chunks shrink toward the end, so that all threads finish together."""
    longest = max(1, min(most_entries // frame_entries, _MAX_CHUNK_FRAMES, -(-count // threads)))
    shortest, first = max(1, _FEWEST_ENTRIES // frame_entries), 0
    while first < count:
        share = count if threads == 1 else max(shortest, (count - first) // (2 * threads))
        last = min(first + min(longest, share), count)
        yield slice(first, last)
        first = last


def _check_trace_size(config: Config, frames: int) -> None:
    most = most_traced_frames(config)
    if frames > most:
        raise InputError(
            f"A trace of {frames:,} frames would take several gigabytes. Trace at most {most:,} at a time, "
            "and set first_frame so that they keep their random draws."
        )
