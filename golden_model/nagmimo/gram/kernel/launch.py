"""Runs the kernel on a chunk of frames."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numba import typeof
from numpy.typing import NDArray

from nagmimo.engine import Job
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.kernel import cu, drift, du, sums
from nagmimo.gram.kernel.block import prepare
from nagmimo.gram.kernel.inputs import Inputs, inputs_of, share_block, share_columns
from nagmimo.gram.kernel.lanes import GROUP
from nagmimo.gram.kernel.memory import Memory, memory_for
from nagmimo.gram.kernel.plan import COUNTED, GramConstants, ReceptionConstants, plan_for, reception_plan_for
from nagmimo.kernel.entry import cached

#: For fixed point and for float. Numba's own look-up takes half a millisecond.
_entry_points: dict[bool, Callable[..., bool]] = {}


class Outputs(NamedTuple):
    llrs: NDArray
    bits: NDArray
    symbols: NDArray
    exponents: NDArray
    lmmse_pulls: NDArray  #: empty unless they are wanted, as is the next
    lmmse_energies: NDArray


def detect_chunk(config: GramConfig, job: Job) -> tuple[Counter[str], NDArray]:
    """Fills the job's decisions. Returns the saturations, and the exponent of each frame's summed Gram matrix."""
    chunk, memory = job.chunk, memory_for(config, job.fixed)
    assert job.llrs is not None
    exponents = np.empty(len(chunk), np.int64)
    pulls = np.empty((0, 0), complex) if job.equalised is None else job.equalised
    energies = np.empty((0, 0)) if job.sinr is None else job.sinr
    arguments = (
        plan_for(config, job.fixed),
        reception_plan_for(config, job.fixed),
        memory,
        (job.seed & 0xFFFFFFFF, job.seed >> 32),
        np.argsort(chunk.channel_of, kind="stable"),
        job.indices,
        inputs_of(config, job, memory.units.received.values.shape[1]),
        Outputs(job.llrs, job.bits, job.symbols, exponents, pulls, energies),
    )
    if job.fixed not in _entry_points:
        _entry_points[job.fixed] = _detect_frames.compile(tuple(map(typeof, arguments)))
    if not _entry_points[job.fixed](*arguments):
        job.frames.check_finite(chunk)
    return Counter(dict(zip(COUNTED, memory.saturations[:-1].tolist(), strict=True))), exponents


@cached("gram")
def _detect_frames(
    plan: GramConstants,
    reception: ReceptionConstants,
    memory: Memory,
    seed: tuple[int, int],
    rows: NDArray,
    indices: NDArray,
    inputs: Inputs,
    out: Outputs,
) -> bool:
    """Takes the frames in the order of ``rows``. Returns whether all the input was finite.

    A block's saturations count for each of its frames.
    """
    units, block, group, of_block, counts, sites, motion = memory
    rounds = reception.rounds if len(inputs.time) else 0
    gram_exponent = scale_exponent = lane = 0
    is_new = True
    for turn, row in enumerate(rows):
        if is_new:
            if reception.columns and not (turn and share_columns(inputs, rows[turn - 1], row)):
                sites.saturations[:] = 0
                if not du.take_columns(plan, reception, units, inputs, row, sites.saturations):
                    return False
                sums.of_columns(reception, plan.rules.gram, units, sites)
            for signal in range(len(counts)):
                of_block[signal] = sites.saturations[signal]
            if not du.take_channel(plan, reception, units, inputs, row, of_block):
                return False
            axis_bits, noise_var = inputs.axis_bits[row], inputs.noise_var[row]
            sums.of_block(plan, reception, units, sites, rounds, noise_var, of_block)
            gram_exponent = units.exponents[0]
            noise_var = 1.0 if reception.columns else noise_var
            scale_exponent = prepare(plan, block, units.gram, gram_exponent, noise_var, axis_bits, of_block)
            if rounds:
                exponents = gram_exponent, units.exponents[1], scale_exponent
                drift.prepare(plan, reception, block, motion, units.gram, units.motion, exponents, of_block)
        for signal in range(len(counts)):
            counts[signal] += of_block[signal]
        out.exponents[row] = gram_exponent

        if not du.take_received(plan, units, inputs, row, counts):
            return False
        sums.hold_vector(plan, reception, units, sites, lane, group.exponents, counts)
        if rounds:
            drift.admit(plan, reception, motion, lane, inputs.time[row], counts)
        group.rows[lane], group.frames[:, lane] = row, indices[row]
        lane += 1

        is_last = turn + 1 == len(rows)
        is_new = is_last or not share_block(inputs, row, rows[turn + 1])
        if is_new or lane == GROUP:
            if reception.columns:
                sums.reject_in_vectors(reception, plan.rules.matched, units, sites, lane, group.exponents, counts)
            for each in range(lane):
                exponent = group.exponents[each] - plan.fractions.matched + scale_exponent
                cu.admit(plan, block, group, each, units.matched[each], exponent, counts)
            group.raw_targets[:, :, lane:] = 0
            if rounds:
                drift.correct(plan, reception, block.factors, group.raw_targets, motion, counts)
            cu.solve(plan, block, group, counts)
            cu.decide(plan, block, block.terms, group, seed, counts)
            for each, done in enumerate(group.rows[:lane]):
                cu.hand_out(plan, block, group, each, out.llrs[done], out.bits[done], out.symbols[done])
                if len(out.lmmse_pulls):
                    cu.hand_out_lmmse(block, group, each, out.lmmse_pulls[done], out.lmmse_energies[done])
            lane = 0
    return True
