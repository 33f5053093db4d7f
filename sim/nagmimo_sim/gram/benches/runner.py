"""The Gram engine's benches. Those that do not need the bus serve a lone DU as well as the detector."""

import math
import sys
from typing import Any

import numpy as np
from cocotb.simtime import convert, get_sim_time
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiResp
from numpy.typing import NDArray

from nagmimo import detect
from nagmimo.frames import Frames
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.irc_drift import UNIT_NOISE, blocks_of
from nagmimo.gram.link.packets import unpack_results
from nagmimo.gram.link.words import Words
from nagmimo.wires.registers import Command, Status
from nagmimo_hw.gram import timing
from nagmimo_hw.gram.du.unit import DistributedUnit
from nagmimo_sim.benches.bench import PERIOD_NS
from nagmimo_sim.benches.job import Job
from nagmimo_sim.channels.mix import bits_of, sent_bits
from nagmimo_sim.gram.awkward import KINDS, awkward_traffic
from nagmimo_sim.gram.benches.bench import GramBench
from nagmimo_sim.gram.benches.broken import lost_du as lost_du
from nagmimo_sim.gram.benches.broken import malformed as malformed
from nagmimo_sim.gram.harness import patience


async def run(top: Any, job: Job, name: str, frames: dict[str, NDArray]) -> GramBench:
    # A DU on its own is the same with separate boards as without.
    config = GramConfig(**job.config | ({"separate_boards": False} if job.top == "du" else {}))
    bench = GramBench(top, name, config, job.seed, is_whole=job.top != "du")
    return await bench.run(sys.modules[__name__], frames)


async def traffic(bench: GramBench, idle: str, stall: str) -> None:
    """Every kind of awkward block. One is longer than a small core has contexts."""
    config, long = bench.config, 2 * bench.latency
    for source in bench.sources:
        source.set_pause_generator(bench.started(bench.pauses(idle, long)))
    bench.output.set_pause_generator(bench.pauses(stall, long))
    lengths = [*bench.random.choice([1, 1, 2, 3, 5, 12], 2 * len(KINDS) - 1), min(config.contexts, 32) + 5]
    bench.send_all(awkward_traffic(config, bench.random, bench.random.permutation(lengths).tolist()))
    await bench.settle()


async def volume(bench: GramBench) -> None:
    """Many vectors, for the rarer values. The detector's second half shows small votes, with nothing clipped."""
    for half in range(2):
        if half and bench.is_whole:
            await bench.apply(bench.config.replace(lmmse_weight=2**-8, lmmse_margin=-20, llr_clip=100), 1)
        bench.send_all(awkward_traffic(bench.config, bench.random, [10] * 6 * len(KINDS)))
        await bench.settle()


async def latency(bench: GramBench) -> None:
    """The declared latency and rate against the measured ones."""
    config, found = bench.config, bench.result.figures
    bench.send_all(awkward_traffic(config, bench.random, [1]))
    loaded = await _last_beat(bench)
    [first] = await bench.receive(1)
    found["latency"] = _cycle(first) - loaded
    bench.expect(
        "latency", bench.latency, found["latency"] if config.is_plain else max(bench.latency, found["latency"])
    )
    await bench.settle()
    if not bench.is_whole and config.is_plain:
        blocks = awkward_traffic(config, bench.random, [12])
        channel, vector, *others = blocks.sample_packets(0, 0)
        bench.send(blocks, 0, {0: [channel]})
        await bench.receive(1)
        bench.send_packets(0, [vector])
        loaded = await _last_beat(bench)
        found["latency"] = _cycle((await bench.receive(1))[0]) - loaded
        bench.expect("latency of a vector", DistributedUnit.latency(config), found["latency"])
        bench.send_packets(0, others)
        *_, before, last = await bench.receive()
        found["interval"] = _cycle(last) - _cycle(before)
        bench.expect("interval", DistributedUnit.figures(config).interval, found["interval"])
    if not bench.is_whole:
        return

    # Results come in bursts, so the rate is taken over many blocks and may be off by one burst.
    vectors, settling = 12, 2 + math.ceil(bench.latency / timing.clocks_for_block(config, 12))
    bench.send_all(awkward_traffic(config, bench.random, [vectors] * (2 * settling + (count := 24 * config.cores))))
    finished = [_cycle(frame) for frame in await bench.receive()][settling * vectors :: count * vectors]
    found["block_clocks"], declared = (
        round((finished[1] - finished[0]) / count),
        timing.clocks_for_block(config, vectors),
    )
    # With too few contexts or slots the declared rate is an estimate, and it is still an upper limit.
    slowest = vectors * timing.clocks_a_vector(config, vectors) * (1.1 if timing.has_room(config, vectors) else 1.25)
    is_as_declared = (0.9 if config.is_plain else 0.5) * declared < found["block_clocks"] < slowest
    bench.expect("clocks for a block", declared, declared if is_as_declared else found["block_clocks"])


async def outliers(bench: GramBench) -> None:
    """A symbol far outside the constellation saturates the samplers' squares, and so leaves the vote to LMMSE."""
    config = bench.config.replace(llr_clip=100)
    await bench.apply(config, 0)
    qam, H = config.constellation, np.eye(config.antennas, config.users)
    x = qam.symbols(bench.random.integers(qam.side, size=(16, config.users, 2)))
    x[:, 0] += np.outer([1, -1, 1j, -1j], [2, 3, 5, 8]).ravel()
    given = Frames(H, x @ H.T, config, None, noise_var := 1 / (100 * config.qam))
    trace = detect(H, x @ H.T, config, noise_var=noise_var, trace=True).trace
    assert trace is not None
    # Where the formats' span keeps every square in range, there is nothing to find.
    bench.result.figures["saturated"] = int(
        np.sum(np.array(trace.raw("square")) == config.signal_formats["square"].highest)
    )
    bench.send_all(blocks_of(config, given.chunk(0, given.count), 0))
    await bench.settle()


async def reset(bench: GramBench) -> None:
    """One clock of reset at each stage of a block's way."""
    for share in (0.01, 0.05, 0.3, 0.6, 0.8, 1):
        bench.send_all(awkward_traffic(bench.config, bench.random, [4, 2]))
        await ClockCycles(bench.top.aclk, 2 + int(share * (bench.latency + bench.config.users * bench.config.groups)))
        await bench.reset(1)
    bench.send_all(awkward_traffic(bench.config, bench.random, [2, 1, 3]))
    await bench.settle()


async def registers(bench: GramBench) -> None:
    """Reset values, ranges, strobes and refusals."""
    for name, value in (register_map.constants(bench.config) | register_map.settings(bench.config)).items():
        await bench.expect_register(name, value)
    for name, register in bench.registers.items():
        if register.kind == "setting":
            for value in (register.lowest - 1, register.lowest, register.highest, register.highest + 1, 2**31 - 1):
                await bench.write(name, value)
                await bench.expect_register(
                    name, min(max(register.decode(register.encode(value)), register.lowest), register.highest)
                )
    await bench.expect_split_writes("magic", register_map.MAGIC)
    await bench.write("seed_low", 0x11223344)
    await bench.in_time("bresp", bench.bus.write(bench.registers["seed_low"].address + 1, b"\xaa\xbb"))
    await bench.expect_register("seed_low", 0x11BBAA44)
    refused = [bench.bus.write(bench.registers["magic"].address, bytes(4)), bench.bus.read(4 * len(bench.registers), 4)]
    for access in refused:
        bench.expect("resp", int(AxiResp.SLVERR), int((await bench.in_time("resp", access)).resp))
    await bench.expect_register("busy_cycles", 0)


async def settings(bench: GramBench) -> None:
    """Random settings, applied while blocks are in hand. They must reach only the blocks that start later."""
    random = bench.random
    for _ in range(4):
        bench.send_all(awkward_traffic(bench.config, random, [3, 6, 2, 4]))
        await bench.receive(len(bench.owed) - 4)
        bench.output.pause = True
        changes = {
            "perturbation": random.uniform(0, 2),
            "sharpness": random.uniform(0.02, 1),
            "lmmse_weight": random.uniform(0.01, 1),
            "lmmse_margin": random.uniform(-30, 8),
            "llr_clip": random.choice([2.5, 9, 100]),
        }
        await bench.apply(bench.config.replace(**changes), int(random.integers(2**64, dtype=np.uint64)))
        bench.output.pause = False
    bench.send_all(awkward_traffic(bench.config, random, [5, 5]))
    await bench.settle()
    await bench.expect_register("status", Status.IDLE)
    bench.expect("busy_cycles is plausible", True, bench.cycle / 2 < await bench.read("busy_cycles") < bench.cycle)


async def out_of_range(bench: GramBench) -> None:
    """Random registers, descriptors and exponents give the right number of results, and leave nothing behind."""
    random = bench.random
    for name, register in bench.registers.items():
        # Too short a timeout would rightly lose DUs.
        if register.kind == "setting" and name != "timeout":
            await bench.write(name, int(random.integers(2**32)) >> int(random.integers(32)))
    await bench.write("command", Command.APPLY)
    blocks = awkward_traffic(bench.config, random, [2] * 6)
    bench.send_all(blocks)
    for exponents in (blocks.channel_exponents, blocks.received_exponents):
        exponents[:] = random.choice([-128, 0, 127], exponents.shape)
    blocks.descriptors.view(np.uint8)[:] = random.integers(256, size=blocks.descriptors.nbytes)
    for name, value in {} if bench.config.is_plain else UNIT_NOISE.items():
        blocks.descriptors[name] = value
    bench.send_all(blocks)
    while bench.owed:
        frame = await bench.in_time("tvalid", bench.output.recv(compact=False), patience(bench.config))
        bench.expect("tid", bench.owed.popleft().id, frame.tid[0])
    await bench.apply(bench.config, 0)
    bench.send_all(blocks)
    await bench.settle()


async def closed_loop(bench: GramBench, frames: dict[str, NDArray]) -> None:
    """The design's own settings on the caller's channels. A lone DU stands in for each DU in turn."""
    config, orders = bench.config, frames.get("orders")
    given = Frames(frames["H"], frames["y"], config, None, frames["noise_var"], orders)
    bench.send_all(blocks_of(config, given.chunk(0, given.count), 0))
    results, size = await bench.receive(), Words(config).result_bits // 8
    bench.result.figures["frames"] = given.count
    if bench.is_whole:
        beats = np.array([[list(word.to_bytes(size, "little")) for word in frame.tdata] for frame in results], np.uint8)
        wrong = unpack_results(config, beats)[0] != sent_bits(config, orders, frames["levels"])
        sent = wrong.size if orders is None else bits_of(orders).sum()
        bench.result.figures |= {"bit_errors": int(wrong.sum()), "bits": int(sent)}
    await bench.settle()


async def _last_beat(bench: GramBench) -> int:
    """Waits for the first DU to take a packet's last beat, and returns that cycle."""
    bus = bench.samples[0].bus
    for _ in range(patience(bench.config)):
        await RisingEdge(bench.top.aclk)
        if bus.tvalid.value and bus.tready.value and bus.tlast.value:
            break
    return int(get_sim_time("ns")) // PERIOD_NS


def _cycle(frame: Any) -> int:
    return int(convert(frame.sim_time_end, "step", to="ns")) // PERIOD_NS
