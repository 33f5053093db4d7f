"""Chooses among the readings of a file that its shapes allow: by its numbers, then by custom, or not at all."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from nagmimo import InputError
from nagmimo.design.system import MAX_ANTENNAS, MAX_USERS
from nagmimo_sim.datafiles.axes import SIONNA_ORDERS, Stack, same_values
from nagmimo_sim.datafiles.frame_file import FrameFile
from nagmimo_sim.fit.linear import Linear

_Reading = TypeVar("_Reading")
#: Evidence, in nats, that settles a reading, and that is only enough to cast doubt on the customary one.
_DECISIVE, _DOUBT = 20, 8
_FRAMES, _ENTRIES = 32, 1 << 17


def choose_channel(path: Path, found: Sequence[Stack]) -> Stack:
    chosen = prefer(found, _is_within_limits, _is_sionnas, lambda stack: stack.is_usual, _is_tall)
    chosen = list({same_values(stack): stack for stack in chosen}.values())
    if not _is_within_limits(chosen[0]):
        raise InputError(_past_the_limit(path, chosen[0]))
    if len(chosen) > 1:
        raise _ambiguous(path, chosen)
    for usual in [one for one in found if one.is_usual and _is_tall(one) and not chosen[0].is_usual][:1]:
        warnings.warn(f"{_past_the_limit(path, usual)} It was read as {chosen[0].order} instead.", stacklevel=2)
    return chosen[0]


def choose_frames(path: Path, found: Sequence[FrameFile]) -> FrameFile:
    found = likeliest(found)
    if not _is_within_limits(found[0].channel):
        raise InputError(_past_the_limit(path, found[0].channel))
    y = found[0].received.variable
    if len({same_values(file.channel) for file in found}) > 1:
        raise _ambiguous(path, [file.channel for file in found])
    if len({file.received.order for file in found}) > 1:
        orders = " or ".join(sorted({file.received.order for file in found}))
        raise InputError(f"{path}: the axes of {y} could be {orders}. Settle it with --y-axes.")
    if len(found) > 1:
        raise InputError(
            f"{path}: the frames of {found[0].channel.variable} could follow the first axes of {y} or the last. "
            "Give H an axis of length 1 where it is shared."
        )
    return found[0]


def likeliest(found: Sequence[FrameFile]) -> list[FrameFile]:
    """Those between which nothing in the file decides. They are past a design's limits only if no other fits."""
    within = [file for file in found if _is_within_limits(file.channel)]
    chosen = _likeliest(within)
    if len(within) == len(found) or (chosen and _evidence(chosen[0])[0] >= _DECISIVE):
        return chosen
    return prefer(_likeliest(found), lambda file: _is_within_limits(file.channel))


def _likeliest(found: Sequence[FrameFile]) -> list[FrameFile]:
    distinct = {file.meaning: file for file in found}
    if len(distinct) < 2:
        return _customary(found)
    evidence = {meaning: _evidence(file) for meaning, file in distinct.items()}
    most, _ = max(evidence.values())
    if most < _DOUBT:
        return _customary(found)
    # Readings differ in their frames' sizes, so they are compared for each value of y.
    best = max(each for total, each in evidence.values() if total >= min(most, _DECISIVE))
    supported = [file for file in found if evidence[file.meaning][1] > best / 2]
    of_size = {
        _size(file): evidence[file.meaning][0] for file in sorted(supported, key=lambda one: evidence[one.meaning])
    }
    supported = [file for file in supported if evidence[file.meaning][0] > of_size[_size(file)] - _DOUBT]
    # The real and imaginary parts of one user, taken for two real users, span that user too.
    supported = _customary(
        prefer(supported, lambda file: file.channel.variable.is_complex or "c" in file.channel.order)
    )
    if most >= _DECISIVE:
        return supported
    usual = _customary(found)
    return usual if any(file in supported for file in usual) else [*usual, *supported]


def _evidence(file: FrameFile) -> tuple[float, float]:
    """That y comes from H in this reading: in all, and for each value of y."""
    if not 0 < file.channel.size("u") <= min(file.channel.size("b"), 4 * MAX_USERS) or not file.count:
        return 0, 0
    _, *parts = _with_few_antennas(file).sample(_FRAMES, _ENTRIES)
    H, y = (np.nan_to_num(part.astype(complex), posinf=0, neginf=0) for part in parts)
    peaks = np.abs(H).max(axis=(1, 2)) + ~H.any(axis=(1, 2))
    with np.errstate(all="ignore"):
        total = np.nan_to_num(Linear(H / peaks[:, None, None], y / peaks[:, None]).evidence())
    return total, total / y.size


def _with_few_antennas(file: FrameFile) -> FrameFile:
    """A reading with more than any design has is judged by some of them."""
    if file.channel.size("b") <= MAX_ANTENNAS:
        return file
    channel, received = (
        replace(one, variable=one.variable.taking(one.order.index("b"), np.arange(MAX_ANTENNAS)))
        for one in (file.channel, file.received)
    )
    return replace(file, channel=channel, received=received)


def _customary(found: Sequence[FrameFile]) -> list[FrameFile]:
    kept = prefer(
        found,
        lambda file: _is_sionnas(file.channel) and file.received.order == "nnbnn",
        lambda file: file.channel.is_usual,
        lambda file: file.received.is_usual,
        lambda file: _is_tall(file.channel),
        lambda file: (
            not file.channel.frames or file.channel.order.startswith("b") == file.received.order.startswith("b")
        ),
        lambda file: len(file.channel.order) == min(len(one.channel.order) for one in found),
    )
    return list({file.meaning: file for file in kept}.values())


def _size(file: FrameFile) -> tuple[int, ...]:
    return file.count, file.channel.size("b"), file.channel.size("u")


def _is_sionnas(stack: Stack) -> bool:
    return stack.order == SIONNA_ORDERS[7]


def _is_within_limits(stack: Stack) -> bool:
    return stack.size("b") <= MAX_ANTENNAS and stack.size("u") <= MAX_USERS


def _past_the_limit(path: Path, stack: Stack) -> str:
    return (
        f"{path}: {stack} has {stack.size('b')} antennas and {stack.size('u')} users, which is past the limit of "
        f"{MAX_ANTENNAS} antennas and {MAX_USERS} users. Save fewer, or give --h-axes if those are not its axes."
    )


def _is_tall(stack: Stack) -> bool:
    return stack.size("b") >= stack.size("u")


def prefer(found: Sequence[_Reading], *rules: Callable[[_Reading], bool]) -> list[_Reading]:
    kept = list(found)
    for rule in rules:
        kept = list(filter(rule, kept)) or kept
    return kept


def _ambiguous(path: Path, found: Sequence[Stack]) -> InputError:
    ways = sorted({f"{stack.order} ({stack.size('b')} antennas, {stack.size('u')} users)" for stack in found})
    sizes_help = len({(stack.size("b"), stack.size("u")) for stack in found}) > 1
    flags = "--antennas and --users, or with --h-axes" if sizes_help else "--h-axes"
    return InputError(
        f"{path}: the axes of {found[0].variable} could be {' or '.join(ways)}, or in a rarer order. "
        f"Settle it with {flags}."
    )
