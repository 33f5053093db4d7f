"""The ``dma`` top and the whole board under Verilator, for the driver to talk to."""

import os
import subprocess
import tty
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nagmimo import Config
from nagmimo.arguments import check_config
from nagmimo.driver import SimulatorTransport
from nagmimo.driver.transfers import DEFAULT_STREAM_BITS
from nagmimo_hw.board.system import LEAST_DIVISOR, MODULE, System
from nagmimo_hw.packaging.bundle import check_clock
from nagmimo_hw.packaging.dma.extras import harness
from nagmimo_hw.packaging.dma.top import transfers_of
from nagmimo_hw.packaging.verilog import MODULES, to_verilog
from nagmimo_sim.simulator.build import DESIGN_FILE, build
from nagmimo_sim.simulator.toolchain import find_toolchain


def simulated_dma(config: Config, stream_bits: int = DEFAULT_STREAM_BITS) -> SimulatorTransport:
    """A transport for :class:`nagmimo.driver.Driver`, to that design's ``dma`` top. The first call builds it."""
    check_config(config)
    main = harness(transfers_of(config, stream_bits), MODULES["dma"])
    return SimulatorTransport(_program(to_verilog(config, "dma", stream_bits=stream_bits), MODULES["dma"], main))


def fastest(config: Config, clock_mhz: float) -> System:
    """With the quickest UART, since a simulation spends most of its clocks on that."""
    check_clock(clock_mhz)
    return System(config, clock_mhz, round(1e6 * clock_mhz / LEAST_DIVISOR))


@contextmanager
def virtual_board(system: System, verilog: str | None = None) -> Iterator[str]:
    """The name of a pseudo-terminal that leads to the board's UART. ``verilog`` stands in for the system's own."""
    main = Path(__file__).with_name("board_harness.cpp").read_text()
    program, (board_end, host_end) = _program(verilog or system.verilog(), MODULE, main), os.openpty()
    # The host's end stays open here, so the board outlives each host that comes and goes.
    with open(board_end, "rb", 0) as own, open(host_end, "rb", 0):  # noqa: PTH123
        tty.setraw(host_end)
        with subprocess.Popen([program, str(system.divisor)], stdin=own, stdout=own) as board:
            try:
                yield os.ttyname(host_end)
            finally:
                board.kill()


def _program(verilog: str, top: str, main: str) -> Path:
    return build(find_toolchain(), {DESIGN_FILE: verilog, "main.cpp": main}, top, MODULES["cluster"], 1).program
