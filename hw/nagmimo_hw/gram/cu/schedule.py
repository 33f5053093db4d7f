"""Several jobs share one pipeline, so that none waits for its own feedback."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.pipeline import delay_line, delayed
from nagmimo_hw.flow.events import event


class Schedule(wiring.Component):
    """Issues each job's ``steps`` steps exactly ``turn`` clocks apart. A step is ``columns`` tokens in a row.

    Other jobs fill the clocks between, so one is finished every ``steps * columns`` clocks, and in the order of
    their start. ``turn`` is a multiple of ``columns``. If ``is_descending`` the steps count down.

    Ports: the stream ``start``; the events ``token`` and ``done``. Latency: ``LATENCY`` to the first token. With one
    column, ``steps * turn`` to ``done``. A second schedule of that shape is therefore always ready for ``done``.
    """

    LATENCY = 1

    def __init__(
        self, job: data.StructLayout, steps: int, turn: int, columns: int = 1, is_descending: bool = False
    ) -> None:
        self._steps, self._turn, self._columns, self._is_descending = steps, turn, columns, is_descending
        own = {"step": index_bits(steps), "column": index_bits(columns), "is_first": 1, "is_last": 1}
        token = data.StructLayout({name: field.shape for name, field in job} | own)
        super().__init__({"start": In(stream.Signature(job)), "token": Out(event(token)), "done": Out(event(job))})

    def elaborate(self, platform: Any) -> Module:
        m, token, names = Module(), self.token.payload, [name for name, _ in self.start.payload.shape()]
        first, last = (self._steps - 1, 0) if self._is_descending else (0, self._steps - 1)
        back = delay_line(m, token, self._turn - 1, "back")
        is_back = delayed(m, self.token.valid, self._turn - 1, "is_back", reset=True)
        goes_on, ends_row = is_back & ~back.is_last, back.column == self._columns - 1
        m.d.comb += self.done.valid.eq(is_back & back.is_last & ends_row)
        m.d.comb += [self.done.payload[name].eq(back[name]) for name in names]

        is_in_phase: Any = 1
        if self._columns > 1:
            # Rows start a whole number of rows apart, so that they cannot overlap.
            phase, in_hand = Signal(range(self._columns)), Signal(range(self._turn // self._columns + 2))
            starts = self.start.valid & self.start.ready
            m.d.sync += in_hand.eq(in_hand + starts - self.done.valid)
            m.d.sync += phase.eq(Mux((phase == self._columns - 1) | ~(starts | in_hand.any()), 0, phase + 1))
            is_in_phase = phase == 0
        m.d.comb += self.start.ready.eq(is_in_phase & ~goes_on)

        with m.If(goes_on):
            step = back.step + (-1 if self._is_descending else 1)
            m.d.sync += [self.token.valid.eq(1), token.eq(back), token.step.eq(step)]
            m.d.sync += [token.is_first.eq(0), token.is_last.eq(step == last)]
        with m.Elif(is_in_phase):
            m.d.sync += [token[name].eq(self.start.payload[name]) for name in names]
            m.d.sync += [self.token.valid.eq(self.start.valid), token.step.eq(first), token.column.eq(0)]
            m.d.sync += [token.is_first.eq(1), token.is_last.eq(self._steps == 1)]
        with m.Else():
            m.d.sync += token.column.eq(token.column + 1)
        return m
