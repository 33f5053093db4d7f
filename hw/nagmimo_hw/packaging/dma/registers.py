"""The ``dma`` top's own registers, beside the detector's on one AXI4-Lite port."""

from typing import Any

from amaranth import Module, Mux, Signal
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from nagmimo.driver.transfers import ADDRESS_BITS, DMA_MAGIC, FIRST_ADDRESS, FORMAT_VERSION, REGISTERS
from nagmimo_hw.bus import OKAY, SLAVE_ERROR, AxiLite


def constants(word_bytes: int) -> dict[str, int]:
    return {"dma_magic": DMA_MAGIC, "dma_version": FORMAT_VERSION, "stream_bytes": word_bytes}


class Registers(wiring.Component):
    """Takes one access at a time, and passes those below its own addresses on.

    Ports: ``bus``; ``detector``; ``discard``; and what it shows or counts: ``is_idle``, ``is_open``, and
    ``ends_transfer`` with ``is_bad``. Latency: the detector's, and 2.
    """

    def __init__(self, word_bytes: int) -> None:
        self._word_bytes = word_bytes
        shown = dict.fromkeys(["is_idle", "is_open", "ends_transfer", "is_bad"], In(1))
        super().__init__({"bus": In(AxiLite(ADDRESS_BITS)), "detector": Out(AxiLite()), "discard": Out(1), **shown})

    def elaborate(self, platform: Any) -> Module:
        m, bus, inner = Module(), self.bus, self.detector
        address, is_write = Signal(ADDRESS_BITS), Signal()
        values = constants(self._word_bytes) | self._counts(m) | {"discard": self.discard, "is_idle": self.is_idle}
        m.d.comb += [inner.awaddr.eq(address), inner.araddr.eq(address), inner.bready.eq(1), inner.rready.eq(1)]
        m.d.comb += bus.rresp.eq(bus.bresp)
        m.d.sync += [
            getattr(inner, f"{x}valid").eq(getattr(inner, f"{x}valid") & ~getattr(inner, f"{x}ready"))
            for x in ("aw", "w", "ar")
        ]
        with m.FSM():
            with m.State("IDLE"):
                # After a write a waiting read goes first, and after a read a waiting write.
                writes = bus.awvalid & bus.wvalid & ~(bus.arvalid & is_write)
                m.d.sync += [
                    address.eq(Mux(writes, bus.awaddr, bus.araddr)),
                    inner.wdata.eq(bus.wdata),
                    inner.wstrb.eq(bus.wstrb),
                ]
                with m.If(writes | bus.arvalid):
                    m.d.sync += is_write.eq(writes)
                    m.next = "TAKE"
            with m.State("TAKE"):
                m.d.comb += [bus.awready.eq(is_write), bus.wready.eq(is_write), bus.arready.eq(~is_write)]
                with m.If(address < FIRST_ADDRESS):
                    m.d.sync += [inner.awvalid.eq(is_write), inner.wvalid.eq(is_write), inner.arvalid.eq(~is_write)]
                    m.next = "PASS_ON"
                with m.Else():
                    m.d.sync += [bus.rdata.eq(0), bus.bresp.eq(SLAVE_ERROR)]
                    for name, register in REGISTERS.items():
                        with m.If(address[2:] == register.address // 4):
                            m.d.sync += bus.rdata.eq(values[name])
                            m.d.sync += bus.bresp.eq(Mux(is_write & (name != "discard"), SLAVE_ERROR, OKAY))
                    with m.If(is_write & (address[2:] == REGISTERS["discard"].address // 4) & inner.wstrb[0]):
                        m.d.sync += self.discard.eq(inner.wdata.any())
                    m.next = "ANSWER"
            with m.State("PASS_ON"):
                m.d.sync += [bus.rdata.eq(inner.rdata), bus.bresp.eq(Mux(is_write, inner.bresp, inner.rresp))]
                with m.If(inner.bvalid | inner.rvalid):
                    m.next = "ANSWER"
            with m.State("ANSWER"):
                m.d.comb += [bus.bvalid.eq(is_write), bus.rvalid.eq(~is_write)]
                with m.If(Mux(is_write, bus.bready, bus.rready)):
                    m.next = "IDLE"
        return m

    def _counts(self, m: Module) -> dict[str, Any]:
        counts = {name: Signal(32, name=name) for name in ("transfers", "bad_transfers", "transfer_clocks")}
        (transfers, bad, clocks), was_open = counts.values(), Signal()
        m.d.sync += [was_open.eq(self.is_open), clocks.eq(Mux(self.is_open & ~was_open, 1, clocks + self.is_open))]
        with m.If(self.ends_transfer):
            m.d.sync += [transfers.eq(transfers + 1), bad.eq(bad + self.is_bad)]
        return counts
