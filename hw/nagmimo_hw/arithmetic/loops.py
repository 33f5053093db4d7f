"""Nested loops, as counters."""

from types import SimpleNamespace
from typing import Any

from amaranth import Const, Module, Mux, Signal

from nagmimo_hw.arithmetic.pipeline import named


class Loops:
    """Each keyword is a loop and its count, the innermost first. A count may be a signal that holds still.

    ``at`` has the indices. ``ends`` says of each loop that it and all inside it are at their last index, and
    ``is_last`` says so of the outermost. A count of zero runs once, so no value can keep a loop from ending.
    """

    def __init__(self, m: Module, **counts: Any) -> None:
        self._m, self._digits = m, []
        self.at, self.ends = SimpleNamespace(), SimpleNamespace()
        carry: Any = Const(1, 1)
        for name, count in counts.items():
            index: Any = Const(0, 1)
            if not isinstance(count, int) or count > 1:
                index = Signal(range(count) if isinstance(count, int) else len(count), name=name)
                # A register of the next index keeps an adder out of the comparison.
                following = None if isinstance(count, int) else Signal(len(count) + 1, init=1, name=f"next_{name}")
                is_last = named(m, index == count - 1 if following is None else following >= count, f"last_{name}")
                self._digits += [(one, carry, is_last) for one in (index, following) if one is not None]
                carry = named(m, carry & is_last, f"ends_{name}")
            setattr(self.at, name, index)
            setattr(self.ends, name, carry)
        self.is_last = carry

    def advance(self, enable: Any, restarts: Any = 0) -> None:
        """After the last pass, or if it ``restarts``, all indices are zero."""
        with self._m.If(enable):
            for index, carry, is_last in self._digits:
                self._m.d.sync += index.eq(Mux(restarts | carry & is_last, index.init, index + carry))
