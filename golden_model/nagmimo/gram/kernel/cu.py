"""The CU's work for a group of vectors, from the DUs' sums to the LLRs."""

from typing import Any

from numpy.typing import NDArray

from nagmimo.gram.algorithm.du import BLANK
from nagmimo.gram.kernel.arithmetic import quantised, store
from nagmimo.gram.kernel.block import back_substitute, forward_substitute
from nagmimo.gram.kernel.doubles import power_of_two
from nagmimo.gram.kernel.lanes import GROUP, load_group
from nagmimo.gram.kernel.memory import BlockMemory, Group, Terms
from nagmimo.gram.kernel.plan import GramConstants
from nagmimo.gram.kernel.samplers import sample, vote
from nagmimo.kernel.simd import LANES, inline, like, load, outlined, save
from nagmimo.kernel.threefry import threefry


@inline
def admit(
    plan: GramConstants, block: BlockMemory, group: Group, lane: int, matched: NDArray, exponent: int, counts: NDArray
) -> None:
    """``exponent`` is that of ``matched`` times ``block.scale``, both counted as integers."""
    for step, user in enumerate(block.factors.order):
        for axis in range(2):
            scaled = quantised(group.raw_targets, matched[2 * user + axis]) * block.scale[user]
            group.raw_targets[step, axis, lane] = store(scaled, exponent, plan.rules.target, counts)


@outlined
def solve(plan: GramConstants, block: BlockMemory, group: Group, counts: NDArray) -> None:
    """Fills the factors' ``knowns`` and ``solutions``. An empty lane has targets of zero, which saturate nothing."""
    forward_substitute(plan, block.factors, group.raw_targets, group.raw_whitened, counts)
    back_substitute(plan, block.factors, plan.users, counts)


@inline
def decide(
    plan: GramConstants, block: BlockMemory, terms: Terms, group: Group, seed: tuple[int, int], counts: NDArray
) -> None:
    """The samplers read ``terms``."""
    _prepare_samplers(plan, block, group, seed, counts)
    sample(plan, terms, group)
    vote(plan, block.terms, group)


@outlined
def _prepare_samplers(
    plan: GramConstants, block: BlockMemory, group: Group, seed: tuple[int, int], counts: NDArray
) -> None:
    f, factors = plan.fractions, block.factors
    for step in range(plan.users):
        for place in range(2 * step * GROUP, (2 * step + 2) * GROUP, GROUP):
            pull = like(factors.knowns, load_group(factors.solutions, place)) * block.lmmse_precision[step]
            pull = store(pull, block.lmmse_exponents[step] - f.estimate, plan.rules.target, counts)
            save_real(group.lmmse_pulls, place, pull, f.target)
            save_real(group.targets, place, load_group(group.raw_targets, place), f.target)
            save_real(group.whitened, place, load_group(factors.knowns, place), f.remainder)
    _draw_words(group, seed)


@inline
def hand_out(
    plan: GramConstants, block: BlockMemory, group: Group, lane: int, llrs: NDArray, bits: NDArray, symbols: NDArray
) -> None:
    for step, user in enumerate(block.factors.order):
        axis_bits, label = block.terms.axis_bits[step], 0
        used = 0 if group.exponents[lane] == BLANK else 2 * axis_bits
        for bit in range(llrs.shape[1]):
            llrs[user, bit] = llr = group.llrs[step, bit, lane] + 0.0 if bit < used else 0.0
            bits[user, bit] = is_one = llr > 0
            label |= is_one << bit
        symbols[user] = plan.tables.symbols[axis_bits, label]


@inline
def hand_out_lmmse(block: BlockMemory, group: Group, lane: int, pulls: NDArray, energies: NDArray) -> None:
    for step, user in enumerate(block.factors.order):
        pulls[user] = complex(group.lmmse_pulls[step, 0, lane], group.lmmse_pulls[step, 1, lane])
        energies[user] = block.terms.lmmse_energy[step]


@inline
def save_real(out: NDArray, place: int, values: Any, fraction: int) -> None:
    save(out, place, like(out, values) * power_of_two(-fraction))


@inline
def _draw_words(group: Group, seed: tuple[int, int]) -> None:
    frames = load(group.frames, 0)
    for lane in range(0, len(group.steps), LANES):
        real, imag = threefry(seed[0], seed[1], frames, load(group.steps, lane))
        save(group.words[0], lane, real)
        save(group.words[1], lane, imag)
