"""Turns a group's vectors and matrices. The definition is :mod:`nagmimo.gram.algorithm.turns`."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from nagmimo.gram.algorithm.tables import PHASES
from nagmimo.gram.kernel.arithmetic import store
from nagmimo.gram.kernel.cu import save_real
from nagmimo.gram.kernel.lanes import GROUP, load_group, look_up
from nagmimo.gram.kernel.memory import BlockMemory, Group, Terms
from nagmimo.gram.kernel.plan import GramConstants
from nagmimo.kernel.arithmetic import Rule
from nagmimo.kernel.simd import inline, like, outlined, save


class Turning(NamedTuple):
    cosines: NDArray  #: raw, as are the sines
    sines: NDArray
    fraction: int  #: theirs
    phases: NDArray  #: (steps, GROUP), and zero in an empty lane
    terms: Terms  #: the block's, but that its two matrices have a last axis of lanes


@outlined
def turn(plan: GramConstants, block: BlockMemory, group: Group, turning: Turning, counts: NDArray) -> None:
    f, rules, factors, terms = plan.fractions, plan.rules, block.factors, turning.terms
    for step, user in enumerate(factors.order):
        own = load_group(turning.phases, step * GROUP)
        back = _phasors(turning, own * -1)
        _turn_in_place(turning, group.raw_targets, step, back, rules.target, counts)
        _turn_in_place(turning, factors.knowns, step, back, rules.remainder, counts)
        _turn_in_place(turning, factors.solutions, step, back, rules.estimate, counts)
        terms.coefficient[step, step, 0] = block.terms.coefficient[step, step, 0]
        for other in range(step + 1, plan.users):
            between = _phasors(turning, load_group(turning.phases, other * GROUP) - own)
            upper, lower = 2 * GROUP * (step * plan.users + other), 2 * GROUP * (other * plan.users + step)
            entry = factors.coefficient[step, other]
            real, imag = _turned(turning, entry[0], entry[1], between, rules.coefficient, counts)
            save_real(terms.coefficient, upper, real, f.coefficient)
            save_real(terms.coefficient, upper + GROUP, imag, f.coefficient)
            coupled = block.gram[user, factors.order[other]]
            real, imag = _turned(turning, coupled[0], coupled[1], between, rules.matrix, counts)
            save_real(terms.coupling, upper, real, f.matrix)
            save_real(terms.coupling, upper + GROUP, imag, f.matrix)
            save_real(terms.coupling, lower, real, f.matrix)
            save_real(terms.coupling, lower + GROUP, imag * -1, f.matrix)


@inline
def _phasors(turning: Turning, phases: Any) -> tuple:
    return look_up(turning.cosines, phases & PHASES - 1), look_up(turning.sines, phases & PHASES - 1)


@inline
def _turn_in_place(turning: Turning, vector: NDArray, step: int, phasors: tuple, rule: Rule, counts: NDArray) -> None:
    place, wide = 2 * step * GROUP, turning.cosines
    real, imag = like(wide, load_group(vector, place)), like(wide, load_group(vector, place + GROUP))
    real, imag = _turned(turning, real, imag, phasors, rule, counts)
    save(vector, place, real)
    save(vector, place + GROUP, imag)


@inline
def _turned(turning: Turning, real: Any, imag: Any, phasors: tuple, rule: Rule, counts: NDArray) -> tuple:
    (cosine, sine), exponent = phasors, rule.shift - turning.fraction
    return (
        store(cosine * real - sine * imag, exponent, rule, counts),
        store(sine * real + cosine * imag, exponent, rule, counts),
    )
