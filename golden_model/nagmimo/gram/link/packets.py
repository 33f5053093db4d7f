"""Blocks as the beats that go into the hardware, and the beats that the model expects of it."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from nagmimo.errors import InputError
from nagmimo.frames import Chunk
from nagmimo.gram.algorithm import du
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import CONSTANTS
from nagmimo.gram.link.words import (
    BLANK_EXPONENT,
    MESSAGE_USER,
    SAMPLE_EXPONENT,
    TAG_BITS,
    Kind,
    Words,
)
from nagmimo.numerics.value import BlockFloat, Value, parts


class Packet(NamedTuple):
    """TDATA and TUSER of each beat. TLAST is on the last."""

    data: list[int]
    user: list[int]
    id: int = 0


@dataclass(frozen=True)
class Blocks:
    """As the radios give them. A sample stands for itself times two to its exponent."""

    config: GramConfig
    channel: NDArray[np.int16]  #: (blocks, DUs, antennas, users, 2)
    channel_exponents: NDArray[np.int64]  #: (blocks, DUs)
    received: NDArray[np.int16]  #: (frames, DUs, antennas, 2)
    received_exponents: NDArray[np.int64]  #: (frames, DUs)
    starts: NDArray[np.int64]  #: (blocks + 1,): each block's first frame, and then the number of frames
    descriptors: NDArray[np.void]  #: (blocks,), of ``Words.descriptor``

    @classmethod
    def of(cls, config: GramConfig, chunk: Chunk, first_frame: int) -> Self:
        """A block is a run of frames with one channel, noise variance and schedule. They are tagged in turn."""
        assert chunk.noise_var is not None
        is_new = np.append(False, (chunk.channels[1:] != chunk.channels[:-1]).any(axis=(1, 2)))
        keys = np.column_stack([is_new.cumsum()[chunk.channel_of], chunk.noise_var, chunk.axis_bits])
        firsts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
        starts, bits = np.append(firsts, len(chunk)), chunk.axis_bits[firsts]
        arithmetic, split = FixedArithmetic(config.signal_formats), (-1, config.clusters, config.cluster_antennas)
        H = np.where(bits[:, None] > 0, chunk.channels[chunk.channel_of[firsts]], 0).reshape(*split, config.users)
        channel, received = (du.digitise(arithmetic, parts(values)) for values in (H, chunk.received.reshape(split)))
        noise = arithmetic.block_float(chunk.noise_var[firsts])

        # Only differences of exponents matter, so each block is brought to the middle of the hardware's range.
        centre = np.where(_is_silent(channel), du.BLANK, _exponents(channel)).max(axis=1, keepdims=True)
        is_blank = centre == du.BLANK
        centres = centre, centre.repeat(np.diff(starts), axis=0)
        exponents = [
            np.where(_is_silent(one) | (own == du.BLANK), 0, _exponents(one) - own)
            for one, own in zip((channel, received), centres, strict=True)
        ]
        if not all(((SAMPLE_EXPONENT.lowest <= one) & (one <= SAMPLE_EXPONENT.highest)).all() for one in exponents):
            raise InputError("A block's H and y span more than the hardware's 2**127. Check their scales.")
        descriptors = np.zeros(len(firsts), Words(config).descriptor)
        descriptors["tag"], descriptors["first_frame"] = (
            np.arange(len(firsts)) % 2**TAG_BITS,
            (first_frame + firsts) % 2**32,
        )
        if config.separate_boards:
            descriptors["number"] = np.arange(len(firsts))
        descriptors["noise_mantissa"], descriptors["bits_per_symbol"] = noise.mantissa.raw, 2 * bits
        descriptors["noise_exponent"] = noise.exponent - 2 * np.where(is_blank, 0, centre)[:, 0]
        H_samples, y_samples = (one.mantissa.raw.astype(np.int16) for one in (channel, received))
        return cls(config, H_samples, exponents[0], y_samples, exponents[1], starts, descriptors)

    def __len__(self) -> int:
        return len(self.descriptors)

    def frames(self, block: int) -> slice:
        return slice(*self.starts[block : block + 2])

    def sample_beats(self, block: int, unit: int) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
        """TDATA as (columns of H and then vectors, beats, bytes), and TUSER for each of the first axis."""
        users, frames = self.config.users, self.frames(block)
        columns = np.concatenate([self.channel[block, unit].swapaxes(0, 1), self.received[frames, unit]])
        exponents = np.append([self.channel_exponents[block, unit]] * users, self.received_exponents[frames, unit])
        told, place, words = self.descriptors[block], np.arange(len(columns)), Words(self.config)
        user = words.samples_user.pack(
            is_channel=(place < users).astype(int),
            ends_block=(place == len(columns) - 1).astype(int),
            is_absent=np.pad(told["bits_per_symbol"] < 2, (0, len(columns) - users)).astype(int),
            exponent=exponents,
            **{"number": int(told["number"])} if self.config.separate_boards else {},
        )
        return words.samples.pack_bytes(columns.reshape(len(columns), -1)), user

    def sample_packets(self, block: int, unit: int) -> list[Packet]:
        """H, and then each vector."""
        (beats, user), users = self.sample_beats(block, unit), self.config.users
        rows = [slice(users), *(slice(row, row + 1) for row in range(users, len(beats)))]
        return [Packet(_words(beats[row]), user[row].repeat(beats.shape[1]).tolist()) for row in rows]

    def descriptor(self, block: int) -> int:
        return int.from_bytes(self.descriptors[block].tobytes(), "little")

    def reals(self, block: int, lacks: int = 0) -> tuple[NDArray, NDArray, float, NDArray]:
        """What the hardware is told, as the H, y, noise_var and qam of :func:`nagmimo.detect`.

        The DUs that have their bit in ``lacks`` have rows of zero.
        """
        told, frames = self.descriptors[block], self.frames(block)
        H = np.ldexp(self.channel[block].astype(float), self.channel_exponents[block, :, None, None, None]) @ [1, 1j]
        y = np.ldexp(self.received[frames].astype(float), self.received_exponents[frames, :, None, None]) @ [1, 1j]
        lost = [unit for unit in range(self.config.clusters) if lacks >> unit & 1]
        H[lost], y[:, lost] = 0, 0
        exponent = np.clip(told["noise_exponent"], -1000, 1000) - CONSTANTS["mantissa"].fraction
        bits = np.minimum(told["bits_per_symbol"] & ~np.uint8(1), self.config.constellation.bits_per_symbol)
        qam, variance = (
            np.where(bits, 1 << bits.astype(int), 0),
            float(np.ldexp(float(told["noise_mantissa"]), exponent)),
        )
        return H.reshape(-1, self.config.users), y.reshape(len(y), -1), variance, qam

    def messages(self, block: int, units: slice, span: int) -> list[Packet]:
        """The model's sum of these DUs' messages, on a link for ``span`` DUs."""
        config, (H, y, _, qam) = self.config, self.reals(block)
        arithmetic, split = FixedArithmetic(config.signal_formats), (-1, config.clusters, config.cluster_antennas)
        sent = du.messages(arithmetic, parts((H * (qam > 0)).reshape(*split, config.users)), parts(y.reshape(split)))
        gram, matched = (
            du.total(arithmetic, name, one[:, units]) for name, one in zip(("gram", "matched"), sent, strict=True)
        )
        kinds = [Kind.VECTOR] * (len(y) - 1) + [Kind.LAST_VECTOR]
        packets = [message_packet(config, span, Kind.GRAM, gram[0])]
        return packets + [message_packet(config, span, kind, matched[index]) for index, kind in enumerate(kinds)]


def message_packet(config: GramConfig, span: int, kind: Kind, message: BlockFloat) -> Packet:
    """Of a lower triangle, or of a vector. Row u of a Gram matrix is Re G[u, v] for v <= u, and then Im G[v, u]."""
    rows, layout = message.mantissa.raw[None], Words(config).message(span)
    if kind == Kind.GRAM:
        (row, column), square = (
            np.tril_indices(config.users),
            np.zeros((config.users + config.users % 2, config.users), int),
        )
        square[column, row] = rows[0, :, 1]
        square[row, column] = rows[0, :, 0]
        rows = square.reshape(-1, 2, config.users).swapaxes(1, 2)
    data = [beat for row in rows for beat in layout.pack(row)]
    user = MESSAGE_USER.pack(kind=kind, exponent=max(message.exponent.item(), BLANK_EXPONENT))
    return Packet(data, [user] * len(data))


def abort_packet(config: GramConfig) -> Packet:
    return message_packet(config, 1, Kind.ABORT, BlockFloat(Value(np.zeros((1, 2), int)), np.array(du.BLANK)))


def result_packets(config: GramConfig, llrs: NDArray, tag: int, lacks: int = 0) -> list[Packet]:
    """One for each vector of a block, from the model's (vectors, users, bits). ``lacks`` has a bit for each DU."""
    fields = Words(config).llrs.pack_bytes(config.formats.llr.quantise(llrs)[0])[:, :, 0]
    users = np.concatenate(
        [np.packbits(config.convention.sign * llrs > 0, axis=-1, bitorder="little"), fields], axis=-1
    )
    beats = np.pad(users, [(0, 0), (0, -config.users % config.user_lanes), (0, 0)]).reshape(len(llrs), config.tiles, -1)
    user, more = Words(config).result_user, {"lacks": lacks} if lacks else {}
    marks = [user.pack(ends_block=int(index == len(llrs) - 1), **more) for index in range(len(llrs))]
    return [Packet(_words(one), [mark] * config.tiles, tag) for mark, one in zip(marks, beats, strict=True)]


def unpack_results(config: GramConfig, beats: NDArray[np.uint8]) -> tuple[NDArray[np.uint8], NDArray]:
    """The bits and LLRs of (frames, tiles, bytes)."""
    words = Words(config)
    users = beats.reshape(len(beats), -1, words.user_bits // 8)[:, : config.users]
    bits = np.unpackbits(users[..., :1], axis=-1, count=words.llrs.count, bitorder="little")
    return bits, words.llrs.unpack_bytes(users[..., 1:]) * 2.0**-config.formats.llr.fraction


def _exponents(samples: BlockFloat) -> NDArray[np.int64]:
    """For each DU, with its samples counted as integers."""
    return samples.exponent.reshape(samples.exponent.shape[:2]) - samples.mantissa.fraction


def _is_silent(samples: BlockFloat) -> NDArray[np.bool_]:
    return np.count_nonzero(samples.mantissa.raw.reshape(*samples.exponent.shape[:2], -1), axis=-1) == 0


def _words(beats: NDArray[np.uint8]) -> list[int]:
    return [int.from_bytes(beat.tobytes(), "little") for beat in beats.reshape(-1, beats.shape[-1])]
