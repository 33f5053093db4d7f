"""The DU and the CU of a detector that rejects interference or follows movement."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import wiring

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.irc_drift import UNIT_NOISE
from nagmimo.gram.link.words import TIMES, Kind
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.bus import RegisterBank
from nagmimo_hw.flow.queue import Backlog, buffered
from nagmimo_hw.gram.cu.unit import CentralUnit
from nagmimo_hw.gram.du.framer import Framer
from nagmimo_hw.gram.du.streams import widened
from nagmimo_hw.gram.du.unit import DistributedUnit
from nagmimo_hw.gram.irc_drift.divider import Divider
from nagmimo_hw.gram.irc_drift.products import Products
from nagmimo_hw.gram.irc_drift.rejector import Rejector
from nagmimo_hw.gram.irc_drift.weigher import Weigher
from nagmimo_hw.gram.irc_drift.worker import BANKS


def blocks_under_way(config: GramConfig) -> int:
    """Between a port and a link: in the divider, the weigher, the correlators and the rejector."""
    return 6 + BANKS * config.rejection_workers


class ExtendedUnit(DistributedUnit):
    """A DU whose block starts with each antenna's noise, any interference columns, the channel and any slope.

    Ports: ``samples`` and ``message``. Latency: see :mod:`nagmimo_hw.gram.irc_drift.timing`.
    Bit-exact with :func:`nagmimo.gram.algorithm.sums.messages`.
    """

    @property
    def blocks_in_hand(self) -> int:
        return blocks_under_way(self._config)

    def elaborate(self, platform: Any) -> Module:
        m, config = Module(), self._config
        framed = buffered(m, wiring.flipped(self.samples), framer := Framer(config), "framer")
        m.d.comb += self.takes_channel.eq(framer.takes_channel)
        parts = buffered(m, framed, Divider(config), "divider")
        wiring.connect(m, messages_of(m, config, parts), wiring.flipped(self.message))
        return m


class ExtendedCentralUnit(CentralUnit):
    """A CU with a :class:`Rejector` after its last junction if rejection is joint, and with each vector's time.

    Ports and latency: those of :class:`CentralUnit`, and the rejector's clocks. Bit-exact with :func:`nagmimo.detect`.
    """

    def _blocks(self, m: Module, sums: Any, descriptors: Any, registers: RegisterBank) -> tuple[Any, Any]:
        config = self._config
        if not config.rejects_jointly:
            return sums, descriptors
        remains = buffered(m, sums, Rejector(config, config.clusters), "rejector")
        wide = sums.signature.create(path=("remains",))
        m.d.comb += widened(remains, wide)
        return wide, buffered(m, descriptors, Backlog(descriptors.payload.shape(), blocks_under_way(config)), "waiting")

    def _to_core(self, m: Module, beat: Any, descriptor: Any, goes: Value) -> Any:
        message = super()._to_core(m, beat, descriptor, goes)
        if self._config.interference_columns:
            m.d.comb += [message.descriptor[name].eq(value) for name, value in UNIT_NOISE.items()]
        # A receiver's dispatcher has given each vector its time.
        if self._config.drift_rounds and not self._config.receiver:
            entry = Signal(range(TIMES))
            with m.If(goes & beat.last):
                m.d.sync += entry.eq(Mux(beat.user.kind == Kind.GRAM, descriptor.first_frame, entry + 1))
            m.d.comb += [
                message.time[x].eq(selected(entry, list(descriptor[f"time_{x}"]))) for x in ("mantissa", "exponent")
            ]
        return message


def messages_of(m: Module, config: GramConfig, parts: Any) -> Any:
    """From a stream of columns with their noise, to a DU's sums."""
    sums = buffered(m, buffered(m, parts, Weigher(config), "weigher"), Products(config), "products")
    return buffered(m, sums, Rejector(config, 1), "rejector") if config.rejects_locally else sums
