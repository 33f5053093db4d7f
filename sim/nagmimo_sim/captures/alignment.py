"""Which slot of a schedule each grid of a file has."""

from collections.abc import Callable, Iterable, Iterator, Sequence

from nagmimo import InputError, Slot
from nagmimo.nr.fapi import frame_count
from nagmimo.nr.schedule import Log
from nagmimo_sim.captures.u_plane import FRAME_IDS
from nagmimo_sim.datafiles.grids import GridFile

#: A frame, which does not wrap, and a slot's number in it.
Time = tuple[int, int]
#: Where a log fits a capture at several places, so many slots are tried at each.
_TRIED = 4


def timed(slots: Iterable[Slot | None]) -> Iterator[tuple[Time, Slot]]:
    """A slot that names no frame is in the first that it can be in."""
    frame, last_slot = None, 0
    for slot in filter(None, slots):
        frame, last_slot = frame_count(slot.frame, frame, has_wrapped=slot.slot <= last_slot), slot.slot
        yield (frame, slot.slot), slot


def in_order(slots: list[Slot | None], file: GridFile, are_in_a_row: bool) -> list[Slot | None]:
    """A grid for each slot. A log leaves out idle slots, and so its grids may also be all slots from its first on."""
    if len(slots) == file.count and not (are_in_a_row and isinstance(slots, Log)):
        return slots
    if not isinstance(slots, Log):
        raise InputError(
            f"The schedule has {len(slots):,} slots, and {file} has {file.count:,}. Give a [[slots]] table "
            "for each grid, with no UE where nothing is to be received."
        )
    counted = {frame * slot.slots_per_frame + number: slot for (frame, number), slot in timed(slots)}
    first, last = min(counted), max(counted)
    if last - first >= file.count and not are_in_a_row:
        raise InputError(
            f"The log has PUSCHs in {len(slots):,} of {last - first + 1:,} slots, and {file} has {file.count:,}. Give "
            "a grid for each slot that has a PUSCH, or for all slots from the first of those on."
        )
    return [counted.get(first + number) for number in range(file.count)]


def by_time(slots: list[Slot | None], times: Sequence[Time], passes: Callable[[int, Slot], int]) -> list[Slot | None]:
    """For a capture's slots. ``passes`` counts the CRCs that pass if one of those has some schedule."""
    listed = dict(timed(slots))
    if any(slot.frame is None for slot in listed.values()):
        fitting = [_by_number(slots, times)]
    else:
        # The packets' frame numbers wrap sooner than the log's.
        frames = [frame for frame, _ in listed]
        wraps = range((min(frames) - times[-1][0]) // FRAME_IDS, (max(frames) - times[0][0]) // FRAME_IDS + 1)
        fitting = [[listed.get((frame + FRAME_IDS * wrap, number)) for frame, number in times] for wrap in wraps]
    if not (fitting := [one for one in fitting if any(one)]):
        (first, _), (last, _) = min(listed), max(listed)
        raise InputError(
            f"No slot of the capture is in the schedule. The capture starts in frame {times[0][0] % FRAME_IDS}, slot "
            f"{times[0][1]}, and counts frames modulo {FRAME_IDS}. The schedule has frames {first} to {last}, from "
            f"slot {min(listed)[1]}. Give the log of the same time, with the capture's subcarrier spacing."
        )

    def merit(own: list[Slot | None]) -> tuple[int, int]:
        scheduled = [(number, slot) for number, slot in enumerate(own) if slot]
        return sum(passes(*one) for one in scheduled[:: -(-len(scheduled) // _TRIED)]), len(scheduled)

    return max(fitting, key=merit) if len(fitting) > 1 else fitting[0]


def _by_number(slots: list[Slot | None], times: Sequence[Time]) -> list[Slot | None]:
    """With no frames to go by, the first slot is the capture's first of that number."""
    if len(slots) == len(times) and all(not one or one.slot == time[1] for one, time in zip(slots, times, strict=True)):
        return slots
    listed = dict(timed(slots))
    first = min(listed)
    shift = next((frame for frame, number in times if number == first[1]), times[0][0]) - first[0]
    return [listed.get((frame - shift, number)) for frame, number in times]
