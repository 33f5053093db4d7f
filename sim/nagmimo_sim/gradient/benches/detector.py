"""The benches of the whole detector."""

from collections.abc import Mapping
from typing import Any

import cocotb
import numpy as np
from cocotb.triggers import ClockCycles
from numpy.typing import NDArray

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link import register_map
from nagmimo.gradient.link.packets import Packets
from nagmimo.wires.registers import Command, Status
from nagmimo_hw import DistributedUnit
from nagmimo_hw.gradient.network.watch import REPORT_CLOCKS
from nagmimo_sim.benches.boards import MOST_RATIO
from nagmimo_sim.gradient.benches.detector_bench import DetectorBench
from nagmimo_sim.gradient.harness import patience

_SLAVE_ERROR = 2

_STRAGGLERS = 30


def _frames(bench: DetectorBench, count: int, drive: float = 1) -> tuple[NDArray, NDArray, NDArray]:
    """Noisy enough for the draws to matter, with unequal users, and with some channels used twice running."""
    config, random = bench.config, bench.random

    def gaussian(*shape: int) -> NDArray:
        return random.normal(size=(*shape, 2)).view(complex)[..., 0]

    H = gaussian(count, config.antennas, config.users) * 2 ** -(2 * random.random((count, 1, config.users)))
    H = H[np.maximum.accumulate(np.arange(count) * (random.random(count) < 0.7))]
    x = config.constellation.symbols(random.integers(config.constellation.side, size=(count, config.users, 2)))
    noise_var = config.antennas / config.qam * 4 ** random.uniform(-1, 1, count)
    y = (H @ x[..., None])[..., 0] + gaussian(count, config.antennas) * np.sqrt(noise_var / 2)[:, None]
    return H, drive * y, noise_var


def _brief(config: GradientConfig, **changes: Any) -> GradientConfig:
    return config.replace(**{"samples": 2, "steps": 2, "samplers": 1} | changes)


async def registers(bench: DetectorBench) -> None:
    """Reset values, every setting's range, byte strobes, and addresses that take no write."""
    at_reset = register_map.constants(bench.config) | register_map.settings(bench.config) | {"status": Status.IDLE}
    for name in bench.registers:
        await bench.expect_register(name, at_reset.get(name, 0))
    for name, register in bench.registers.items():
        if register.kind == "setting":
            for word in (register.highest + 1, register.lowest - 1, register.lowest, register.highest, 1 << 31):
                await bench.write(name, word)
                await bench.expect_register(
                    name, min(max(register.decode(register.encode(word)), register.lowest), register.highest)
                )
    seed = bench.registers["seed_low"].address
    await bench.write("seed_low", 0x11223344)
    for byte in range(4):
        await bench.in_time("strobes", bench.bus.write(seed + byte, bytes([0xA0 + byte])))
        await bench.expect_register(
            "seed_low", int.from_bytes([*range(0xA0, 0xA1 + byte), *b"\x44\x33\x22\x11"[byte + 1 :]], "little")
        )
    for address in (bench.registers["frames"].address, 0xFC):
        bench.expect(
            "bresp", _SLAVE_ERROR, int((await bench.in_time("write", bench.bus.write(address, bytes(4)))).resp)
        )
    bench.expect("rresp", _SLAVE_ERROR, int((await bench.in_time("read", bench.bus.read(0xFC, 4))).resp))

    await bench.expect_split_writes("magic", register_map.MAGIC)
    # Reads and writes at once, on a bus that hesitates.
    for channel in (bench.bus.write_if.w_channel, bench.bus.write_if.b_channel, bench.bus.read_if.r_channel):
        channel.set_pause_generator(bench.pauses("stall", 0))
    for value in range(8):
        reading = cocotb.start_soon(bench.expect_register("magic", register_map.MAGIC))
        await bench.write("seed_high", value)
        await reading
        await bench.expect_register("seed_high", value)
    # Nothing was applied, so the detector still runs on its reset values.
    bench.send(*_frames(bench, 1))
    await bench.settle()


async def traffic(bench: DetectorBench, idle: str, stall: str) -> None:
    """More frames than contexts. ``block`` stalls for long enough to fill every queue."""
    design = _brief(bench.config, steps=1)
    await bench.configure(design, soft=True)
    for source in (*bench.samples, bench.noise):
        source.set_pause_generator(bench.pauses(idle, 0))
    long = 1000 + 40 * bench.config.contexts
    bench.results.set_pause_generator(bench.pauses(stall, long))
    count = bench.config.contexts + (4 + 120 // max(4, bench.config.users) if stall == "block" else 2)
    bench.send(*_frames(bench, count))
    if (idle, stall) == ("idle", "ready"):
        # Frames that come together stay in step. These start at any point of the others' work.
        for _ in range(_STRAGGLERS):
            await ClockCycles(bench.top.aclk, int(bench.random.integers(1, 500)))
            bench.send(*_frames(bench, 1))
        count += _STRAGGLERS
    await bench.settle(extra_cycles=long)
    await bench.expect_register("frames", count)
    await bench.expect_counts()


async def settings(bench: DetectorBench) -> None:
    """All presets, and random settings, on one build. Each is written and applied while frames are in hand."""
    config, random = bench.config, bench.random
    designs = [_brief(config.replace(preset=preset), samples=3, steps=3) for preset in ("paper", "fast", "robust")]
    for turn in range(6):
        chosen = {
            "batch": int(random.integers(1, config.clusters + 1)),
            "samples": int(random.integers(1, 6)),
            "samplers": 1 + turn % 3,
            "start": ("zero", "random")[turn % 2],
            "warmup": int(random.integers(3)),
            "step_rule": ("per_user", "global")[turn // 2 % 2],
            "step_size": float(2 ** random.uniform(-4, 2)),
            "momentum": ("nesterov", float(random.random()))[turn % 3 > 0],
            "clip": turn < 3,
            "batching": ("shuffled", "independent")[turn % 3 == 1],
            "walk": tuple(random.uniform(0, 2, random.integers(1, 4)).tolist()),
            "temperature": float(2 ** random.uniform(-2, 5)),
            "soft_output": ("neighbours", "list")[turn % 4 == 1],
            "llr_clip": float(random.uniform(1, 20)),
        }
        designs.append(_brief(config, **chosen))
    designs.append(_brief(config, samples=4, step_size=2**-10, temperature=1024, walk=(7.9,)))
    designs.append(_brief(config, samples=4, step_size=16, temperature=1e-30, walk=(1,)))
    for turn, design in enumerate(designs):
        first_frame = 2**32 - 1 if turn == 1 else int(random.integers(2**32)) if turn % 3 == 2 else None
        await bench.configure(design, soft=turn != 4, first_frame=first_frame)
        bench.send(*_frames(bench, min(3, config.channel_slots), drive=30 if turn == 5 else 1))
        # These frames must have started before the next settings are applied.
        for source in (*bench.samples, bench.noise):
            await bench.in_time("tready", source.wait(), patience(max(designs, key=patience)))
        while await bench.read("status") & Status.PENDING and bench.cycle < len(designs) * patience(
            max(designs, key=patience)
        ):
            await ClockCycles(bench.top.aclk, 50)
    await bench.settle()
    await bench.expect_counts()

    H, y, noise_var = _frames(bench, 1)
    mantissa, exponent = Packets.of(config, H, y, noise_var).noise[0].view(np.int8).tolist()
    await bench.configure(
        _brief(config), soft=True, noise_from_stream=0, noise_mantissa=mantissa % 256, noise_exponent=exponent
    )
    bench.send(H, y, noise_var, noise_stream=False)
    await bench.settle()
    bench.expect("busy_cycles in range", True, 0 < await bench.read("busy_cycles") < bench.cycle)
    await bench.write("command", Command.CLEAR)
    for name, register in bench.registers.items():
        if register.kind == "counter":
            await bench.expect_register(name, 0)


async def out_of_range(bench: DetectorBench) -> None:
    """All zeros, and all ones, in every setting. Only the counts are kept small, for the sake of time."""
    for word, counts in ((0, {}), (-1, {"samples": 2, "samplers": 0}), (1 << 31, {"steps": 0, "samples": 0})):
        wild = {name: word for name, register in bench.registers.items() if register.kind == "setting"}
        for name, value in (wild | counts | {"noise_from_stream": 0, "command": Command.APPLY}).items():
            await bench.write(name, value)
        bench.running = _brief(bench.config)
        bench.send(*_frames(bench, 1), noise_stream=False)
        bench.owed.clear()
        result = await bench.in_time("result", bench.results.recv(), 64 * patience(bench.running))
        bench.expect("beats of result", bench.config.users, len(result.tdata) // bench.results.byte_lanes)


async def malformed(bench: DetectorBench) -> None:
    """A frame with a packet of the wrong length is dropped and counted, and those round it are right."""
    await bench.configure(_brief(bench.config), soft=True)
    for extra_beats in (0, -1, 0, 2, 1, 0):
        bench.send(*_frames(bench, 1), extra_beats=extra_beats)
    await bench.settle()
    for name, value in {"frames": 3, "framing_errors": 3, "status": Status.IDLE | Status.FRAMING_ERROR}.items():
        await bench.expect_register(name, value)
    await bench.write("command", Command.CLEAR)
    await bench.expect_register("status", Status.IDLE)


async def reset(bench: DetectorBench) -> None:
    """One clock of reset, with frames at every stage, leaves nothing behind."""
    for moment in (5, 60, 150, 400, 900):
        await bench.configure(_brief(bench.config), soft=True)
        bench.results.pause = moment > 500
        bench.send(*_frames(bench, 4))
        await ClockCycles(bench.top.aclk, moment)
        await bench.reset(clocks=1)
        bench.results.pause = False
        await bench.expect_register("status", Status.IDLE)
        await bench.configure(_brief(bench.config), soft=True)
        bench.send(*_frames(bench, 2))
        await bench.settle()
        await bench.expect_register("frames", 2)


async def silent_du(bench: DetectorBench) -> None:
    """A DU that gets no samples, or whose clock stops in mid-frame, is named. When it goes on, so does the detector."""
    assert bench.boards
    timeout, last = 300, bench.config.clusters - 1
    await bench.configure(_brief(bench.config), soft=True, timeout=timeout)

    async def expect_named(unit: int) -> None:
        await ClockCycles(bench.top.aclk, 2 * timeout + MOST_RATIO * (REPORT_CLOCKS + _passes_apart(bench)))
        await bench.expect_register("silent_du", 1 + unit)
        bench.expect("status", unit >= 0, bool(await bench.read("status") & Status.SILENT_DU))

    for unit in sorted({0, last // 2, last}):
        # With no other DU to compare it with, one that gets no samples is only idle.
        bench.samples[unit].pause = True
        bench.send(*_frames(bench, 1))
        await expect_named(unit if last else -1)
        bench.samples[unit].pause = False
        await bench.settle()
        bench.send(*_frames(bench, 1))
        for _ in range(patience(bench.running)):
            if not await bench.read("status") & Status.IDLE:
                break
        bench.boards.clocks[unit].stop()
        await expect_named(unit)
        bench.boards.clocks[unit].start(start_high=False)
        await bench.settle()
        await expect_named(-1)


def _passes_apart(bench: DetectorBench) -> int:
    """The clocks within which a frame is loaded, or each DU is asked again."""
    config = bench.config
    return DistributedUnit.load_clocks(config) + 3 * (DistributedUnit.timing(config).latency + 20 * config.hops + 100)


async def closed_loop(bench: DetectorBench, sent: Mapping[str, NDArray]) -> None:
    """The design's own settings, on the caller's channels."""
    await bench.configure(bench.config, soft=True)
    bits: list[NDArray] = []
    for first in range(0, len(sent["y"]), size := 2 * bench.config.contexts):
        bench.send(sent["H"][first : first + size], sent["y"][first : first + size], sent["noise_var"])
        bits += await bench.settle()
    wrong = np.array(bits) != bench.config.constellation.bits(sent["levels"])
    bench.result.figures |= {"frames": len(bits), "bits": wrong.size, "bit_errors": int(wrong.sum())}
