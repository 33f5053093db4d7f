"""The ``dma`` top: an instance of the exported detector, and all that a DMA needs round it."""

from typing import Any

from amaranth import Cat, ClockSignal, Instance, Module, ResetSignal, Signal
from amaranth.lib import stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo import Config, InputError
from nagmimo.driver.transfers import ADDRESS_BITS, Transfers
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import NUMBER_BITS
from nagmimo_hw.bus import AxiLite
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.flow.branches import Fork
from nagmimo_hw.flow.layouts import struct_of
from nagmimo_hw.flow.queue import Queue, sliced
from nagmimo_hw.packaging.assembly import detector_ports
from nagmimo_hw.packaging.dma.packer import TURN_BITS, Packer
from nagmimo_hw.packaging.dma.registers import Registers
from nagmimo_hw.packaging.dma.unpacker import Unpacker, word_layout

#: The CU takes a block's descriptor long after the DUs have taken its samples.
_DESCRIPTORS = 15


def transfers_of(config: Config, stream_bits: int) -> Transfers:
    if not isinstance(config, GramConfig):
        raise InputError(f"The dma top and the boards serve the Gram engine, not {config.engine}. Add --engine gram.")
    return Transfers(config, stream_bits)


def patience(config: Config) -> int:
    """The quiet clocks after which a request's missing results are given up."""
    return 2 * rtl_of(config).patience(config)


class DmaTop(wiring.Component):
    """``detector`` names that module. It gives the blocks their numbers, and all clusters its one clock.

    Ports: the streams ``request`` and ``reply``, and ``bus``. Latency: the detector's, and 6 beside the words' own.
    """

    def __init__(self, form: Transfers, detector: str) -> None:
        self._form, self._detector, words = form, detector, stream.Signature(word_layout(form))
        super().__init__({"request": In(words), "reply": Out(words), "bus": In(AxiLite(ADDRESS_BITS))})

    def elaborate(self, platform: Any) -> Module:
        m, form = Module(), self._form
        m.submodules.unpacker = unpacker = Unpacker(form)
        m.submodules.packer = packer = Packer(form, patience(form.config))
        m.submodules.registers = registers = Registers(form.word_bytes)
        wiring.connect(m, wiring.flipped(self.request), unpacker.i)
        wiring.connect(m, packer.o, wiring.flipped(self.reply))
        wiring.connect(m, unpacker.summary, packer.summary)
        wiring.connect(m, wiring.flipped(self.bus), registers.bus)
        m.d.comb += [
            *(block.discard.eq(registers.discard) for block in (unpacker, packer)),
            packer.opens_block.eq(unpacker.descriptor.valid & unpacker.descriptor.ready),
            registers.is_open.eq(unpacker.is_open),
            registers.is_idle.eq(~unpacker.is_open & packer.is_empty),
            registers.ends_transfer.eq(packer.summary.ready),
            registers.is_bad.eq(packer.faults.any()),
        ]
        result = packer.result
        pins = {f"m_axis_result_t{name}": result.payload[name] for name, _ in result.payload.shape()}
        pins |= {"m_axis_result_tvalid": result.valid, "m_axis_result_tready": result.ready}
        pins |= {f"s_axi_{name}": getattr(registers.detector, name) for name in AxiLite().members}
        pins |= self._descriptors(m, unpacker.descriptor, packer.turn) | self._samples(m, unpacker.row)
        ports = detector_ports(form.config)
        pins |= {name: ClockSignal() for name in ports if name.endswith("aclk")}
        pins |= {name: ~ResetSignal() for name in ports if name.endswith("aresetn")}
        joined = [("i" if is_input else "o", name, pins[name]) for name, (is_input, _) in ports.items()]
        m.submodules.detector = Instance(self._detector, *joined)
        return m

    def _descriptors(self, m: Module, given: Any, turn: Signal) -> dict[str, Any]:
        m.submodules.descriptors = queue = Queue(given.payload.shape(), _DESCRIPTORS * self._form.config.pipelines)
        wiring.connect(m, given, queue.i)
        m.d.comb += queue.i.payload.tag[-TURN_BITS:].eq(turn)
        out = queue.o
        numbered = Cat(out.payload, self._numbers(m, out.valid & out.ready))
        return {"s_axis_block_tdata": numbered, "s_axis_block_tvalid": out.valid, "s_axis_block_tready": out.ready}

    def _samples(self, m: Module, rows: Any) -> dict[str, Any]:
        config, source, pins = self._form.config, sliced(m, rows, "rows"), dict[str, Any]()
        m.submodules.fork = fork = Fork(config.clusters)
        m.d.comb += [fork.valid.eq(source.valid), source.ready.eq(fork.ready), fork.chosen.eq(-1)]
        row, beats = source.payload, source.payload.fields.beats.as_value()
        number = self._numbers(m, source.valid & source.ready & row.ends_block)
        flags = {"is_descriptor": row.is_head}
        if not config.receiver:
            flags = {"is_channel": row.is_head, "ends_block": row.ends_block, "is_absent": row.fields.is_absent}
        for unit in range(config.clusters):
            user = Signal(struct_of(self._form.samples_user), name=f"user{unit}")
            fields = flags | {"exponent": row.fields.exponents[unit], "number": number}
            m.d.comb += [user[name].eq(fields[name]) for name, _ in user.shape()]
            own = {"data": beats.word_select(unit, len(beats) // config.clusters), "user": user, "last": row.last}
            own |= {"valid": fork.valids[unit], "ready": fork.readies[unit]}
            pins |= {f"s_axis_samples{unit}_t{name}": value for name, value in own.items()}
        return pins

    def _numbers(self, m: Module, ends_block: Any) -> Any:
        if not self._form.config.is_numbered:
            return Cat()
        number = Signal(NUMBER_BITS)
        m.d.sync += number.eq(number + ends_block)
        return number
