# amaranth: UnusedElaboratable=no
"""A DU with all that it needs to sit on an FPGA of its own."""

from typing import Any

from amaranth import Module
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo_hw.flow.queue import sliced
from nagmimo_hw.gram.du.streams import message_beat, samples_beat
from nagmimo_hw.gram.du.unit import DistributedUnit
from nagmimo_hw.gram.network.board import Board
from nagmimo_hw.gram.network.junction import Junction


class Cluster(wiring.Component):
    """A DU, and in a chain its :class:`Junction`.

    Ports: the streams ``samples`` and ``up``, toward the CU. In a chain, ``down`` comes from the cluster before, and
    the first cluster ties ``is_first`` high. Latency: the DU's, or a slice's from ``down``, and the junction's.
    Bit-exact with :func:`nagmimo.gram.algorithm.du.total` of the DUs so far.
    """

    def __init__(self, config: GramConfig, unit: type[Any] = DistributedUnit) -> None:
        self._config, self._unit, link = config, unit, stream.Signature(message_beat(config, config.hops))
        ports = {"samples": In(stream.Signature(samples_beat(config))), "up": Out(link)}
        super().__init__(ports | ({"down": In(link), "is_first": In(1)} if config.hops > 1 else {}))

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.submodules.du = du = self._unit(self._config)
        wiring.connect(m, wiring.flipped(self.samples), du.samples)
        sums = du.message
        if self._config.hops > 1:
            m.submodules.junction = junction = Junction(self._config)
            wiring.connect(m, sliced(m, wiring.flipped(self.down), "arrival"), junction.earlier)
            wiring.connect(m, du.message, junction.own)
            m.d.comb += junction.is_first.eq(self.is_first)
            sums = junction.sum
        wiring.connect(m, sums, wiring.flipped(self.up))
        return m


def cluster_of(config: GramConfig, unit: type[Any] = DistributedUnit) -> wiring.Component:
    return (Board if config.is_numbered else Cluster)(config, unit)
