"""The numeric arrays in a file, whatever its format. Nothing is unpickled, and little is read until asked."""

import math
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError

#: Compressed .npz members and MATLAB v5 variables can only be read whole.
MAX_WHOLE_BYTES = 4 << 30
_FORMATS = ".npy, .npz, MATLAB .mat or HDF5"
_PICKLED = "holds pickled Python objects, which are never loaded. Save plain numeric arrays"

Index = tuple[slice, ...]


@dataclass(frozen=True)
class Variable:
    """An array in a file. ``shape`` is as the program that saved it shows it."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    read: Callable[[Index], NDArray]

    def __str__(self) -> str:
        return f"'{self.name}' {self.shape}"


def variables_in(path: Path) -> list[Variable]:
    """The format is told from the first bytes, not from the name."""
    with _reading(path):
        with path.open("rb") as file:
            start = file.read(128)
        if start.startswith(b"\x93NUMPY"):
            return [_npy(path)]
        if start.startswith(b"PK"):
            return _npz(path)
        if start.startswith((b"\x89HDF", b"MATLAB 7.3")):
            return _hdf5(path, from_matlab=start.startswith(b"MATLAB"))
        if start.startswith(b"MATLAB") or start[126:128] in (b"IM", b"MI"):
            return _matlab5(path)
    if start.startswith(b"\x80"):
        raise InputError(f"{path} {_PICKLED} as {_FORMATS}.")
    raise InputError(f"{path} is {'not a known array file' if start else 'empty'}. Save the arrays as {_FORMATS}.")


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except Exception as error:  # each reader has its own kinds of error for a damaged file
        raise InputError(f"{path} is truncated or damaged ({error}). Copy or save it again.") from None


def _variable(path: Path, name: str, shape: tuple[int, ...], is_complex: bool, read: Callable) -> Variable:
    def guarded(index: Index) -> NDArray:
        with _reading(path):
            return np.asarray(read(index))

    return Variable(name, tuple(shape), is_complex, guarded)


def _header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    version = np.lib.format.read_magic(file)
    return (np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0)(file)


def _mapped(path: Path, name: str, header: tuple, offset: int) -> Variable:
    shape, fortran, dtype = header
    if offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise EOFError(f"'{name}' ends early")

    def read(index: Index) -> NDArray:
        if 0 in shape:
            return np.empty(shape, dtype)[index]
        # A mapping for each read, so that pages already read do not pile up in memory.
        return np.array(np.memmap(path, dtype, "r", offset, shape, "F" if fortran else "C")[index])

    return _variable(path, name, shape, dtype.kind == "c", read)


def _npy(path: Path) -> Variable:
    with path.open("rb") as file:
        header = _header(file)
        if header[2].hasobject:
            raise InputError(f"{path} {_PICKLED}.")
        if header[2].kind not in "iufc":
            raise InputError(f"{path} holds {header[2]} values. Save real or complex numbers.")
        return _mapped(path, path.stem, header, file.tell())


def _npz(path: Path) -> list[Variable]:
    found, pickled = [], []
    with zipfile.ZipFile(path) as archive, path.open("rb") as raw:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name.endswith(".pkl"):
                pickled.append(name)
            if name == member.filename or name.startswith("__MACOSX/"):
                continue
            with archive.open(member) as file:
                header, data_start = _header(file), file.tell()
            shape, _, dtype = header
            if dtype.hasobject:
                pickled.append(name.lower())
            if dtype.kind not in "iufc":
                continue
            if member.compress_type == zipfile.ZIP_STORED and member.file_size > 1 << 26:
                raw.seek(member.header_offset + 26)
                local_header = 30 + sum(struct.unpack("<HH", raw.read(4)))
                found.append(_mapped(path, name, header, member.header_offset + local_header + data_start))
            else:
                load = partial(_npz_member, path, member.filename)
                found.append(_whole(path, name, shape, dtype.kind == "c", dtype.itemsize, load))
    if "h" in pickled or "y" in pickled or (pickled and not any(len(variable.shape) >= 2 for variable in found)):
        raise InputError(f"{path} {_PICKLED}.")
    return found


def _npz_member(path: Path, member: str) -> NDArray:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)


def _whole(path: Path, name: str, shape: tuple, is_complex: bool, itemsize: int, load: Callable) -> Variable:
    loaded = cache(load)

    def read(index: Index) -> NDArray:
        _check_whole_size(path, name, math.prod(shape) * itemsize)
        return loaded()[index]

    return _variable(path, name, shape, is_complex, read)


def _check_whole_size(path: Path, name: str, size: int) -> None:
    if size > MAX_WHOLE_BYTES:
        raise InputError(
            f"'{name}' in {path} is past the limit of {MAX_WHOLE_BYTES >> 30} GiB for a format that is read "
            "whole. Save it as .npy, uncompressed .npz, HDF5 or MATLAB -v7.3."
        )


def _matlab5(path: Path) -> list[Variable]:
    import scipy.io

    def arrays(name: str, value: Any) -> Iterator[Variable]:
        if not isinstance(value, np.ndarray):
            return
        if value.dtype.names and value.size == 1:
            for field in value.dtype.names:
                yield from arrays(f"{name}.{field}", value.flat[0][field])
        elif value.dtype.kind in "iufc":
            yield _variable(path, name, value.shape, value.dtype.kind == "c", value.__getitem__)

    with path.open("rb") as file:
        for name, shape, _ in scipy.io.whosmat(file):
            _check_whole_size(path, name, 8 * math.prod(shape))
        contents = scipy.io.loadmat(file)
    return [found for name, value in contents.items() if not name.startswith("__") for found in arrays(name, value)]


def _hdf5(path: Path, from_matlab: bool) -> list[Variable]:
    import h5py

    found = []

    def read(name: str, index: Index) -> NDArray:
        with h5py.File(path, "r") as file:
            # MATLAB stores its axes in reverse.
            values = np.asarray(file[name][index[::-1]]).T if from_matlab else np.asarray(file[name][index])
        if parts := _complex_fields(values.dtype):
            return values[parts[0]] + 1j * values[parts[1]]
        return values

    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#") or item.shape is None:
            return
        is_complex = item.dtype.kind == "c" or _complex_fields(item.dtype) is not None
        if (is_complex or item.dtype.kind in "iuf") and item.attrs.get("MATLAB_class") != b"char":
            shape = item.shape[::-1] if from_matlab else item.shape
            found.append(_variable(path, name, shape, is_complex, partial(read, name)))

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return found


def _complex_fields(dtype: np.dtype) -> tuple[str, str] | None:
    names = {name.lower(): name for name in dtype.names or ()}
    for real, imag in (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q")):
        if names.keys() == {real, imag}:
            return names[real], names[imag]
    return None
