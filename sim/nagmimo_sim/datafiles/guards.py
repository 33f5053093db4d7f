"""Guard carriers: subcarriers that y has and H lacks, since nothing was sent on them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.axes import Stack
from nagmimo_sim.datafiles.containers import Variable

_MOST_ENTRIES = 1 << 20
#: The loudest guard carrier has at most this share of the power of the quietest other one.
_QUIET = 0.7


class Guards(NamedTuple):
    """As in Sionna's ``ResourceGrid``."""

    low: int
    high: int
    dc_null: bool = False

    @classmethod
    def of(cls, text: str | None, dc_null: bool) -> "Guards | None":
        counts = [part.strip() for part in (text or "0,0").strip("[]() ").split(",")]
        if len(counts) > 2 or not all(part.isdecimal() and len(part) < 10 for part in counts):
            raise InputError(f"--guard-carriers {text} cannot be used. Give the counts at both ends, as in 5,6.")
        guards = cls(int(counts[0]), int(counts[-1]), dc_null)
        return guards if any(guards) else None

    def kept(self, subcarriers: int) -> NDArray:
        inner = np.arange(self.low, subcarriers - self.high)
        return inner[inner != subcarriers // 2] if self.dc_null else inner

    def views(self, variable: Variable) -> list[Variable]:
        """Without them, along each axis that could be that of the subcarriers."""
        return [variable.taking(axis, self.kept(size)) for axis, size in enumerate(variable.shape) if size > sum(self)]

    def __str__(self) -> str:
        return " ".join(
            [f"--guard-carriers {self.low},{self.high}"] * (self.low + self.high > 0) + ["--dc-null"] * self.dc_null
        )


def about_guards(channels: list[Stack], ys: list[Stack]) -> str | None:
    """What to say, if y is longer than H along one axis of frames and the same along the others."""
    unsure = None
    for channel, y in ((channel, y) for channel in channels for y in ys if y.size("b") == channel.size("b")):
        axes = [axis for axis, letter in enumerate(y.order) if letter == "n" and y.variable.shape[axis] > 1]
        sizes = [size for size in channel.frames if size > 1]
        if len(axes) != len(sizes):
            continue
        differing = [(axis, y.variable.shape[axis] - size) for axis, size in zip(axes, sizes, strict=True)]
        if len(differing := [pair for pair in differing if pair[1]]) != 1 or differing[0][1] < 0:
            continue
        [(axis, more)] = differing
        said = f"y has {more} more subcarriers than H, as with guard carriers"
        if guards := quietest(y.variable, axis, more):
            return f"{said}. Give {guards}, which drops them."
        if len(axes) > 1 and channel.is_usual and (y.is_usual or y.order == "nnbnn"):
            unsure = f"{said}, and the data cannot tell where they lie. Drop them with --guard-carriers LOW,HIGH."
    return unsure


def quietest(y: Variable, axis: int, count: int) -> Guards | None:
    """So many subcarriers along that axis, if they are far quieter than the rest and lie as guard carriers do."""
    index, size = [slice(0, length) for length in y.shape], y.shape[axis]
    if size > _MOST_ENTRIES:
        return None
    for other in sorted(set(range(len(index))) - {axis}, key=lambda one: -y.shape[one]):
        entries = math.prod(cut.stop for cut in index)
        index[other] = slice(0, max(1, min(y.shape[other], y.shape[other] * _MOST_ENTRIES // max(1, entries))))
    values = np.moveaxis(y.read(tuple(index)), axis, 0).reshape(size, -1).astype(complex)
    powers = np.nan_to_num(np.abs(values) ** 2).sum(axis=1)
    loud = np.sort(np.argsort(powers, kind="stable")[count:])
    guards = Guards(int(loud[0]), int(size - 1 - loud[-1]), bool(loud[-1] - loud[0] >= len(loud)))
    is_quiet = np.delete(powers, loud).max() < _QUIET * powers[loud].min()
    return guards if is_quiet and np.array_equal(guards.kept(size), loud) else None
