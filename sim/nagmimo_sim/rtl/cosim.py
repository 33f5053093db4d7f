"""Co-simulation: the Verilog against the golden model."""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nagmimo import Config, InputError, files
from nagmimo.arguments import check_config, whole_number
from nagmimo.driver.transfers import DEFAULT_STREAM_BITS
from nagmimo.engine import engine_of
from nagmimo.errors import suggest
from nagmimo_hw.packaging.size import MAX_LINKED_CLUSTERS, check_size, warn_if_slow
from nagmimo_hw.packaging.verilog import MODULES, to_verilog, with_default_prefix
from nagmimo_sim.benches.job import CLOSED_LOOP, FRAMES_FILE, BenchResult, Job, Mismatch
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.channels.uplink import Uplink, typical_snr_db
from nagmimo_sim.engine import simulation_of
from nagmimo_sim.rtl.run import COVERAGE_FILE, WAVES_FILE, run_benches
from nagmimo_sim.simulator.build import DESIGN_FILE, build
from nagmimo_sim.simulator.coverage import line_coverage
from nagmimo_sim.simulator.toolchain import find_toolchain

MAX_FRAMES = 10_000
_MAX_VERILOG_BYTES = 1 << 26


@dataclass(frozen=True)
class CosimReport:
    benches: list[BenchResult]
    lines_run: int
    lines: int
    snr_db: float
    build_was_cached: bool

    @property
    def words(self) -> int:
        return sum(bench.words for bench in self.benches)

    @property
    def mismatches(self) -> int:
        return sum(bench.mismatches for bench in self.benches)

    @property
    def cycles(self) -> int:
        return sum(bench.cycles for bench in self.benches)

    @property
    def line_coverage(self) -> float:
        return self.lines_run / max(self.lines, 1)

    @property
    def ber(self) -> float | None:
        """Of the closed loop, against the bits that were sent."""
        loop = next((bench.figures for bench in self.benches if bench.name == CLOSED_LOOP), {})
        return loop["bit_errors"] / loop["bits"] if loop.get("bits") else None

    @property
    def first_mismatch(self) -> Mismatch | None:
        return next((bench.first_mismatch for bench in self.benches if bench.first_mismatch), None)

    @property
    def passed(self) -> bool:
        """A bench that compared nothing has not passed."""
        return all(bench.words > 0 and bench.mismatches == 0 for bench in self.benches)


def cosim(
    config: Config,
    seed: int = 0,
    *,
    top: str = "du",
    frames: int = 8,
    channel: Channel | None = None,
    snr_db: float | None = None,
    benches: Sequence[str] | None = None,
    verilog: files.StrPath | None = None,
    waves: files.StrPath | None = None,
    traced_unit: int = 0,
    coverage: bool = True,
    stream_bits: int = DEFAULT_STREAM_BITS,
    progress: Callable[[str], object] = lambda stage: None,
) -> CosimReport:
    """Run the benches under Verilator and compare every word with the model.

    Args:
        config: The design.
        seed: Key of all stimulus.
        top: ``du``; ``detector`` for the CU and all DUs together; or for the Gram engine ``dma``, of ``stream_bits``.
        frames: Frames that the closed loop detects, over ``channel`` (Rayleigh) at ``snr_db`` (about where
            one bit in a hundred is wrong). A receiver gets one slot of at least so many resource elements.
        benches: Some of the top's benches; all by default.
        verilog: A file to check in place of a fresh export. Its top module is ``<prefix>_<top>``.
        waves: Where to write a VCD file, with the inner signals of DU number ``traced_unit``.
        coverage: Count the lines of Verilog that run. Without it the build takes about a third of the time.
        progress: Called with a description of the work in hand.

    Raises:
        InputError: An argument cannot be used.
        SimulationError: The Verilog could not be built or run to the end.
    """
    check_config(config)
    simulation = simulation_of(config)
    if top not in (by_top := simulation.benches(config)):
        raise InputError(f"top = {top!r}: choose from {', '.join(by_top)}.")
    known, wrap = by_top[top], simulation.wrapper if top == "du" else None
    chosen, seed = _in_order(known if benches is None else benches, known), whole_number("seed", seed)
    if channel is not None and channel.mix and "qam" not in engine_of(config).takes:
        raise InputError(f"The {config.engine} engine has one QAM order for all users. Leave out the mix.")
    units = config.clusters if top != "du" or (wrap and CLOSED_LOOP in chosen) else 1
    check_size(config, top)
    _check_sizes(frames, units, traced_unit)
    warn_if_slow("This co-simulation", simulation.cosim_seconds(config, top, frames * (CLOSED_LOOP in chosen)))
    (channel := channel or Channel()).check_for(config.is_receiver)
    snr_db = typical_snr_db(config) if snr_db is None else snr_db
    sent = (simulation.stimulus or _uplink_frames)(config, channel, snr_db, seed, frames)
    text = None if verilog is None else files.read_text(verilog, _MAX_VERILOG_BYTES)
    toolchain = find_toolchain()

    progress("Writing the Verilog (the first time takes about 20 s more)")
    module, sources = (
        MODULES[top],
        {
            DESIGN_FILE: to_verilog(config, top, stream_bits=stream_bits)
            if text is None
            else with_default_prefix(text, top)
        },
    )
    if wrap:
        module, sources["wrapper.v"] = wrap(config, units, traced_unit)
    job = Job(top=top, module=module, config=config.to_dict(), seed=seed, benches=chosen)
    progress(f"Building {units} DU{'s' * (units > 1)}{' and the CU' * (top != 'du')} with Verilator")
    repeated = MODULES["du" if top == "du" else "cluster"]
    # A receiver's groups take so many clocks that several benches repay a slower build.
    effort = {"is_optimised": config.is_receiver and len(chosen) > 2, "counts_lines": coverage}
    simulator = build(toolchain, sources, module, repeated, units, waves=waves is not None, **effort)

    def on_poll(done: list[BenchResult]) -> None:
        running = min(len(done), len(job.benches) - 1)
        progress(f"Running bench {running + 1} of {len(job.benches)}: {job.benches[running]}")

    with tempfile.TemporaryDirectory(prefix="nagmimo-") as scratch:
        folder = Path(scratch)
        np.savez(folder / FRAMES_FILE, **sent)
        results = run_benches(simulator.program, job, folder, waves=waves is not None, on_poll=on_poll)
        lines_run, lines = line_coverage(folder / COVERAGE_FILE, DESIGN_FILE) if coverage else (0, 0)
        if waves is not None:
            with (folder / WAVES_FILE).open("rb") as dump, files.replacing(waves) as target:
                shutil.copyfileobj(dump, target)
    return CosimReport(results, lines_run, lines, snr_db, simulator.was_cached)


def _uplink_frames(config: Config, channel: Channel, snr_db: float, seed: int, count: int) -> dict[str, Any]:
    sent = Uplink(config, channel).frames(snr_db, seed, first=0, count=count)
    return {name: value for name, value in vars(sent).items() if value is not None}


def _in_order(benches: Sequence[str], known: Sequence[str]) -> list[str]:
    for name in benches:
        if name not in known:
            raise InputError(f"There is no bench '{name}'. {suggest(name, known)}")
    if not benches:
        raise InputError("No bench was chosen, so nothing would be compared. Name at least one.")
    return [name for name in known if name in benches]


def _check_sizes(frames: int, units: int, traced_unit: int) -> None:
    if not 1 <= frames <= MAX_FRAMES:
        raise InputError(f"frames = {frames}: give a number from 1 to {MAX_FRAMES:,}.")
    if units > MAX_LINKED_CLUSTERS:
        raise InputError(
            f"The closed loop simulates at most {MAX_LINKED_CLUSTERS} DUs. Lower clusters, or choose other benches."
        )
    if not 0 <= traced_unit < units:
        raise InputError(f"There is no DU {traced_unit} to trace. Choose from 0 to {units - 1}.")
