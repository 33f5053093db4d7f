"""Named fields side by side in a word, as in TUSER or a descriptor.

The model's packing, the RTL's layout, the C header and the datasheet all follow from one :class:`Record`.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class Field(NamedTuple):
    name: str
    bits: int
    meaning: str  #: as the datasheet gives it
    signed: bool = False
    length: int | None = None  #: for an array of such values
    limits: range | None = None  #: the values that are allowed, if not all are

    @property
    def size(self) -> int:
        return self.bits * (self.length or 1)


class Record:
    """The first field starts at bit 0, and none has a gap before it."""

    def __init__(self, *fields: Field) -> None:
        self.fields = {field.name: field for field in fields}
        if len(self.fields) < len(fields):
            raise ValueError(f"Two fields have one name: {[field.name for field in fields]}.")
        self.size = sum(field.size for field in fields)

    def __add__(self, other: "Record") -> "Record":
        return Record(*self.fields.values(), *other.fields.values())

    def __iter__(self) -> Iterator[tuple[int, Field]]:
        """Each field with its lowest bit."""
        offset = 0
        for field in self.fields.values():
            yield offset, field
            offset += field.size

    def offset(self, name: str) -> int:
        return {field.name: offset for offset, field in self}[name]

    def pack(self, **values: Any) -> Any:
        """Of integers, or of NumPy arrays of them. A field that is not given is zero."""
        return sum(value % (1 << self.fields[name].size) << self.offset(name) for name, value in values.items())

    def unpack(self, word: int, name: str) -> int:
        field = self.fields[name]
        sign = field.signed << field.size - 1
        return ((word >> self.offset(name)) % (1 << field.size) ^ sign) - sign

    def unpack_bytes(self, words: NDArray[np.uint8]) -> dict[str, NDArray[np.int64]]:
        """Every field of (count, bytes), the lowest byte first."""
        bits, found = np.unpackbits(words, axis=-1, bitorder="little"), {}
        for offset, field in self:
            weights = 1 << np.arange(field.bits)
            weights[-1] *= -1 if field.signed else 1
            values = bits[:, offset : offset + field.size].reshape(len(bits), field.length or 1, field.bits) @ weights
            found[field.name] = values if field.length else values[:, 0]
        return found

    @property
    def dtype(self) -> np.dtype:
        """Little-endian, for a record whose fields are of 8, 16, 32 or 64 bits."""
        if odd := [name for name, field in self.fields.items() if field.bits not in (8, 16, 32, 64)]:
            raise ValueError(f"A host cannot address {', '.join(odd)} as bytes. Give each 8, 16, 32 or 64 bits.")
        return np.dtype(
            [
                (name, f"<{'ui'[field.signed]}{field.bits // 8}", () if field.length is None else (field.length,))
                for name, field in self.fields.items()
            ]
        )
