""".npy and .npz, and raw samples. Nothing is unpickled."""

import math
import re
import struct
import zipfile
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.formats.variable import Index, Variable, as_numbers, loaded_whole

PICKLED = "holds pickled Python objects, which are never loaded. Save plain numeric arrays"
#: Below this, a member is read whole, so that its checksum is tested.
_MAPPED_BYTES = 1 << 22
_MOST_MAPPED_BYTES = 1 << 24
_OTHER_KINDS = {"O": "a pickled object", "U": "text", "S": "text", "V": "a table"}
_SAMPLE_TYPES = {
    "i1": ("int8", "sc8", "ci8", "cs8"),
    "i2": ("int16", "sc16", "ci16", "cs16", "short"),
    "i4": ("int32", "sc32", "ci32", "cs32"),
    "f4": ("float32", "fc32", "cf32", "complex64", "single"),
    "f8": ("float64", "fc64", "cf64", "complex128", "double"),
}


class _Header(NamedTuple):
    shape: tuple[int, ...]
    is_fortran: bool
    dtype: np.dtype

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


def npy(path: Path) -> list[Variable]:
    with path.open("rb") as file:
        header = _header(file)
        if header.dtype.hasobject:
            raise InputError(f"{path} {PICKLED}.")
        if header.dtype.kind not in "iufc":
            raise InputError(f"{path} holds {header.dtype} values. Save real or complex numbers.")
        return [_mapped(path, path.stem, header, file.tell())]


def npz(path: Path) -> list[Variable]:
    found, pickled = [], []
    with zipfile.ZipFile(path) as archive, path.open("rb") as whole:
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if name.endswith(".pkl"):
                pickled.append(name)
            if name == member.filename or name.startswith("__MACOSX/"):
                continue
            with archive.open(member) as file:
                header, data_start = _header(file), file.tell()
            if header.dtype.hasobject:
                pickled.append(name.lower())
            if header.dtype.kind not in "iufc":
                found.append(Variable.other(name, _OTHER_KINDS.get(header.dtype.kind, f"of type {header.dtype}")))
                continue
            is_stored = member.compress_type == zipfile.ZIP_STORED
            if is_stored and data_start + header.size > member.file_size:
                raise EOFError(f"'{name}' ends early")
            if is_stored and member.file_size > _MAPPED_BYTES:
                whole.seek(member.header_offset + 26)
                local_header = 30 + sum(struct.unpack("<HH", whole.read(4)))
                found.append(_mapped(path, name, header, member.header_offset + local_header + data_start))
            else:
                load = partial(_member, path, member.filename)
                found.append(loaded_whole(path, name, header.shape, header.dtype, load))
    if "h" in pickled or "y" in pickled or (pickled and not any(len(variable.shape) >= 2 for variable in found)):
        raise InputError(f"{path} {PICKLED}.")
    return found


def raw(path: Path, sample_type: str, sizes: list[int | None]) -> Variable:
    """Interleaved I and Q with no header. The last axis runs fastest, and the one with no size counts the frames."""
    dtype, size = _sample_dtype(sample_type), path.stat().st_size
    frame_bytes = math.prod(one or 1 for one in sizes) * dtype.itemsize
    if not size or size % frame_bytes or (None not in sizes and size != frame_bytes):
        raise InputError(
            f"{path} has {size:,} bytes, and a frame of {sample_type} I/Q takes {frame_bytes:,}. It is truncated, or "
            "--antennas, --users or --sample-type is wrong."
        )
    return _mapped(path, path.name, _Header(tuple(one or size // frame_bytes for one in sizes), False, dtype), 0)


def _sample_dtype(sample_type: str) -> np.dtype:
    spelt = re.sub(r"[\W_]", "", sample_type.lower())
    for code, names in _SAMPLE_TYPES.items():
        for ending, order in (("", "<"), ("le", "<"), ("be", ">")):
            if spelt in [name + ending for name in names]:
                return np.dtype([("i", order + code), ("q", order + code)])
    choices = ", ".join(names[0] for names in _SAMPLE_TYPES.values())
    raise InputError(f"--sample-type {sample_type} is not known. Choose from {choices}; add be for big-endian.")


def _header(file: Any) -> _Header:
    version = np.lib.format.read_magic(file)
    read = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
    return _Header(*read(file))


def _mapped(path: Path, name: str, header: _Header, offset: int) -> Variable:
    shape, is_fortran, dtype = header
    if offset + header.size > path.stat().st_size:
        raise EOFError(f"'{name}' ends early")
    slowest = -1 if is_fortran else 0

    def shape_with(slabs: int) -> tuple[int, ...]:
        return (*shape[:-1], slabs) if is_fortran else (slabs, *shape[1:])

    def read(index: Index) -> NDArray:
        if not shape:
            return np.fromfile(path, dtype, 1, offset=offset).reshape(())
        slabs, within = range(shape[slowest])[index[slowest]], list(index)
        within[slowest] = slice(None)
        if not slabs or not header.size:
            return as_numbers(np.empty(shape_with(len(slabs)), dtype)[tuple(within)])
        size = header.size // shape[slowest]
        if all(range(length)[cut] == range(length) for length, cut in zip(shape, within, strict=True)):
            whole = np.fromfile(path, dtype, len(slabs) * size // dtype.itemsize, offset=offset + slabs.start * size)
            return as_numbers(whole.reshape(shape_with(len(slabs)), order="F" if is_fortran else "C"))
        # A few slabs are mapped at a time, so that memory stays flat even if the frames run along a faster axis.
        step, pieces = max(1, _MOST_MAPPED_BYTES // size), []
        for first in slabs[::step]:
            part = shape_with(min(step, slabs.stop - first))
            mapped = np.memmap(path, dtype, "r", offset + first * size, part, "F" if is_fortran else "C")
            pieces.append(np.array(mapped[tuple(within)]))
        return as_numbers(pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=slowest))

    return Variable(name, shape, dtype.kind in "cV", read)


def _member(path: Path, member: str) -> NDArray:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return np.lib.format.read_array(file, allow_pickle=False)
