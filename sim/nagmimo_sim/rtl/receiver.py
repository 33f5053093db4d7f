"""Reception by the simulated Verilog."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from nagmimo import Config, Slot
from nagmimo.arguments import default_threads, whole_number
from nagmimo.receiver.checks import checked_grid, receiver_for
from nagmimo.receiver.link.groups import groups_of
from nagmimo.receiver.link.results import Results, slot_result
from nagmimo.receiver.result import SlotResult
from nagmimo_hw.packaging.size import check_size, warn_if_slow
from nagmimo_sim.engine import simulation_of
from nagmimo_sim.receiver.harness import run_harness


def receive_rtl(grid: ArrayLike, slot: Slot, config: Config, seed: int = 0, *, diagnose: bool = True) -> SlotResult:
    """A result like :func:`nagmimo.receive`'s from the Verilog under Verilator, which has another front end.

    The LLRs, the symbols, their SINRs and each group's noise are the hardware's. Python is the radio and the host: it
    scales the samples, writes the descriptors, orders and descrambles the LLRs, and measures each UE's offsets and
    presence. The first call for a design builds it. The hardware counts no saturations.

    Raises:
        InputError: The grid, the slot and the design do not fit together.
        SimulationError: The Verilog could not be built or run to the end.
    """
    design, seed = receiver_for(slot, config), whole_number("seed", seed)
    check_size(design, "detector")
    grid, threads = checked_grid(grid, slot, design), default_threads()
    groups = list(groups_of(grid, slot, design))
    warn_if_slow("Simulating this slot", simulation_of(design).harness_seconds(design, grid[0].size // threads, True))
    share = -(-len(groups) // threads)
    with ThreadPoolExecutor(threads) as pool:
        runs = pool.map(lambda first: run_harness(groups[first : first + share], seed), range(0, len(groups), share))
        results = Results(*map(np.concatenate, zip(*(run.results for run in runs), strict=True)))
    return slot_result(results, grid, slot, design, diagnose)
