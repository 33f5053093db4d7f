"""A bench with a Gram DU or a whole detector, which holds every beat that comes out to the model's."""

import itertools
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiStreamFrame, AxiStreamSink, AxiStreamSource

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.packets import Blocks, Packet, abort_packet, result_packets
from nagmimo.gram.link.words import NUMBER_BITS, SAMPLE_FLAG_BITS, SampleFlag, Words
from nagmimo.wires.registers import Command
from nagmimo_hw.gram import timing
from nagmimo_sim.benches.bus import BusBench
from nagmimo_sim.gram.harness import model_llrs, patience


class GramBench(BusBench[GramConfig]):
    """``running`` is the design whose settings the next block will get, and ``key`` its seed."""

    def __init__(self, top: Any, name: str, config: GramConfig, seed: int, is_whole: bool) -> None:
        super().__init__(top, name, config, seed)
        self.is_whole = is_whole
        inputs = [f"samples{index}" for index in range(config.clusters)] if is_whole else ["samples"]
        self.samples = [self.attach(AxiStreamSource, f"s_axis_{port}", byte_lanes=1) for port in inputs]
        self.output = self.attach(AxiStreamSink, "m_axis_result" if is_whole else "m_axis_message", byte_lanes=1)
        self.sources = list(self.samples)
        if is_whole:
            self.sources.append(self.attach(AxiStreamSource, "s_axis_block", byte_lanes=1))
            self.attach_bus()
        self.owed: deque[Packet] = deque()
        # Just short of wrapping.
        self._numbers = itertools.count(2**NUMBER_BITS - 7)
        self.forget()

    def forget(self) -> None:
        for stream in (*self.sources, self.output):
            stream.clear()
        self.owed.clear()
        self.running, self.key = self.config, 0
        self.counts: Counter[str] = Counter()

    @property
    def latency(self) -> int:
        """Of a block's first answer."""
        return timing.latency(self.config) if self.is_whole else timing.channel_latency(self.config)

    @property
    def patience(self) -> int:
        return patience(self.config)

    def started(self, pauses: Iterator[bool] | None) -> Iterator[bool] | None:
        """Each source starts at a time of its own."""
        return pauses and itertools.chain([True] * int(self.random.integers(40)), pauses)

    async def apply(self, design: GramConfig, key: int) -> None:
        self.running, self.key = design, key
        for name, value in (register_map.settings(design, key) | {"command": Command.APPLY}).items():
            await self.write(name, value)

    def number(self, blocks: Blocks, block: int) -> None:
        """Separate boards need each block to have the next number."""
        if self.config.separate_boards:
            blocks.descriptors["number"][block] = next(self._numbers) % 2**NUMBER_BITS

    def send(
        self, blocks: Blocks, block: int, packets: dict[int, list[Packet]] | None = None, survivors: int | None = None
    ) -> None:
        """``packets`` replace some DUs' own. Those then drop the block, after this many of its packets.

        A block with such packets must already have its number.
        """
        blocks, unit = replace(blocks, config=self.running), block % self.config.clusters
        if packets is None:
            self.number(blocks, block)
        for index in range(len(self.samples)):
            own = blocks.sample_packets(block, index if self.is_whole else unit)
            self.send_packets(index, (packets or {}).get(index, own))
        if self.is_whole:
            self.sources[-1].send_nowait(AxiStreamFrame([blocks.descriptor(block)]))
            expected = self._results(blocks, block, sum(1 << unit for unit in packets or ()), survivors)
        else:
            expected = blocks.messages(block, slice(unit, unit + 1), 1)
            expected = expected if survivors is None else [*expected[:survivors], abort_packet(self.config)]
        self.owed.extend(expected)

    def _results(self, blocks: Blocks, block: int, faulty: int, survivors: int | None) -> list[Packet]:
        def without(lacks: int) -> list[Packet]:
            llrs = model_llrs(blocks, block, self.key, lacks=lacks)
            return result_packets(self.config, llrs, int(blocks.descriptors[block]["tag"]), lacks)

        whole = without(0)[: None if survivors is None else max(0, survivors - 1)]
        goes_on = survivors is not None and self.config.separate_boards and faulty.bit_count() < self.config.clusters
        partial = without(faulty)[len(whole) :] if goes_on else []
        self.counts.update(frames=len(whole + partial), framing_errors=survivors is not None and not goes_on)
        self.counts.update(partial_frames=len(partial))
        return whole + partial

    def send_packets(self, unit: int, packets: list[Packet]) -> None:
        for packet in packets:
            self.samples[unit].send_nowait(AxiStreamFrame(self._with_junk(packet), tuser=self._user_with_junk(packet)))

    def send_all(self, blocks: Blocks) -> None:
        for block in range(len(blocks)):
            self.send(blocks, block)

    async def receive(self, count: int | None = None) -> list[Any]:
        """The next packets, or all that are owed."""
        frames = []
        for _ in range(len(self.owed) if count is None else count):
            frames.append(frame := await self.in_time("tvalid", self.output.recv(compact=False), self.patience))
            packet, self.frame = self.owed.popleft(), self.frame + 1
            self.expect("beats", len(packet.data), len(frame.tdata))
            for beat, (model, rtl) in enumerate(zip(packet.data, frame.tdata, strict=False)):
                self.expect(f"tdata of beat {beat}", hex(model), hex(rtl))
                self.expect(f"tuser of beat {beat}", packet.user[beat], frame.tuser[beat])
                if self.is_whole:
                    self.expect(f"tid of beat {beat}", packet.id, frame.tid[beat])
        return frames

    async def settle(self) -> None:
        """Receives all that is owed, and checks that nothing else comes."""
        await self.receive()
        self.output.set_pause_generator(None)
        self.output.pause = False
        for source in self.sources:
            await self.in_time("tready", source.wait(), self.patience)
        await ClockCycles(self.top.aclk, timing.latency(self.config) if self.counts["framing_errors"] else 60)
        self.expect("packets too many", 0, self.output.count())
        if self.is_whole:
            for name in ("frames", "framing_errors", *["partial_frames", "link_errors"] * self.config.is_numbered):
                await self.expect_register(name, self.counts[name])

    def _user_with_junk(self, packet: Packet) -> list[int]:
        """Each field is read on one beat only, and the flag for an absent user only on a channel."""
        user = np.array(packet.user)
        is_free = np.full(len(user), ~(SampleFlag.IS_ABSENT.value * (packet.user[0] & 1)))
        is_free[0] &= ~SampleFlag.IS_CHANNEL.value
        is_free[-1] &= SampleFlag.IS_CHANNEL | SampleFlag.IS_ABSENT | SampleFlag.ENDS_BLOCK * (packet.user[0] & 1)
        if not self.config.is_plain:
            # Each matrix of a head has an exponent, on its own last beat.
            is_free[self.config.groups - 1 :: self.config.groups] &= (1 << SAMPLE_FLAG_BITS) - 1
        return (user ^ is_free & self.random.integers(1 << len(self.samples[0].bus.tuser), size=len(user))).tolist()

    def _with_junk(self, packet: Packet) -> list[int]:
        """In the lanes past the last antenna, and beside a vector on a port for two columns."""
        config, words = self.config, Words(self.config).samples
        spare = 2 * words.stride * (-config.cluster_antennas % config.antenna_lanes)
        junk = int.from_bytes(self.random.bytes(spare // 8)) << words.bits - spare
        junk, beside = sum(junk << column * words.bits for column in range(config.port_columns)), 0
        if config.port_columns > 1 and not packet.user[0] & SampleFlag.IS_CHANNEL:
            beside = int.from_bytes(self.random.bytes(words.bits // 8)) << words.bits
        ends_column = [place % config.groups == config.groups - 1 for place in range(len(packet.data))]
        return [word | beside | junk * ends for word, ends in zip(packet.data, ends_column, strict=True)]
