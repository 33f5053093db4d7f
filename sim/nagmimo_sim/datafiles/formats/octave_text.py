"""Octave's default format: text, with a header of comments before each value."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.datafiles.formats.cells import stacked
from nagmimo_sim.datafiles.formats.variable import Variable, loaded_whole

MAX_TEXT_BYTES = 1 << 29
START = re.compile(rb"(\xef\xbb\xbf)?\s*# (Created by Octave|name: )")
_NAME = b"# name: "
_KEYWORD = re.compile(rb"# (\w+): ([^\r\n]*)\r?\n")
_LENGTH = re.compile(rb"\n# length: (\d+)\r?\n")
_LINE = re.compile(rb"([^\n]*)\n")
_NUMERIC = re.compile(r"(float )?(complex )?(u?int\d+ )?(matrix|scalar)")
_PIECE_BYTES = 1 << 22
_PUNCTUATION = bytes.maketrans(b"(,)", b"   ")


class _Section(NamedTuple):
    name: str
    kind: str
    shape: tuple[int, ...]
    is_by_rows: bool
    fields: int
    body: slice


def octave_text(path: Path) -> list[Variable]:
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise InputError(
            f"{path} is past the limit of {MAX_TEXT_BYTES >> 20} MiB for Octave's text format. "
            "In Octave, load it and use `save -hdf5`."
        )
    with path.open("rb") as file:
        file.seek(size - 1)
        if file.read() != b"\n":
            raise EOFError("its last line has no end")
    text = path.read_bytes()
    sections = _sections(text)
    return [one for section in sections for one in _arrays(path, text, section.name, section, sections)]


def _sections(text: bytes) -> Iterator[_Section]:
    start = text.find(_NAME)
    while start >= 0:
        told, at = dict[str, str](), start
        while (keyword := _KEYWORD.match(text, at)) and not (told and keyword[1] == b"name"):
            told[keyword[1].decode()], at = keyword[2].decode(errors="replace").strip(), keyword.end()
            if keyword[1] == b"ndims" and (line := _LINE.match(text, at)):
                told["dims"], at = line[1].decode(), line.end()
        kind = told["type"].removeprefix("global ")
        sizes = told.get("dims") or f"{told.get('rows', 1)} {told.get('columns', 1)}"
        # Text may hold anything, even what looks like a header.
        end = _end_of_text(text, start, int(told.get("elements", 0))) if kind.endswith("string") else at
        start = text.find(b"\n" + _NAME, end - 1)
        start += start >= 0
        body = slice(at, start if start >= 0 else len(text))
        fields = int(told["length"]) if "struct" in kind or kind == "class" else 0
        if kind == "function handle" and (captured := _LENGTH.search(text, body.start, body.stop)):
            fields = int(captured[1])
        yield _Section(told["name"], kind, tuple(map(int, sizes.split())), "dims" not in told, fields, body)


def _end_of_text(text: bytes, start: int, rows: int) -> int:
    end = start + len(_NAME)
    for _ in range(rows):
        if (length := _LENGTH.search(text, end - 1)) is None:
            raise EOFError("a string ends early")
        end = length.end() + int(length[1])
    return end


def _arrays(path: Path, text: bytes, name: str, section: _Section, following: Iterator[_Section]) -> list[Variable]:
    """A cell or a struct takes its contents from the sections that follow it."""

    def inner(count: int, is_named: bool) -> Iterator[list[Variable]]:
        for _ in range(count):
            if (part := next(following, None)) is None:
                raise EOFError(f"'{name}' ends early")
            yield _arrays(path, text, f"{name}.{part.name}" if is_named else name, part, following)

    if section.kind == "cell":
        return stacked(path, section.shape, list(inner(math.prod(section.shape), is_named=False)).__getitem__)
    if "struct" in section.kind:
        return [one for field in inner(section.fields, is_named=True) for one in field]
    if not _NUMERIC.fullmatch(section.kind):
        # The fields of an object, and the variables that a function handle captured, are not the workspace's.
        list(inner(section.fields, is_named=True))
        return [Variable.other(name, f"an Octave {section.kind}")]
    is_complex, is_single = "complex" in section.kind, "float" in section.kind
    dtype = np.dtype(f"{'c' if is_complex else 'f'}{(4 if is_single else 8) << is_complex}")
    # Each number takes a digit and a space at least, and only the file's last value can be cut short.
    is_cut = 2 * math.prod(section.shape) > section.body.stop - section.body.start
    if is_cut or (section.body.stop == len(text) and not _has_all_lines(text, section)):
        raise EOFError(f"'{name}' ends early")
    variable = loaded_whole(path, name, section.shape, dtype, partial(_numbers, text, section, dtype))
    return [replace(variable, counts_from=1)]


def _has_all_lines(text: bytes, section: _Section) -> bool:
    lines = section.shape[0] if section.is_by_rows else math.prod(section.shape)
    return text.count(b"\n", section.body.start) >= lines


def _numbers(text: bytes, section: _Section, dtype: np.dtype) -> NDArray:
    values = np.empty(math.prod(section.shape), dtype)
    parts, filled, start = values.view(values.real.dtype), 0, section.body.start
    while start < section.body.stop:
        end = text.find(b" ", start + _PIECE_BYTES, section.body.stop) + 1 or section.body.stop
        piece = np.array(text[start:end].translate(_PUNCTUATION).replace(b"NA", b"NaN").split(), float)
        parts[filled : filled + len(piece)] = piece
        filled, start = filled + len(piece), end
    if filled != len(parts):
        raise ValueError(f"'{section.name}' has {filled:,} numbers where {len(parts):,} are due")
    return values.reshape(section.shape, order="C" if section.is_by_rows else "F")
