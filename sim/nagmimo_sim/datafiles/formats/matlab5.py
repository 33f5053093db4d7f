"""MATLAB's -v6 and -v7 files, which are read whole."""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from nagmimo_sim.datafiles.formats.cells import stacked
from nagmimo_sim.datafiles.formats.variable import Variable, check_whole_size

_HEADER_BYTES = 128
_COMPRESSED, _OPAQUE = 15, 17
#: MATLAB's classes that hold no array for us, by their numbers.
_OTHER_CLASSES = {3: "an object", 4: "text", 5: "sparse", 16: "a function handle", _OPAQUE: "an object"}
_START_BYTES = 1024


class _Listed(NamedTuple):
    name: str
    shape: tuple[int, ...]
    is_instead: str | None


def matlab5(path: Path) -> list[Variable]:
    import scipy.io

    with path.open("rb") as file:
        listed = list(_listing(file, path.stat().st_size))
        wanted = [one for one in listed if one.name and not one.is_instead]
        for name, shape, _ in wanted:
            check_whole_size(path, name, 8 * math.prod(shape))
        file.seek(0)
        contents = scipy.io.loadmat(file, variable_names=[one.name for one in wanted])
    arrays = [
        one for name, value in contents.items() if not name.startswith("__") for one in _arrays(path, name, value)
    ]
    return arrays + [Variable.other(name, kind) for name, _, kind in listed if kind]


def _listing(file: BinaryIO, size: int) -> Iterator[_Listed]:
    """From the variables' headers, so that a large file is not loaded only to find its end missing.

    SciPy's own listing fails on a string, a table or any other object of a class definition.
    """
    order, end = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">", _HEADER_BYTES
    while end + 8 <= size:
        file.seek(end)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        if not length or (end := end + 8 + length) > size:
            raise EOFError("a variable ends early")
        start = file.read(min(length, 4 * _START_BYTES))
        parts = _parts(
            zlib.decompressobj().decompress(start, _START_BYTES)[8:] if kind == _COMPRESSED else start, order
        )
        number = struct.unpack(f"{order}I", next(parts)[:4])[0] & 0xFF
        shape = () if number == _OPAQUE else tuple(np.frombuffer(next(parts), f"{order}i4").tolist())
        name, is_instead = next(parts).decode("latin1"), _OTHER_CLASSES.get(number)
        if number == _OPAQUE:
            _, its_class = next(parts), next(parts).decode("latin1")
            is_instead = f"a MATLAB {its_class}"
        yield _Listed(name, shape, is_instead)


def _parts(data: bytes, order: str) -> Iterator[bytes]:
    """Each has a tag, and fills a multiple of eight bytes. One of four or fewer shares them with its tag."""
    at = 0
    while True:
        kind, length = struct.unpack_from(f"{order}II", data, at)
        start, length = (at + 4, kind >> 16) if kind >> 16 else (at + 8, length)
        yield data[start : start + length]
        at = start + length + -(start + length) % 8


def _arrays(path: Path, name: str, value: Any) -> list[Variable]:
    # SciPy gives objects and function handles as subclasses, with the fields that they hide.
    if type(value) is not np.ndarray:
        return [Variable.other(name, "an object, a function handle or sparse")]
    if value.dtype.kind in "iufc":
        return [Variable(name, value.shape, value.dtype.kind == "c", value.__getitem__, counts_from=1)]
    elements = value.ravel("F")
    if fields := value.dtype.names:
        return stacked(
            path,
            value.shape,
            lambda place: [one for field in fields for one in _arrays(path, f"{name}.{field}", elements[place][field])],
        )
    if value.dtype.hasobject:
        return stacked(path, value.shape, lambda place: _arrays(path, name, elements[place]))
    return [Variable.other(name, "text")]
