"""The model's CU detects whole frames, and every DU that it asks is Verilog."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from cocotb.task import bridge, resume
from numpy.typing import NDArray

import nagmimo
from nagmimo.gradient.algorithm.cu import CentralUnit
from nagmimo.gradient.algorithm.du import ModelClusters
from nagmimo.gradient.algorithm.scaling import scale_input
from nagmimo.gradient.algorithm.soft import Scores
from nagmimo.gradient.link.words import Operation
from nagmimo.numerics.arithmetic import FixedArithmetic
from nagmimo.numerics.value import Value
from nagmimo_sim.gradient.benches.du_bench import DuBench


class RtlClusters:
    """The CU's view of the simulated DUs, whose context ``i`` holds frame ``i``. Call it from a bridge thread."""

    def __init__(self, bench: DuBench, frames: int) -> None:
        self._bench = bench
        self._everyone = np.tile(np.arange(bench.config.clusters), (frames, 1))
        self._ask: Callable[..., Value] = resume(self.ask)

    def energies(self, release: bool = False) -> Value:
        return self._ask(Operation.ENERGY, [None] * len(self._everyone), self._everyone, release)

    def gradients(self, point: Value, batch: NDArray) -> Value:
        return self._ask(Operation.GRADIENT, point.raw, batch)

    def costs(self, candidate: NDArray) -> Value:
        return self._ask(Operation.COST, candidate, self._everyone)

    async def ask(self, operation: Operation, operands: Iterable, units: NDArray, release: bool = False) -> Value:
        bench, users = self._bench, self._bench.config.users
        responses = [
            bench.ports[unit].request(operation, context, operand, release)
            for context, operand in enumerate(operands)
            for unit in units[context]
        ]
        await bench.settle()
        shape = {Operation.ENERGY: (users,), Operation.GRADIENT: (users, 2), Operation.COST: ()}[operation]
        # Resizing drops the padding lanes.
        raw = np.array([np.resize(response.rtl, shape) for response in responses])
        format = getattr(bench.config.formats, operation.name.lower())
        return Value(raw.reshape(*units.shape, *shape), format.fraction)


async def closed_loop(bench: DuBench, sent: Mapping[str, NDArray]) -> None:
    config, qam = bench.config, bench.config.constellation
    bit_errors = 0
    for first in range(0, len(sent["y"]), config.channel_slots):
        frames = slice(first, first + config.channel_slots)
        H, y, noise_var = sent["H"][frames], sent["y"][frames], sent["noise_var"]
        bits, llrs = await _detect_in_rtl(bench, first, H, y, noise_var)
        model = nagmimo.detect(H, y, config, bench.seed, noise_var, first_frame=first, backend="numpy")
        for signal, expected, seen in (("bits", model.bits, bits), ("llrs", model.llrs, llrs)):
            for (frame, user, bit), value in np.ndenumerate(np.asarray(expected)):
                name = f"{signal}[{user}][{bit}]"
                bench.compare(0, first + frame, name, bench.cycle, value.item(), seen[frame, user, bit].item())
        bit_errors += int(np.count_nonzero(bits != qam.bits(sent["levels"][frames])))
    await bench.expect_quiet()
    bits_sent = len(sent["y"]) * config.users * qam.bits_per_symbol
    bench.result.figures = {"frames": len(sent["y"]), "bits": bits_sent, "bit_errors": bit_errors}


async def _detect_in_rtl(
    bench: DuBench, first: int, H: NDArray, y: NDArray, noise_var: NDArray
) -> tuple[NDArray, NDArray]:
    config, count = bench.config, len(y)
    arithmetic = FixedArithmetic(config.signal_formats)
    scaled = scale_input(H, y, config, arithmetic)
    split = ModelClusters(config, arithmetic, scaled)
    for context in range(count):
        for unit, port in enumerate(bench.ports):
            port.load(first + context, context, split.channel.raw[context, unit], split.received.raw[context, unit])
    clusters, scores = RtlClusters(bench, count), Scores(config, arithmetic, count)

    def central_unit() -> NDArray:
        levels = CentralUnit(config, arithmetic, clusters).detect(bench.seed, first + np.arange(count), None, scores)
        clusters.energies(release=True)
        return levels

    levels = await bridge(central_unit)()
    return config.constellation.bits(levels), config.convention.sign * scores.llrs(
        scaled.gain, np.full(count, noise_var)
    )
