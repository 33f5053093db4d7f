"""Holds a core's results until they are taken."""

from collections.abc import Sequence
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import KIND_BITS, TAG_BITS, Kind, Words
from nagmimo_hw.arithmetic.dataflow import READ_CLOCKS, Dataflow, Timed
from nagmimo_hw.arithmetic.fixed import pack
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.arithmetic.logic import with_sign
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.flow.events import event
from nagmimo_hw.flow.queue import Backlog, Queue
from nagmimo_hw.flow.stage import Stage
from nagmimo_hw.gram.cu.records import Records
from nagmimo_hw.gram.cu.tables import tile_and_lane
from nagmimo_hw.gram.du.streams import ends_block


class Results(wiring.Component):
    """Puts each vector's LLRs in the order of the users, and adds the bits that they decide.

        bit = 1 where the LLR says that 1 is more likely

    Ports: it hears ``llrs``, and ``expected`` with each vector's tag and kind; the stream ``result``; ``frees_job`` and
    ``frees_block`` pulse when a vector or a block has been read. Latency: ``LATENCY`` from a vector's last LLRs to
    its first beat. Bit-exact with :func:`nagmimo.gram.link.packets.result_packets`.
    """

    #: A clock to count the vector as finished, the read, and the stage's queue.
    LATENCY = 1 + READ_CLOCKS + Queue.LATENCY

    def __init__(self, config: GramConfig) -> None:
        self._config, self._records = config, Records(config)
        expected = data.StructLayout({"tag": TAG_BITS, "kind": KIND_BITS})
        ports = {"llrs": In(event(self._records.llrs)), "expected": In(event(expected))}
        ports["result"] = Out(stream.Signature(self._records.core_result))
        super().__init__(ports | {"frees_job": Out(1), "frees_block": Out(1)})

    def elaborate(self, platform: Any) -> Module:
        flow, config, records = Dataflow(Module()), self._config, self._records
        m, heard = flow.m, flow.event(self.llrs, "llrs")
        own_tile, lane = tile_and_lane(flow, heard.user, config.users, config.user_lanes)
        stores = []
        for name, field in [("lane", "llrs"), *[("equalised", "equalised")] * config.receiver]:
            shape = self.llrs.payload[field].shape()
            stores.append(lanes := Lanes(flow, name, shape, config.user_lanes, records.tile_bits, records.job_bits))
            lanes.write(heard.valid, lane, [own_tile, heard.job], getattr(heard, field))

        m.submodules.expected = expected = Backlog(self.expected.payload.shape(), config.contexts)
        m.d.comb += [expected.i.valid.eq(self.expected.valid), expected.i.payload.eq(self.expected.payload)]
        m.submodules.stage = stage = Stage(records.core_result, READ_CLOCKS)
        wiring.connect(m, stage.o, wiring.flipped(self.result))
        finished, job, tile = Signal(range(config.contexts + 1)), Signal(records.job_bits), Signal(records.tile_bits)
        head = expected.o
        kind, is_last = head.payload.kind, tile == config.tiles - 1
        m.d.comb += [stage.start.eq(finished.any() & stage.available), self.frees_job.eq(stage.start & is_last)]
        m.d.comb += [head.ready.eq(self.frees_job), self.frees_block.eq(self.frees_job & ends_block(kind))]
        m.d.sync += [
            finished.eq(finished + (self.llrs.valid & self.llrs.payload.last) - self.frees_job),
            job.eq(job + self.frees_job),
        ]
        with m.If(stage.start):
            m.d.sync += tile.eq(Mux(is_last, 0, tile + 1))

        address = Timed(m, tile, "tile"), Timed(m, job, "job")
        fields = [[[one.value for one in lane] for lane in lanes.read(*address)] for lanes in stores]
        beat = stage.result.beat
        m.d.comb += beat.data.eq(Cat(self._user_word(*user) for user in zip(*fields, strict=True)))
        sides = (beat.last, is_last), (beat.id, head.payload.tag), (beat.user.ends_block, ends_block(kind))
        for index, (target, value) in enumerate((*sides, (stage.result.is_dropped, kind == Kind.ABORT))):
            m.d.comb += target.eq(delayed(m, value, READ_CLOCKS, f"side{index}"))
        return m

    def _user_word(self, llrs: list[Value], equalised: Sequence[Value] = ()) -> Value:
        words, bits = Words(self._config), Cat(*(llr > 0 for llr in llrs), Const(0, 8))[:8]
        soft = [with_sign(self._config.convention.sign, llr) for llr in llrs]
        return Cat(bits, pack(words.llrs, soft), pack(words.equalised, list(equalised)))
