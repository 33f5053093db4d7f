"""Which axis of an array is which.

An order is a letter for each axis: ``b`` antennas, ``u`` users, ``c`` real and imaginary part, and ``n`` for
any axis that counts frames, such as drops or subcarriers. Two ``u`` axes are transmitters and their antennas.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.containers import Index, Variable
from nagmimo_sim.datafiles.formats.variable import letters_of

#: Sionna's [batch, receiver, antenna, transmitter, antenna, symbol, subcarrier], also without a batch or a grid.
SIONNA_ORDERS = {7: "nnbuunn", 6: "nbuunn", 5: "nnbuu"}


@dataclass(frozen=True)
class Stack:
    """A variable seen as (frames..., antennas[, users]) complex values."""

    variable: Variable
    order: str

    def size(self, letter: str) -> int:
        return math.prod(size for size, own in zip(self.variable.shape, self.order, strict=True) if own == letter)

    @property
    def frames(self) -> tuple[int, ...]:
        return tuple(size for size, letter in zip(self.variable.shape, self.order, strict=True) if letter == "n")

    @property
    def is_usual(self) -> bool:
        """NumPy's (..., B, U), MATLAB's (B, U, ...) or Sionna's. The elements of a cell array are frames."""
        outer, order = self.order[: self.variable.cell_axes], self.order[self.variable.cell_axes :].replace("c", "")
        core = order.replace("n", "")
        is_plain = core in ("b", "bu") and (order.endswith(core) or order.startswith(core))
        return not outer.strip("n") and (is_plain or order == SIONNA_ORDERS[7])

    def read(self, first: int, count: int) -> NDArray:
        """``count`` frames from ``first`` on, counted in C order, as (count, antennas[, users])."""
        tail = [self.size(letter) for letter in "bu" if letter in self.order]
        parts = [self._box(box) for box in _boxes(self.frames, first, min(first + count, math.prod(self.frames)))]
        rows = [part.reshape(math.prod(part.shape[: len(self.frames)]), *tail) for part in parts]
        return (
            rows[0]
            if len(rows) == 1
            else np.concatenate(
                rows or [np.empty((0, *tail), complex if "c" in self.order or self.variable.is_complex else float)]
            )
        )

    def about_nan(self, frame: int, user: int | None = None) -> str:
        """Says where this frame's first NaN or infinity is, by the file's own indices."""
        variable, index = self.variable, [slice(0, size) for size in self.variable.shape]
        for letter, flat in (("n", frame), ("u", user)):
            axes = [axis for axis, own in enumerate(self.order) if own == letter and flat is not None]
            for axis, at in zip(axes, np.unravel_index(flat or 0, [variable.shape[one] for one in axes]), strict=True):
                index[axis] = slice(int(at), int(at) + 1)
        within = np.argwhere(~np.isfinite(variable.read(tuple(index))))[0]
        place = variable.place(cut.start + at for cut, at in zip(index, within, strict=True))
        is_numbered = len(self.frames) == 1 and not variable.counts_from and variable.taken is None
        return f"{variable.name} has NaN or infinity{f' in frame {frame},' * is_numbered} at {place}"

    def _box(self, frames: Index) -> NDArray:
        cuts = iter(frames)
        values = self.variable.read(tuple(next(cuts) if letter == "n" else slice(None) for letter in self.order))
        values = values.transpose(sorted(range(len(self.order)), key=lambda axis: "nbuc".index(self.order[axis])))
        return values[..., 0] + 1j * values[..., 1] if "c" in self.order else values

    def __str__(self) -> str:
        return f"{self.variable} with axes {self.order}"


def _boxes(shape: tuple[int, ...], first: int, last: int) -> Iterator[Index]:
    """The few boxes that hold exactly the places ``first`` to ``last - 1`` of an array, in C order."""
    if not shape and first < last:
        yield ()
    inner = math.prod(shape[1:])
    while shape and first < last:
        row, within = divmod(first, inner)
        if rows := 0 if within else (last - first) // inner:
            yield slice(row, row + rows), *[slice(None)] * len(shape[1:])
            first += rows * inner
        else:
            end = min(inner, within + last - first)
            yield from ((slice(row, row + 1), *box) for box in _boxes(shape[1:], within, end))
            first += end - within


def readings(variable: Variable, sizes: Mapping[str, int | None], order: str | None, flag: str) -> list[Stack]:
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
            spare = [
                axis
                for axis in {0, len(shape) - 1} - set(places)
                if not variable.is_complex and shape[axis:][:1] == (2,)
            ]
            for parts in [{axis: "c"} for axis in spare] or [{}]:
                orders.append("".join((letters | parts).get(axis, "n") for axis in range(len(shape))))
        orders += [SIONNA_ORDERS[len(shape)]] if "u" in sizes and len(shape) in SIONNA_ORDERS else []
    stacks = [Stack(variable, order) for order in orders]
    return [stack for stack in stacks if all(size in (None, stack.size(letter)) for letter, size in sizes.items())]


def same_values(stack: Stack) -> tuple:
    """Equal for readings that differ only in what they call axes of length 1."""
    return tuple(letter for letter, size in zip(stack.order, stack.variable.shape, strict=True) if size != 1)


def _checked(variable: Variable, needed: str, order: str, flag: str) -> str:
    letters = letters_of(order)
    rest = sorted(letters.replace("n", "").replace("uu", "u"))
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
