"""A pass's own copies of what the factorisation found, kept for each block in hand."""

from typing import Any

from amaranth.lib import data

from nagmimo.gram.algorithm import tables
from nagmimo.numerics.format import Format
from nagmimo_hw.arithmetic.dataflow import Dataflow, Store, Timed
from nagmimo_hw.arithmetic.lanes import Lanes
from nagmimo_hw.arithmetic.logic import constant_at, selected


def kept(flow: Dataflow, name: str, port: Any, address: dict[str, int], *names: str) -> Store:
    """A memory of these fields of each event. ``address`` gives the fields that place it, with their bits."""
    given = flow.event(port, name)
    layout = data.StructLayout({field: port.payload.shape()[field].shape for field in names})
    store = flow.memory(name, layout, *address.values())
    store.write(given.valid, [getattr(given, field) for field in address], [getattr(given, field) for field in names])
    return store


def rows_of(flow: Dataflow, port: Any, field: str, users: int, name: str = "") -> Lanes:
    """That field of the ``entry`` events, read by step and block, with a lane for each user."""
    entry, layout = flow.event(port, field), port.payload.shape()
    lanes = Lanes(flow, name or field, layout[field].shape, users, layout["step"].width, layout["block"].width)
    lanes.write(entry.valid, entry.column, [entry.step, entry.block], getattr(entry, field))
    return lanes


def prior_of(flow: Dataflow, axis_bits: Timed, format: Format) -> Timed:
    values = format.quantise(tables.PRIOR)[0].tolist()
    return flow.apply("prior", lambda bits: constant_at(bits, values[: 1 << len(bits)]), axis_bits)


def tile_and_lane(flow: Dataflow, user: Timed, users: int, lanes: int) -> tuple[Timed, Timed]:
    """As wires."""
    tiles, within = zip(*(divmod(one, lanes) for one in range(users)), strict=True)
    return flow.apply("tile", constant_at, user, tiles, clocks=0), flow.apply(
        "lane", constant_at, user, within, clocks=0
    )


def part_of(flow: Dataflow, name: str, parts: Timed, lane: Timed, axis: int) -> Timed:
    """The real or the imaginary part of one of the complex values in a word."""
    return flow.apply(name, lambda values, lane: selected(lane, list(values)[axis::2]), parts, lane)
