"""The numeric arrays in a file, whatever its format. Nothing is unpickled, and little is read until asked."""

import re
import struct
from collections.abc import Callable
from functools import partial
from pathlib import Path

from nagmimo import InputError
from nagmimo_sim.datafiles.formats import numpy_files, octave_text
from nagmimo_sim.datafiles.formats.matlab5 import matlab5
from nagmimo_sim.datafiles.formats.variable import Index as Index
from nagmimo_sim.datafiles.formats.variable import Variable as Variable
from nagmimo_sim.datafiles.formats.variable import guarded, reading

_FORMATS = ".npy, .npz, MATLAB .mat or HDF5"
_PCAP = re.compile(rb"\xa1\xb2(\xc3\xd4|\x3c\x4d)|(\xd4\xc3|\x4d\x3c)\xb2\xa1|\n\r\r\n")


def everything_in(path: Path) -> list[Variable]:
    """With what is not numbers. The format is told from the first bytes, not from the name."""
    with reading(path):
        if reader := _reader(start := _start(path)):
            return [guarded(path, variable) for variable in reader(path)]
    if kind := _unsupported(start):
        source, target = (str(one).replace("'", "''") for one in (path, path.with_name(f"{path.stem}_v7.mat")))
        raise InputError(
            f"{path} is in {kind}, which is not read. Save it again, in {'MATLAB or ' * ('MAT' in kind)}Octave:\n"
            f"  s = load('{source}'); save('-v7', '{target}', '-struct', 's')"
        )
    if not start:
        raise InputError(f"{path} is empty. Save the arrays as {_FORMATS}.")
    what = numpy_files.PICKLED if re.match(rb"\x80[\x02-\x05]", start) else "is not a known array file. Save the arrays"
    raise InputError(f"{path} {what} as {_FORMATS}. For raw I/Q samples, give --sample-type, --antennas and --users.")


def is_raw(path: Path) -> bool:
    """Whether it lacks the header of every format that is known."""
    with reading(path):
        return _reader(start := _start(path)) is None and not _unsupported(start)


def is_pcap(path: Path) -> bool:
    with reading(path):
        return bool(_PCAP.match(_start(path)))


def raw_variable(path: Path, sample_type: str, sizes: list[int | None]) -> Variable:
    with reading(path):
        return guarded(path, numpy_files.raw(path, sample_type, sizes))


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(128)


def _reader(start: bytes) -> Callable[[Path], list[Variable]] | None:
    if start.startswith(b"\x93NUMPY"):
        return numpy_files.npy
    if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return numpy_files.npz
    if start.startswith((b"\x89HDF", b"MATLAB 7.3")):
        from nagmimo_sim.datafiles.formats.hdf5 import hdf5

        return partial(hdf5, from_matlab=start.startswith(b"MATLAB"))
    if start.startswith(b"MATLAB") or start[124:128] in (b"\0\1IM", b"\1\0MI"):
        return matlab5
    return octave_text.octave_text if octave_text.START.match(start) else None


def _unsupported(start: bytes) -> str | None:
    if start.startswith(b"Octave-1-"):
        return "Octave's binary format"
    if start.startswith(b"\x1f\x8b\x08") and start[3:4] in (b"\0", b"\x08"):
        return "gzip, as from Octave's `save -zip`"
    for order in "<>":
        kind, _, _, is_complex, length = struct.unpack(f"{order}5I", start[:20].ljust(20))
        if kind < 2000 and is_complex < 2 and re.fullmatch(rb"[A-Za-z]\w*\0", start[20 : 20 + length]):
            return "the MAT v4 format"
    return None
