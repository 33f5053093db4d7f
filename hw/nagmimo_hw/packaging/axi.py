"""Gives a component the port names by which FPGA tools recognise AXI interfaces."""

from collections.abc import Iterator
from typing import Any

from amaranth import ClockDomain, Module, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo_hw.bus import AxiLite


def axi_ports(interface: Any, prefix: str = "") -> Iterator[tuple[str, wiring.Flow, Value]]:
    """Each port's AXI name, direction and inner signal.

    A stream is ``s_axis_<name>`` or ``m_axis_<name>``, and each field of its payload is the AXI signal of its
    name: ``data`` is ``tdata``. AXI4-Lite is ``s_axi``.
    """
    for name, member in interface.signature.members.items():
        port, inward = getattr(interface, name), member.flow == In
        if member.is_port:
            yield prefix + name, member.flow, Value.cast(port)
        elif isinstance(member.signature, AxiLite):
            yield from axi_ports(port, "s_axi_")
        elif isinstance(member.signature, stream.Signature):
            label = f"{'s' if inward else 'm'}_axis_{prefix}{name}_t"
            for field, _ in port.payload.shape():
                yield label + field, member.flow, Value.cast(port.payload[field])
            yield label + "valid", member.flow, port.valid
            yield label + "ready", member.flow.flip(), port.ready
        else:
            yield from axi_ports(port, f"{name}_")


def port_bits(name: str, value: Value) -> int:
    """TDATA is whole bytes."""
    return len(value) + -len(value) % 8 * name.endswith("_tdata")


class AxiTop(wiring.Component):
    """``core`` with ``aclk``, a synchronous ``aresetn``, and the ports of :func:`axi_ports`.

    Every VALID and READY that it drives is low in reset. A core with a port ``up_aresetn`` has ``up`` on that one.
    """

    def __init__(self, core: wiring.Component) -> None:
        self._core = core
        ports = {name: flow(port_bits(name, value)) for name, flow, value in axi_ports(core)}
        super().__init__({"aclk": In(1), "aresetn": In(1), **ports})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = sync = ClockDomain()
        m.d.comb += [sync.clk.eq(self.aclk), sync.rst.eq(~self.aresetn)]
        m.submodules.core = self._core
        for name, flow, inner in axi_ports(self._core):
            if flow == Out and name.endswith(("valid", "ready")):
                inner &= getattr(self, "up_aresetn", self.aresetn) if "_axis_up_" in name else self.aresetn
            m.d.comb += getattr(self, name).eq(inner.as_unsigned()) if flow == Out else inner.eq(getattr(self, name))
        return m
