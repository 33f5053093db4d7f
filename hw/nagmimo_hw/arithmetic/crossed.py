"""Complex dot products with two multipliers a term, for many rows that share a vector."""

from collections.abc import Sequence
from dataclasses import dataclass

from amaranth import Module, Value

from nagmimo_hw.arithmetic.cascade import Cascade
from nagmimo_hw.arithmetic.dot import Complex
from nagmimo_hw.arithmetic.pipeline import OPERAND_CLOCKS, delayed


@dataclass(frozen=True)
class CrossedDots:
    """For each row, the sum of ``conj(row[i]) * vector[i]``, give or take terms of the row or the vector alone.

    This is Winograd's inner product. With ``a + jb`` in the row and ``c + jd`` in the vector,

        real:  (a + d)(b + c) = (ac + bd) + ab + cd
        imag:  (b + d)(a - c) = (ad - bc) + ab - cd

    The caller takes out the sums of ``ab`` and ``cd``, which it needs only once for each row and each vector.
    Takes operands of up to 17 bits every clock, and answers ``latency`` clocks later.
    """

    rows: int
    length: int
    chain: int = 1  #: see :class:`Cascade`

    @property
    def cascade(self) -> Cascade:
        return Cascade(self.length, self.chain)

    @property
    def latency(self) -> int:
        return OPERAND_CLOCKS + 1 + self.cascade.latency

    @property
    def multipliers(self) -> int:
        """With those that the caller needs for ``ab`` and ``cd``."""
        return (2 * self.rows + 1) * self.length

    def build(
        self, m: Module, rows: Sequence[Sequence[Complex]], vector: Sequence[Complex], name: str
    ) -> list[Complex]:
        # The sums with d come a clock later than the others, where a DSP has its pre-adder.
        held_d = [delayed(m, d, OPERAND_CLOCKS - 1, f"{name}_d{index}") for index, (_, d) in enumerate(vector)]

        def product(part: Value, d: Value, other: Value, label: str) -> Value:
            left = delayed(m, delayed(m, part, OPERAND_CLOCKS - 1, f"{label}_part") + d, 1, f"{label}_left")
            return delayed(m, left * delayed(m, other, OPERAND_CLOCKS, f"{label}_right"), 1, f"{label}_product")

        sums = []
        for index, row in enumerate(rows):
            terms = [(a, b, c, d) for (a, b), (c, _), d in zip(row, vector, held_d, strict=True)]
            real = [product(a, d, b + c, f"{name}{index}_real") for a, b, c, d in terms]
            imag = [product(b, d, a - c, f"{name}{index}_imag") for a, b, c, d in terms]
            total = self.cascade.build
            sums.append((total(m, real, f"{name}{index}_real"), total(m, imag, f"{name}{index}_imag")))
        return sums
