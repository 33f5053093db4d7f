"""Holds requests until they have arrived whole."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link.words import Operation, Words
from nagmimo.numerics.format import bits_for, index_bits
from nagmimo_hw.arithmetic.fixed import lattice_point, shape_of, unpack, vector_of
from nagmimo_hw.arithmetic.memories import add_memory
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.flow.queue import RegisterSlice
from nagmimo_hw.gradient.du import streams


class RequestBuffer(wiring.Component):
    """Two buffers: one fills while the other is worked on.

    A request becomes a job only when its last beat is in, so the pipeline never stalls inside one and a malformed
    request can be dropped whole. A candidate's levels are stored as the points they stand for.

    Ports:
        request (in), job (out): Streams.
        tile (in), point (out): A tile of the offered job's operand.
        error (out): High for one clock after a malformed request.
    Latency: One clock from the last beat to the job, and one from ``tile`` to ``point``.
    """

    def __init__(self, config: GradientConfig) -> None:
        self._config = config
        super().__init__(
            {
                "request": In(stream.Signature(streams.request_beat(config))),
                "job": Out(stream.Signature(streams.job(config))),
                "tile": In(index_bits(config.tiles)),
                "point": Out(vector_of(config.formats.point, config.user_lanes)),
                "error": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, config, request, beat = Module(), self._config, self.request, self.request.payload
        m.submodules.jobs = jobs = RegisterSlice(streams.job(config))
        wiring.connect(m, jobs.o, wiring.flipped(self.job))
        filling = Signal()
        serving = Signal()
        tile = Signal.like(self.tile, name="filling_tile")
        too_long = Signal()

        operation = beat.user.operation
        taken = named(m, request.valid & request.ready, "taken")
        should_end = named(m, (operation == Operation.ENERGY) | (tile == config.tiles - 1), "should_end")
        is_known = (operation <= max(Operation)) & (beat.dest < config.contexts)
        is_good = named(m, should_end & ~too_long & is_known, "is_good")
        m.d.comb += request.ready.eq(jobs.i.ready)
        m.d.sync += self.error.eq(taken & beat.last & ~is_good)
        with m.If(taken & beat.last):
            m.d.sync += [tile.eq(0), too_long.eq(0), filling.eq(filling ^ is_good)]
        with m.Elif(taken):
            m.d.sync += [tile.eq(tile + ~should_end), too_long.eq(too_long | should_end)]

        job = jobs.i.payload
        m.d.comb += [jobs.i.valid.eq(taken & beat.last & is_good), job.operation.eq(operation)]
        m.d.comb += [job.release.eq(beat.user.release), job.tag.eq(beat.id), job.context.eq(beat.dest)]
        m.d.sync += serving.eq(serving ^ (self.job.valid & self.job.ready))

        tile_bits = bits_for(config.tiles)
        [point] = add_memory(
            m,
            "points",
            depth=2 << tile_bits,
            write=(taken, Cat(tile[:tile_bits], filling), self._operand(m)),
            reads=[Cat(self.tile[:tile_bits], serving)],
        )
        m.d.comb += self.point.eq(point)
        return m

    def _operand(self, m: Module) -> Any:
        words, format, beat = Words(self._config), self._config.formats.point, self.request.payload
        parts: list[Signal] = []
        for field, level in zip(unpack(words.point, beat.data), unpack(words.levels, beat.data), strict=True):
            odd = lattice_point(level)
            parts.append(part := Signal(shape_of(format), name=f"operand{len(parts)}"))
            m.d.comb += part.eq(Mux(beat.user.operation == Operation.COST, odd.shift_left(format.fraction), field))
        return Cat(parts)
