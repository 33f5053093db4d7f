"""What every reader gives: arrays that are read only when asked."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo.errors import lacks_memory

#: Compressed .npz members and MATLAB v5 variables can only be read whole.
MAX_WHOLE_BYTES = 4 << 30

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Variable:
    """An array in a file. ``shape`` is as the program that saved it shows it."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Index], NDArray]
    cell_axes: int = 0  #: the leading axes that count the elements of a cell or struct array
    aliases: tuple[str, ...] = ()  #: other names that a user may know it by
    counts_from: int = 0  #: 1 in MATLAB and Octave
    #: What it is, if it is not an array of numbers. It is then only there to be named in a message.
    is_instead: str | None = None
    taken: tuple[int, tuple[int, ...]] | None = None  #: an axis of which it has only these places

    @classmethod
    def other(cls, name: str, kind: str) -> "Variable":
        return cls(name, (0,), False, lambda index: np.empty(0), is_instead=kind)

    def __str__(self) -> str:
        return f"'{self.name}' {self.shape}"

    def whole(self) -> NDArray:
        return self.read((slice(None),) * len(self.shape))

    def with_last_axis(self) -> "Variable":
        """MATLAB drops a last axis of length 1."""
        return replace(self, shape=(*self.shape, 1), read=lambda index: self.read(index[:-1])[..., None])

    def taking(self, axis: int, places: NDArray) -> "Variable":
        """Only these places along an axis, which must rise."""

        def read(index: Index) -> NDArray:
            wanted = places[index[axis]]
            span = slice(wanted[0], wanted[-1] + 1) if len(wanted) else slice(0, 0)
            return self.read((*index[:axis], span, *index[axis + 1 :])).take(wanted - span.start, axis)

        shape = (*self.shape[:axis], len(places), *self.shape[axis + 1 :])
        return replace(self, shape=shape, read=read, taken=(axis, tuple(places.tolist())))

    def place(self, index: Iterable[int]) -> str:
        """As the program that saved it would write it."""
        own = [int(one) for one in index]
        if self.taken is not None:
            own[self.taken[0]] = self.taken[1][own[self.taken[0]]]
        parts = [str(one + self.counts_from) for one in own]
        outer, inner = ", ".join(parts[: self.cell_axes]), ", ".join(parts[self.cell_axes :])
        if self.counts_from:
            return f"{self.name}({inner})" + f" in element ({outer})" * bool(outer)
        return f"{self.name}[{inner}]" if own else self.name


def letters_of(order: str) -> str:
    """A user's order of axes, in any case and with any separator."""
    return "".join(filter(str.isalpha, order.lower()))


def arranged(values: NDArray, order: str, wanted: str) -> NDArray:
    """With its axes as ``wanted`` has their letters. That ends in ``c``, whose two parts are joined."""
    values = values.transpose(sorted(range(len(order)), key=lambda axis: wanted.index(order[axis])))
    return values[..., 0] + 1j * values[..., 1] if "c" in order else values


def by_slot(name: str, shape: tuple[int, ...], grid: Callable[[int], NDArray]) -> Variable:
    """Grids that are made as they are read. The first axis counts them."""

    def read(index: Index) -> NDArray:
        return np.stack([grid(number)[index[1:]] for number in range(shape[0])[index[0]]])

    return Variable(name, shape, True, read)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except Exception as error:  # each reader has its own kinds of error for a damaged file
        if lacks_memory(error):
            raise InputError(
                f"Out of memory while reading {path}. Allow more memory, or save the file in a format that is read "
                "in chunks: uncompressed .npz, .npy, HDF5 or MATLAB -v7.3."
            ) from None
        if "filter returned failure" in str(error):
            raise InputError(
                f"A chunk of {path} could not be decompressed, and HDF5 does not say why. Either there is too little "
                "memory for it, so allow more, or the file must be copied again."
            ) from None
        raise InputError(f"{path} is truncated or damaged ({error}). Copy or save it again.") from None


def guarded(path: Path, variable: Variable) -> Variable:
    """With the errors of its reads put in a user's terms."""

    def read(index: Index) -> NDArray:
        with reading(path):
            return np.asarray(variable.read(index))

    return replace(variable, read=read)


def loaded_whole(
    path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype, load: Callable[[], NDArray]
) -> Variable:
    loaded = cache(load)

    def read(index: Index) -> NDArray:
        check_whole_size(path, name, math.prod(shape) * dtype.itemsize)
        return loaded()[index]

    return Variable(name, shape, dtype.kind == "c", read)


def check_whole_size(path: Path, name: str, size: int) -> None:
    if size > MAX_WHOLE_BYTES:
        raise InputError(
            f"'{name}' in {path} is past the limit of {MAX_WHOLE_BYTES >> 30} GiB for a format that is read "
            "whole. Save it as .npy, uncompressed .npz, HDF5 or MATLAB -v7.3."
        )


def complex_parts(dtype: np.dtype) -> tuple[str, str] | None:
    """The fields of a record that is a complex number."""
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")):
        if names.keys() == {real, imag}:
            return names[real], names[imag]
    return None


def as_numbers(values: NDArray) -> NDArray:
    parts = complex_parts(values.dtype)
    return values if parts is None else values[parts[0]] + 1j * values[parts[1]]
