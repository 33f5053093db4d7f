"""A file's noise variance: one for all frames, for each, for each antenna, or for each frame and antenna."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nagmimo import InputError
from nagmimo_sim.datafiles.axes import Stack, same_values
from nagmimo_sim.datafiles.formats.variable import letters_of
from nagmimo_sim.datafiles.frame_file import CHUNK_ENTRIES, FrameFile, Spread
from nagmimo_sim.datafiles.variables import NOISE
from nagmimo_sim.fit.corrections import Corrections
from nagmimo_sim.fit.directions import likelihood_of_noise
from nagmimo_sim.fit.linear import Linear

_FRAMES, _ENTRIES = 64, 1 << 17
_DECISIVE_NATS = 8
#: Readings that are this close give much the same LLRs.
_ALIKE = 2


class Noise(NamedTuple):
    values: Spread
    doubt: str | None = None  #: a warning, if another reading is as likely


def noise_of(file: FrameFile, axes: str | None, corrections: Corrections) -> Noise | None:
    """Variances that are alike at all antennas, as Sionna's often are, count as one for each frame."""
    noise = _likeliest(file, axes, corrections)
    if noise is None or "b" not in (stack := noise.values.stack).order:
        return noise
    size = max(1, CHUNK_ENTRIES // stack.size("b"))
    chunks = (stack.read(first, size) for first in range(0, math.prod(stack.frames), size))
    if not all((values == values[:, :1]).all() for values in chunks):
        return noise
    first = Stack(stack.variable.taking(stack.order.index("b"), np.arange(1)), stack.order.replace("b", "n"))
    return noise._replace(values=replace(noise.values, stack=first))


def _likeliest(file: FrameFile, axes: str | None, corrections: Corrections) -> Noise | None:
    """Where its shape allows several readings, the noise in y chooses among them."""
    if (variable := file.contents.find(NOISE)) is None:
        return None
    found = [*file.spreads(variable, {}), *file.spreads(variable, {"b": file.channel.size("b")})]
    if axes is not None:
        letters = letters_of(axes)
        found = [one for one in found if letters in (one.stack.order, "".join(same_values(one.stack)))]
    found = list({(same_values(one.stack), one.shape): one for one in reversed(found)}.values())[::-1]
    if not found:
        raise InputError(
            f"{file.contents.path}: {variable}{f' with axes {axes}' * bool(axes)} does not fit "
            f"{file.channel.size('b')} antennas in frames of shape {file.shape}. "
            "Give one value, or one for each frame, for each antenna, or for both."
        )
    if len(found) == 1 or not file.count:
        return Noise(found[0])
    rows, H, y = file.sample(_FRAMES, _ENTRIES)
    H, y = (
        np.nan_to_num(one.astype(complex), posinf=0, neginf=0)
        for one in (corrections.of(H, 4), corrections.of_received(y))
    )
    given = np.array([np.broadcast_to(one.at(rows).reshape(len(rows), -1).real, y.shape) for one in found], float)
    if not (given > 0).any() or not np.isfinite(given).all():
        return Noise(found[0])
    given, peak = np.maximum(given, given[given > 0].min()) / given.max(), np.abs(H).max() or 1
    with np.errstate(all="ignore"):
        scores = np.nan_to_num([likelihood_of_noise(Linear(H / peak, y / peak), one) for one in given])
    first, *others = np.flatnonzero(scores >= scores.max() - _DECISIVE_NATS)
    if not (
        rivals := [found[one] for one in others if np.abs(np.log(given[one] / given[first])).max() > np.log(_ALIKE)]
    ):
        return Noise(found[first])
    doubt = (
        f"{file.contents.path}: {variable} could be {' or '.join(map(_meaning, [found[first], *rivals]))}, "
        "and the data cannot tell. Settle it with --noise-axes, or save it with the axes of y."
    )
    if "b" in found[first].stack.order or any("b" not in one.stack.order for one in rivals):
        raise InputError(doubt)
    return Noise(found[first], f"{doubt} It was taken as the first.")


def _meaning(noise: Spread) -> str:
    letters = "".join(same_values(noise.stack))
    each = " and ".join(name for letter, name in (("n", "frame"), ("b", "antenna")) if letter in letters)
    return f"one for each {each} ({letters})"
