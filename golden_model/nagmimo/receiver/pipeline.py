"""The public entry point: a slot's grid in, each UE's code word and transport block out."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo.arguments import check_choice, default_threads, most_traced_frames, whole_number
from nagmimo.backends import OF_THIS_PROCESS, Backend
from nagmimo.design.config import Config
from nagmimo.engine import engine_of
from nagmimo.errors import InputError
from nagmimo.gram.algorithm.arithmetic import arithmetic_for
from nagmimo.gram.algorithm.core import Decided, decide_blocks
from nagmimo.gram.algorithm.detection import unbias
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.formats import ESTIMATOR_FORMATS
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.slot import Slot
from nagmimo.numerics.trace import Trace
from nagmimo.receiver.advice import Trials, advised
from nagmimo.receiver.checks import checked_grid, checked_missing, checked_slot, model_for
from nagmimo.receiver.code_words import ByUe
from nagmimo.receiver.front_end.arithmetic import Numbers
from nagmimo.receiver.front_end.batches import Batch, batches
from nagmimo.receiver.front_end.estimator import Report, estimate
from nagmimo.receiver.front_end.parameters import DEFAULTS
from nagmimo.receiver.gaps import without_dc, without_the_lost
from nagmimo.receiver.grants import joined, with_blocks
from nagmimo.receiver.measurements import Measurements
from nagmimo.receiver.outcome import Outcome
from nagmimo.receiver.result import SlotResult, UeResult
from nagmimo.receiver.samples import digitise
from nagmimo.ulsch.harq import Harq


def receive(
    grid: ArrayLike,
    slot: Slot,
    config: Config,
    seed: int = 0,
    arithmetic: Literal["fixed", "float"] = "fixed",
    *,
    decode: bool = True,
    harq: Harq | None = None,
    missing: ArrayLike | None = None,
    diagnose: bool = True,
    trace: bool = False,
    backend: Backend | None = None,
    threads: int | None = None,
) -> SlotResult:
    """Estimate the channels and the noise from a slot's pilots, detect its data, and decode them.

    Args:
        grid: The samples after the FFT, (antennas, 14, subcarriers), at any scale.
        slot: Who sends what.
        config: A design with ``receiver=True``. Its ``users`` are the most layers on one subcarrier.
        decode: Whether to decode the transport block of each UE whose grant describes one.
        harq: Holds the soft bits from one slot to the next, so that retransmissions are combined.
        missing: (antennas, 14, PRBs), true where samples were lost. The other antennas then do without them.
        diagnose: Raise a ``PilotWarning`` if a wrong setting or an offset explains why a UE fails. The settings that
            are suspect are tried, which takes several times as long for such a slot.

    The other arguments are those of :func:`nagmimo.detect`.

    Raises:
        InputError: The grid, the slot and the design do not fit together.
    """
    design, seed = model_for(checked_slot(slot), config), whole_number("seed", seed)
    check_choice("arithmetic", arithmetic, "fixed", "float")
    threads = default_threads() if threads is None else whole_number("threads", threads, lowest=1)
    grid = checked_grid(grid, slot, design)
    vectors = grid.shape[2] * len(slot.data_symbols)
    backend = OF_THIS_PROCESS.choose(backend, design, vectors, arithmetic)
    if trace and vectors > (most := most_traced_frames(design)):
        raise InputError(f"A trace of {vectors:,} vectors would take gigabytes. Give fewer PRBs, for at most {most:,}.")
    manner = arithmetic == "fixed", backend == "kernel" and not trace, Trace() if trace else None
    run = _Run(design, seed, *manner, 1 if trace else threads, checked_missing(missing, grid))
    outcomes = [run.detect(grid, part, places) for part, places in slot.parts()]
    found = joined(slot, [outcome.result(diagnose, counted, run.trace) for outcome, counted in outcomes])
    found = with_blocks(found, slot, design, harq) if decode else found
    for outcome, _ in outcomes if diagnose else ():
        trials = Trials(run.attempt)
        for index, place in enumerate(outcome.places):
            found.ues[place] = advised(found.ues[place], outcome, index, trials)
    return found.warned()


def receive_llrs(grid: NDArray, slot: Slot, config: GramConfig, seed: int, is_fixed: bool, apart: bool = False) -> ByUe:
    """Only the LLRs, still scrambled, for a simulation that has checked its slot. The host measures nothing.

    With ``apart``, each group is estimated alone, as if it were a slot of its own.
    """
    run, llrs = _Run(config, seed, is_fixed, True, None, 1, None), ByUe(slot, np.float64, is_by_bit=True)
    pooling = replace(DEFAULTS, pooled_antennas=1) if apart else DEFAULTS
    for batch in batches(slot, grid.shape[2] // PRB_SUBCARRIERS, config.antennas, pooling):
        if batch.stretch.ues:
            own, *_ = _by_subcarrier(run.receive(grid, batch).decided, slot)
            llrs.add(batch.stretch, batch.stretch.subcarriers.start, own)
    return llrs


class _Done(NamedTuple):
    exponents: NDArray[np.int64]
    report: Report
    decided: Decided | None  #: with the decoder's sign, and with LMMSE's symbols and SINRs
    saturations: Counter[str]


@dataclass(frozen=True)
class _Run:
    config: GramConfig
    seed: int
    is_fixed: bool
    is_compiled: bool
    trace: Trace | None
    threads: int
    missing: NDArray[np.bool_] | None

    def detect(self, grid: NDArray, slot: Slot, places: Sequence[int] = ()) -> tuple[Outcome, dict[str, int]]:
        """Of UEs that have the same symbols and pilots. It also counts the saturations."""
        if self.missing is not None:
            grid = np.where(self.missing.repeat(PRB_SUBCARRIERS, axis=2), 0, grid)
        grid, prbs, saturations = without_dc(grid, slot), grid.shape[2] // PRB_SUBCARRIERS, Counter[str]()
        measured, every = Measurements(slot, prbs), list(batches(slot, prbs, self.config.antennas, DEFAULTS))
        outcome = Outcome(grid, slot, measured, places)
        with ThreadPoolExecutor(self.threads) as pool:
            each = map if self.threads == 1 or len(every) == 1 else pool.map
            for (stretch, _), done in zip(every, each(partial(self._around_gaps, grid), every), strict=True):
                measured.add(stretch, done.exponents, done.report)
                saturations.update(done.saturations)
                if done.decided is not None:
                    outcome.add(stretch, stretch.subcarriers.start, *_by_subcarrier(done.decided, slot))
        counted = engine_of(self.config).counted(self.config, saturations)
        return outcome, counted | {name: saturations[name] for name in ESTIMATOR_FORMATS} if self.is_fixed else {}

    def attempt(self, grid: NDArray, slot: Slot, decodes: bool) -> list[UeResult]:
        found = replace(self, trace=None).detect(grid, slot)[0].result(False, {})
        return (with_blocks(found, slot, self.config, None) if decodes else found).ues

    def _around_gaps(self, grid: NDArray, batch: Batch) -> _Done:
        grids, slot = without_the_lost(grid, self.missing, batch.stretch), batch.stretch.slot
        done = self.receive(next(grids)[0], batch)
        for own, symbols in grids if done.decided is not None else ():
            other = self.receive(own, batch).decided
            for kept, new in zip(_by_subcarrier(done.decided, slot), _by_subcarrier(other, slot), strict=True):
                kept[:, symbols] = new[:, symbols]
        return done

    def receive(self, grid: NDArray, batch: Batch) -> _Done:
        config, numbers = self.config, self._numbers()
        samples, saturations = digitise(numbers, grid, batch.stretch, config), numbers.arithmetic.saturations
        blocks, report = estimate(numbers, batch, samples, config, DEFAULTS)
        if blocks is None:
            return _Done(samples.exponents, report, None, saturations)
        if self.is_compiled:
            from nagmimo.gram.kernel import core

            decided = core.decide_blocks(config, self.is_fixed, blocks, self.seed, saturations)
        else:
            decided = decide_blocks(config, numbers.arithmetic, blocks, self.seed)
        unbias(decided.lmmse_pulls, decided.lmmse_energies, blocks.axis_bits)
        if config.convention.sign < 0:
            np.negative(decided.llrs, out=decided.llrs)
        return _Done(samples.exponents, report, decided, saturations)

    def _numbers(self) -> Numbers:
        if self.is_fixed and self.is_compiled:
            from nagmimo.receiver.front_end.kernel import CompiledNumbers

            return CompiledNumbers(self.config)
        return Numbers(arithmetic_for(self.config.signal_formats, self.is_fixed, self.trace))


def _by_subcarrier(decided: Decided | None, slot: Slot) -> list[NDArray]:
    return [one.reshape(-1, len(slot.data_symbols), *one.shape[1:]) for one in decided or ()]
