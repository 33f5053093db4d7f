"""HDF5: plain, as MATLAB's -v7.3, and as Octave's -hdf5. Both programs store their axes in reverse."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from nagmimo_sim.datafiles.formats.cells import stacked
from nagmimo_sim.datafiles.formats.variable import Index, Variable, as_numbers, complex_parts

_PLAIN_CLASSES = re.compile(r"double|single|u?int\d+|logical|cell|struct|canonical empty")
#: In one read. HDF5 takes several kilobytes for each, however small it is.
_MOST_CHUNKS = 4096


def hdf5(path: Path, from_matlab: bool) -> list[Variable]:
    """No file stays open. Each read finds its array anew."""
    reader = _Reader(path, from_matlab)

    def read(key: str, name: str, index: Index) -> NDArray:
        with h5py.File(path, "r") as file:
            [variable] = [one for one in reader.arrays(key, file[key]) if one.name == name]
            return variable.read(index)

    with h5py.File(path, "r") as file:
        return [
            replace(variable, read=partial(read, key, variable.name))
            for key, item in reader.values("", file, set())
            for variable in reader.arrays(key, item)
        ]


class _Reader:
    def __init__(self, path: Path, from_matlab: bool) -> None:
        self._path, self._from_matlab = path, from_matlab

    def values(self, prefix: str, group: h5py.Group, seen: set[Any]) -> Iterator[tuple[str, Any]]:
        """All but the groups that only hold other values. Links are not followed."""
        for name in group:
            if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
                continue
            item = group[name]
            is_value = not isinstance(item, h5py.Group) or _is_instead(item) or _octave_type(item)
            if is_value or self._struct_array_fields(item):
                yield prefix + name, item
            elif item.id not in seen:
                seen.add(item.id)
                yield from self.values(f"{prefix}{name}/", item, seen)

    def arrays(self, name: str, item: Any) -> list[Variable]:
        if is_instead := _is_instead(item):
            return [Variable.other(name, is_instead)]
        if isinstance(item, h5py.Group):
            if kind := _octave_type(item):
                return self._of_octave(name, kind, item)
            if fields := self._struct_array_fields(item):
                return [one for key, field in fields.items() for one in self._of_references(f"{name}/{key}", field)]
            return [one for key, value in self.values(f"{name}/", item, set()) for one in self.arrays(key, value)]
        if not isinstance(item, h5py.Dataset) or item.shape is None:
            return []
        if item.attrs.get("MATLAB_empty"):
            return []
        if self._from_matlab and _has_references(item):
            return self._of_references(name, item)
        return _numbers(name, item, is_reversed=self._from_matlab)

    def _struct_array_fields(self, group: h5py.Group) -> dict[str, Any]:
        """MATLAB keeps each as references, and unlike a cell it has no class."""
        if not self._from_matlab or "MATLAB_class" not in group.attrs:
            return {}
        return {key: one for key, one in group.items() if _has_references(one) and "MATLAB_class" not in one.attrs}

    def _of_references(self, name: str, item: h5py.Dataset) -> list[Variable]:
        file = item.file

        def element(place: int) -> list[Variable]:
            return self.arrays(name, file[item[np.unravel_index(place, item.shape)]])

        return stacked(self._path, item.shape[::-1], element)

    def _of_octave(self, name: str, kind: str, item: h5py.Group) -> list[Variable]:
        value = item["value"]
        if kind == "cell" and "OCTAVE_EMPTY_MATRIX" not in item.attrs and isinstance(value, h5py.Group):
            shape = tuple(value["dims"][:32].tolist()[::-1])
            digits = len(str(math.prod(shape)))
            return stacked(self._path, shape, lambda place: self.arrays(name, value[f"_{place:0{digits}}"]))
        if isinstance(value, h5py.Group) and "struct" in kind:
            return [one for key in value for one in self.arrays(f"{name}/{key}", value[key])]
        if "OCTAVE_EMPTY_MATRIX" in item.attrs:
            return []
        if isinstance(value, h5py.Group) or not kind.endswith(("matrix", "scalar")):
            return [Variable.other(name, f"an Octave {kind}")]
        return [replace(one, aliases=(f"{name}/value",)) for one in _numbers(name, value, is_reversed=True)]


def _read(item: h5py.Dataset, index: Index) -> NDArray:
    """In halves, while it touches too many chunks."""
    spans = [range(size)[cut] for size, cut in zip(item.shape, index, strict=False)] if item.chunks else []
    counts = [len(span) // chunk for span, chunk in zip(spans, item.chunks or (), strict=False)]
    if math.prod(max(1, count) for count in counts) <= _MOST_CHUNKS:
        return np.asarray(item[index])
    axis = counts.index(max(counts))
    span, middle = spans[axis], len(spans[axis]) // 2
    halves = (slice(half.start, half.stop, half.step) for half in (span[:middle], span[middle:]))
    return np.concatenate([_read(item, (*index[:axis], half, *index[axis + 1 :])) for half in halves], axis=axis)


def _numbers(name: str, item: h5py.Dataset, is_reversed: bool) -> list[Variable]:
    is_complex = item.dtype.kind == "c" or complex_parts(item.dtype) is not None
    if not is_complex and item.dtype.kind not in "iuf":
        return [Variable.other(name, "a table" if item.dtype.names else "text")]

    def read(index: Index) -> NDArray:
        return as_numbers(_read(item, index[::-1]).T if is_reversed else _read(item, index))

    return [
        Variable(name, item.shape[::-1] if is_reversed else item.shape, is_complex, read, counts_from=int(is_reversed))
    ]


def _is_instead(item: Any) -> str | None:
    """What an object is. MATLAB saves one as numbers that only point to it, or as a group of what it hides."""
    if "pandas_type" in item.attrs:
        return "a pandas table"
    if "MATLAB_sparse" in item.attrs:
        return "sparse"
    kind = item.attrs.get("MATLAB_class", "double")
    kind = kind.decode(errors="replace") if isinstance(kind, bytes) else str(kind)
    is_plain = _PLAIN_CLASSES.fullmatch(kind) and "MATLAB_object_decode" not in item.attrs
    return None if is_plain else "text" if kind == "char" else f"a MATLAB {kind}"


def _has_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is not None


def _octave_type(group: h5py.Group) -> str:
    kind = group.get("type") if "value" in group else None
    if isinstance(kind, h5py.Dataset) and kind.shape == () and h5py.check_string_dtype(kind.dtype):
        text = kind[()].decode(errors="replace")
        return (
            text if "OCTAVE_NEW_FORMAT" in group.attrs or text.endswith(("matrix", "scalar", "cell", "struct")) else ""
        )
    return ""
