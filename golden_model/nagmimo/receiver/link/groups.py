"""The host's work before the hardware: a slot as the packets of its groups."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo.design.config import Config
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.gram.link.packets import Packet, words_of
from nagmimo.gram.link.words import NUMBER_BITS, SAMPLE_EXPONENT
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.slot import Slot
from nagmimo.numerics.value import parts
from nagmimo.receiver.checks import checked_grid, receiver_for
from nagmimo.receiver.front_end.arithmetic import Numbers
from nagmimo.receiver.link import descriptors
from nagmimo.receiver.link.words import SAMPLES_USER, ReceiverWords
from nagmimo.receiver.samples import digitise
from nagmimo.receiver.schedule import Stretch, stretches


@dataclass(frozen=True)
class Group:
    """A sample stands for itself times two to its DU's exponent."""

    config: GramConfig
    stretch: Stretch  #: of this group alone
    samples: NDArray[np.signedinteger]  #: (DUs, allocated symbols, antennas, subcarriers, 2)
    exponents: NDArray[np.int64]  #: (DUs,)
    for_du: NDArray[np.void]
    for_cu: NDArray[np.void]

    @property
    def results(self) -> int:
        return int(self.for_cu["subcarriers"]) * int(self.for_cu["data_symbol_count"])

    def as_taken(self) -> NDArray[np.complex128]:
        """The samples' values. Block floating point can span more bits than a DU has, and it drops the lowest."""
        peaks = np.maximum(self.samples, ~self.samples).max(axis=(1, 2, 3, 4), keepdims=True)
        dropped = np.maximum(np.frexp(peaks)[1] - CONSTANTS["sample"].fraction, 0)
        kept = (self.samples >> dropped).astype(float)
        return np.ldexp(kept, self.exponents.reshape(peaks.shape) + dropped) @ [1, 1j]

    def beats(self, unit: int) -> list[tuple[NDArray[np.uint8], int]]:
        """A DU's two packets, the descriptor and the samples: each one's (beats, bytes) and its TUSER."""
        words, number = ReceiverWords(self.config), int(self.for_cu["number"])
        descriptor = np.frombuffer(self.for_du.tobytes().ljust(words.descriptor_beats * words.beat_bytes, b"\0"), "u1")
        symbols, antennas, *_ = self.samples[unit].shape
        side_by_side = self.config.port_antennas
        by_beat = self.samples[unit].reshape(symbols * antennas // side_by_side, side_by_side, -1, 2 * PRB_SUBCARRIERS)
        prbs = by_beat.swapaxes(1, 2).reshape(-1, 2 * PRB_SUBCARRIERS)
        samples = compressed(prbs) if self.config.input_format == "bfp9" else prbs.astype("<i2").view(np.uint8)
        return [
            (descriptor.reshape(-1, words.beat_bytes), SAMPLES_USER.pack(is_descriptor=1, number=number)),
            (
                samples.reshape(-1, words.beat_bytes),
                SAMPLES_USER.pack(exponent=int(self.exponents[unit]), number=number),
            ),
        ]

    def packets(self, unit: int) -> list[Packet]:
        return [Packet(words_of(beats), [user] * len(beats)) for beats, user in self.beats(unit)]

    def descriptor(self) -> int:
        """The CU's one beat."""
        return int.from_bytes(self.for_cu.tobytes(), "little")


def groups_of(grid: ArrayLike, slot: Slot, config: Config, first_number: int = 0) -> Iterator[Group]:
    """A slot's groups, numbered from ``first_number`` on, with the slot's own number as their tag.

    The arguments are those of :func:`nagmimo.receive`, and the samples are rounded as it rounds them.
    """
    config = receiver_for(slot, config)
    grid = checked_grid(grid, slot, config)
    numbers, sample = Numbers(FixedArithmetic(config.signal_formats)), CONSTANTS["sample"]
    for number, stretch in enumerate(stretches(slot, grid.shape[2] // PRB_SUBCARRIERS, 1), first_number):
        given = digitise(numbers, grid, stretch, config)
        values = np.zeros((config.clusters, slot.symbols, config.cluster_antennas, given.of_data.shape[1]), complex)
        values[:, np.subtract(slot.data_symbols, slot.start_symbol)] = given.of_data[0].transpose(2, 1, 3, 0)
        values[:, np.subtract(slot.pilot_symbols, slot.start_symbol)] = given.of_pilots[0].swapaxes(2, 3)
        exponents = np.clip(given.exponents[0] - given.centres[0] - sample.fraction, SAMPLE_EXPONENT.lowest, 0)
        for_cu = descriptors.for_cu(stretch, config, slot.slot, number % 2**NUMBER_BITS)
        samples = sample.quantise(parts(values))[0].astype(np.int16)
        yield Group(config, stretch, samples, exponents, descriptors.for_du(stretch, config), for_cu)


def compressed(prbs: NDArray[np.signedinteger]) -> NDArray[np.uint8]:
    """Each row of 24 parts as O-RAN sends a PRB: its exponent's byte, and then the mantissas, highest bit first."""
    word = CONSTANTS["block_mantissa"].word
    lengths = np.frexp(np.maximum(prbs, ~prbs).max(axis=1, keepdims=True))[1]
    exponents = np.maximum(lengths + 1 - word, 0)
    bits = (prbs >> exponents)[..., None] >> np.arange(word)[::-1] & 1
    return np.concatenate([exponents.astype(np.uint8), np.packbits(bits.reshape(len(prbs), -1), axis=1)], axis=1)
