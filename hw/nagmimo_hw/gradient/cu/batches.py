"""Mini-batches."""

from functools import reduce
from operator import add
from typing import Any

from amaranth import Cat, Const, Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gradient.algorithm.randomness import CHOICE_BITS, DrawKind
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.numerics.format import index_bits
from nagmimo_hw.arithmetic.memories import add_memory
from nagmimo_hw.arithmetic.pipeline import Tap, delayed, named
from nagmimo_hw.arithmetic.threefry import Threefry
from nagmimo_hw.flow.queue import Queue
from nagmimo_hw.gradient.cu import records
from nagmimo_hw.gradient.cu.randomness import stream_words

_PORT_BITS = 18


def selectors_for(config: GradientConfig) -> int:
    """A power of two that keeps up with the DUs at m = C / 2, where a step takes about 3/4 of their interval."""
    clocks_per_step = max(config.tiles, 0.75 * config.groups * config.tiles)
    count = 1
    while count * clocks_per_step < 0.6 * config.clusters and 2 * count <= config.contexts:
        count *= 2
    return count


def _share_of(m: Module, count: Value, choice: Value) -> Value:
    """``count * choice >> CHOICE_BITS``, two clocks later. Bits that one multiplier cannot take are added in."""
    low = delayed(m, choice[:_PORT_BITS] * count, 1, "low_product")
    terms = (Mux(bit, count, 0).shift_left(place) for place, bit in enumerate(choice[_PORT_BITS:]))
    high = delayed(m, reduce(add, terms), 1, "high_product")
    return delayed(m, (low[_PORT_BITS:] + high)[CHOICE_BITS - _PORT_BITS :], 1, "offset")


class BatchSelector(wiring.Component):
    """Draws mini-batches by a Fisher-Yates shuffle of each frame's deck of DUs, one DU a clock.

    Ports:
        settings (in): The registers.
        order, valid (in): Whose mini-batch, and where its deck stands. They never stall: every context has a place.
        mask (out): A stream, with a bit for each DU in the mini-batch.
    Latency: m clocks, and a pipeline that nothing else is lined up with.
    Bit-exact with ``Draws.batch``.
    """

    def __init__(self, config: GradientConfig) -> None:
        self._config = config
        ports = {"settings": In(records.settings(config)), "order": In(records.deal(config)), "valid": In(1)}
        super().__init__(ports | {"mask": Out(stream.Signature(config.clusters))})

    def elaborate(self, platform: Any) -> Module:
        m, config, clusters = Module(), self._config, self._config.clusters
        m.submodules.orders = orders = Queue(records.deal(config), config.contexts)
        m.submodules.masks = masks = Queue(clusters, config.contexts)
        m.d.comb += [orders.i.valid.eq(self.valid), orders.i.payload.eq(self.order)]
        wiring.connect(m, masks.o, wiring.flipped(self.mask))

        order, card = orders.o.payload, Signal(index_bits(clusters), name="card")
        m.d.comb += orders.o.ready.eq(card == delayed(m, (self.settings.batch - 1)[: len(card)], 1, "final_card"))
        with m.If(orders.o.valid):
            m.d.sync += card.eq(Mux(orders.o.ready, 0, card + 1))
        valid, last = Tap(m, orders.o.valid, "valid", reset=True), Tap(m, orders.o.ready, "last")
        first, fresh = Tap(m, card == 0, "first"), Tap(m, order.dealt == 0, "fresh")
        context, reach = Tap(m, order.context, "context"), Tap(m, order.dealt + card, "reach")

        draws = Signal(records.draws(), reset_less=True)
        m.d.sync += [draws.eq(order.draws), draws.position.eq(order.draws.position + reach[0])]
        [word] = stream_words(m, self.settings, Const(DrawKind.BATCH, 2), draws, 1)
        choice = delayed(m, word[-CHOICE_BITS:], 1, "choice")
        drawn, swap = 2 + Threefry.LATENCY, 5 + Threefry.LATENCY
        # A deck's last hand fills up from its top, and those cards stay where they are.
        left = delayed(
            m,
            Mux(reach[drawn - 1] < clusters, clusters - reach[drawn - 1], 0).as_unsigned()[: clusters.bit_length()],
            1,
            "left",
        )
        offset = _share_of(m, left, choice)
        place = Tap(m, Mux(reach[drawn] < clusters, reach[drawn], reach[drawn] - clusters)[: len(card)], "place", drawn)
        other = delayed(m, (place[swap - 1] + offset)[: len(card)], 1, "other")

        deck = Signal(data.ArrayLayout(len(card), clusters), reset_less=True)
        hand = Signal(clusters, reset_less=True)
        dealt = valid[swap + 1] & last[swap + 1]
        [kept] = add_memory(m, "deck", config.contexts, (dealt, context[swap + 1], deck), [context[swap - 1]])
        before = Signal.like(deck)
        in_order = Cat(Const(cluster, len(card)) for cluster in range(clusters))
        m.d.comb += before.eq(Mux(first[swap], Mux(fresh[swap], in_order, kept), deck))
        displaced, chosen = named(m, before[place[swap]], "displaced"), named(m, before[other], "chosen")
        with m.If(valid[swap]):
            swapped = (
                Mux(place[swap] == index, chosen, Mux(other == index, displaced, before[index]))
                for index in range(clusters)
            )
            m.d.sync += [deck.eq(Cat(swapped)), hand.eq(Mux(first[swap], 0, hand) | 1 << chosen)]
        m.d.comb += [masks.i.valid.eq(dealt), masks.i.payload.eq(hand)]
        return m
