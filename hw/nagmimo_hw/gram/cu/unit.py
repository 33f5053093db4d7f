"""The central unit: its links, its cores and its registers."""

from typing import Any

from amaranth import Module, Mux, Signal, Value
from amaranth.lib import data, stream, wiring
from amaranth.lib.wiring import In, Out

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.register_map import constants, register_map, settings
from nagmimo.gram.link.words import Kind, Words
from nagmimo.numerics.format import index_bits
from nagmimo.wires.fields import Record
from nagmimo_hw.arithmetic.logic import selected
from nagmimo_hw.arithmetic.pipeline import named
from nagmimo_hw.bus import AxiLite, RegisterBank
from nagmimo_hw.flow.layouts import struct_of
from nagmimo_hw.flow.queue import Backlog, RegisterSlice, sliced
from nagmimo_hw.gram.cu.core import Core
from nagmimo_hw.gram.cu.reception import Reception, numbered_descriptor
from nagmimo_hw.gram.cu.records import Records
from nagmimo_hw.gram.cu.timing import Timing
from nagmimo_hw.gram.du.streams import ends_block, message_beat, widened
from nagmimo_hw.gram.network.crc import numbered_beat
from nagmimo_hw.gram.network.junction import Junction


class CentralUnit(wiring.Component):
    """Adds up the DUs' messages if they come in a star, hands the blocks to its cores, and sends results in order.

    Ports: the streams ``link<i>``; ``block``, with one descriptor for each block; ``result``; and the AXI4-Lite
    ``bus``. Latency: see :meth:`latency`. Bit-exact with :func:`nagmimo.detect` from the DUs' messages on.

    With separate boards the links have a CRC, a descriptor has a number, and a result names the DUs that it ``lacks``.
    """

    def __init__(self, config: GramConfig, descriptor: Record | None = None, result_user: Record | None = None) -> None:
        """A receiver has a descriptor and a result's TUSER of its own."""
        self._config, self._records, words = config, Records(config), Words(config)
        self._descriptor = descriptor or words.unnumbered
        link, block = message_beat(config, config.hops), data.StructLayout({"data": struct_of(self._descriptor)})
        if config.is_numbered:
            link, block = numbered_beat(config), numbered_descriptor(config, descriptor)
        result = data.StructLayout(self._records.result.members | {"user": struct_of(result_user or words.result_user)})
        ports = {"bus": In(AxiLite()), "block": In(stream.Signature(block))}
        ports |= {f"link{index}": In(stream.Signature(link)) for index in range(config.cu_links)}
        super().__init__(ports | {"result": Out(stream.Signature(result))})

    @staticmethod
    def latency(config: GramConfig) -> int:
        """From the last beat of a lone block's Gram matrix, on the first link, to its first result's last beat."""
        timing, slices = Timing(config), 2 if config.separate_boards else 3
        return (config.cu_links - 1) * Junction.LATENCY + slices * RegisterSlice.LATENCY + timing.block + timing.vector

    def elaborate(self, platform: Any) -> Module:
        m, config = Module(), self._config
        registers = RegisterBank(register_map(config), constants(config), settings(config), config.clusters)
        m.submodules.registers = registers
        wiring.connect(m, wiring.flipped(self.bus), registers.bus)
        cores = [Core(config) for _ in range(config.cores)]
        for index, core in enumerate(cores):
            m.submodules[f"core{index}"] = core
            m.d.comb += core.settings.eq(registers.settings)
        links, descriptors = self._received(m, registers)
        sums, descriptors = self._blocks(m, self._sum(m, links), descriptors, registers)
        sums, descriptor = _tidied(m, sums), sliced(m, descriptors, "descriptor")
        opens = self._distribute(m, sums, descriptor, cores, registers)
        closes, results = self._collect(m, cores, registers)
        # The output queue of a core holds a few blocks more than its slots do.
        most_in_hand = config.cores * (config.channel_slots + 8)
        if config.is_numbered:
            m.submodules.lacking = lacking = Backlog(config.clusters, most_in_hand)
            m.d.comb += [
                lacking.i.valid.eq(opens),
                lacking.i.payload.eq(descriptor.payload.lacks),
                lacking.o.ready.eq(closes),
            ]
            m.d.comb += results.user.lacks.eq(lacking.o.payload)
            m.d.comb += registers.events.partial_frames.eq(registers.events.frames[0] & lacking.o.payload.any())
        in_hand = Signal(range(most_in_hand))
        m.d.sync += in_hand.eq(in_hand + opens - closes)
        m.d.comb += [registers.idle.eq(in_hand == 0), registers.events.busy_cycles.eq(in_hand != 0)]
        return m

    def _received(self, m: Module, registers: RegisterBank) -> tuple[list[Any], Any]:
        """The links' messages, and the descriptors."""
        links = [wiring.flipped(getattr(self, f"link{index}")) for index in range(self._config.cu_links)]
        if not self._config.is_numbered:
            # A link may be a long wire, so its READY comes from a register and not through a junction.
            arrived = [sliced(m, link, f"arrival{index}") for index, link in enumerate(links)]
            return arrived, wiring.flipped(self.block)
        m.submodules.reception = reception = Reception(self._config, self._descriptor)
        wiring.connect(m, wiring.flipped(self.block), reception.block)
        for index, link in enumerate(links):
            wiring.connect(m, link, getattr(reception, f"link{index}"))
        m.d.comb += [reception.timeout.eq(registers.settings.timeout), registers.silent_dus.eq(reception.lacks)]
        m.d.comb += [registers.events[name].eq(reception.events[name]) for name in Reception.EVENTS]
        self._dropped = reception.events.framing_errors
        return [getattr(reception, f"out{index}") for index in range(len(links))], reception.descriptor

    def _sum(self, m: Module, links: list[Any]) -> Any:
        total, *others = links
        for index, link in enumerate(others, start=1):
            m.submodules[f"junction{index}"] = junction = Junction(self._config)
            m.d.comb += widened(total, junction.earlier)
            wiring.connect(m, link, junction.own)
            total = junction.sum
        return total

    def _blocks(self, m: Module, sums: Any, descriptors: Any, registers: RegisterBank) -> tuple[Any, Any]:
        """What the cores are to detect, given the links' sums."""
        return sums, descriptors

    def _results(self, m: Module, results: Any) -> None:
        wiring.connect(m, results, wiring.flipped(self.result))

    def _to_core(self, m: Module, beat: Any, descriptor: Any, goes: Value) -> Any:
        """The message for whichever core's turn it is."""
        message = Signal(self._records.message, name="message")
        m.d.comb += [message[name].eq(beat[name]) for name, _ in beat.shape()]
        m.d.comb += message.descriptor.eq(descriptor.as_value())
        return message

    def _distribute(self, m: Module, source: Any, descriptor: Any, cores: list[Core], registers: RegisterBank) -> Value:
        """Gives each block, with its descriptor, to the next core. Returns a block's start."""
        given = source.payload
        turn = Signal(index_bits(len(cores)))
        offers = named(m, source.valid & descriptor.valid & ~(given.opens & registers.pending), "offers")
        goes = named(m, offers & (given.is_stray | selected(turn, [core.message.ready for core in cores])), "goes")
        message = self._to_core(m, given.beat, descriptor.payload.data, goes)
        for index, core in enumerate(cores):
            m.d.comb += core.message.valid.eq(offers & ~given.is_stray & (turn == index))
            m.d.comb += core.message.payload.eq(message)
        ends = named(m, goes & given.ends, "ends_block")
        m.d.comb += [source.ready.eq(goes), descriptor.ready.eq(ends)]
        # Otherwise the reception counts them, since an abort may only end a run.
        if not self._config.is_numbered:
            is_faulty = given.is_stray | (given.beat.user.kind == Kind.ABORT)
            m.d.comb += registers.events.framing_errors.eq(ends & is_faulty)
        with m.If(ends & ~given.is_stray):
            m.d.sync += turn.eq(Mux(turn == len(cores) - 1, 0, turn + 1))
        return goes & given.opens

    def _collect(self, m: Module, cores: list[Core], registers: RegisterBank) -> tuple[Value, Any]:
        """Returns a block's end, and the beat that goes out."""
        m.submodules.output = output = RegisterSlice(self.result.payload.shape())
        self._results(m, output.o)
        turn, own = Signal(index_bits(len(cores))), Signal(self._records.core_result)
        m.d.comb += own.eq(selected(turn, [core.result.payload.as_value() for core in cores]))
        goes = named(m, selected(turn, [core.result.valid for core in cores]) & output.i.ready, "collects")
        m.d.comb += [core.result.ready.eq(output.i.ready & (turn == index)) for index, core in enumerate(cores)]
        m.d.comb += [output.i.valid.eq(goes & ~own.is_dropped), output.i.payload.eq(own.beat.as_value())]
        m.d.comb += registers.events.frames.eq(output.i.valid & own.beat.last)
        ends = named(m, goes & own.beat.last & own.beat.user.ends_block, "ends_results")
        with m.If(ends):
            m.d.sync += turn.eq(Mux(turn == len(cores) - 1, 0, turn + 1))
        return ends, output.i.payload


def _tidied(m: Module, source: Any) -> Any:
    """Whatever the links send, a block is a Gram matrix and then vectors up to an end. The rest is marked as stray."""
    beat = source.payload
    m.submodules.tidy = tidy = RegisterSlice(
        data.StructLayout({"beat": beat.shape(), "opens": 1, "ends": 1, "is_stray": 1})
    )
    out, is_open, is_inside, first_kind = tidy.i.payload, Signal(), Signal(), Signal.like(beat.user.kind)
    given = Mux(is_inside, first_kind, beat.user.kind)
    # A Gram matrix inside a block waits, while an abort is made up to end that block.
    interrupts = named(m, is_open & ~is_inside & (given == Kind.GRAM), "interrupts")
    kind, last = named(m, Mux(interrupts, Kind.ABORT, given), "kind"), beat.last | interrupts
    m.d.comb += [out.beat.eq(beat), out.beat.user.kind.eq(kind), out.beat.last.eq(last)]
    m.d.comb += [out.opens.eq(~is_open & (kind == Kind.GRAM)), out.is_stray.eq(~is_open & (kind != Kind.GRAM))]
    m.d.comb += [out.ends.eq(last & ends_block(kind)), tidy.i.valid.eq(source.valid)]
    m.d.comb += source.ready.eq(tidy.i.ready & ~interrupts)
    with m.If(source.valid & tidy.i.ready):
        m.d.sync += [is_inside.eq(~last), first_kind.eq(kind), is_open.eq(~out.is_stray & ~out.ends)]
    return tidy.o
