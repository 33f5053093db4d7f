"""Starts frames."""

from typing import Any

from amaranth import Cat, Module, Mux, Signal
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo import Config
from nagmimo_hw.cu import records
from nagmimo_hw.flow.credits import TagRing
from nagmimo_hw.network.link import LOADED_BEAT


def noise_beat() -> data.StructLayout:
    return data.StructLayout({"data": records.noise()})


class Admission(wiring.Component):
    """Gives the next frame its context, index and noise variance, once every DU holds it.

    The DUs take contexts in the same order, so no number needs to cross a link. ``retire`` frees the oldest.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        super().__init__(
            {
                "settings": In(records.settings(config)),
                "hold": In(1),
                "renumber": In(1),
                "loaded": In(stream.Signature(LOADED_BEAT)),
                "noise": In(stream.Signature(noise_beat())),
                "arrival": Out(stream.Signature(records.arrival(config))),
                "retire": In(1),
                "idle": Out(1),
            }
        )

    def elaborate(self, platform: Any) -> Module:
        m, settings, arrival = Module(), self.settings, self.arrival
        m.submodules.contexts = contexts = TagRing(self._config.contexts)
        frame = Signal(32)
        starts, streamed = arrival.valid & arrival.ready, settings.noise_from_stream
        may_start = contexts.available & ~self.hold & ~self.renumber
        m.d.comb += [
            arrival.valid.eq(self.loaded.valid & (self.noise.valid | ~streamed) & may_start),
            arrival.payload.context.eq(contexts.tag),
            arrival.payload.frame.eq(frame),
            arrival.payload.noise.eq(
                Mux(streamed, self.noise.payload.data, Cat(settings.noise_mantissa, settings.noise_exponent))
            ),
            self.loaded.ready.eq(starts),
            self.noise.ready.eq(starts & streamed),
            contexts.take.eq(starts),
            contexts.give.eq(self.retire),
            self.idle.eq(contexts.empty),
        ]
        m.d.sync += frame.eq(Mux(self.renumber, settings.first_frame, frame + starts))
        return m
