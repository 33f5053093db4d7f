"""The complex dot product, which holds all of a DU's multipliers."""

from typing import Any

from amaranth import Module, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.numerics.format import bits_for
from nagmimo_hw.arithmetic.fixed import complex_of
from nagmimo_hw.arithmetic.pipeline import delayed, tree


class ComplexDot(wiring.Component):
    """The exact sum of ``left[i] * right[i]``, or of ``conj(left[i]) * right[i]``.

    Takes operands every clock and answers ``latency(length)`` clocks later, using ``3 * length`` multipliers.
    Two of the three pre-adders are on ``right``, so dots that share that operand can share them too.
    """

    def __init__(self, length: int, left_bits: int, right_bits: int, *, conjugate: bool) -> None:
        self._conjugate = conjugate
        super().__init__(
            {
                "left": In(data.ArrayLayout(complex_of(signed(left_bits)), length)),
                "right": In(data.ArrayLayout(complex_of(signed(right_bits)), length)),
                "sum": Out(complex_of(signed(left_bits + right_bits + 1 + bits_for(length)))),
            }
        )

    @staticmethod
    def latency(length: int) -> int:
        return 3 + bits_for(length)

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        # (a + jb)(c + jd) = [(a + b) c - b (c + d)] + j [(a + b) c + a (d - c)]. Conjugating negates b.
        products: dict[str, list[Any]] = {"shared": [], "for_real": [], "for_imag": []}
        for index in range(len(self.left)):
            a, b, c, d = (
                self.left[index].real,
                self.left[index].imag,
                self.right[index].real,
                self.right[index].imag,
            )
            factors = (a - b if self._conjugate else a + b, c), (b, c + d), (a, d - c)
            for name, (x, y) in zip(products, factors, strict=True):
                product = delayed(m, x, 1, f"{name}_left{index}") * delayed(m, y, 1, f"{name}_right{index}")
                products[name].append(delayed(m, product, 1, f"{name}_product{index}"))
        shared, for_real, for_imag = (tree(m, terms, name) for name, terms in products.items())
        m.d.comb += [
            self.sum.real.eq(delayed(m, shared + for_real if self._conjugate else shared - for_real, 1, "sum_real")),
            self.sum.imag.eq(delayed(m, shared + for_imag, 1, "sum_imag")),
        ]
        return m
