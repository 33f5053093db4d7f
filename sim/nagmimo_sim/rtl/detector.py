"""Detection by the simulated Verilog."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from numpy.typing import ArrayLike

from nagmimo import Config, Result
from nagmimo.arguments import check_config, check_inputs, default_threads, whole_number
from nagmimo.engine import engine_of
from nagmimo.frames import Disturbances, Frames
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.irc_drift import check_ports
from nagmimo.gram.passes import detect_the_rest
from nagmimo.noise import measured_noise
from nagmimo.qam import mixed_symbols
from nagmimo.result import finish
from nagmimo_hw.packaging.size import check_size, warn_if_slow
from nagmimo_sim.engine import simulation_of

#: Entries of H in one run of the simulator.
_CHUNK_ENTRIES = 1 << 20


def detect_rtl(
    H: ArrayLike,
    y: ArrayLike,
    config: Config,
    seed: int = 0,
    noise_var: ArrayLike | None = None,
    *,
    qam: ArrayLike | None = None,
    antenna_noise: ArrayLike | None = None,
    interference: ArrayLike | None = None,
    slope: ArrayLike | None = None,
    time: ArrayLike | None = None,
    first_frame: int = 0,
    in_passes: bool = True,
) -> Result:
    """As :func:`nagmimo.detect` in fixed point, with the bits and LLRs coming from the Verilog under Verilator.

    Python is the host: it scales the input, measures the noise if it must, and takes out signals that are too strong.
    The first call for a design builds it. For the gradient engine,
    ``saturations`` has one entry, ``events``: the hardware's counter. The Gram engine's hardware has none.

    Raises:
        InputError: A shape, a value or an argument cannot be used.
        SimulationError: The Verilog could not be built or run to the end.
    """
    check_config(config)
    check_size(config, "detector")
    disturbances = Disturbances(antenna_noise, interference, slope, time)
    check_inputs(config, noise_var, qam=qam, **disturbances._asdict())
    seed, first_frame = whole_number("seed", seed), whole_number("first_frame", first_frame)
    frames, simulation = Frames(H, y, config, None, noise_var, qam, disturbances), simulation_of(config)
    if check := engine_of(config).check_disturbances:
        check(config, disturbances)
    check_ports(config, disturbances)
    if engine_of(config).is_soft and not frames.has_noise:
        frames.set_noise(measured_noise(frames))
    size = max(1, _CHUNK_ENTRIES // (config.antennas * config.users))
    firsts = range(0, frames.count, size)
    for first in firsts:
        simulation.check(frames, frames.chunk(first, min(first + size, frames.count)))
    seconds = simulation.harness_seconds(config, frames.count // default_threads(), frames.has_noise)
    warn_if_slow("Simulating these frames", seconds)
    result = Result.empty(frames.count, config.users, config.constellation.bits_per_symbol, llrs=True)

    def run(first: int) -> dict[str, int]:
        chunk, rows = frames.chunk(first, min(first + size, frames.count)), slice(first, first + size)
        *arrays, counts = simulation.detect(config, chunk, seed, first_frame + first)
        if in_passes and isinstance(config, GramConfig):
            detect_the_rest(
                config, chunk, arrays[:2], lambda rest: simulation.detect(config, rest, seed, first_frame + first)[:2]
            )
        for name, values in zip(("bits", "llrs", "gain"), arrays, strict=True):
            getattr(result, name)[rows] = values
        result.symbols[rows] = mixed_symbols(result.bits[rows], chunk.axis_bits)
        finish(result, chunk)
        return counts

    saturations: Counter[str] = Counter()
    with ThreadPoolExecutor(default_threads()) as pool:
        for counts in pool.map(run, firsts):
            saturations.update(counts)
    llrs = result.llrs if frames.has_noise else None
    return replace(result, llrs=llrs, saturations=dict(saturations)).reshaped(*frames.shape)
