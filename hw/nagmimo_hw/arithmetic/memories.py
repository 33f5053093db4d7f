"""Inferred memories and tables. Every read takes one clock."""

from collections.abc import Sequence
from typing import Any

from amaranth import Module, Signal, Value
from amaranth.lib import memory

from nagmimo.numerics.format import Format
from nagmimo_hw.arithmetic.fixed import shape_of


def add_memory(
    m: Module, name: str, depth: int, write: tuple[Any, Any, Any], reads: Sequence[Value], *, transparent: bool = False
) -> list[Any]:
    """A memory written by ``(enable, address, value)``. Returns what the addresses ``reads`` held.

    If ``transparent``, a read sees a write of the same clock.
    """
    enable, address, value = write
    m.submodules[f"{name}_memory"] = store = memory.Memory(shape=len(Value.cast(value)), depth=max(2, depth), init=[])
    port = store.write_port()
    m.d.comb += [port.en.eq(enable), port.addr.eq(address), port.data.eq(value)]
    return _read(m, store, name, value.shape(), reads, transparent_for=[port] * transparent)


def add_table(m: Module, name: str, format: Format, values: Any, reads: Sequence[Value]) -> list[Any]:
    """Real ``values``, rounded to ``format`` as the model rounds them."""
    raw = format.quantise(values)[0].tolist()
    m.submodules[f"{name}_table"] = table = memory.Memory(shape=shape_of(format), depth=len(raw), init=raw)
    return _read(m, table, name, shape_of(format), reads)


def _read(
    m: Module, store: memory.Memory, name: str, shape: Any, addresses: Sequence[Value], **options: Any
) -> list[Any]:
    results = []
    for index, address in enumerate(addresses):
        port, result = store.read_port(**options), Signal(shape, name=f"{name}_read{index}")
        m.d.comb += [port.addr.eq(address), result.eq(port.data)]
        results.append(result)
    return results
