"""Runs the kernel on given sums. The definition is :mod:`nagmimo.gram.algorithm.core`."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from numba import typeof
from numpy.typing import NDArray

from nagmimo.gram.algorithm import tables
from nagmimo.gram.algorithm.arithmetic import arithmetic_for
from nagmimo.gram.algorithm.core import Blocks, Decided
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.kernel import cu, drift, du
from nagmimo.gram.kernel.block import prepare
from nagmimo.gram.kernel.lanes import GROUP
from nagmimo.gram.kernel.memory import Memory, memory_for
from nagmimo.gram.kernel.plan import COUNTED, GramConstants, ReceptionConstants, plan_for, reception_plan_for
from nagmimo.gram.kernel.turns import Turning, turn
from nagmimo.kernel.arithmetic import Rule
from nagmimo.kernel.entry import cached
from nagmimo.kernel.scratch import KeptByThread, aligned_zeros
from nagmimo.kernel.simd import inline

#: For fixed point and for float. Numba's own look-up takes half a millisecond.
_entry_points: dict[bool, Callable[..., None]] = {}


def decide_blocks(config: GramConfig, fixed: bool, blocks: Blocks, seed: int, saturations: Counter[str]) -> Decided:
    memory, shape, width = memory_for(config, fixed), blocks.matched.shape, config.constellation.bits_per_symbol
    decided = Decided(np.empty((*shape, width)), np.empty(shape, complex), np.empty(shape))
    turning = _TURNING.get(config, fixed)
    matrices = {name: getattr(turning.terms, name) for name in ("coefficient", "coupling")}
    arguments = (
        plan_for(config, fixed),
        reception_plan_for(config, fixed, is_turned=True),
        memory,
        turning._replace(terms=memory.block.terms._replace(**matrices)),
        (seed & 0xFFFFFFFF, seed >> 32),
        Blocks._make(
            np.require(one, requirements=["C", "W"]) if isinstance(one, np.ndarray) else one for one in blocks
        ),
        decided,
        (np.empty((config.users, width), np.uint8), np.empty(config.users, complex)),
    )
    if fixed not in _entry_points:
        _entry_points[fixed] = _decide.compile(tuple(map(typeof, arguments)))
    _entry_points[fixed](*arguments)
    saturations.update(dict(zip(COUNTED, memory.saturations[:-1].tolist(), strict=True)))
    return decided


def _turning(config: GramConfig, fixed: bool) -> Turning:
    arithmetic, users = arithmetic_for(config.signal_formats, fixed), config.users
    cosines, sines = (arithmetic.constant("phasor", part.copy()) for part in (tables.PHASORS.real, tables.PHASORS.imag))
    matrices = {name: aligned_zeros((users, users, 2, GROUP)) for name in ("coefficient", "coupling")}
    terms = memory_for(config, fixed).block.terms._replace(**matrices)
    return Turning(cosines.raw, sines.raw, cosines.fraction, np.zeros((users, GROUP), np.int32), terms)


_TURNING = KeptByThread(_turning)


@cached("gram")
def _decide(
    plan: GramConstants,
    reception: ReceptionConstants,
    memory: Memory,
    turning: Turning,
    seed: tuple[int, int],
    blocks: Blocks,
    out: Decided,
    unwanted: tuple[NDArray, NDArray],
) -> None:
    """A block's saturations count for each of its vectors. ``unwanted`` takes a vector's bits and symbols."""
    units, block, group, of_block, counts, _, motion = memory
    is_moving, is_new, lane, scale_exponent = len(blocks.slope) > 0, True, 0, 0
    for row, own in enumerate(blocks.block_of):
        if is_new:
            of_block[:] = 0
            _copy(units.gram, blocks.gram[own])
            gram_exponent = _normalise(units.gram, plan.rules.gram, of_block)
            noise_var = blocks.noise_var[own]
            scale_exponent = prepare(plan, block, units.gram, gram_exponent, noise_var, blocks.axis_bits, of_block)
            if is_moving:
                for column in range(plan.users):
                    _copy(units.motion[column], blocks.slope[own, column])
                exponents = gram_exponent, _normalise(units.motion, plan.rules.matched, of_block), scale_exponent
                drift.prepare(plan, reception, block, motion, units.gram, units.motion, exponents, of_block)
        for signal in range(len(counts)):
            counts[signal] += of_block[signal]

        matched = units.matched[lane]
        _copy(matched, blocks.matched[row])
        group.exponents[lane] = exponent = _normalise(matched, plan.rules.matched, counts)
        cu.admit(plan, block, group, lane, matched, exponent - plan.fractions.matched + scale_exponent, counts)
        if is_moving:
            drift.admit(plan, reception, motion, lane, blocks.time[row], counts)
        for step, user in enumerate(block.factors.order):
            turning.phases[step, lane] = blocks.phases[row, user]
        group.rows[lane], group.frames[:, lane] = row, blocks.first_frame + row
        lane += 1

        is_new = row + 1 == len(blocks.block_of) or blocks.block_of[row + 1] != own
        if is_new or lane == GROUP:
            group.raw_targets[:, :, lane:], turning.phases[:, lane:] = 0, 0
            if is_moving:
                drift.correct(plan, reception, block.factors, group.raw_targets, motion, counts)
            cu.solve(plan, block, group, counts)
            turn(plan, block, group, turning, counts)
            cu.decide(plan, block, turning.terms, group, seed, counts)
            for each, done in enumerate(group.rows[:lane]):
                cu.hand_out(plan, block, group, each, out.llrs[done], unwanted[0], unwanted[1])
                cu.hand_out_lmmse(block, group, each, out.lmmse_pulls[done], out.lmmse_energies[done])
            lane = 0


@inline
def _copy(parts: NDArray, values: NDArray) -> None:
    for place in range(len(values)):
        parts[2 * place], parts[2 * place + 1] = values[place].real, values[place].imag


@inline
def _normalise(parts: NDArray, rule: Rule, counts: NDArray) -> int:
    return du.normalise(parts, parts.size, 0, rule, counts)
