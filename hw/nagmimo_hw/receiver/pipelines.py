"""A DU for a carrier that is too fast for one front end."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import Kind
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.loops import Loops
from nagmimo_hw.copies import copies_of
from nagmimo_hw.flow.queue import Backlog, RegisterSlice, buffered
from nagmimo_hw.receiver import timing
from nagmimo_hw.receiver.units import ReceiverUnit


class Pipeline(wiring.Component):
    """A whole DU's work, and room for a group's messages while the link is another pipeline's.

    Ports: those of :class:`ReceiverUnit`, and ``takes_group``. Latency: its, and a backlog's.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config, self._unit = config, ReceiverUnit(config)
        super().__init__({**self._unit.signature.members, "takes_group": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        m, config = Module(), self._config
        m.submodules.du = unit = self._unit
        wiring.connect(m, wiring.flipped(self.samples), unit.samples)
        m.d.comb += self.takes_group.eq(unit.takes_channel)
        room = Backlog(unit.message.payload.shape(), timing.message_beats(config, timing.usual_group(config)))
        wiring.connect(m, buffered(m, unit.message, room, "waiting"), wiring.flipped(self.message))
        return m


class PipelinedUnit(ReceiverUnit):
    """Deals the groups in turn to ``pipelines`` copies of a DU's datapath, and sends their messages in that order.

    Only a sound group passes the turn on. So whatever is wrong with the packets, one pipeline sees all of it, and its
    aborts leave where a single pipeline's would.

    Ports: ``samples`` and ``message``. Latency: a pipeline's, and one clock.
    Bit-exact with :meth:`nagmimo.receiver.link.expected.Expected.messages`.
    """

    @property
    def blocks_in_hand(self) -> int:
        return self._config.pipelines * (super().blocks_in_hand + 1)

    def elaborate(self, platform: Any) -> Module:
        m, config = Module(), self._config
        pipelines = copies_of(m, platform, lambda: Pipeline(config), config.pipelines, "pipeline")
        m.submodules.collected = out = RegisterSlice(self.message.payload.shape())
        wiring.connect(m, out.o, wiring.flipped(self.message))
        beat = out.i.payload
        turns = [Loops(m, turn=config.pipelines) for _ in range(2)]
        taking, sending = (one.at.turn for one in turns)
        turns[0].advance(self.takes_channel)
        turns[1].advance(out.i.valid & out.i.ready & beat.last & (beat.user.kind == Kind.LAST_VECTOR))
        for index, pipeline in enumerate(pipelines):
            m.d.comb += [
                pipeline.samples.payload.eq(self.samples.payload),
                pipeline.samples.valid.eq(self.samples.valid & (taking == index)),
                pipeline.message.ready.eq(out.i.ready & (sending == index)),
            ]
        m.d.comb += [
            self.samples.ready.eq(selected(taking, [one.samples.ready for one in pipelines])),
            self.takes_channel.eq(selected(taking, [one.takes_group for one in pipelines])),
            out.i.valid.eq(selected(sending, [one.message.valid for one in pipelines])),
            beat.eq(selected(sending, [one.message.payload.as_value() for one in pipelines])),
        ]
        return m
