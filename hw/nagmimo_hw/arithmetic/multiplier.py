"""Products that are wider than a DSP, from several of them with a register after each."""

from dataclasses import dataclass

from amaranth import Cat, Const, Module, Mux, Value

from nagmimo.design.lanes import PORTABLE_MULTIPLIER_BITS
from nagmimo.numerics.format import bits_for
from nagmimo_hw.arithmetic.fixed import as_signed
from nagmimo_hw.arithmetic.pipeline import delayed

_SLIVER_BITS = 3


@dataclass(frozen=True)
class Multiplier:
    """Of two signed words, on DSPs whose wide port has ``port_bits``.

    A synthesis tool would split a wide product too, but would add its pieces up in one clock.
    """

    left_bits: int
    right_bits: int
    port_bits: int

    @property
    def dsps(self) -> int:
        return sum(not self._is_logic(*widths) for widths in self._widths)

    @property
    def latency(self) -> int:
        return 1 + bits_for(len(self._widths))

    def build(self, m: Module, left: Value, right: Value, name: str) -> Value:
        """Give it operands that come from registers."""
        if len(self._widths) == 1:
            return delayed(m, left * right, 1, name)
        shape = (left * right).shape()
        product = joined(m, self.pieces(m, left, right, name), name)[: shape.width]
        return product.as_signed() if shape.signed else product

    def pieces(self, m: Module, left: Value, right: Value, name: str) -> list[tuple[int, Value]]:
        """Each partial product with its place, a clock later."""
        lefts, rights = (_pieces(as_signed(value), cuts) for value, cuts in zip((left, right), self._cuts, strict=True))
        return [
            (i + j, delayed(m, self._product(a, b), 1, f"{name}_piece{i}_{j}")) for i, a in lefts for j, b in rights
        ]

    def _product(self, a: Value, b: Value) -> Value:
        if not self._is_logic(len(a), len(b)):
            return a * b
        narrow, wide = sorted((a, b), key=len)
        *lower, top = (Mux(bit, wide, 0).shift_left(place) for place, bit in enumerate(narrow))
        total = sum(lower, Const(0, 1)) - top if narrow.shape().signed else sum(lower, top)
        return as_signed(total)

    def _is_logic(self, *widths: int) -> bool:
        """The devices with narrow DSPs have few of them, so a sliver of a split product is shifted and added."""
        return len(self._widths) > 1 and self.port_bits <= PORTABLE_MULTIPLIER_BITS and min(widths) <= _SLIVER_BITS

    @property
    def _widths(self) -> list[tuple[int, int]]:
        """Of each piece's operands."""
        left, right = (
            [cuts.step] * (len(cuts) - 1) + [bits - cuts[-1]]
            for bits, cuts in zip((self.left_bits, self.right_bits), self._cuts, strict=True)
        )
        return [(a, b) for a in left for b in right]

    @property
    def _cuts(self) -> tuple[range, range]:
        """Where each operand's pieces start. All but the top one are unsigned, which takes one bit of a port."""
        narrow, wide = PORTABLE_MULTIPLIER_BITS, max(self.port_bits, PORTABLE_MULTIPLIER_BITS)
        ways = [
            (range(0, max(1, self.left_bits - 1), left - 1), range(0, max(1, self.right_bits - 1), right - 1))
            for left, right in ((wide, narrow), (narrow, wide))
        ]
        return min(ways, key=lambda cuts: len(cuts[0]) * len(cuts[1]))


def joined(m: Module, pieces: list[tuple[int, Value]], name: str) -> Value:
    """The sum of values that each have their place, ``bits_for(len(pieces))`` clocks later."""
    terms = sorted(pieces, key=lambda term: term[0])
    while len(terms) > 1:
        terms = [_joined(m, terms[first : first + 2], f"{name}_sum") for first in range(0, len(terms), 2)]
    return terms[0][1]


def _pieces(value: Value, cuts: range) -> list[tuple[int, Value]]:
    *lower, top = cuts
    return [*((start, value[start : start + cuts.step]) for start in lower), (top, value[top:].as_signed())]


def _joined(m: Module, terms: list[tuple[int, Value]], name: str) -> tuple[int, Value]:
    """One or two values, each with its place. The lower's bits below the upper pass the adder by."""
    (place, low), *upper = terms
    if not upper:
        return place, delayed(m, low, 1, name)
    [(upper_place, high)] = upper
    gap = upper_place - place
    total = delayed(m, as_signed(high) + as_signed(low).shift_right(gap), 1, name)
    return place, Cat(delayed(m, low[:gap], 1, f"{name}_low"), total).as_signed() if gap else total
