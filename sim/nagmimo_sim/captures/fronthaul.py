"""A capture of the fronthaul, as grids. One pass finds where each slot's packets lie, and each is read when asked."""

import io
import itertools
import struct
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import dpkt
import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError, Slot
from nagmimo.design.system import MAX_ANTENNAS
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo_sim.captures import u_plane
from nagmimo_sim.captures.u_plane import FRAME_IDS, Encoding, Message
from nagmimo_sim.datafiles.formats.variable import by_slot, reading
from nagmimo_sim.datafiles.grids import GridFile
from nagmimo_sim.datafiles.variables import Contents

#: So many messages vote on the encoding.
_VOTERS = 256
#: A slot's packets are read in one go if they are at most so many bytes apart.
_NEAR = 1 << 18
#: After so long a pause, the packets' times tell how often the frame's number has wrapped.
_PAUSE_SECONDS, _FRAME_SECONDS = 1.0, 0.01
_SUBFRAMES, _MOST_PACKET_BYTES = 10, 1 << 24


class _WholeReads(io.BufferedReader):
    """dpkt would pass a packet that the file's end has cut."""

    def read(self, size: int | None = -1, /) -> bytes:
        if not 0 <= (size or 0) <= _MOST_PACKET_BYTES or 0 < len(data := super().read(size)) < (size or 0):
            raise EOFError("it ends within a header or a packet")
        return data


class Fronthaul:
    """``slot`` gives the spacing, and ``eaxcs`` the streams that are antennas, if not all are."""

    def __init__(
        self,
        path: Path,
        slot: Slot,
        eaxcs: Sequence[int] = (),
        progress: Callable[[float], object] = lambda share: None,
    ) -> None:
        self.path, self._eaxcs, self._per_subframe = path, eaxcs, slot.slots_per_frame // _SUBFRAMES
        self._spans: dict[tuple[int, int], list[list[int]]] = defaultdict(list)
        self._counts, self._end, self._is_cut = Counter[str](), 0, False
        voters = [message for *_, message in itertools.islice(self._messages(), _VOTERS)]
        self._static = max(
            [None, *u_plane.ENCODINGS.values()], key=lambda one: sum(u_plane.fits(m, one) for m in voters)
        )
        streams, self._encodings, self.prbs = self._indexed(progress)
        self._antennas = {stream: place for place, stream in enumerate(sorted(streams))}
        #: Each slot's frame, which does not wrap, and its number in it.
        self.times = sorted(self._spans)
        self._dropped: list[str] = []
        self.samples = lru_cache(maxsize=1)(self._samples)

    def drop_the_cut(self, slots: Sequence[Slot | None]) -> slice:
        """Leaves out a first or last slot that the capture's ends cut, and gives the places of the others."""

        def is_cut(number: int, edge: int) -> bool:
            if (slot := slots[number]) is None:
                return False
            lost, needed = self.samples(self.times[number])[1], slot.layers_by_symbol(self.prbs) > 0
            symbol = np.flatnonzero(slot.layers_by_symbol(slot.prbs).any(axis=1))[edge]
            if edge and self._is_cut:
                return bool((lost & needed).any())
            return len(slots) > 1 and bool(lost[:, symbol].all())

        kept = slice(int(is_cut(0, 0)), len(slots) - is_cut(-1, -1))
        self._dropped = [_named(time) for time in self.times[: kept.start] + self.times[kept.stop :]]
        self.times = self.times[kept]
        if not self.times:
            raise InputError(f"{self.path} has no whole slot. {' '.join(self.warnings)} Capture for longer.")
        return kept

    def grids(self, prbs: int, fft_order: bool) -> GridFile:
        """At least so wide."""
        self.prbs = max(self.prbs, prbs)
        self.samples.cache_clear()
        shape = len(self.times), len(self._antennas), SYMBOLS_PER_SLOT, PRB_SUBCARRIERS * self.prbs
        variable = by_slot(self.path.name, shape, lambda number: self.samples(self.times[number])[0])
        places = enumerate(eaxc for _, eaxc in self._antennas)
        runs = [[eaxc for _, eaxc in run] for _, run in itertools.groupby(places, lambda pair: pair[1] - pair[0])]
        ids = ", ".join(f"{run[0]}" + f"-{run[-1]}" * (len(run) > 1) for run in runs)
        title = (
            f"{self._counts['read']:,} U-plane messages of {' and '.join(map(str, sorted(self._encodings)))}, "
            f"eAxC IDs {ids}, {self.prbs} PRBs, from {_named(self.times[0])}"
        )
        return GridFile(variable, "nbsk", Contents(self.path, []), fft_order, None, title, tuple(self.warnings))

    @property
    def warnings(self) -> Iterator[str]:
        if self._is_cut:
            yield f"{self.path} is truncated or damaged: its last whole packet ends at byte {self._end:,}."
        for name in self._dropped:
            yield f"The capture has only a part of {name}, which is left out."
        if unread := self._counts["unread"]:
            yield (
                f"{unread:,} U-plane messages count as lost. They are cut short, fragments, or in another encoding "
                "than the rest. Capture whole packets, and name the PUSCH's streams with --eaxc."
            )

    def loss(self, number: int, slot: Slot, fft_order: bool) -> tuple[NDArray[np.bool_], str | None]:
        """(antennas, 14, PRBs): what was lost of a slot's allocations; and where that starts."""
        lost = self.samples(self.times[number])[1]
        if fft_order:
            lost = np.roll(lost, self.prbs // 2, axis=2) | np.roll(lost, -(self.prbs // -2), axis=2)
        lost = lost & (slot.layers_by_symbol(self.prbs) > 0)
        for antenna, symbol, prb in np.argwhere(lost)[:1]:
            eaxc = list(self._antennas)[antenna][1]
            return lost, f"{_named(self.times[number])}, symbol {symbol}, eAxC ID {eaxc}, PRB {prb}"
        return lost, None

    def _indexed(self, progress: Callable[[float], object]) -> tuple[set, set[Encoding], int]:
        streams, encodings, prbs, size = set(), set(), 0, self.path.stat().st_size
        frame, seen = None, 0.0
        for start, end, seconds, message in self._messages():
            if not (found := u_plane.sections(message, self._static)) or message.subframe >= _SUBFRAMES:
                self._counts["unread"] += 1
                continue
            if message.slot >= self._per_subframe:
                raise InputError(
                    f"{self.path} has slot {message.slot} in a subframe. Give the schedule a wider spacing."
                )
            paused = (seconds - seen) / _FRAME_SECONDS * (seconds - seen > _PAUSE_SECONDS)
            frame = message.frame + (
                0 if frame is None else FRAME_IDS * round((frame + paused - message.frame) / FRAME_IDS)
            )
            seen, spans = seconds, self._spans[frame, self._slot_of(message)]
            if spans and start - spans[-1][1] < _NEAR:
                spans[-1][1] = end
            else:
                spans.append([start, end])
                progress(start / size)
            self._counts["read"] += 1
            streams.add(message.stream)
            for section in found:
                encodings.add(section.encoding)
                prbs = max(prbs, section.prbs[-1] + 1)
        self._check(streams, encodings)
        return streams, encodings, prbs

    def _check(self, streams: set, encodings: set[Encoding]) -> None:
        if absent := sorted(set(self._eaxcs) - {eaxc for _, eaxc in streams}):
            raise InputError(
                f"{self.path} has no samples with eAxC ID {absent[0]}. Leave out --eaxc to see which it has."
            )
        if not streams and self._counts["unread"]:
            raise InputError(
                f"{self.path} has U-plane messages, but none with whole sections of 16-bit samples or of block "
                "floating point. Capture whole packets, with one of those encodings."
            )
        if not streams:
            raise InputError(f"{self.path} has no uplink U-plane message. Capture eCPRI over Ethernet, from the radio.")
        if methods := {one.method for one in encodings} - {u_plane.UNCOMPRESSED, u_plane.BLOCK_FLOATING_POINT}:
            raise InputError(
                f"{self.path} has udCompMeth = {min(methods)}. Use no compression or block floating point."
            )
        if len(streams) > MAX_ANTENNAS:
            raise InputError(f"{self.path} has {len(streams):,} streams. Choose up to {MAX_ANTENNAS} with --eaxc.")

    def _samples(self, time: tuple[int, int]) -> tuple[NDArray[np.complex64], NDArray[np.bool_]]:
        grid = np.zeros((len(self._antennas), SYMBOLS_PER_SLOT, self.prbs, PRB_SUBCARRIERS), np.complex64)
        lost, rows = np.ones(grid.shape[:3], bool), defaultdict(list)
        for span in self._spans[time]:
            for *_, message in self._messages(*span):
                if (message.frame, self._slot_of(message)) == (time[0] % FRAME_IDS, time[1]):
                    for section in u_plane.sections(message, self._static):
                        rows[section.encoding].append((self._antennas[message.stream], section))
        for encoding, own in rows.items():
            values, at = u_plane.unpacked(b"".join(section.data for _, section in own), encoding), 0
            for antenna, (symbol, prbs, *_) in own:
                place = antenna, symbol, slice(prbs.start, prbs.stop, prbs.step)
                grid[place], lost[place], at = values[at : at + len(prbs)], False, at + len(prbs)
        return grid.reshape(*grid.shape[:2], -1), lost

    def _slot_of(self, message: Message) -> int:
        return message.subframe * self._per_subframe + message.slot

    def _messages(self, start: int = 0, stop: float = np.inf) -> Iterator[tuple[int, int, float, Message]]:
        """Each with the bytes of the file that its packet lies in, and its time."""
        with reading(self.path), _WholeReads(io.FileIO(self.path)) as file:
            reader = dpkt.pcap.UniversalReader(file)
            if (link := reader.datalink()) not in u_plane.LINKS:
                raise InputError(f"{self.path} has link type {link}. Capture on an Ethernet interface.")
            start = file.seek(start or file.tell())
            try:
                for seconds, packet in reader:
                    if not packet:
                        raise EOFError
                    for message in u_plane.messages(packet, link):
                        if message.stream[1] in self._eaxcs or not self._eaxcs:
                            yield start, file.tell(), float(seconds), message
                    if (start := file.tell()) >= stop:
                        return
            except (EOFError, dpkt.UnpackError, struct.error):
                self._end, self._is_cut = start, True


def _named(time: tuple[int, int]) -> str:
    return f"frame {time[0] % FRAME_IDS}, slot {time[1]}"
