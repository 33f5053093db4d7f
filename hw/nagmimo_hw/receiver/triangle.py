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
    """Goes through the upper triangle of a set's Gram matrix. ``left`` and ``right`` are the places of an entry's rows.

    For the floor its rows are the set's probes. To look past the interferers, they are the first of those, and then
    some samples of the slopes and of the means.
    """

    def __init__(
        self, m: Module, config: GramConfig, descriptor: Any, is_clear: Value, set: Value, goes: Value
    ) -> None:
        self._m, self._descriptor, self._is_clear, self._set = m, descriptor, is_clear, set
        self._tried = ReceiverWords(config).tried
        if not config.interference_columns:
            self.group = self.left = self.right = self.ends_entry = self.is_last = Value.cast(0)
            return
        size = descriptor.set_size
        if self._tried:
            self._first_mean = delayed(
                m, descriptor.clear_probes + descriptor.tried * (config.terms - 1), 1, "first_mean"
            )
            size = named(m, Mux(is_clear, self._first_mean + descriptor.tried, size), "size")
        column = Signal.like(size)
        place = Loops(m, group=config.groups, row=column + 1)
        place.advance(goes)
        self.group, self.ends_entry = place.at.group, place.ends.group
        self.is_last = named(m, place.is_last & (column + 1 >= size), "ends_matrix")
        self._first = first = Signal(range(PROBES), name="first_probe")
        with m.If(goes & place.is_last):
            m.d.sync += column.eq(Mux(self.is_last, 0, column + 1))
        with m.If(goes & self.is_last):
            m.d.sync += first.eq(Mux(set + 1 >= descriptor.sets, 0, first + descriptor.set_size))
        self.left, self.right = self._place(column), self._place(place.at.row)

    def counts_for(self, step: Value, term: int) -> Value:
        """Whether this pivot is part of the floor, or of that term's clear power."""
        of_floor = (step >= self._descriptor.set_size[1:]) & (term == 0)
        if not self._tried:
            return of_floor
        is_mean = step >= self._first_mean
        return Mux(self._is_clear, ~is_mean & (step >= self._descriptor.clear_probes) if term else is_mean, of_floor)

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
        return Mux(self._is_clear & (row >= descriptor.clear_probes), of_fit, probe)
