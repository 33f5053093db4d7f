"""Uplink U-plane messages of O-RAN's split 7.2x, in eCPRI over Ethernet: O-RAN.WG4.CUS, 5.1.3, 8.3 and annex A."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_PRBS

#: The header's frame number counts so many.
FRAME_IDS = 256
UNCOMPRESSED, BLOCK_FLOATING_POINT = 0, 1
#: For each link type of a pcap: where its frames have their source address, their EtherType and their payload.
LINKS = {1: (6, 12, 14), 113: (6, 14, 16), 276: (12, 0, 20)}
_ECPRI, _TAGS = b"\xae\xfe", (b"\x81\x00", b"\x88\xa8")
#: eCPRI's revision, type and size; the eAxC ID and the sequence ID; and the direction, the frame and the time in it.
_HEADER = struct.Struct(">BBHHBBBBH")
_COMMON_BYTES, _SECTION_BYTES, _MTU = 4, 4, 1500
#: Revision 1 of eCPRI. Also uplink, version 1 of the payload and the filter that is not a PRACH's.
_VERSION = 0x10
_LAST_FRAGMENT, _VALUES = 0x80, 2 * PRB_SUBCARRIERS


class Encoding(NamedTuple):
    method: int
    bits: int

    @property
    def prb_bytes(self) -> int:
        return _VALUES * self.bits // 8 + (self.method != UNCOMPRESSED)

    def __str__(self) -> str:
        return f"{self.bits}-bit " + ("block floating point" if self.method else "samples")


#: By their bits, those that may come with no compression header.
ENCODINGS = {bits: Encoding(BLOCK_FLOATING_POINT, bits) for bits in range(8, 15)} | {16: Encoding(UNCOMPRESSED, 16)}


class Message(NamedTuple):
    stream: tuple[bytes, int]  #: the sender's address and the eAxC ID
    frame: int
    subframe: int
    slot: int  #: in the subframe
    symbol: int
    body: bytes | None  #: its sections, unless it is cut short or a fragment


class Section(NamedTuple):
    symbol: int
    prbs: range
    encoding: Encoding
    data: bytes


def messages(packet: bytes, link: int) -> Iterator[Message]:
    """None for other traffic."""
    source, kind, at = LINKS[link]
    while packet[kind : kind + 2] in _TAGS:
        kind, at = at + 2, at + 4
    while packet[kind : kind + 2] == _ECPRI and len(packet) >= at + _HEADER.size:
        revision, purpose, size, eaxc, _, fragment, direction, frame, time = _HEADER.unpack_from(packet, at)
        end = at + _COMMON_BYTES + size
        if (revision & 0xF0, purpose, direction) == (_VERSION, 0, _VERSION):
            body = packet[at + _HEADER.size : end] if fragment == _LAST_FRAGMENT and end <= len(packet) else None
            yield Message((packet[source : source + 6], eaxc), frame, time >> 12, time >> 6 & 63, time & 63, body)
        if not revision & 1:
            return
        at = end + (at - end) % 4


def sections(message: Message, static: Encoding | None) -> list[Section]:
    """Empty unless they fill the message. With no ``static`` encoding, each has a compression header."""
    body, at, symbol, found = message.body or b"", 0, message.symbol, []
    while at + _SECTION_BYTES + 2 < len(body):
        flags, low, count = body[at + 1 : at + _SECTION_BYTES]
        encoding = static or Encoding(body[at + 4] & 15, body[at + 4] >> 4 or 16)
        at, symbol = at + _SECTION_BYTES + 2 * (static is None), symbol + (flags >> 2 & 1)
        # No count stands for all PRBs.
        first, step, count = (
            (flags & 3) << 8 | low,
            1 + (flags >> 3 & 1),
            count or (len(body) - at) // encoding.prb_bytes,
        )
        prbs, end = range(first, first + step * count, step), at + count * encoding.prb_bytes
        if not prbs or prbs[-1] >= MAX_PRBS or symbol >= SYMBOLS_PER_SLOT:
            return []
        found.append(Section(symbol, prbs, encoding, body[at:end]))
        at = end
    return found if at == len(body) else []


def fits(message: Message, static: Encoding | None) -> bool:
    """Whether it has sections, with the zeros that stand above each exponent."""
    found = sections(message, static)
    blocks = [one for one in found if one.encoding.method == BLOCK_FLOATING_POINT]
    return bool(found) and all(max(one.data[:: one.encoding.prb_bytes]) < 16 for one in blocks)


def unpacked(data: bytes, encoding: Encoding) -> NDArray[np.complex64]:
    """(PRBs, 12)."""
    rows = np.frombuffer(data, np.uint8).reshape(-1, encoding.prb_bytes)
    first, shifts = np.divmod(np.arange(_VALUES) * encoding.bits + 8 * bool(encoding.method), 8)
    # Each value lies within three bytes. At the top of a word, its sign is the word's.
    words = np.pad(rows, ((0, 0), (0, 3))).take(first[:, None] + np.arange(4), axis=1).view(">i4")[..., 0]
    values = (words << shifts.astype(np.int32) >> 32 - encoding.bits).astype(np.float32)
    return np.ldexp(values, rows[:, :1] & 15 if encoding.method else 0).view(np.complex64)


def packed(samples: NDArray, encoding: Encoding) -> NDArray[np.uint8]:
    """From (..., 12) within the range of 16 bits, to (..., a PRB's bytes)."""
    values, top = np.ascontiguousarray(samples, np.complex128).view(np.float64), 1 << encoding.bits - 1
    needed = np.frexp(np.abs(values).max(axis=-1, keepdims=True))[1] + 1 - encoding.bits
    exponents = np.clip(needed, 0, 16 - encoding.bits)
    raw = np.clip(np.rint(np.ldexp(values, -exponents)), -top, top - 1).astype(">i2")
    bits = np.unpackbits(raw[..., None].view(np.uint8), axis=-1)[..., -encoding.bits :]
    parts = (
        [exponents.astype(np.uint8)] * bool(encoding.method),
        np.packbits(bits.reshape(*raw.shape[:-1], -1), axis=-1),
    )
    return np.concatenate([*parts[0], parts[1]], axis=-1)


def packets(start: Message, prbs: NDArray[np.uint8], sequence: Iterator[int]) -> Iterator[bytes]:
    """Ethernet frames of the usual size, for one symbol of one antenna. ``prbs`` are :func:`packed`."""
    (source, eaxc), most = start.stream, (_MTU - _HEADER.size - _SECTION_BYTES) // prbs.shape[1]
    time = start.subframe << 12 | start.slot << 6 | start.symbol
    for first in range(0, len(prbs), most):
        own = prbs[first : first + most]
        body = struct.pack(">I", 1 << 20 | first << 8 | len(own)) + own.tobytes()
        size, numbers = _HEADER.size - _COMMON_BYTES + len(body), (next(sequence) % 256, _LAST_FRAGMENT)
        header = _HEADER.pack(_VERSION, 0, size, eaxc, *numbers, _VERSION, start.frame % FRAME_IDS, time)
        yield (b"\x02\0\0\0\0\x01" + source + _ECPRI + header + body).ljust(60, b"\0")
