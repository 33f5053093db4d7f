"""Random draws as a pure function of the seed, the frame and the place in the algorithm."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from nagmimo.numerics.tables import EXPONENTIAL_INDEX_BITS, GAUSSIAN_INDEX_BITS
from nagmimo.numerics.threefry import threefry

#: The counter's second word is, from the top: 2 bits of stream, 6 of sampler, 24 of position.
STREAM_SHIFT, SAMPLER_SHIFT = 30, 24
#: Bits of a word that choose one cluster.
CHOICE_BITS = 20


class DrawKind(IntEnum):
    START = 0
    BATCH = 1
    WALK = 2
    ACCEPT = 3


class Draws:
    """The draws of one sampler, for many frames. Frame indices count modulo 2**32."""

    def __init__(self, seed: int, frames: NDArray, sampler: int = 0) -> None:
        self._seed = seed
        self._frames = frames
        self._sampler = sampler

    def words(self, stream: DrawKind, first: int, count: int) -> NDArray[np.int64]:
        """``count`` 32-bit words of a stream for each frame. One encryption makes two neighbours."""
        index = np.arange(first, first + count)
        place = stream << STREAM_SHIFT | self._sampler << SAMPLER_SHIFT | index >> 1
        even, odd = threefry(self._seed, self._frames[:, None], place)
        return np.where(index & 1, odd, even).astype(np.int64)

    def start_levels(self, users: int, axis_bits: int) -> NDArray[np.int64]:
        """A uniform QAM vector, (frames, users, 2)."""
        return _halves(self.words(DrawKind.START, 0, users), axis_bits)

    def gaussian_indices(self, sample: int, users: int) -> NDArray[np.int64]:
        """Indices into the Gaussian table, (frames, users, 2)."""
        return _halves(self.words(DrawKind.WALK, sample * users, users), GAUSSIAN_INDEX_BITS)

    def exponential_index(self, sample: int) -> NDArray[np.int64]:
        """The uniform ``nu`` of an acceptance test, as an index into the table of ``-ln(nu)``."""
        return self.words(DrawKind.ACCEPT, sample, 1)[:, 0] >> (32 - EXPONENTIAL_INDEX_BITS)

    def batch(self, step: int, clusters: int, size: int, shuffled: bool) -> NDArray[np.int64]:
        """The clusters of one mini-batch, (frames, size).

        Batches are dealt from a shuffled deck of all clusters. If ``shuffled``, a deck lasts until every
        cluster has served, and its last batch fills up from its top. Otherwise each step has a new deck.
        """
        deck_number, hand = divmod(step, -(-clusters // size) if shuffled else 1)
        dealt = min(clusters, (hand + 1) * size)
        choices = self.words(DrawKind.BATCH, deck_number * clusters, dealt) >> (32 - CHOICE_BITS)
        rows = np.arange(len(self._frames))
        deck = np.tile(np.arange(clusters), (len(rows), 1))
        for place in range(dealt):  # Fisher-Yates
            other = place + (choices[:, place] * (clusters - place) >> CHOICE_BITS)
            deck[rows, other], deck[:, place] = deck[:, place].copy(), deck[rows, other]
        return deck[:, (hand * size + np.arange(size)) % clusters]


def _halves(words: NDArray[np.int64], bits: int) -> NDArray[np.int64]:
    """The top ``bits`` of each word's low half (for the real axis) and high half (for the imaginary)."""
    return np.stack([words & 0xFFFF, words >> 16], axis=-1) >> (16 - bits)
