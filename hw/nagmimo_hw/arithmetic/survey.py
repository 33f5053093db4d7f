"""The memories that a block has, found by building it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from amaranth.hdl import Fragment, MemoryInstance


class Ram(NamedTuple):
    path: tuple[str, ...]  #: of the submodules that hold it
    depth: int
    width: int
    readers: int


def rams_of(block: Any) -> list[Ram]:
    """Those that are written and read. A table is logic, and synthesis removes what nothing reads."""
    return list(_rams(Fragment.get(block, None), ()))


def _rams(fragment: Any, path: tuple[str, ...]) -> Iterator[Ram]:
    # Amaranth 0.5 has no public way to ask a built memory for its ports.
    if isinstance(fragment, MemoryInstance) and fragment._write_ports and fragment._read_ports:  # noqa: SLF001
        data, readers = fragment._data, len(fragment._read_ports)  # noqa: SLF001
        yield Ram(path, data.depth, len(fragment._write_ports[0]._data), readers)  # noqa: SLF001
    for inner, name, _ in fragment.subfragments:
        yield from _rams(inner, (*path, name))
