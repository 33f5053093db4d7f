"""Buffers for a stream. None has a combinational path from one side to the other."""

from typing import Any

from amaranth import Module, Mux, Shape, Signal, Value
from amaranth.lib import fifo, stream, wiring
from amaranth.lib.wiring import In, Out

_LUT_RAM_DEPTH = 64


class Queue(wiring.Component):
    """Holds at least ``depth`` beats, at a beat a clock.

    Ports:
        i (in), o (out): Streams.
    Latency: ``LATENCY``.
    """

    LATENCY = 2

    def __init__(self, shape: Any, depth: int) -> None:
        self._fifo = fifo.SyncFIFOBuffered(width=Shape.cast(shape).width, depth=max(depth, 2) + 1)
        self.level = self._fifo.level
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.fifo = store = self._fifo
        m.d.comb += [store.w_data.eq(self.i.payload), store.w_en.eq(self.i.valid), self.i.ready.eq(store.w_rdy)]
        m.d.comb += [self.o.payload.eq(store.r_data), self.o.valid.eq(store.r_rdy), store.r_en.eq(self.o.ready)]
        return m


class PacketQueue(Queue):
    """A queue whose payload's field ``last`` steers its reader, and so is kept out of any slow block RAM.

    Ports:
        i (in), o (out): Streams.
    Latency: ``LATENCY``.
    """

    def elaborate(self, platform: Any) -> Module:
        m = super().elaborate(platform)
        m.submodules.ends = ends = fifo.SyncFIFOBuffered(width=1, depth=self._fifo.depth)
        m.d.comb += [ends.w_data.eq(self.i.payload.last), ends.w_en.eq(self.i.valid), ends.r_en.eq(self.o.ready)]
        m.d.comb += self.o.payload.last.eq(ends.r_data)
        return m


class RegisterSlice(wiring.Component):
    """A register on a stream, with a second that catches the beat under way when the sink stalls.

    Ports:
        i (in), o (out): Streams.
    Latency: ``LATENCY``.
    """

    LATENCY = 1

    def __init__(self, shape: Any) -> None:
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: Any) -> Module:
        m, incoming = Module(), Value.cast(self.i.payload)
        held = Signal(len(incoming), reset_less=True)
        spare = Signal(len(incoming), reset_less=True)
        has_spare = Signal()
        m.d.comb += [self.i.ready.eq(~has_spare), self.o.payload.eq(held)]
        with m.If(self.o.ready | ~self.o.valid):
            m.d.sync += [held.eq(Mux(has_spare, spare, incoming)), self.o.valid.eq(has_spare | self.i.valid)]
            m.d.sync += has_spare.eq(0)
        with m.Elif(~has_spare):
            m.d.sync += [spare.eq(incoming), has_spare.eq(self.i.valid)]
        return m


class Backlog(wiring.Component):
    """A queue that may be long, for a stream whose latency is not counted on.

    A long one becomes a block RAM, whose output is too slow to feed logic. It gets a slice after it.

    Ports:
        i (in), o (out): Streams.
    """

    def __init__(self, shape: Any, depth: int) -> None:
        self._queue, self._is_long = Queue(shape, depth), depth > _LUT_RAM_DEPTH
        super().__init__({"i": In(stream.Signature(shape)), "o": Out(stream.Signature(shape))})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        head = buffered(m, wiring.flipped(self.i), self._queue, "queue")
        wiring.connect(m, sliced(m, head, "head") if self._is_long else head, wiring.flipped(self.o))
        return m


def buffered(m: Module, source: Any, buffer: Any, name: str) -> Any:
    """``source`` after a queue or a slice."""
    m.submodules[name] = buffer
    wiring.connect(m, source, buffer.i)
    return buffer.o


def sliced(m: Module, source: Any, name: str) -> Any:
    return buffered(m, source, RegisterSlice(source.payload.shape()), name)
