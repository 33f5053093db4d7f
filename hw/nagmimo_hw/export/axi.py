"""Gives a component the port names by which FPGA tools recognise AXI4-Stream."""

from typing import Any

from amaranth import ClockDomain, Module, Shape, Value
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out


class AxiTop(wiring.Component):
    """``core`` with ``aclk``, a synchronous ``aresetn``, and each stream as ``s_axis_*`` or ``m_axis_*``.

    Each field of a stream's payload becomes the AXI signal of its name: ``data`` is ``tdata``.
    """

    def __init__(self, core: wiring.Component) -> None:
        self._core = core
        self._inner: dict[str, tuple[wiring.Flow, Value]] = {}
        for name, member in core.signature.members.items():
            port = getattr(core, name)
            if isinstance(getattr(port, "signature", None), stream.Signature):
                prefix = f"{'s' if member.flow == In else 'm'}_axis_{name}_t"
                for field, _ in port.payload.shape():
                    self._inner[prefix + field] = member.flow, Value.cast(port.payload[field])
                self._inner[prefix + "valid"] = member.flow, port.valid
                self._inner[prefix + "ready"] = member.flow.flip(), port.ready
            else:
                self._inner[name] = member.flow, port
        ports = {name: flow(Shape(len(value))) for name, (flow, value) in self._inner.items()}
        super().__init__({"aclk": In(1), "aresetn": In(1), **ports})

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        m.domains.sync = sync = ClockDomain()
        m.d.comb += [sync.clk.eq(self.aclk), sync.rst.eq(~self.aresetn)]
        m.submodules.core = self._core
        for name, (flow, inner) in self._inner.items():
            m.d.comb += getattr(self, name).eq(inner) if flow == Out else inner.eq(getattr(self, name))
        return m
