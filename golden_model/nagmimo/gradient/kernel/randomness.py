"""One sampler's draws for one frame. The definition is :mod:`nagmimo.gradient.algorithm.randomness`."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from nagmimo.gradient.algorithm.randomness import (
    CHOICE_BITS,
    SAMPLER_SHIFT,
    STREAM_SHIFT,
    DrawKind,
)
from nagmimo.gradient.kernel.memory import SamplerMemory
from nagmimo.gradient.kernel.plan import GradientConstants
from nagmimo.kernel.crosslane import interleave
from nagmimo.kernel.simd import LANES, inline, like, load, save
from nagmimo.kernel.threefry import threefry


class Draws(NamedTuple):
    seed_low: int
    seed_high: int
    frame: int
    sampler: int


@inline
def draw(state: SamplerMemory, words: NDArray, draws: Draws, stream: Any, first: int, count: int) -> None:
    """Puts ``count`` words of a stream at the start of ``words``."""
    place = stream.value << STREAM_SHIFT | draws.sampler << SAMPLER_SHIFT | first >> 1
    skipped = first & 1
    for done in range(0, skipped + count, 2 * LANES):
        a, b = threefry(
            draws.seed_low, draws.seed_high, like(words, draws.frame), load(state.ramp, 0) + (place + done // 2)
        )
        save(words, done, interleave(a, b))
    if skipped:
        for index in range(count):
            words[index] = words[index + 1]


@inline
def half(word: int, axis: int, bits: int) -> int:
    """The top ``bits`` of the half of a word that belongs to an axis."""
    return (word >> 16 * axis & 0xFFFF) >> (16 - bits)


@inline
def deal(plan: GradientConstants, state: SamplerMemory, draws: Draws, step: int) -> int:
    """Where in ``state.deck`` a mini-batch starts. Steps must come in order: the deck is kept."""
    clusters, size, deck = plan.sizes.clusters, plan.batch, state.deck
    deck_number, hand = divmod(step, -(-clusters // size) if plan.shuffled else 1)
    if hand == 0:
        # Only who is in a hand matters, and a last full hand is whoever is left.
        dealt = clusters if plan.shuffled else size
        dealt -= size * (dealt == clusters and clusters % size == 0)
        draw(state, state.words, draws, DrawKind.BATCH, deck_number * clusters, dealt)
        for place in range(clusters):
            deck[place] = place
        for place in range(0, dealt, LANES):
            places = load(state.ramp, 0) + place
            choices = load(state.words, place) >> (32 - CHOICE_BITS) & (1 << CHOICE_BITS) - 1
            leaps = choices * (like(state.ramp, clusters) - places) >> CHOICE_BITS & (1 << 32 - CHOICE_BITS) - 1
            save(state.words, place, places + leaps)
        following = state.words[0]
        for place in range(dealt):
            other, following = following, state.words[place + 1]
            deck[place], deck[other] = deck[other], deck[place]
        for place in range(-clusters % size):
            deck[clusters + place] = deck[place]
    return hand * size
