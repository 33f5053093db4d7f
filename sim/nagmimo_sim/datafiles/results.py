"""Writes detected symbols, bits and LLRs to a file."""

import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

import nagmimo
from nagmimo import Config, InputError, Result, files

FORMAT_VERSION = 1
RESULT_SUFFIXES = (".npz", ".mat")
#: MATLAB's v5 format holds no larger array.
_MOST_MAT_BYTES = 1 << 31
_PIECE_BYTES = 1 << 20


class _Spool(NamedTuple):
    file: IO[bytes]
    dtype: np.dtype
    shape: tuple[int, ...]
    start: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def pieces(self) -> Iterator[bytes]:
        self.file.seek(self.start)
        for done in range(0, self.size, _PIECE_BYTES):
            yield self.file.read(min(_PIECE_BYTES, self.size - done))
        # The disk need not hold the last of a file's arrays twice.
        if not self.file.read(1):
            self.file.truncate(self.start)


class Alone(dict[str, NDArray]):
    """A part whose arrays are saved as they are, under names that no other part has."""


def check_result_path(path: Path, source: Path, others: tuple[str, ...] = ()) -> None:
    if path.suffix.lower() not in (suffixes := RESULT_SUFFIXES + others):
        raise InputError(f"Cannot tell what to write from the name {path}. End it in {' or '.join(suffixes)}.")
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"The result would replace the input {source}. Choose another name.")


def save_parts(
    path: Path, parts: Iterable[Result], frames: tuple[int, ...], config: Config, seed: int, arithmetic: str
) -> None:
    """``.npz`` or ``.mat``, with frames first. Each part waits on the disk, so an .npz takes little memory."""
    notes: dict[str, Any] = {"design": config.to_toml(), "seed": np.uint64(seed), "arithmetic": arithmetic}
    save_arrays(path, (part.arrays() for part in parts), frames, notes | {"format_version": FORMAT_VERSION})


def save_arrays(
    path: Path, parts: Iterable[Mapping[str, NDArray]], frames: tuple[int, ...], notes: Mapping[str, Any]
) -> None:
    """Each array's parts are joined along their first axis, which then takes the shape ``frames``."""
    notes = {**notes, "nagmimo_version": nagmimo.__version__}
    spools: dict[str, _Spool] = {}
    with files.replacing(path) as file, ExitStack() as stack:
        folder = Path(file.name).parent
        shared, are_joined = stack.enter_context(tempfile.TemporaryFile(dir=folder)), False
        for arrays in parts:
            if isinstance(arrays, Alone):
                for name, values in arrays.items():
                    spools[name] = _Spool(shared, values.dtype, values.shape, shared.tell())
                    shared.write(values.tobytes())
                continue
            if not are_joined:
                for name, values in arrays.items():
                    spool = stack.enter_context(tempfile.TemporaryFile(dir=folder))
                    spools[name], are_joined = _Spool(spool, values.dtype, frames + values.shape[1:]), True
                _check_room(path, folder, [spool.size for spool in spools.values()])
            for name, values in arrays.items():
                spools[name].file.write(values.tobytes())
            # The next part is made without this one in memory.
            del arrays, values
        (_write_mat if path.suffix.lower() == ".mat" else _write_npz)(file, spools, notes)


def _check_room(path: Path, folder: Path, sizes: list[int]) -> None:
    if (needed := sum(sizes) + max(sizes)) > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"Writing {path} takes {needed / 1e9:,.1f} GB, and its disk has {free / 1e9:,.1f} GB free. "
            "Choose another place, or detect fewer frames."
        )
    if path.suffix.lower() == ".mat" and max(sizes) >= _MOST_MAT_BYTES:
        raise InputError(f"These results are past the limit of 2 GiB an array for {path}. Write them as .npz.")


def _write_mat(file: BinaryIO, spools: Mapping[str, _Spool], notes: Mapping[str, Any]) -> None:
    import scipy.io

    arrays = {name: np.frombuffer(b"".join(one.pieces()), one.dtype).reshape(one.shape) for name, one in spools.items()}
    scipy.io.savemat(file, {**arrays, **notes})


def _write_npz(file: BinaryIO, spools: Mapping[str, _Spool], notes: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, spool in spools.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": spool.dtype.str, "fortran_order": False, "shape": spool.shape}
                np.lib.format.write_array_header_1_0(member, header)
                member.writelines(spool.pieces())
        for name, value in notes.items():
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.asarray(value))
