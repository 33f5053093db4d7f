"""Each antenna's samples over the root of its noise variance."""

from typing import Any

import numpy as np
from amaranth import Cat, Module, Mux, Signal, signed
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.algorithm.du import antenna_weights
from nagmimo.gram.design.config import GramConfig
from nagmimo.numerics import bfloat
from nagmimo.numerics.format import bits_for
from nagmimo_hw.arithmetic.dataflow import PRODUCT_CLOCKS, Dataflow, Timed
from nagmimo_hw.arithmetic.fixed import clamp
from nagmimo_hw.arithmetic.logic import bit_length, constant_at, magnitude_bits
from nagmimo_hw.arithmetic.memories import TABLE_LATENCY
from nagmimo_hw.arithmetic.pipeline import delayed
from nagmimo_hw.flow.credits import Credits
from nagmimo_hw.flow.queue import PacketQueue, Queue
from nagmimo_hw.flow.stage import Stage
from nagmimo_hw.gram.du.normaliser import mantissa
from nagmimo_hw.gram.irc_drift.streams import longest_part, noisy_beat, part_formats, weighed_beat

#: A weight's exponent is kept with this added, so that it is never negative.
_BIAS = (bfloat.BIAS + 1) // 2
_EXPONENT_BITS, _SIZE_BITS, _ROUNDING_CLOCKS = 8, 9, 4


class Weigher(wiring.Component):
    """Scales each antenna so that its noise has unit variance, and brings each packet's peak between a half and one.

        sample[b] = sample[b] / sqrt(noise[b])

    A weight is a mantissa from a table and an exponent, so antennas may differ by any amount.

    Ports: the streams ``i`` and ``o``, of integers times ``2**exponent``. Latency: :meth:`latency` from a packet's last
    beat to its first. Bit-exact with :func:`nagmimo.gram.algorithm.du.mantissas` of 16-bit samples.
    """

    def __init__(self, config: GramConfig) -> None:
        self._config = config
        super().__init__(
            {"i": In(stream.Signature(noisy_beat(config))), "o": Out(stream.Signature(weighed_beat(config)))}
        )

    @staticmethod
    def latency(config: GramConfig) -> int:
        return _measuring_clocks(config) + 2 * Queue.LATENCY + _ROUNDING_CLOCKS

    def elaborate(self, platform: Any) -> Module:
        config, flow = self._config, Dataflow(Module(), self._config.multiplier_bits)
        m, capacity = flow.m, longest_part(config) + self.latency(config)
        m.submodules.room = room = Credits(capacity)
        m.d.comb += [self.i.ready.eq(room.available), room.take.eq(self.i.valid & room.available)]
        given, takes = Timed(m, self.i.payload, "given").fields(), Timed(m, room.take, "takes", reset=True)
        products, exponents, size = self._weigh(flow, given)

        values = data.ArrayLayout(signed(len(products[0].value)), len(products))
        lanes = data.ArrayLayout(_EXPONENT_BITS, config.antenna_lanes)
        m.submodules.beats = beats = PacketQueue(
            data.StructLayout({"data": values, "exponents": lanes, "last": 1}), capacity
        )
        flow.emit(beats.i, products[0].time, takes, data=products, exponents=exponents, last=given.last)
        time, ends = _measuring_clocks(config), flow.when("ends", takes, lambda last: last, given.last)
        peak, earlier = Signal(_SIZE_BITS), Signal(_SIZE_BITS)
        m.d.comb += earlier.eq(Mux(ends[time], 0, peak))
        m.d.sync += peak.eq(Mux(takes[time - 1] & (size[time - 1] > earlier), size[time - 1], earlier))
        m.submodules.heads = heads = Queue(
            data.StructLayout({"user": self.i.payload.user.shape(), "peak": _SIZE_BITS}), capacity
        )
        flow.emit(heads.i, time, ends, user=given.user, peak=Timed(m, peak, "peak", time))

        m.submodules.stage = stage = Stage(self.o.payload.shape(), _ROUNDING_CLOCKS)
        wiring.connect(m, stage.o, wiring.flipped(self.o))
        m.d.comb += [stage.start.eq(heads.o.valid & stage.available), room.give.eq(stage.start)]
        m.d.comb += [beats.o.ready.eq(stage.start), heads.o.ready.eq(stage.start & beats.o.payload.last)]
        # A long queue is a block RAM, whose output is too slow to feed logic.
        self._round(m, delayed(m, beats.o.payload, 1, "beat"), delayed(m, heads.o.payload, 1, "head"), stage.result)
        return m

    def _weigh(self, flow: Dataflow, given: Any) -> tuple[list[Timed], list[Timed], Timed]:
        """The products, each lane's exponent, and the bits of the beat's largest value with that exponent."""
        format, noise, samples = self._config.formats.antenna_weight, given.noise.items(), given.data.items()
        # The table takes a variance's fraction and the lowest bit of its exponent.
        index_bits = bfloat.FRACTION_BITS + 1
        variances = bfloat.decode(np.arange(1 << index_bits) + (bfloat.BIAS - 1 << bfloat.FRACTION_BITS))
        table = antenna_weights(FixedArithmetic(self._config.signal_formats), variances).mantissa.real()
        indices = [flow.apply("index", lambda x: x[:index_bits], one, clocks=0) for one in noise]
        products, exponents, sizes = [], [], []
        for lane, weight in enumerate(flow.look_up("weight", format, table, indices)):
            products += [flow.product("weighted", sample, weight) for sample in samples[2 * lane : 2 * lane + 2]]
            exponents.append(flow.apply("exponent", _weight_exponent, noise[lane]))
            length = flow.apply(
                "length",
                lambda a, b: Cat(bit_length(flow.m, magnitude_bits(a) | magnitude_bits(b), "bits"), Cat(a, b).any()),
                *products[-2:],
            )
            sizes.append(flow.apply("size", lambda n, e: Mux(n[-1], n[:-1] + e, 0), length, exponents[-1]))
        return products, exponents, flow.total("largest", sizes, lambda a, b: Mux(a > b, a, b))

    def _round(self, m: Module, beat: Any, head: Any, out: Any) -> None:
        formats, user = part_formats(self._config), delayed(m, head.user, 2, "user")
        most = len(beat.data[0]) + max(format.fraction for format in formats)
        for lane, exponent in enumerate(beat.exponents):
            shift = delayed(m, clamp(head.peak - exponent, 0, most)[: most.bit_length()], 1, f"shift{lane}")
            for index in (2 * lane, 2 * lane + 1):
                value = delayed(m, beat.data[index], 1, f"product{index}")
                m.d.comb += out.data[index].eq(mantissa(m, value, shift, formats, user.part, str(index)))
        below = [_BIAS + self._config.formats.antenna_weight.fraction + format.fraction for format in formats]
        lift = delayed(m, head.peak - constant_at(head.user.part, below), 2, "lift")
        m.d.comb += [out.user.eq(delayed(m, user, 1, "result_user")), out.last.eq(delayed(m, beat.last, 3, "last"))]
        m.d.comb += out.user.exponent.eq(delayed(m, user.exponent + lift, 1, "result_exponent"))


def _weight_exponent(variance: Any) -> Any:
    return (2 * _BIAS - (variance[bfloat.FRACTION_BITS :] + 1)[1:])[:_EXPONENT_BITS]


def _measuring_clocks(config: GramConfig) -> int:
    """From a beat to the peak with it: the weight, the product, its length, its size, the tree and the peak."""
    return TABLE_LATENCY + PRODUCT_CLOCKS + 2 + bits_for(config.antenna_lanes) + 1
