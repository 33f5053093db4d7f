"""A record of every signal that a detection computed."""

from collections.abc import Iterator, Mapping
from typing import Any

from numpy.typing import NDArray

from nagmimo.numerics.format import Format


class Trace(Mapping[str, list[Any]]):
    """``trace[name][i]`` is the signal's value the ``i``-th time that the algorithm computed it.

    Fixed-point signals come back as ``fxpmath.Fxp``; indices, flags and float signals as NumPy arrays.
    The first axis is the frame. A complex signal has a last axis of two, real then imaginary.
    """

    def __init__(self) -> None:
        self._events: dict[str, list[NDArray]] = {}
        self._formats: dict[str, Format | None] = {}

    def record(self, name: str, raw: NDArray, format: Format | None) -> None:
        self._events.setdefault(name, []).append(raw)
        self._formats[name] = format

    def append_to(self, other: "Trace") -> None:
        for name, events in self._events.items():
            for raw in events:
                other.record(name, raw, self._formats[name])

    def raw(self, name: str) -> list[NDArray]:
        """The stored integers, as a waveform viewer shows them."""
        return self._events[name]

    def __getitem__(self, name: str) -> list[Any]:
        events, format = self._events[name], self._formats[name]
        if format is None:
            return list(events)
        from fxpmath import Fxp

        rule = {"rounding": "nearest_posinf", "overflow": "saturate"}
        return [Fxp(raw, format.signed, format.word, format.fraction, raw=True, **rule) for raw in events]

    def __contains__(self, name: object) -> bool:
        return name in self._events

    def __iter__(self) -> Iterator[str]:
        return iter(self._events)

    def __len__(self) -> int:
        return len(self._events)
