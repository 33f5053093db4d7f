"""A table that is split into memories, so that all terms of a dot product are read in one clock."""

from typing import Any

from nagmimo_hw.arithmetic.cascade import Cascade
from nagmimo_hw.arithmetic.dataflow import Dataflow, Timed


class Lanes:
    """One memory for each term of a dot product. A write goes to one of them, and a read gives them all."""

    def __init__(self, flow: Dataflow, name: str, shape: Any, count: int, *address_bits: int) -> None:
        self._flow, self._name = flow, name
        self._stores = [flow.memory(f"{name}{lane}", shape, *address_bits) for lane in range(count)]

    def read(self, *address: Timed) -> list[list[Timed]]:
        return [store.read(*address).items() for store in self._stores]

    def read_skewed(self, cascade: Cascade, first: Timed, *address: Any) -> list[list[Timed]]:
        """Each lane as late after the address's ``first`` field as that cascade wants it."""
        return [
            store.read(self._flow.later(first, first.time + cascade.skew(lane)), *address).items()
            for lane, store in enumerate(self._stores)
        ]

    def write(self, valid: Timed, lane: Timed, address: list[Timed], value: Any, before: int | None = None) -> None:
        time = max(one.time for one in (valid, lane, *address, *(value if isinstance(value, list) else [value])))
        for index, store in enumerate(self._stores):
            enable = Timed(self._flow.m, valid[time] & (lane[time] == index), f"{self._name}{index}_enable", time)
            store.write(enable, address, value, before)
