"""The Gram engine's benches of malformed input and lost DUs."""

from typing import Any

from cocotb.triggers import ClockCycles

from nagmimo.gram.link.packets import Packet, cut
from nagmimo.gram.link.words import SampleFlag, Words
from nagmimo.wires.registers import Command, Status
from nagmimo_sim.benches.boards import MOST_RATIO
from nagmimo_sim.gram.awkward import awkward_traffic
from nagmimo_sim.gram.benches.bench import GramBench


async def malformed(bench: GramBench) -> None:
    """Each fault drops the rest of its own block, at any DU or at all of them, and no other block."""
    config, random = bench.config, bench.random
    for source in bench.sources:
        source.set_pause_generator(bench.started(bench.pauses("idle", 0)))
    for pattern in ("ready", "block"):
        bench.output.set_pause_generator(bench.pauses(pattern, bench.latency))
        names = [name for name in _FAULTS if "short" not in name or config.groups > 1]
        blocks = awkward_traffic(config, random, [3, 3] * len(names))
        for index, name in enumerate(names):
            fault, survivors = _FAULTS[name]
            units = [unit for unit in range(len(bench.samples)) if random.random() < 0.3] or [
                int(random.integers(len(bench.samples)))
            ]
            own = {
                unit: blocks.sample_packets(2 * index, unit if bench.is_whole else 2 * index % config.clusters)
                for unit in units
            }
            if name != "early end" or len(units) < len(bench.samples):
                bench.send(blocks, 2 * index, {unit: fault(*packets) for unit, packets in own.items()}, survivors)
            # A block with no channel can be told from its neighbour only if that one ended.
            bench.send(blocks, 2 * index + 1)
        await bench.settle()
    if not bench.is_whole:
        await _flood(bench)
        return
    await bench.expect_register("status", Status.IDLE | Status.FRAMING_ERROR)
    await bench.write("command", Command.CLEAR)
    for name, value in {"status": Status.IDLE, "framing_errors": 0, "frames": 0}.items():
        await bench.expect_register(name, value)


async def _flood(bench: GramBench) -> None:
    """An abort is the shortest packet, so only a run of them fills the queues that count packets and not beats."""
    config = bench.config
    blocks, count = awkward_traffic(config, bench.random, [1, 2]), 3 * (Words(config).gram_beats + config.users + 20)
    _, vector = blocks.sample_packets(0, 0)
    bench.output.pause = True
    for _ in range(count):
        bench.send(blocks, 0, {0: [Packet(vector.data[-1:], vector.user[-1:])]}, survivors=0)
    bench.send(blocks, 1)
    await ClockCycles(bench.top.aclk, 6 * count)
    bench.output.set_pause_generator(bench.pauses("stall", 0))
    await bench.settle()


async def lost_du(bench: GramBench) -> None:
    """With separate boards, DUs that skip or spoil a block are left out of it, and a silent one after the timeout."""
    config, random, last = bench.config, bench.random, bench.config.clusters - 1
    faults = {name: one for name, one in _FAULTS.items() if ("short" not in name or config.groups > 1)}
    faults["early end"] = faults["early end"][0], 2
    faults["skipped"] = lambda *packets: [], 0
    blocks = awkward_traffic(config, random, [3, 3] * len(faults))
    bench.output.set_pause_generator(bench.pauses("stall", 0))
    for index, (name, (fault, survivors)) in enumerate(faults.items()):
        count = int(random.integers(1, config.clusters + (name != "early end"))) if last else 1
        if last or name != "early end":
            bench.number(blocks, 2 * index)
            units = random.permutation(config.clusters)[:count].tolist()
            bench.send(
                blocks, 2 * index, {one: fault(*blocks.sample_packets(2 * index, one)) for one in units}, survivors
            )
        bench.send(blocks, 2 * index + 1)
    await bench.settle()
    if not last:
        return

    # Only the last DU, since in a chain with unlike clocks the later clusters might give up first.
    blocks = awkward_traffic(config, random, [3] * 4)
    bench.number(blocks, 0)
    channel, first, *rest = blocks.sample_packets(0, last)
    # A DU's own rejector waits for a batch of vectors, so none of these leaves it.
    bench.send(blocks, 0, {last: [channel, first]}, survivors=0 if config.rejects_locally else 2)
    bench.number(blocks, 1)
    bench.send(blocks, 1, {last: []}, survivors=0)
    await bench.receive(1)
    await ClockCycles(bench.top.aclk, config.timeout * (MOST_RATIO * last if config.hops > 1 else 1))
    await bench.settle()
    await bench.expect_register("silent_du", 1 + last)
    bench.expect("status", True, bool(await bench.read("status") & Status.SILENT_DU))
    bench.send_packets(last, rest + blocks.sample_packets(1, last))
    await ClockCycles(bench.top.aclk, MOST_RATIO * bench.latency)
    bench.send(blocks, 2)
    await bench.settle()
    counted, late = int(config.hops == 1), 1 + config.rejects_locally
    for name, value in {"silent_du": 0, "timeouts": counted, "late_blocks": counted * late}.items():
        await bench.expect_register(name, value)


def _flagged(packet: Packet) -> Packet:
    """With the opposite of its flag for the block's end."""
    return packet._replace(user=[user ^ SampleFlag.ENDS_BLOCK for user in packet.user])


#: For a block of three vectors: what is sent in its place, and how many of its packets come through.
_FAULTS: dict[str, tuple[Any, int]] = {
    "short channel": (lambda H, *y: [cut(H, -1), *y], 0),
    "long channel": (lambda H, *y: [cut(H, 2), *y], 0),
    "no channel": (lambda H, *y: list(y), 0),
    "no channel, one vector": (lambda H, *y: [y[-1]], 0),
    "no vector": (lambda H, *y: [H], 1),
    "short vector": (lambda H, a, b, c: [H, cut(a, -1), b, c], 1),
    "long vector": (lambda H, a, b, c: [H, a, cut(b, 1), c], 2),
    "short last vector": (lambda H, a, b, c: [H, a, b, cut(c, -1)], 3),
    "long last vector": (lambda H, a, b, c: [H, a, b, cut(c, 3)], 3),
    "lost last vector": (lambda H, a, b, c: [H, a, b], 3),
    "early end": (lambda H, a, b, c: [H, _flagged(a)], 1),
}
