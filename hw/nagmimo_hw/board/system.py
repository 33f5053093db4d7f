"""All of a board's logic but its PLL. The bitstream and the virtual board both have this Verilog."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from amaranth import Cat, ClockDomain, Instance, Module, Signal, Value
from amaranth.lib import wiring
from amaranth.lib.cdc import FFSynchronizer
from amaranth.lib.wiring import In, Out

from nagmimo import Config, InputError
from nagmimo.driver.serial_frames import DEFAULT_BAUD, check_baud
from nagmimo.driver.transfers import HEADER, Transfers
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.numerics.format import bits_for
from nagmimo.receiver.link.words import SUBCARRIERS
from nagmimo.receiver.schedule import MAX_GROUP_PRBS
from nagmimo_hw.board.bridge import Bridge
from nagmimo_hw.board.player import Player
from nagmimo_hw.board.uart import UartReceiver, UartTransmitter
from nagmimo_hw.packaging.axi import axi_ports
from nagmimo_hw.packaging.bundle import check_clock
from nagmimo_hw.packaging.dma.top import transfers_of
from nagmimo_hw.packaging.verilog import MODULES, converted, to_verilog

MODULE, STREAM_BITS = "nagmimo_board", 32
#: The receiver needs so many clocks to find the middle of a bit.
LEAST_DIVISOR = 8
_LEAST_WORDS, _MOST_BAUD_ERROR, _RESET_CLOCKS = 4096, 0.02, 64


class Led(IntEnum):
    ALIVE = 0  #: blinks once a second
    FRAME = 1  #: flashes for each frame that is understood
    BUSY = 2  #: from a request's start to its reply's end
    BAD_FRAME = 3  #: flashes for each that is not


@dataclass(frozen=True)
class System:
    config: Config
    clock_mhz: float
    baud: int = DEFAULT_BAUD
    highest_baud: float = math.inf  #: of the board's serial chip

    def __post_init__(self) -> None:
        transfers_of(self.config, STREAM_BITS)
        check_clock(self.clock_mhz)
        check_baud(self.baud)
        near = round(self.clock_hz / max(self.divisor, LEAST_DIVISOR, math.ceil(self.clock_hz / self.highest_baud)))
        if self.baud > self.highest_baud:
            raise InputError(f"This board's serial chip does at most {self.highest_baud:,} baud. Try {near}.")
        if self.divisor < LEAST_DIVISOR or abs(self.clock_hz / self.divisor / self.baud - 1) > _MOST_BAUD_ERROR:
            raise InputError(f"A {self.clock_mhz:g} MHz clock cannot make {self.baud:,} baud within 2%. Try {near}.")

    @property
    def clock_hz(self) -> int:
        return round(self.clock_mhz * 1e6)

    @property
    def divisor(self) -> int:
        return round(self.clock_hz / self.baud)

    @property
    def transfers(self) -> Transfers:
        return transfers_of(self.config, STREAM_BITS)

    @property
    def memory_words(self) -> int:
        """Of each memory. It holds a receiver's largest group, or a block of a slot's length, and their results."""
        form, config = self.transfers, self.transfers.config
        rows, results = SYMBOLS_PER_SLOT * config.groups, SYMBOLS_PER_SLOT
        if config.receiver:
            rows = SYMBOLS_PER_SLOT * MAX_GROUP_PRBS * config.cluster_antennas // config.port_antennas
            results *= SUBCARRIERS
        request = form.words(HEADER) + form.words(form.block) + (form.head_rows + rows) * form.words(form.row)
        return 1 << bits_for(max(_LEAST_WORDS, request, form.reply_bytes(results * config.tiles) // form.word_bytes))

    def verilog(self) -> str:
        return "\n".join([to_verilog(self.config, "dma", stream_bits=STREAM_BITS), converted(BoardLogic(self), MODULE)])


class BoardLogic(wiring.Component):
    """It resets itself after it is loaded, and while ``may_run`` is low.

    Ports: ``clock``; ``may_run``, on any clock; ``rx`` and ``tx``; ``leds``, high when lit, as in :class:`Led`.
    """

    def __init__(self, system: System) -> None:
        self._system = system
        super().__init__({"clock": In(1), "may_run": In(1), "rx": In(1), "tx": Out(1), "leds": Out(len(Led))})

    def elaborate(self, platform: Any) -> Module:
        m, system = Module(), self._system
        m.domains.sync = sync = ClockDomain()
        m.d.comb += [sync.clk.eq(self.clock), sync.rst.eq(~(runs := self._start(m)))]
        m.submodules.receiver = receiver = UartReceiver(system.divisor)
        m.submodules.transmitter = transmitter = UartTransmitter(system.divisor)
        m.submodules.bridge = bridge = Bridge()
        m.submodules.player = player = Player(system.transfers, system.memory_words, system.clock_hz)
        wiring.connect(m, receiver.o, bridge.i)
        wiring.connect(m, bridge.o, transmitter.i)
        wiring.connect(m, bridge.access, player.access)
        m.d.comb += [receiver.line.eq(self.rx), self.tx.eq(transmitter.line), player.bad_frame.eq(bridge.refuses)]

        # The player's ports are the other ends of the dma top's.
        ends = wiring.Signature({name: player.signature.members[name].flip() for name in ("request", "reply", "bus")})
        dma = ends.create(path=("dma",))
        for name in ends.members:
            wiring.connect(m, getattr(player, name), getattr(dma, name))
        pins = [("i" if flow == In else "o", name, value) for name, flow, value in axi_ports(dma)]
        m.submodules.dma = Instance(MODULES["dma"], *pins, i_aclk=self.clock, i_aresetn=runs)

        ticks = Signal(bits_for(system.clock_hz))
        m.d.sync += ticks.eq(ticks + 1)
        flashes = [self._flash(m, pulse) for pulse in (bridge.takes, bridge.refuses)]
        m.d.sync += self.leds.eq(Cat(ticks[-1], flashes[0], player.is_busy, flashes[1]))
        return m

    def _start(self, m: Module) -> Signal:
        may_run, runs = Signal(), Signal(reset_less=True)
        m.submodules.may_run_cdc = FFSynchronizer(self.may_run, may_run)
        count = Signal(range(2 * _RESET_CLOCKS), reset_less=True)
        m.d.sync += [count.eq((count + ~count[-1]) & may_run.replicate(len(count))), runs.eq(count[-1])]
        return runs

    def _flash(self, m: Module, pulse: Value) -> Value:
        """Long enough to see."""
        left = Signal(bits_for(self._system.clock_hz // 16) + 1)
        with m.If(pulse):
            m.d.sync += left.eq(-1)
        with m.Elif(left[-1]):
            m.d.sync += left.eq(left - 1)
        return left[-1]
