"""A file of any kind that `receive` takes, as grids that each have their slot."""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

from numpy.typing import NDArray

from nagmimo import InputError, Slot
from nagmimo.nr.fapi import in_its_terms
from nagmimo.nr.ofdm import symbol_phases
from nagmimo.nr.schedule import Log
from nagmimo.receiver.grants import served_part
from nagmimo.receiver.misplaced import slot_number_fits
from nagmimo_sim.captures.alignment import by_time, in_order
from nagmimo_sim.captures.fronthaul import Fronthaul
from nagmimo_sim.datafiles.containers import is_pcap
from nagmimo_sim.datafiles.grid_evidence import CLEAR, numbering
from nagmimo_sim.datafiles.grid_file import open_grids
from nagmimo_sim.datafiles.grids import GridHints

#: The slots' numbers are looked for in so many grids, or until two in a row have them.
_MOST_NUMBERED = 64


def served_slots(slots: Slot | list[Slot | None]) -> list[Slot]:
    """Those in which a UE is received."""
    given = [slots] if isinstance(slots, Slot) else list(filter(None, slots))
    return list(filter(has_served, given)) or [served_part(given[0])]


def has_served(slot: Slot) -> bool:
    return not all(ue.unserved for ue in slot.ue)


class Capture:
    """With one slot's schedule for all grids, or with a schedule of many.

    ``step`` is how far the one slot's number moves from a grid to the next. By default the packets or the pilots tell.
    """

    def __init__(
        self,
        path: Path,
        slots: Slot | list[Slot | None],
        hints: GridHints,
        step: int | None = None,
        carrier_hz: float = 0,
        eaxcs: Sequence[int] = (),
        progress: Callable[[float], object] = lambda share: None,
    ) -> None:
        self.slots, self._carrier_hz, self._is_log = slots, carrier_hz, isinstance(slots, Log)
        # The file's pilots are looked for with these UEs, which show how wide it is at least.
        self._first = max((part for part, _ in served_slots(slots)[0].parts()), key=lambda part: part.prbs)
        self._notes: list[str] = []
        self._losses: list[tuple[str, int]] = []  #: of each slot that has any: the first, and how many
        if is_pcap(path):
            if hints.fft_size:
                raise InputError(f"{path} has packets, whose samples have been through the FFT. Leave out --fft-size.")
            self._packets: Fronthaul | None = Fronthaul(path, self._first, eaxcs, progress)
            self._hints, self.step = hints, step
            self.file = self._packets.grids(hints.grid_prbs or 0, hints.fft_order)
            if hints.antennas not in (None, self.file.size("b")):
                raise InputError(f"The design has {hints.antennas} antennas, and {path} has {self.file}. Give --eaxc.")
            return
        if eaxcs:
            raise InputError(f"--eaxc is for packets, and {path} is no pcap. Leave it out.")
        idle = 0 if isinstance(slots, Slot) else slots.index(served_slots(slots)[0])
        self._packets, self.file = None, open_grids(path, self._first.later(-idle * bool(hints.fft_size)), hints)
        if not isinstance(slots, Slot):
            self._keep(slots, in_order(slots, self.file, bool(hints.fft_size)))
        self.step = numbering(self._fits, self._first)[1] if step is None else step

    def align(self, passes: Callable[[NDArray, Slot], int]) -> None:
        """Finds a pcap's slots in the schedule. ``passes`` counts the CRCs that pass in a grid."""
        if (packets := self._packets) is None:
            return
        given = self.slots
        if not isinstance(given, Slot):
            self.slots = by_time(given, packets.times, lambda number, slot: passes(self.read(number, slot), slot))
        slots = [self.slot(number) for number in range(self.file.count)]
        kept = packets.drop_the_cut(slots)
        if not isinstance(given, Slot):
            self._keep(given, slots[kept])
        elif self.step is not None:
            self.slots = given.later(kept.start * self.step)
        # A radio sends only the PRBs that it is asked for, and the last of those may be lost.
        self.file = packets.grids(max(slot.prbs for slot in served_slots(self.slots)), self._hints.fft_order)

    def slot(self, number: int) -> Slot | None:
        if not isinstance(self.slots, Slot):
            return self.slots[number]
        if self._packets and self.step is None:
            return self.slots.later(self._packets.times[number][1] - self.slots.slot)
        return self.slots.later(number * (self.step or 0))

    def read(self, number: int, slot: Slot) -> NDArray:
        grid = self.file.read(number)
        return (
            grid / symbol_phases(slot.slot, slot.spacing_khz, self._carrier_hz)[:, None] if self._carrier_hz else grid
        )

    def missing(self, number: int, slot: Slot) -> NDArray | None:
        if self._packets is None:
            return None
        lost, where = self._packets.loss(number, slot, self.file.fft_order)
        if where:
            self._losses.append((where, int(lost.sum())))
        return lost

    @property
    def warnings(self) -> list[str]:
        notes = [*self.file.warnings, *self._notes]
        if self._losses:
            places, counts = zip(*self._losses, strict=True)
            notes.append(
                f"Packets are missing in {len(places):,} of {self.file.count:,} slots, for {sum(counts):,} scheduled "
                f"PRBs of a symbol and an antenna. The first is {places[0]}. They count as no signal."
            )
        return notes

    def in_its_terms(self, note: str, number: int, grid: NDArray) -> str:
        """With many grids, the number that fits one of them is not the setting to give."""
        said, is_number, _ = note.partition("The grid fits slot = ")
        if not is_number or not isinstance(self.slots, Slot) or (self.file.count == 1 and self.step is not None):
            return in_its_terms(note) if self._is_log else note
        slot = self._first
        first, step = numbering(self._fits | {number: slot_number_fits(grid[None], slot)[0]}, slot)
        changes = [f"slot = {first}"] * (first != slot.slot)
        changes += [f"--slot-step {step}"] * (self.step is None or step != self.step % slot.slots_per_frame)
        if changes:
            return f"{said}The file fits {' and '.join(changes)}."
        return f"{said}It has another slot number's, and no --slot-step fits all grids. Give a schedule of [[slots]]."

    def _keep(self, given: list[Slot | None], kept: list[Slot | None]) -> None:
        self.slots, listed, found = kept, sum(map(bool, given)), sum(map(bool, kept))
        if not found:
            raise InputError(f"No whole slot of {self.file} is in the schedule. Capture for longer.")
        if found < listed:
            self._notes.append(f"{listed - found:,} of the schedule's {listed:,} slots are not in the capture.")

    @cached_property
    def _fits(self) -> dict[int, NDArray]:
        fits: dict[int, NDArray] = {}
        for number in range(
            min(self.file.count, _MOST_NUMBERED) * (self.file.count > 1 and isinstance(self.slots, Slot))
        ):
            [fits[number]] = slot_number_fits(self.file.read(number)[None], self._first)
            if number and min(fits[number].max(), fits[number - 1].max()) > CLEAR:
                break
        return fits
