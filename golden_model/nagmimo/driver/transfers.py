"""What a DMA carries to the ``dma`` top and back. The RTL, the driver, the C header and the datasheet follow from here.

A *request* is a header and then blocks. A *reply* is the results and then a trailer. Each is one transfer.
"""

from collections.abc import Sequence
from enum import IntFlag
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.errors import InputError
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.packets import Blocks, head_columns
from nagmimo.gram.link.words import SAMPLES_USER, Words
from nagmimo.receiver.link import words as receiver_words
from nagmimo.receiver.link.groups import Group
from nagmimo.wires.fields import Field, Record
from nagmimo.wires.registers import numbered

STREAM_BITS, DEFAULT_STREAM_BITS = (32, 64, 128, 256, 512), 64
FORMAT_VERSION = 1
REQUEST_MAGIC, REPLY_MAGIC, DMA_MAGIC = (int.from_bytes(name, "big") for name in (b"NAG1", b"NAGR", b"NAGD"))
BLOCK_MARK, LENGTH_BITS = 0xB5, 24
#: Of the AXI4-Lite port. The detector's registers keep their addresses, and these lie above them.
ADDRESS_BITS, FIRST_ADDRESS = 12, 0x100


class Fault(IntFlag):
    WRONG_HEADER = 1
    WRONG_BLOCK = 2
    CUT_SHORT = 4
    PART_OF_A_WORD = 8
    DROPPED = 16


FAULT_MEANINGS = {
    Fault.WRONG_HEADER: "The header has the wrong magic or is for another build, so nothing was detected",
    Fault.WRONG_BLOCK: "A block has the wrong mark or no length, so the rest of the request was skipped",
    Fault.CUT_SHORT: "TLAST came inside the header or a block. That block's results are worthless",
    Fault.PART_OF_A_WORD: "TKEEP was not all ones, so the request's length is not whole words",
    Fault.DROPPED: "A group gave no results, or not all of them, since a descriptor was out of range",
}
HEADER = Record(
    Field("magic", 32, f"0x{REQUEST_MAGIC:08X}. Its last letter is this format's version"),
    Field("build", 32, "As the register `build` has it"),
    Field("id", 32, "Any number. The trailer echoes it"),
)
TRAILER = Record(
    Field("magic", 32, f"0x{REPLY_MAGIC:08X}"),
    Field("id", 32, "The request's, unless its header was cut short"),
    Field("faults", 32, "Zero, if all went well"),
    Field("rows", 32, "How many came before this"),
)
REGISTERS = numbered(
    [
        ("dma_magic", "constant", "The letters NAGD"),
        ("dma_version", "constant", "The version of the transfers' format and of these registers"),
        ("stream_bytes", "constant", "The width of both streams"),
        ("discard", "setting", "While it is 1, any open request is ended and both streams are thrown away", 0, 1),
        ("is_idle", "status", "1 if no request is open and no reply is waiting"),
        ("transfers", "counter", "Replies since reset"),
        ("bad_transfers", "counter", "Those that had a fault"),
        ("transfer_clocks", "status", "From the last request's header to its trailer"),
    ],
    FIRST_ADDRESS,
)


class Piece(NamedTuple):
    """One block of a request."""

    data: bytes
    rows: int  #: that it adds to the reply


class Reply(NamedTuple):
    rows: NDArray[np.void]  #: of ``Transfers.result``
    id: int
    faults: Fault


def check_stream_bits(bits: object) -> None:
    if bits not in STREAM_BITS or not isinstance(bits, int):
        raise InputError(f"A stream of {bits!r} bits cannot be built. Choose from: {', '.join(map(str, STREAM_BITS))}.")


class Transfers:
    """The records of one design and width. Each starts on a word of the stream, and zeros fill up its last."""

    def __init__(self, config: GramConfig, stream_bits: int) -> None:
        check_stream_bits(stream_bits)
        self.config, self.word_bytes, words = config, stream_bits // 8, Words(config)
        if config.receiver:
            own = receiver_words.ReceiverWords(config)
            self.descriptor, self.samples_user, user = own.unnumbered, receiver_words.SAMPLES_USER, own.result_user
            #: A block starts with a packet of so many rows: H, or the descriptor for the DUs.
            self.head_rows, beat_bytes, length = own.descriptor_beats, own.beat_bytes, "Rows of samples"
        else:
            self.descriptor, self.samples_user, user = words.unnumbered, words.samples_user, words.result_user
            self.head_rows, beat_bytes, length = head_columns(config) * config.groups, words.port_bits // 8, "Vectors"
        self.result_user = user
        self.block = Record(
            Field("mark", 8, f"0x{BLOCK_MARK:02X}"),
            Field("length", 8, f"{length}, from 1, the lowest byte first", length=LENGTH_BITS // 8),
            Field("descriptor", 8, "For the CU", length=self.descriptor.size // 8),
        )
        self.row = Record(
            Field("beats", 8, f"One beat of {beat_bytes} bytes for each DU", length=config.clusters * beat_bytes),
            Field("exponents", 8, "Each DU's `exponent`", True, config.clusters),
            *[Field("is_absent", 8, "1 or 0, as in TUSER")] * (not config.receiver),
        )
        self.result = Record(
            Field("data", 8, "One beat of a result", length=words.result_bits // 8),
            Field("user", 8, "Its TUSER", length=-(-user.size // 8)),
            Field("tag", 8, "The low byte of its block's tag"),
        )

    def words(self, record: Record) -> int:
        return -(-record.size // (8 * self.word_bytes))

    def size(self, record: Record) -> int:
        return self.words(record) * self.word_bytes

    def header(self, build: int, id: int) -> bytes:
        return self._filled(HEADER, 1, magic=REQUEST_MAGIC, build=build, id=id)

    def of_block(self, blocks: Blocks, block: int) -> Piece:
        """For a detector."""
        config, vectors = self.config, int(blocks.starts[block + 1] - blocks.starts[block])
        beats, users = zip(*(blocks.sample_beats(block, unit) for unit in range(config.clusters)), strict=True)
        user = np.repeat(users, config.groups, axis=1)
        flags = {"is_absent": user[0] >> SAMPLES_USER.offset("is_absent") & 1}
        rows = [one.reshape(-1, one.shape[-1]) for one in beats]
        data = self._piece(vectors, blocks.descriptors[block], rows, user >> SAMPLES_USER.offset("exponent"), **flags)
        return Piece(data, vectors * config.tiles)

    def of_group(self, group: Group) -> Piece:
        """For a receiver."""
        rows = [np.concatenate([beats for beats, _ in group.beats(unit)]) for unit in range(self.config.clusters)]
        data = self._piece(len(rows[0]) - self.head_rows, group.for_cu, rows, group.exponents[:, None])
        return Piece(data, group.results * self.config.tiles)

    def reply_bytes(self, rows: int) -> int:
        return rows * self.size(self.result) + self.size(TRAILER)

    def reply(self, data: bytes) -> "Reply | None":
        """``None`` if it is not one. It may have lost its first rows."""
        if len(data) < self.size(TRAILER) or (len(data) - self.size(TRAILER)) % self.size(self.result):
            return None
        body = len(data) - self.size(TRAILER)
        [trailer] = np.frombuffer(data[body:], self._dtype(TRAILER))
        rows = np.frombuffer(data[:body], self._dtype(self.result))
        if trailer["magic"] != REPLY_MAGIC or trailer["rows"] < len(rows):
            return None
        return Reply(rows, int(trailer["id"]), Fault(int(trailer["faults"])))

    def _piece(self, length: int, descriptor: Any, beats: Sequence[NDArray], exponents: NDArray, **more: Any) -> bytes:
        told = np.frombuffer(descriptor.tobytes(), np.uint8, self.descriptor.size // 8)
        count = np.frombuffer(length.to_bytes(LENGTH_BITS // 8, "little"), np.uint8)
        rows = self._filled(self.row, len(beats[0]), beats=np.hstack(beats), exponents=exponents.T.astype("i1"), **more)
        return self._filled(self.block, 1, mark=BLOCK_MARK, length=count, descriptor=told) + rows

    def _filled(self, record: Record, count: int, **values: Any) -> bytes:
        filled = np.zeros(count, self._dtype(record))
        for name, value in values.items():
            filled[name] = value
        return filled.tobytes()

    def _dtype(self, record: Record) -> np.dtype:
        packed, names = record.dtype, list(record.fields)
        return np.dtype({"names": names, "formats": [packed[name] for name in names], "itemsize": self.size(record)})
