"""A bench with the whole detector, which holds each result to the model's."""

from collections import Counter, deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from cocotb.triggers import ClockCycles
from cocotbext.axi import AxiStreamFrame, AxiStreamSink, AxiStreamSource
from numpy.typing import NDArray

import nagmimo
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link.packets import Packets, unpack_results
from nagmimo.gradient.link.register_map import settings
from nagmimo.gradient.link.words import FRAME_ID_BITS
from nagmimo.wires.registers import Command
from nagmimo_sim.benches.bus import BusBench
from nagmimo_sim.gradient.benches.counters import expected_counts
from nagmimo_sim.gradient.harness import patience


@dataclass(frozen=True)
class Expected:
    frame: int
    bits: NDArray
    llrs: NDArray


class DetectorBench(BusBench[GradientConfig]):
    """``running`` is the design whose settings the next frame will get, and ``next_frame`` its index."""

    def __init__(self, top: Any, name: str, config: GradientConfig, seed: int) -> None:
        super().__init__(top, name, config, seed)
        self.samples = [self.attach(AxiStreamSource, f"s_axis_samples{index}") for index in range(config.clusters)]
        self.noise, self.results = (
            self.attach(AxiStreamSource, "s_axis_noise"),
            self.attach(AxiStreamSink, "m_axis_result"),
        )
        self.attach_bus()
        self.owed: deque[Expected] = deque()
        self.forget()

    def forget(self) -> None:
        for stream in (*self.samples, self.noise, self.results):
            stream.clear()
        self.owed.clear()
        self.running, self.key, self.soft, self.next_frame = self.config, 0, False, 0
        self.counts: Counter[str] = Counter()

    async def expect_counts(self) -> None:
        for name in ("acceptances", "saturations"):
            await self.expect_register(name, self.counts[name])

    async def configure(
        self, design: GradientConfig, *, soft: bool, first_frame: int | None = None, **changes: int
    ) -> None:
        """Write and apply the settings of ``design``, with a new seed."""
        self.running, self.key, self.soft = design, int(self.random.integers(2**64, dtype=np.uint64)), soft
        self.next_frame = self.next_frame if first_frame is None else first_frame
        for name, value in (settings(design, self.key, first_frame or 0, soft) | changes).items():
            await self.write(name, value)
        await self.write("command", Command.APPLY if first_frame is None else Command.RENUMBER)

    def send(self, H: NDArray, y: NDArray, noise_var: Any, *, extra_beats: int = 0, noise_stream: bool = True) -> None:
        """``extra_beats``, of either sign, malforms one packet of the first frame, which is then not expected."""
        noise_var = noise_var if self.soft else None
        packets = Packets.of(self.config, H, y, noise_var)
        model = nagmimo.detect(H, y, self.running, self.key, noise_var, first_frame=self.next_frame, backend="numpy")
        self.counts += expected_counts(self.running, H, y, self.key, self.next_frame, self.soft)
        llrs = np.zeros(model.bits.shape) if model.llrs is None else model.llrs
        victim = int(self.random.integers(len(self.samples)))
        for frame in range(len(y)):
            for cluster, source in enumerate(self.samples):
                beats = packets.packet(frame, cluster)
                if frame == 0 and cluster == victim:
                    beats = np.resize(beats, (len(beats) + extra_beats, beats.shape[1]))
                source.send_nowait(AxiStreamFrame(beats.tobytes(), tuser=int(packets.has_channel[frame])))
            if frame or not extra_beats:
                self.owed.append(Expected(self.next_frame + frame, model.bits[frame], llrs[frame]))
        for beat in packets.noise if noise_stream else []:
            self.noise.send_nowait(AxiStreamFrame(beat.tobytes()))
        self.next_frame += len(y)

    async def settle(self, extra_cycles: int = 0) -> list[NDArray]:
        """Check every result that is owed, and that no other follows. Returns the RTL's bits."""
        seen = []
        while self.owed:
            expected = self.owed.popleft()
            self.frame = expected.frame
            packet = await self.in_time(
                "result", self.results.recv(compact=False), patience(self.running) + extra_cycles
            )
            beats = np.frombuffer(bytes(packet.tdata), np.uint8).reshape(-1, self.results.byte_lanes)
            self.expect("beats of result", self.config.users, len(beats))
            self.expect("tid", str({expected.frame % 2**FRAME_ID_BITS}), str(set(packet.tid)))
            bits, llrs = unpack_results(self.config, np.resize(beats, (self.config.users, beats.shape[1])))
            self.expect("unused bits", 0, int(beats[:, 0].max()) >> bits.shape[1])
            for signal, model, rtl in (("bits", expected.bits, bits), ("llrs", expected.llrs, llrs)):
                for (user, bit), value in np.ndenumerate(model):
                    self.expect(f"{signal}[{user}][{bit}]", value.item(), rtl[user, bit].item())
            seen.append(bits)
        await ClockCycles(self.top.aclk, 2 * self.config.users + 20)
        self.expect("results left over", 0, self.results.count() + int(self.top.m_axis_result_tvalid.value))
        return seen
