"""The public entry point: a slot's grid in, each UE's code word out."""

import math
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo.arguments import check_choice, check_config, whole_number
from nagmimo.design.config import Config
from nagmimo.detector import detect
from nagmimo.engine import engine_of
from nagmimo.errors import InputError
from nagmimo.frames import numbers
from nagmimo.gram.algorithm.arithmetic import arithmetic_for
from nagmimo.gram.design.config import GramConfig
from nagmimo.moved import chosen_backend
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot import MAX_PRBS, Slot
from nagmimo.numerics.trace import Trace
from nagmimo.receiver.estimator import Estimates, estimate
from nagmimo.receiver.frames import frames_of
from nagmimo.receiver.measurements import summed_powers
from nagmimo.receiver.outcome import Outcome
from nagmimo.receiver.result import SlotResult
from nagmimo.receiver.rounding import Rounding
from nagmimo.receiver.samples import digitise
from nagmimo.receiver.schedule import stretches

#: Groups times antennas that are worked on at once. It bounds the memory, and changes no LLR.
_STRETCH_ANTENNAS = 512


def receive(
    grid: ArrayLike,
    slot: Slot,
    config: Config,
    seed: int = 0,
    arithmetic: Literal["fixed", "float"] = "fixed",
    *,
    diagnose: bool = True,
    trace: bool = False,
    backend: Literal["kernel", "numpy"] = "kernel",
    engine: Literal["kernel", "numpy"] | None = None,
    threads: int | None = None,
) -> SlotResult:
    """Estimate the channels and the noise from a slot's pilots, detect its data, and descramble them.

    Args:
        grid: The samples after the FFT, (antennas, 14, subcarriers), at any scale.
        slot: Who sends what.
        config: A design with ``receiver=True``. Its ``users`` are the most layers on one subcarrier.
        diagnose: If a UE seems silent, look for its pilots elsewhere, and raise a ``PilotWarning`` if they are there.

    The other arguments are those of :func:`nagmimo.detect`.

    Raises:
        InputError: The grid, the slot and the design do not fit together.
    """
    design, seed = receiver_for(slot, config), whole_number("seed", seed)
    check_choice("arithmetic", arithmetic, "fixed", "float")
    grid = checked_grid(grid, slot, design)
    is_fixed, recorder = arithmetic == "fixed", Trace() if trace else None
    path = chosen_backend(backend, engine)
    if is_fixed and path == "kernel" and not trace:
        from nagmimo.receiver.kernel import CompiledRounding

        rounding: Rounding = CompiledRounding(design)
    else:
        rounding = Rounding(arithmetic_for(design.signal_formats, is_fixed, recorder))
    options: dict[str, Any] = {"backend": path, "threads": threads, "trace": trace, "residual": False}
    outcome, saturations = Outcome(grid, slot), rounding.arithmetic.saturations

    for estimates in front_end(rounding, grid, slot, design):
        outcome.measured.add(rounding, estimates, summed_powers(estimates))
        first = estimates.stretch.subcarriers.start
        for frames in frames_of(rounding, estimates, design) if estimates.stretch.ues else ():
            result = detect(**frames, config=design, seed=seed, arithmetic=arithmetic, equalised=True, **options)
            result = result.reshaped(subcarriers := math.prod(result.gain.shape[:3]), -1)
            outcome.add(estimates.stretch, first, *map(np.asarray, (result.llrs, result.equalised, result.sinr)))
            first += subcarriers
            saturations.update(result.saturations)
            if recorder is not None and result.trace is not None:
                result.trace.append_to(recorder)
    return outcome.result(diagnose, engine_of(design).counted(design, saturations) if is_fixed else {}, recorder)


def front_end(rounding: Rounding, grid: NDArray, slot: Slot, config: GramConfig) -> Iterator[Estimates]:
    """The DUs' estimates over the whole grid, a stretch at a time."""
    for stretch in stretches(slot, grid.shape[2] // PRB_SUBCARRIERS, max(1, _STRETCH_ANTENNAS // config.antennas)):
        yield estimate(rounding, digitise(rounding, grid, stretch, config), stretch, config)


def receiver_for(slot: Slot, config: Config) -> GramConfig:
    """``config``, once it is known to serve the slot."""
    check_config(config)
    if not isinstance(slot, Slot):
        raise InputError("slot must be a nagmimo.Slot. To use a slot file, call Slot.load(path).")
    if not (isinstance(config, GramConfig) and config.receiver):
        raise InputError("This design is a detector only. For a receiver, set engine = 'gram' and receiver = true.")
    if (layers := slot.layers_by_prb).max() > config.users:
        raise InputError(
            f"The UEs' ports put too many layers on PRB {layers.argmax()}: {layers.max()}, and the design has users = "
            f"{config.users}. Raise users, or schedule fewer layers."
        )
    for index, ue in enumerate(slot.ue):
        if ue.qam > config.qam:
            raise InputError(f"UE {index} has qam = {ue.qam}, and the design serves up to {config.qam}. Raise its qam.")
    return config


def checked_grid(grid: ArrayLike, slot: Slot, config: GramConfig) -> NDArray:
    values = numbers("The grid", grid)
    if values.ndim != 3 or values.shape[:2] != (config.antennas, SYMBOLS_PER_SLOT):
        is_turned = values.ndim == 3 and {config.antennas, SYMBOLS_PER_SLOT} <= set(values.shape)
        remedy = "Move the axes" if is_turned else "Give one slot at a time, with the design's antennas"
        raise InputError(
            f"The grid has shape {values.shape}, and must be (antennas={config.antennas}, 14, subcarriers). {remedy}."
        )
    prbs, spare = divmod(values.shape[2], PRB_SUBCARRIERS)
    if spare or prbs > MAX_PRBS:
        raise InputError(
            f"The grid has {values.shape[2]:,} subcarriers, and must have 12 for each of up to {MAX_PRBS} PRBs. "
            "Leave out the FFT's guard bands."
        )
    for index, ue in enumerate(slot.ue):
        if ue.end_prb > prbs:
            raise InputError(
                f"UE {index} has start_prb = {ue.start_prb} and prbs = {ue.prbs}, which end outside the grid's {prbs} "
                "PRBs. Count start_prb from the grid's first PRB, and give that one as grid_start_prb."
            )
    return values
