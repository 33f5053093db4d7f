"""Which axis of an array is which.

An order is a letter for each axis: ``b`` antennas, ``u`` users, ``c`` real and imaginary part, and ``n`` for
any axis that counts frames, such as drops or subcarriers.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.containers import Variable


@dataclass(frozen=True)
class Stack:
    """A variable seen as (frames..., antennas[, users]) complex values."""

    variable: Variable
    order: str

    def size(self, letter: str) -> int:
        return self.variable.shape[self.order.index(letter)]

    @property
    def frames(self) -> tuple[int, ...]:
        return tuple(size for size, letter in zip(self.variable.shape, self.order, strict=True) if letter == "n")

    @property
    def is_usual(self) -> bool:
        """NumPy's (..., B, U) or MATLAB's (B, U, ...)."""
        order = self.order.replace("c", "")
        core = order.replace("n", "")
        return core in ("b", "bu") and (order.endswith(core) or order.startswith(core))

    def read(self, first: int, count: int) -> NDArray:
        """``count`` frames from ``first`` on, counted in C order, as (count, antennas[, users])."""
        # Only the outermost frame axis is cut, so each read is one block of the file.
        index = [slice(None)] * len(self.order)
        long_axes = [axis for axis, letter in enumerate(self.order) if letter == "n" and self.variable.shape[axis] > 1]
        if long_axes:
            inner = math.prod(self.variable.shape[axis] for axis in long_axes[1:])
            index[long_axes[0]] = slice(first // inner, -(-(first + count) // inner))
            first %= inner
        values = self.variable.read(tuple(index))
        values = values.transpose(sorted(range(len(self.order)), key=lambda axis: "nbuc".index(self.order[axis])))
        if "c" in self.order:
            values = values[..., 0] + 1j * values[..., 1]
        return values.reshape(-1, *values.shape[len(self.frames) :])[first : first + count]

    def __str__(self) -> str:
        return f"{self.variable} with axes {self.order}"


def readings(variable: Variable, sizes: dict[str, int | None], order: str | None, flag: str) -> list[Stack]:
    """Each way in which ``variable`` has axes of ``sizes``, where ``None`` is any size.

    Real numbers with a spare first or last axis of two are I/Q pairs.
    """
    shape = variable.shape
    if order is not None:
        orders = [_checked(variable, "".join(sizes), order, flag)]
    else:
        orders = []
        for places in itertools.permutations(range(len(shape)), len(sizes)):
            letters = dict(zip(places, sizes, strict=True))
            spare = [axis for axis in {0, len(shape) - 1} - set(places) if shape[axis] == 2 and not variable.is_complex]
            for parts in [{axis: "c"} for axis in spare] or [{}]:
                orders.append("".join((letters | parts).get(axis, "n") for axis in range(len(shape))))
    stacks = [Stack(variable, order) for order in orders]
    return [stack for stack in stacks if all(size in (None, stack.size(letter)) for letter, size in sizes.items())]


def same_values(stack: Stack) -> tuple:
    """Equal for readings that differ only in what they call axes of length 1."""
    return tuple(letter for letter, size in zip(stack.order, stack.variable.shape, strict=True) if size != 1)


def _checked(variable: Variable, needed: str, order: str, flag: str) -> str:
    letters = "".join(filter(str.isalpha, order.lower()))
    rest = sorted(letters.replace("n", ""))
    has_parts = "c" in letters and not variable.is_complex and variable.shape[letters.index("c") :][:1] == (2,)
    if len(letters) != len(variable.shape) or rest != sorted(needed + "c" * has_parts):
        raise InputError(
            f"{flag} {order} does not fit {variable}. Give one letter for each axis: b antennas, "
            f"{'u users, ' * ('u' in needed)}n frames, and c for real and imaginary part."
        )
    return letters


def frame_shapes(channel: tuple[int, ...], received: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The shapes that the channel's frame axes can take to broadcast to the received signal's."""
    if [size for size in channel if size != 1] == [size for size in received if size != 1]:
        return [received]
    spare = (1,) * (len(received) - len(channel))
    shapes = {spare + channel, channel + spare} if len(channel) <= len(received) else set()
    if math.prod(channel) == 1:
        shapes = {(1,) * len(received)}
    return sorted(shape for shape in shapes if np.all(np.isin(shape, 1) | np.equal(shape, received)))
