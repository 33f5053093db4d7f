"""Which rows the meter multiplies for each entry of a set's Gram matrix."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal, Value

from nagmimo.gram.design.config import GramConfig
from nagmimo.receiver.link.words import PROBES, ReceiverWords
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.arithmetic.pipeline import delayed, named
from nagmimo_hw.receiver.records import fit_plane


class Triangle:
    """Goes up each column of all sets' matrices, from where it ``is_diagonal``. An entry's row lies at ``place``.

    For the floor its rows are the set's probes. Then, if it ``is_clear`` and looks past the interferers, they are the
    first of those, and some samples of the slopes and of the means. It ``is_over`` with the last matrix's last term.
    """

    def __init__(self, m: Module, config: GramConfig, descriptor: Any, goes: Value) -> None:
        self._m, self._descriptor, self._tried = m, descriptor, ReceiverWords(config).tried
        self.kinds, self._terms = 1 + (self._tried > 0), config.terms
        matrices = Loops(m, is_clear=self.kinds, set=descriptor.sets)
        self.is_clear, self._set, size = matrices.at.is_clear, matrices.at.set, descriptor.set_size
        if self._tried:
            self._first_mean = delayed(
                m, descriptor.clear_probes + descriptor.tried * (config.terms - 1), 1, "first_mean"
            )
            size = Mux(self.is_clear, self._first_mean + descriptor.tried, size)
        column, row = (Signal(len(size), name=name) for name in ("column", "row"))
        last_column = delayed(m, (size - 1)[: len(size)], 1, "last_column")
        self._first, self.is_diagonal = Signal(range(PROBES), name="first_probe"), Signal(init=1)
        entry = Loops(m, group=config.groups)
        self.group, self.ends_entry, ends_column = entry.at.group, entry.is_last, row == 0
        self.is_last = named(m, entry.is_last & ends_column & (column == last_column), "ends_matrix")
        self.is_over = self.is_last & matrices.is_last
        entry.advance(goes)
        matrices.advance(goes & self.is_last)
        with m.If(goes & entry.is_last):
            m.d.sync += [self.is_diagonal.eq(ends_column), row.eq(row - 1)]
            with m.If(ends_column):
                m.d.sync += [index.eq(Mux(self.is_last, 0, column + 1)) for index in (row, column)]
        with m.If(goes & self.is_last & matrices.ends.is_clear):
            m.d.sync += self._first.eq(Mux(matrices.is_last, 0, self._first + descriptor.set_size))
        self.place = self._place(row)

    def counted(self, is_clear: bool, step: Value) -> list[Value]:
        """Whether this pivot is part of the floor; or for each term, whether it is part of its clear power."""
        if not is_clear:
            return [step >= self._descriptor.set_size[1:]]
        is_mean = step >= self._first_mean
        return [is_mean, ~is_mean & (step >= self._descriptor.clear_probes)][: self._terms]

    def _place(self, row: Value) -> Value:
        descriptor, probe = self._descriptor, self._first + row
        if not self._tried:
            return probe
        is_slope = row < self._first_mean
        sample = named(self._m, row - Mux(is_slope, descriptor.clear_probes, self._first_mean), "sample")[:2]

        def of_sample(values: Any) -> Value:
            by_set = [list(values)[first : first + self._tried] for first in range(0, len(values), self._tried)]
            return selected(self._set, [selected(sample, own) for own in by_set])

        of_fit = Cat(of_sample(descriptor.tried_subcarrier), fit_plane(is_slope, of_sample(descriptor.tried_cover)))
        return Mux(self.is_clear & (row >= descriptor.clear_probes), of_fit, probe)
