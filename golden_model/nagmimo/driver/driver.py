"""Detection and reception by real or simulated hardware."""

import random
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo.arguments import whole_number
from nagmimo.driver.transfers import (
    DMA_MAGIC,
    FAULT_MEANINGS,
    FORMAT_VERSION,
    HEADER,
    LENGTH_BITS,
    REGISTERS,
    Piece,
    Transfers,
)
from nagmimo.driver.transport import HardwareError, Transport, wait_until
from nagmimo.errors import InputError
from nagmimo.frames import Chunk, Disturbances, Frames
from nagmimo.gram.algorithm.detection import check_disturbances
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.irc_drift import blocks_of, check_ports
from nagmimo.gram.link.packets import unpack_results
from nagmimo.gram.passes import detect_the_rest
from nagmimo.noise import measured_noise
from nagmimo.nr.slot import Slot
from nagmimo.qam import mixed_symbols
from nagmimo.receiver.checks import checked_grid, receiver_for
from nagmimo.receiver.link.groups import groups_of
from nagmimo.receiver.link.results import Results, code_words, slot_result
from nagmimo.receiver.result import SlotResult
from nagmimo.wires.registers import Command

#: Frames are packed so many at a time, which bounds the host's memory.
_MOST_FRAMES = 4096


class Detected(NamedTuple):
    """As in the result of :func:`nagmimo.detect`."""

    symbols: NDArray[np.complex128]
    bits: NDArray[np.uint8]
    llrs: NDArray[np.float64]


class Driver:
    """Checks that the hardware behind ``transport`` is ``config``'s, and ends any transfer that another host left.

    Args:
        timeout: Seconds to wait for the hardware to finish one transfer.

    Raises:
        HardwareError: It does not answer, or is another build.
    """

    def __init__(self, transport: Transport, config: GramConfig, timeout: float = 10.0) -> None:
        if not isinstance(config, GramConfig):
            raise InputError("The driver serves the Gram engine. Give it the design that the hardware was built from.")
        self.transport, self.config, self.timeout = transport, config, timeout
        self._registers, self._is_in_step = register_map.register_map(config) | REGISTERS, False
        self._identity = register_map.constants(config) | {"dma_version": FORMAT_VERSION}
        self._check_identity()
        self.transfers = Transfers(config, 8 * self.read("stream_bytes"))
        self._get_in_step()

    def __enter__(self) -> "Driver":
        return self

    def __exit__(self, *_: object) -> None:
        self.transport.close()

    def detect(
        self,
        H: ArrayLike,
        y: ArrayLike,
        noise_var: "ArrayLike | None" = None,
        *,
        seed: int = 0,
        qam: "ArrayLike | None" = None,
        first_frame: int = 0,
        in_passes: bool = True,
        **disturbances: Any,
    ) -> Detected:
        """The arguments are those of :func:`nagmimo.detect`, with ``antenna_noise``, ``interference``, ``slope`` and
        ``time`` for a design that takes them."""
        config, others, first_frame = (
            self.config,
            Disturbances(**disturbances),
            whole_number("first_frame", first_frame),
        )
        if config.receiver:
            raise InputError("A receiver's hardware takes a slot's grid, and no H. Call receive.")
        if noise_var is not None and others.antenna_noise is not None:
            raise InputError("antenna_noise stands in place of noise_var. Give only one of them.")
        frames = Frames(H, y, config, None, noise_var, qam, others)
        check_disturbances(config, others)
        check_ports(config, others)
        if not frames.has_noise:
            frames.set_noise(measured_noise(frames))
        shape, size = (frames.count, config.users, config.constellation.bits_per_symbol), self.most_vectors()
        found: list[NDArray] = [np.empty(shape[:2], np.complex128), np.empty(shape, np.uint8), np.empty(shape)]

        def once(chunk: Chunk) -> tuple[NDArray, NDArray]:
            blocks = blocks_of(config, chunk, (first_frame + chunk.first) % 2**32)
            results = self._results(self.transfers.of_block(blocks, block) for block in range(len(blocks)))
            return unpack_results(config, results.data)

        self.apply_settings(seed)
        for first in range(0, frames.count, size):
            frames.check_finite(chunk := frames.chunk(first, min(first + size, frames.count)))
            bits, llrs = once(chunk)
            if in_passes:
                detect_the_rest(config, chunk, (bits, llrs), once)
            for to, values in zip(found, (mixed_symbols(bits, chunk.axis_bits), bits, llrs), strict=True):
                to[first : first + size] = values
                to[first : first + size][chunk.blank] = 0
        return Detected(*(one.reshape(frames.shape + one.shape[1:]) for one in found))

    def receive(self, grid: ArrayLike, slot: Slot, *, seed: int = 0, diagnose: bool = True) -> SlotResult:
        """A result like :func:`nagmimo.receive`'s. The host measures the offsets, which takes most of the time."""
        samples = checked_grid(grid, slot, receiver_for(slot, self.config))
        return slot_result(self._slot_results(samples, slot, seed), samples, slot, self.config, diagnose)

    def code_words(self, grid: ArrayLike, slot: Slot, *, seed: int = 0) -> list[NDArray[np.float64]]:
        """Only each UE's LLRs."""
        return code_words(self._slot_results(grid, slot, seed), slot, self.config)

    def read(self, name: str) -> int:
        """A register, by its name in ``registers.md``."""
        return self._registers[name].decode(self.transport.read(self._registers[name].address))

    def write(self, name: str, value: int) -> None:
        self.transport.write(self._registers[name].address, self._registers[name].encode(int(value)))

    def apply_settings(self, seed: int = 0) -> None:
        """Those of the design's algorithm."""
        for name, value in register_map.settings(self.config, whole_number("seed", seed)).items():
            self.write(name, value)
        self.write("command", Command.APPLY)

    def most_vectors(self) -> int:
        """Of a block that one transfer can carry. A longer one is sent as several, which changes no result."""
        form, (request, reply) = self.transfers, self.transport.capacity
        rows = (request - form.size(HEADER) - form.size(form.block)) // form.size(form.row) - form.head_rows
        results = (reply - form.reply_bytes(0)) // form.size(form.result) // self.config.tiles
        return max(1, min(rows // self.config.groups, results, _MOST_FRAMES, 2**LENGTH_BITS - 1))

    def header(self) -> tuple[bytes, int]:
        """For a new request, and its id."""
        id = random.SystemRandom().getrandbits(32)
        return self.transfers.header(self._identity["build"], id), id

    def checked(self, data: bytes, id: int, rows: int) -> Results:
        """The results in a reply that should have this id and so many rows."""
        reply = self.transfers.reply(data)
        if reply is None or reply.id != id:
            raise HardwareError(f"The {len(data):,} bytes that came back are not this request's reply. {self._advice}")
        if reply.faults:
            said = ". ".join(meaning for fault, meaning in FAULT_MEANINGS.items() if fault & reply.faults)
            raise HardwareError(f"The hardware found the request malformed. {said}. {self._advice}")
        if len(reply.rows) != rows:
            raise HardwareError(f"The reply has {len(reply.rows):,} rows, and should have {rows:,}. {self._advice}")
        beats = reply.rows.reshape(-1, self.config.tiles)
        return Results(beats["data"], beats["user"][:, -1])

    @property
    def _advice(self) -> str:
        return self.transport.to_look_at

    def _check_identity(self) -> None:
        if (magic := self.read("dma_magic")) != DMA_MAGIC:
            raise HardwareError(f"This is not nagmimo's dma top: its magic reads 0x{magic:08X}. {self._advice}")
        for name, own in self._identity.items():
            if (found := self.read(name)) != own:
                raise HardwareError(
                    f"The hardware is not this design ({self.config.summary}): its {name} is 0x{found:08X}, and the "
                    f"design's is 0x{own:08X}. Use the design.toml that was written with it, or load this design."
                )

    def _get_in_step(self) -> None:
        self.write("discard", 1)
        self.transport.abandon(self.timeout)
        if not wait_until(lambda: self.read("is_idle"), self.timeout):
            raise HardwareError(f"An earlier transfer has not ended after {self.timeout:g} s. Reset the hardware.")
        self.write("discard", 0)
        self._is_in_step = True

    def _slot_results(self, grid: ArrayLike, slot: Slot, seed: int) -> Results:
        groups = list(groups_of(grid, slot, self.config))
        self.apply_settings(seed)
        return self._results(map(self.transfers.of_group, groups))

    def _results(self, pieces: Iterable[Piece]) -> Results:
        found = []
        for own in self._requests(pieces):
            if not self._is_in_step:
                self._get_in_step()
            (header, id), rows, self._is_in_step = self.header(), sum(piece.rows for piece in own), False
            request = b"".join([header, *(piece.data for piece in own)])
            found.append(
                self.checked(self.transport.exchange(request, self.transfers.reply_bytes(rows), self.timeout), id, rows)
            )
            self._is_in_step = True
        return Results(*map(np.concatenate, zip(*found, strict=True)))

    def _requests(self, pieces: Iterable[Piece]) -> Iterator[list[Piece]]:
        """As many to each as the transport has room for."""
        form, capacity, own = self.transfers, np.array(self.transport.capacity), list[Piece]()
        used = empty = np.array([form.size(HEADER), form.reply_bytes(0)])
        for piece in pieces:
            size = np.array([len(piece.data), piece.rows * form.size(form.result)])
            if (empty + size > capacity).any():
                sent, answered = empty + size
                raise InputError(
                    f"One block takes {sent:,} bytes to send and {answered:,} to answer, and a transfer can have "
                    f"{capacity[0]:,} and {capacity[1]:,}. {self.transport.to_raise_capacity}"
                )
            if (used + size > capacity).any():
                yield own
                own, used = [], empty
            own.append(piece)
            used = used + size
        yield own
