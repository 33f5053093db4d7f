"""The ``dma`` top's benches. cocotbext-axi drives it as a DMA would: whole transfers, with TKEEP and no TUSER."""

import sys
from collections.abc import Sequence
from typing import Any

from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiResp, AxiStreamSink, AxiStreamSource

from nagmimo.driver.transfers import HEADER, REGISTERS, Fault, Piece
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.packets import Packet
from nagmimo.wires.registers import Command
from nagmimo_hw.packaging.dma.registers import constants
from nagmimo_hw.packaging.dma.top import patience, transfers_of
from nagmimo_hw.packaging.dma.vectors import modelled, reply_of
from nagmimo_sim.benches.bus import BusBench
from nagmimo_sim.benches.job import Job
from nagmimo_sim.gram.awkward import awkward_traffic
from nagmimo_sim.receiver.awkward import awkward_groups, shortened
from nagmimo_sim.receiver.faults import changed

Results = list[list[Packet]]
#: The most that a transfer takes in the bus models and the ports' registers, where the block does not time it.
_PORT_CLOCKS = 6


class DmaBench(BusBench[GramConfig]):
    def __init__(self, top: Any, name: str, config: GramConfig, seed: int) -> None:
        super().__init__(top, name, config, seed)
        self.form, self.patience = transfers_of(config, len(top.s_axis_request_tdata)), patience(config)
        self.source, self.sink = (
            self.attach(AxiStreamSource, "s_axis_request"),
            self.attach(AxiStreamSink, "m_axis_reply"),
        )
        self.attach_bus()
        self.registers, self.key = self.registers | REGISTERS, 0

    def forget(self) -> None:
        self.source.clear()
        self.sink.clear()

    def traffic(self, count: int) -> Any:
        """So many awkward blocks, or short groups."""
        config, random = self.config, self.random
        if not config.receiver:
            return awkward_traffic(config, random, random.choice([1, 2, 3, 12, 20], count).tolist())
        return [shortened(awkward_groups(config, random, int(random.integers(10)), 1)[0], 2) for _ in range(count)]

    def blocks(self, count: int) -> tuple[list[Piece], Results]:
        return modelled(self.form, self.traffic(count), self.key)

    def request(self, pieces: Sequence[Piece], id: int) -> bytes:
        return self.form.header(register_map.constants(self.config)["build"], id) + b"".join(one.data for one in pieces)

    async def reply(self, request: bytes) -> bytes:
        self.frame += 1
        return bytes((await self.in_time("reply", self.sink.recv(), 20 * (self.patience + len(request)))).tdata)

    async def expect_reply(self, request: bytes, results: Results, id: int, faults: int = 0) -> None:
        found, expected, size = (
            await self.reply(request),
            reply_of(self.form, results, id, faults),
            self.form.word_bytes,
        )
        self.expect("bytes of the reply", len(expected), len(found))
        for at in range(0, len(expected), size):
            self.expect(f"word {at // size} of the reply", expected[at : at + size].hex(), found[at : at + size].hex())

    async def expect_a_sound_transfer(self, count: int = 2) -> None:
        (pieces, results), id = self.blocks(count), int(self.random.integers(2**32))
        await self.source.send(request := self.request(pieces, id))
        await self.expect_reply(request, results, id)

    async def new_seed(self) -> None:
        self.key = int(self.random.integers(2**63))
        for name, value in (register_map.settings(self.config, self.key) | {"command": Command.APPLY}).items():
            await self.write(name, value)


async def run(top: Any, job: Job, name: str, frames: Any) -> DmaBench:
    return await DmaBench(top, name, GramConfig(**job.config), job.seed).run(sys.modules[__name__], frames)


async def registers(bench: DmaBench) -> None:
    """Both halves of the map answer, with reads and writes that overlap. Each transfer is timed anew."""
    values = (
        register_map.constants(bench.config) | register_map.settings(bench.config) | constants(bench.form.word_bytes)
    )
    for name, value in (values | {"is_idle": 1, "discard": 0, "transfers": 0}).items():
        await bench.expect_register(name, value)
    await bench.expect_split_writes("dma_magic", values["dma_magic"])
    writing = bench.bus.write_if
    for channel in (writing.aw_channel, writing.w_channel, writing.b_channel, bench.bus.read_if.r_channel):
        channel.set_pause_generator(bench.pauses("stall", 0))
    writes = [bench.bus.init_write(bench.registers["seed_low"].address, bytes([at, 2, 3, 4])) for at in range(32)]
    for name in 8 * ("dma_magic", "build", "stream_bytes", "magic"):
        await bench.expect_register(name, values[name])
    await bench.in_time("bvalid", writes[-1].wait())
    await bench.expect_register("seed_low", 0x0403021F)
    for address in (REGISTERS["transfers"].address, 0x800, bench.registers["build"].address):
        bench.expect("bresp", AxiResp.SLVERR, (await bench.in_time("bvalid", bench.bus.write(address, bytes(4)))).resp)
    bench.expect("rresp", AxiResp.SLVERR, (await bench.in_time("rvalid", bench.bus.read(0x800, 4))).resp)
    await bench.new_seed()
    for count in (2, 1):
        started = bench.cycle
        await bench.expect_a_sound_transfer(count)
        took, counted = bench.cycle - started, await bench.read("transfer_clocks")
        bench.expect("transfer_clocks", took, took if 0 <= took - counted <= _PORT_CLOCKS else counted)


async def traffic(bench: DmaBench, idle: str, stall: str) -> None:
    """Requests back to back, of which one has no block."""
    # A stall that is longer than the block's patience must not pass for missing results.
    bench.source.set_pause_generator(bench.pauses(idle, 0))
    bench.sink.set_pause_generator(bench.pauses(stall, bench.patience + 64))
    await bench.new_seed()
    cases = [(id, *(bench.blocks(count) if count else ([], []))) for id, count in enumerate([3, 0, 1])]
    for id, pieces, _ in cases:
        await bench.source.send(bench.request(pieces, id))
    for id, pieces, results in cases:
        await bench.expect_reply(bench.request(pieces, id), results, id)
    for name, value in {"transfers": len(cases), "bad_transfers": 0, "framing_errors": 0}.items():
        await bench.expect_register(name, value)


async def malformed(bench: DmaBench) -> None:
    """Each is reported, its sound first block is right, and the next request is unharmed."""
    form, size, random = bench.form, bench.form.word_bytes, bench.random
    await bench.new_seed()
    bench.sink.set_pause_generator(bench.pauses("stall", 0))
    pieces, results = bench.blocks(2)
    whole, second = bench.request(pieces, 7), form.size(HEADER) + len(pieces[0].data)
    rows, head = second + form.size(form.block), form.head_rows * form.size(form.row)
    cuts = {second + size, rows, rows + size, rows + head, len(whole) - size}
    cases = [(whole[:end], Fault.CUT_SHORT, 1) for end in sorted(cuts)]
    cases += [
        (b"?" + whole[1:], Fault.WRONG_HEADER, 0),
        (whole[:5] + bytes([whole[5] ^ 1]) + whole[6:], Fault.WRONG_HEADER, 0),
        (random.bytes(40 * size), Fault.WRONG_HEADER, 0),
        (whole[:second] + b"?" + whole[second + 1 :], Fault.WRONG_BLOCK, 1),
        (whole[: second + 1] + bytes(3) + whole[second + 4 :], Fault.WRONG_BLOCK, 1),
        (whole[: second + 3] + b"\xff" + whole[second + 4 :], Fault.CUT_SHORT, 1),
        (whole + bytes(size), Fault.WRONG_BLOCK, 2),
        (whole[:-1], Fault.PART_OF_A_WORD, 1),
        *[(whole[:size], Fault.CUT_SHORT, 0)] * (form.words(HEADER) > 1),
    ]
    if bench.config.receiver:
        [group] = bench.traffic(1)
        cases.append(
            (bench.request([pieces[0], form.of_group(changed(group, "for_du", "prbs", 9))], 7), Fault.DROPPED, 1)
        )
    for request, fault, sound in cases:
        await bench.source.send(request)
        reply, right = await bench.reply(request), reply_of(form, results[:sound], 7)[: -form.reply_bytes(0)]
        faults = found.faults if (found := form.reply(reply)) else 0
        bench.expect("faults", fault.name, fault.name if faults & fault else repr(faults))
        bench.expect("results before the fault", right.hex(), reply[: len(right)].hex())
        if fault in (Fault.WRONG_HEADER, Fault.WRONG_BLOCK):
            bench.expect("bytes of results after the fault", 0, len(reply) - len(right) - form.reply_bytes(0))
        await bench.expect_a_sound_transfer(1)
    await bench.expect_register("bad_transfers", len(cases))


async def discard(bench: DmaBench) -> None:
    """A host leaves in mid-request or in mid-reply, and the next one gets in step."""
    for share in (0.02, 0.6, 2):
        await bench.new_seed()
        bench.sink.pause = True
        await bench.source.send(request := bench.request(bench.blocks(2)[0], 1))
        await ClockCycles(bench.top.aclk, 3 + int(share * len(request) / bench.form.word_bytes))
        bench.source.pause = True
        await bench.expect_register("is_idle", 0)
        await bench.write("discard", 1)
        await ClockCycles(bench.top.aclk, 20)
        bench.source.pause = bench.sink.pause = False
        await bench.in_time("tready", bench.source.wait(), len(request))
        for _ in range(bench.patience):
            if await bench.read("is_idle"):
                break
        await bench.write("discard", 0)
        bench.expect("replies too many", 0, bench.sink.count())
        await bench.expect_a_sound_transfer()
