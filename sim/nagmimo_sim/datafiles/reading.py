"""Opens a user's file of channels, or of channels and received vectors."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from nagmimo import InputError
from nagmimo.design.system import MAX_USERS
from nagmimo_sim.datafiles.axes import Stack, frame_shapes, readings
from nagmimo_sim.datafiles.choice import choose_channel, choose_frames, likeliest, prefer
from nagmimo_sim.datafiles.containers import Variable, is_raw, raw_variable
from nagmimo_sim.datafiles.formats.variable import letters_of
from nagmimo_sim.datafiles.frame_file import FrameFile
from nagmimo_sim.datafiles.guards import Guards, about_guards, quietest
from nagmimo_sim.datafiles.variables import CHANNEL, RECEIVED, Contents


class Hints(NamedTuple):
    """What the user says about a file. Whatever is ``None`` is worked out."""

    antennas: int | None = None
    users: int | None = None
    h_var: str | None = None
    h_axes: str | None = None
    y_var: str | None = None
    y_axes: str | None = None
    sample_type: str | None = None  #: of a file of raw I/Q samples
    guards: Guards | None = None


class PositionPool(NamedTuple):
    """Antennas by positions, from which users are drawn. In ``stack`` the positions take the users' place."""

    stack: Stack
    users: int


def open_channels(path: Path, hints: Hints) -> Stack:
    return _channels(*_opened(path, hints), hints)


def open_channels_or_pool(path: Path, hints: Hints) -> Stack | PositionPool:
    if _is_raw(path, hints):
        return open_channels(path, hints)
    contents = Contents(path)
    H = contents.require(CHANNEL, hints.h_var)
    if (order := _pool_order(H, hints)) is None:
        return _channels(contents, _channel_readings(path, H, hints), hints)
    [stack] = _channel_readings(path, H, hints._replace(users=None, h_axes=order))
    if hints.users is None:
        raise InputError(
            f"{path}: {H} is a pool of {stack.size('u'):,} positions, each seen by {stack.size('b')} antennas. "
            "Give --users, to draw that many from it for each channel."
        )
    return PositionPool(stack, hints.users)


def open_frames(path: Path, hints: Hints, y_path: Path | None = None) -> FrameFile:
    """``y_path`` is for received vectors that have a file of their own, as they must with ``.npy`` and raw samples."""
    try:
        return _open_frames(path, hints, y_path)
    except InputError:
        is_chosen = hints.h_var or hints.y_var or y_path or _is_raw(path, hints)
        if is_chosen or not (names := Contents(path).extracted()):
            raise
    return _open_frames(path, hints._replace(h_var=names[0], y_var=names[1]), None)


def _open_frames(path: Path, hints: Hints, y_path: Path | None) -> FrameFile:
    contents, channels = _opened(path, hints)
    if y_path is not None and _is_raw(y_path, hints):
        ys = _raw(y_path, hints, {"b": hints.antennas or choose_channel(path, channels).size("b")})
        y, found = ys[0].variable, _paired(contents, channels, ys)
    else:
        apart = None if y_path is None else Contents(y_path)
        is_alone = apart is not None and len(apart.variables) == 1 and hints.y_var is None
        y = (apart or contents).variables[0] if is_alone else (apart or contents).require(RECEIVED, hints.y_var)
        found = (
            _without_guards(contents, channels, y, hints)
            if hints.guards
            else _with_received(contents, channels, y, hints)
        )
    if not channels and not found:
        raise _lacks_the_sizes(path, contents.require(CHANNEL, hints.h_var), hints)
    if not found:
        guards = about_guards(channels, readings(y, {"b": None}, hints.y_axes, "--y-axes"))
        rule = "They must have the same antennas, and one H for each y or one for many."
        flags = f" with {hints.guards}" if hints.guards else ""
        raise InputError(f"{path}: {y} does not fit {channels[0].variable}{flags}. {guards or rule}")
    return choose_frames(path, found)


def _without_guards(contents: Contents, channels: Sequence[Stack], y: Variable, hints: Hints) -> list[FrameFile]:
    """If H has them too, they are dropped from both."""
    assert hints.guards is not None
    found = []
    for view in hints.guards.views(y):
        assert view.taken is not None
        axis = view.taken[0]
        shorter = [
            Stack(channel.variable.taking(own, hints.guards.kept(size)), channel.order)
            for channel in channels
            for own, size in enumerate(channel.variable.shape)
            if channel.order[own] == "n" and size == y.shape[axis]
        ]
        files = _with_received(contents, channels, view, hints) or _with_received(contents, shorter, view, hints)
        found += [file for file in files if file.received.order[axis] == "n"]
    quiet = [axis for axis in set(map(_trimmed_axis, found)) if quietest(y, axis, sum(hints.guards)) == hints.guards]
    # Along an axis where H is shared, any length would fit.
    return prefer(
        found,
        lambda file: _trimmed_axis(file) in quiet,
        lambda file: file.channel_frames[file.received.order[: _trimmed_axis(file)].count("n")] > 1,
        lambda file: file.channel.variable.taken is None,
        lambda file: y.shape[_trimmed_axis(file)] == max(y.shape[_trimmed_axis(one)] for one in found),
    )


def _trimmed_axis(file: FrameFile) -> int:
    assert file.received.variable.taken is not None
    return file.received.variable.taken[0]


def _opened(path: Path, hints: Hints) -> tuple[Contents, list[Stack]]:
    """With each way in which its channel can be read."""
    if _is_raw(path, hints):
        if hints.antennas is None or hints.users is None:
            raise InputError(f"{path} has raw samples, which do not tell their sizes. Give --antennas and --users.")
        found = _raw(path, hints, {"b": hints.antennas, "u": hints.users})
        return Contents(path, [found[0].variable]), found
    contents = Contents(path)
    return contents, _channel_readings(path, contents.require(CHANNEL, hints.h_var), hints)


def _channels(contents: Contents, found: Sequence[Stack], hints: Hints) -> Stack:
    """A y beside them may settle their axes."""
    if not found:
        raise _lacks_the_sizes(contents.path, contents.require(CHANNEL, hints.h_var), hints)
    try:
        y = contents.find(RECEIVED, hints.y_var) if len(found) > 1 else None
    except InputError:
        y = None
    paired = [] if y is None else likeliest(_with_received(contents, found, y, hints))
    return choose_channel(contents.path, [file.channel for file in paired] or found)


def _channel_readings(path: Path, H: Variable, hints: Hints) -> list[Stack]:
    found = readings(H, {"b": hints.antennas, "u": hints.users}, hints.h_axes, "--h-axes")
    if not found and hints.h_axes is not None:
        raise _lacks_the_sizes(path, H, hints)
    return found


def _with_received(contents: Contents, channels: Sequence[Stack], y: Variable, hints: Hints) -> list[FrameFile]:
    H = channels[0].variable if channels else contents.require(CHANNEL, hints.h_var)
    if H.shape == y.shape and hints.users in (None, 1) and hints.h_axes is None:
        alone = readings(H.with_last_axis(), {"b": hints.antennas, "u": 1}, None, "--h-axes")
        channels = [*channels, *(one for one in alone if one.order.endswith("u"))]
    sizes = dict.fromkeys(channel.size("b") for channel in channels)
    return _paired(contents, channels, [one for b in sizes for one in readings(y, {"b": b}, hints.y_axes, "--y-axes")])


def _paired(contents: Contents, channels: Sequence[Stack], ys: Sequence[Stack]) -> list[FrameFile]:
    return [
        FrameFile(channel, received, shape, contents)
        for channel in channels
        for received in ys
        if received.size("b") == channel.size("b")
        for shape in frame_shapes(channel.frames, received.frames)
    ]


def _is_raw(path: Path, hints: Hints) -> bool:
    return hints.sample_type is not None and is_raw(path)


def _raw(path: Path, hints: Hints, sizes: dict[str, int]) -> list[Stack]:
    """Frame after frame, unless the user says otherwise. A matrix may lie row by row, or column by column."""
    assert hints.sample_type is not None
    given, flag = (hints.h_axes, "--h-axes") if "u" in sizes else (hints.y_axes, "--y-axes")
    orders = [letters_of(given).removesuffix("c")] if given else ["nbu", "nub"] if "u" in sizes else ["nb"]
    if sorted(orders[0]) not in (sorted(sizes), sorted([*sizes, "n"])):
        raise InputError(
            f"{flag} {given} does not fit raw samples. Give n{''.join(sizes)} in any order, the slowest first."
        )
    return [Stack(raw_variable(path, hints.sample_type, [sizes.get(one) for one in order]), order) for order in orders]


def _pool_order(H: Variable, hints: Hints) -> str | None:
    """Its axes, with ``u`` for the positions, if it is a pool: it has ``p`` among them, or cannot be one channel."""
    if hints.h_axes is not None:
        return letters_of(hints.h_axes).replace("p", "u") if "p" in letters_of(hints.h_axes) else None
    ways = readings(H, {"b": hints.antennas, "u": None}, None, "--h-axes")
    if any(one.frames or (one.size("u") == hints.users and (hints.antennas or one.is_usual)) for one in ways):
        return None
    # With no size to go by, only a great many positions tell a pool from a matrix that lies the other way round.
    fewest = (
        hints.antennas
        if hints.antennas and hints.users
        else max(MAX_USERS, 4 * min((one.size("b") for one in ways), default=0))
    )
    return next((one.order for one in ways if one.size("u") > fewest and (hints.users or one.is_usual)), None)


def _usual_pool(H: Variable, hints: Hints) -> str:
    """Antennas by positions; or as DeepMIMO has it, positions first and the array's antennas before the subcarriers."""
    if len(H.shape) < 3:
        return "bp"
    antennas = H.shape.index(hints.antennas) if hints.antennas in H.shape else len(H.shape) - 2
    positions = 0 if antennas else len(H.shape) - 1
    return "".join({antennas: "b", positions: "p"}.get(axis, "n") for axis in range(len(H.shape)))


def _lacks_the_sizes(path: Path, H: Variable, hints: Hints) -> InputError:
    sizes = f"{hints.antennas or 'some'} antennas and one of {hints.users or 'some'} users"
    pool = f" If it is a pool of positions, give --h-axes {_usual_pool(H, hints)} to --channels." * (len(H.shape) > 1)
    return InputError(f"{path}: {H} needs one axis of {sizes}. Check the file, --antennas and --users.{pool}")
