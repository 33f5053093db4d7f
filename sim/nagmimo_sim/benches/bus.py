"""A bench that drives AXI4-Stream and AXI4-Lite ports with cocotbext-axi."""

from itertools import chain, product, repeat
from typing import Any

import cocotb
from cocotb.triggers import SimTimeoutError, with_timeout
from cocotbext.axi import AxiLiteBus, AxiLiteMaster, AxiStreamBus

from nagmimo.engine import Design
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.assembly import board_of_stream
from nagmimo_sim.benches.bench import PERIOD_NS, Bench, NoAnswer
from nagmimo_sim.benches.boards import MOST_RATIO

_BUS_CYCLES = 200


class BusBench(Bench[Design]):
    def attach(self, kind: Any, prefix: str, **options: Any) -> Any:
        clocking = self._clocking(board_of_stream(self.config, prefix))
        return kind(AxiStreamBus.from_prefix(self.top, prefix, case_insensitive=False), **clocking, **options)

    def attach_bus(self) -> None:
        self.bus = AxiLiteMaster(AxiLiteBus.from_prefix(self.top, "s_axi"), **self._clocking(""))
        self.registers = rtl_of(self.config).registers(self.config)

    def _clocking(self, board: str) -> dict[str, Any]:
        return {"clock": self.top[f"{board}aclk"], "reset": self.top[f"{board}aresetn"], "reset_active_level": False}

    async def in_time(self, signal: str, waiting: Any, cycles: int = _BUS_CYCLES) -> Any:
        cycles *= MOST_RATIO if self.boards else 1
        try:
            return await with_timeout(cocotb.start_soon(waiting), cycles * PERIOD_NS, "ns")
        except SimTimeoutError:
            self.expect(signal, "an answer", "none")
            raise NoAnswer from None

    async def write(self, name: str, value: int) -> None:
        register = self.registers[name]
        answer = await self.in_time(
            name, self.bus.write(register.address, register.encode(value).to_bytes(4, "little"))
        )
        self.expect(f"bresp of {name}", 0, int(answer.resp))

    async def read(self, name: str) -> int:
        answer = await self.in_time(name, self.bus.read(self.registers[name].address, 4))
        self.expect(f"rresp of {name}", 0, int(answer.resp))
        return self.registers[name].decode(int.from_bytes(answer.data, "little"))

    async def expect_register(self, name: str, value: int) -> None:
        self.expect(name, int(value), await self.read(name))

    async def expect_split_writes(self, constant: str, its_value: int) -> None:
        """A write's address and its data may come in either order, with reads of a ``constant`` between them."""
        writing = self.bus.write_if
        for late, name in product((writing.aw_channel, writing.w_channel), ("seed_low", "seed_high")):
            late.set_pause_generator(chain(32 * [True], repeat(False)))
            write = cocotb.start_soon(self.write(name, value := int(self.random.integers(2**32))))
            for _ in range(2):
                await self.expect_register(constant, its_value)
            await write
            await self.expect_register(name, value)
