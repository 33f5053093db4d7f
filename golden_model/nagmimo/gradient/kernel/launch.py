"""Runs the kernel on a chunk of frames."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import typeof
from numpy.typing import NDArray

from nagmimo.frames import Chunk
from nagmimo.gradient.algorithm.soft import Scores
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.design.datapath import ROUNDED
from nagmimo.gradient.kernel import cu, scaling
from nagmimo.gradient.kernel.memory import ClusterMemory, SamplerMemory, memory_for
from nagmimo.gradient.kernel.plan import TILE, GradientConstants, plan_for
from nagmimo.gradient.kernel.randomness import Draws
from nagmimo.kernel.entry import cached, in_either_precision
from nagmimo.kernel.simd import CACHE_LINE, align_stack, inline, prefetch
from nagmimo.numerics.arithmetic import Arithmetic, FixedArithmetic


class Decisions(NamedTuple):
    """One row for each frame. A gain of zero marks input that cannot be used."""

    symbols: NDArray[np.complex128]
    bits: NDArray[np.uint8]
    gain: NDArray[np.float64]


#: By the type of the working memory, which decides all the others. Numba's own look-up takes half a millisecond.
_entry_points: dict[np.dtype, Callable[..., None]] = {}


def detect_chunk(
    chunk: Chunk,
    config: GradientConfig,
    arithmetic: Arithmetic,
    seed: int,
    indices: NDArray,
    scores: Scores | None,
    out: Decisions,
) -> None:
    """The arrays of ``out`` must be contiguous."""
    fixed, frames, parts = isinstance(arithmetic, FixedArithmetic), len(chunk), 2 * config.users
    dus, state = memory_for(config, fixed)
    out.gain[:] = 0
    side, received = config.constellation.side, chunk.received.reshape(frames, config.clusters, -1)
    if padding := -config.cluster_antennas % TILE:
        received = np.pad(received, [(0, 0), (0, 0), (0, padding)])
    arguments = (
        plan_for(config, fixed),
        dus,
        state,
        (seed & 0xFFFFFFFF, seed >> 32),
        indices,
        *in_either_precision(chunk.channels),
        chunk.channel_of,
        in_either_precision(received.reshape(frames, -1)),
        np.empty((frames, 0), np.uint8) if chunk.start is None else chunk.start.reshape(frames, parts),
        np.empty((frames, 0, side), dus.saturations.dtype)
        if scores is None
        else scores.lowest.raw.reshape(-1, parts, side),
        config.constellation.tables,
        out,
    )
    if dus.channel.dtype not in _entry_points:
        _entry_points[dus.channel.dtype] = _detect_frames.compile(tuple(map(typeof, arguments)))
    _entry_points[dus.channel.dtype](*arguments)
    if fixed:
        arithmetic.saturations.update(dict(zip(ROUNDED, dus.saturations.tolist(), strict=True)))


@inline
def _row_of(either: tuple[NDArray, NDArray], row: int) -> tuple[Any, int]:
    """Its address and its size in bytes."""
    singles, doubles = either
    address, size = (
        (singles.ctypes.data, singles.strides[0]) if len(singles) else (doubles.ctypes.data, doubles.strides[0])
    )
    return np.int64(address) + size * row, size


@cached("gradient")
def _detect_frames(
    plan: GradientConstants,
    dus: ClusterMemory,
    state: SamplerMemory,
    seed: tuple[int, int],
    indices: NDArray,
    singles: NDArray,
    doubles: NDArray,
    channel_of: NDArray,
    received: tuple[NDArray, NDArray],
    starts: NDArray,
    scores: NDArray,
    tables: tuple[NDArray, NDArray],
    out: Decisions,
) -> None:
    align_stack()
    gain, channel_overs = 0.0, 0
    for frame in range(len(indices)):
        if frame == 0 or channel_of[frame] != channel_of[frame - 1]:
            if len(singles):
                gain, channel_overs = scaling.load_channel(plan, dus, singles[channel_of[frame]])
            else:
                gain, channel_overs = scaling.load_channel(plan, dus, doubles[channel_of[frame]])
            if gain == 0:
                return
        dus.saturations[plan.rules.channel.counter] += channel_overs
        if len(received[0]):
            is_finite = scaling.load_received(plan, dus, received[0][frame], gain)
        else:
            is_finite = scaling.load_received(plan, dus, received[1][frame], gain)
        if not is_finite:
            return
        out.gain[frame] = gain
        address, size = _row_of(received, frame + 1)
        for line in range(address, address + size, CACHE_LINE):
            prefetch(line)
        energy_sum = cu.preprocess(plan, dus, state)
        address, size = _row_of((singles, doubles), channel_of[min(frame + 1, len(indices) - 1)])
        dus.next_channel[0], dus.next_channel[1], cost = address, address + size, 0
        for sampler in range(plan.samplers):
            draws = Draws(seed[0], seed[1], indices[frame], sampler)
            cost = cu.run_sampler(plan, dus, state, draws, energy_sum, starts[frame], cost, scores[frame])
        cu.report(plan, state, tables, out.symbols[frame], out.bits[frame])
