"""MATLAB's and Octave's cell and struct arrays, seen as one array for each field."""

import itertools
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.formats.variable import Index, Variable

#: The arrays in the element at this place, counted column by column.
Element = Callable[[int], list[Variable]]
#: Elements that are looked at before any is read. MATLAB saves one as real if its imaginary parts are all zero.
_LOOKED_AT = 64


def stacked(path: Path, shape: tuple[int, ...], element: Element) -> list[Variable]:
    """The elements' axes come first. An empty element counts as zeros."""
    count, found = math.prod(shape), dict[str, Variable]()
    if count == 1:
        return element(0)
    spread = range(0, count, count // _LOOKED_AT + 1)
    for place in sorted({*range(min(count, _LOOKED_AT // 8)), *spread}):
        for variable in element(place):
            if 0 not in variable.shape and (variable.name not in found or variable.is_complex):
                found[variable.name] = variable
    axes = tuple(size for size in shape if size != 1)
    return [
        Variable(
            name,
            axes + model.shape,
            model.is_complex,
            partial(_read, path, axes, element, model),
            len(axes) + model.cell_axes,
            counts_from=1,
        )
        for name, model in found.items()
    ]


def _read(path: Path, axes: tuple[int, ...], element: Element, model: Variable, index: Index) -> NDArray:
    outer, inner = index[: len(axes)], index[len(axes) :]
    ranges = [range(size)[cut] for size, cut in zip(axes + model.shape, index, strict=True)]
    strides = [math.prod(axes[:axis]) for axis in range(len(axes))]
    blank, parts = np.zeros([len(one) for one in ranges[len(outer) :]], np.int8), []
    for where in itertools.product(*ranges[: len(outer)]):
        place = sum(at * stride for at, stride in zip(where, strides, strict=True))
        given = next((one for one in element(place) if one.name == model.name and 0 not in one.shape), None)
        if given is not None and given.shape != model.shape:
            raise InputError(
                f"{path}: the elements of '{model.name}' differ in size: number {place + 1} is {given.shape}, and "
                f"another is {model.shape}. Save frames of one size in a file."
            )
        parts.append(blank if given is None else given.read(inner))
    return np.array(parts).reshape([len(one) for one in ranges])
