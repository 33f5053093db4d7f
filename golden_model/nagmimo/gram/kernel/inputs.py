"""A chunk as the kernel takes it. What the caller did not give is empty, so that the types never change."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.engine import Job
from nagmimo.frames import Shared
from nagmimo.gram.algorithm.arithmetic import arithmetic_for
from nagmimo.gram.algorithm.du import antenna_weights
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.kernel.lanes import any_differs
from nagmimo.kernel.entry import in_either_precision
from nagmimo.kernel.simd import LANES, inline, load_first


class Matrices(NamedTuple):
    """(different ones, rows, parts) in one of two precisions, and which of them each frame has."""

    singles: NDArray
    doubles: NDArray
    of_frame: NDArray


class Inputs(NamedTuple):
    channels: Matrices
    slopes: Matrices
    interference: Matrices
    weights: Matrices  #: laid out like the DUs' received vectors
    received: tuple[NDArray, NDArray]
    noise_var: NDArray
    time: NDArray
    axis_bits: NDArray


def inputs_of(config: GramConfig, job: Job, padded_antennas: int) -> Inputs:
    chunk, weights = job.chunk, None
    assert chunk.noise_var is not None
    if (noise := chunk.antenna_noise) is not None:
        factors = antenna_weights(arithmetic_for(config.signal_formats, job.fixed), noise.values)
        spread = np.zeros((len(noise.values), config.clusters, padded_antennas), complex)
        spread[..., : config.cluster_antennas] = (1 + 1j) * factors.real().reshape(len(spread), config.clusters, -1)
        weights = Shared(spread, noise.of_frame)
    return Inputs(
        channels=_matrices(Shared(chunk.channels, chunk.channel_of)),
        slopes=_matrices(chunk.slope),
        interference=_matrices(chunk.interference),
        weights=_matrices(weights),
        received=in_either_precision(chunk.received),
        noise_var=chunk.noise_var,
        time=np.empty(0) if chunk.time is None else chunk.time,
        axis_bits=np.ascontiguousarray(chunk.axis_bits),
    )


def _matrices(shared: Shared | None) -> Matrices:
    values, of_frame = shared or Shared(np.empty((0, 0, 0), complex), np.empty(0, np.int64))
    return Matrices(*in_either_precision(values), of_frame)


@inline
def share_block(inputs: Inputs, a: int, b: int) -> bool:
    changes = int(inputs.noise_var[a] != inputs.noise_var[b])
    for user in range(inputs.axis_bits.shape[1]):
        changes += inputs.axis_bits[a, user] != inputs.axis_bits[b, user]
    return not (
        changes or _changes(inputs.channels, a, b) or _changes(inputs.slopes, a, b) or not share_columns(inputs, a, b)
    )


@inline
def share_columns(inputs: Inputs, a: int, b: int) -> bool:
    """Whether two blocks have the same interference, once it is weighed."""
    return not (_changes(inputs.interference, a, b) or _changes(inputs.weights, a, b))


@inline
def _changes(matrices: Matrices, a: int, b: int) -> bool:
    if len(matrices.of_frame) == 0:
        return False
    first, second = matrices.of_frame[a], matrices.of_frame[b]
    return first != second and (_differ(matrices.singles, first, second) or _differ(matrices.doubles, first, second))


@inline
def _differ(values: NDArray, first: int, second: int) -> bool:
    """A caller may have copied one matrix for each vector."""
    if len(values) == 0:
        return False
    a, b = values[first], values[second]
    for lane in range(0, a.size, LANES):
        if any_differs(load_first(a, lane, a.size - lane), load_first(b, lane, a.size - lane)):
            return True
    return False
