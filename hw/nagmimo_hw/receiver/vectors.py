"""What a receiver's exported testbench sends and expects. Every expected word comes from the model."""

from functools import partial

import numpy as np

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.packets import Packet, abort_packet, cut
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot import Slot
from nagmimo.nr.transmitter import layer_grids, random_code_words
from nagmimo.receiver.link.expected import Expected
from nagmimo.receiver.link.groups import Group, groups_of
from nagmimo_hw.gram.vectors import add_packets
from nagmimo_hw.packaging.script import Action, Script, integer_bell

#: Of the slot's three PRBs, the first has no UE. The samples of this one are a beat too long at every DU.
_PRBS, _MALFORMED = 3, 1


def du_vectors(config: GramConfig, seed: int) -> Script:
    vectors = Script()
    for index, group in enumerate(sound_groups(config, seed)):
        add_packets(vectors, "s_axis_samples", _samples(group, 0, index))
        add_packets(
            vectors, "m_axis_message", [abort_packet(config)] if index == _MALFORMED else Expected(group).messages(0)
        )
    return vectors


def detector_vectors(config: GramConfig, seed: int) -> Script:
    """Reads every register's reset value, and receives a short slot with an interferer. One group is malformed."""
    vectors, frames = Script(), 0
    on_bus = partial(vectors.on_bus, registers=register_map.register_map(config))
    on_bus(Action.EXPECT, values=register_map.constants(config) | register_map.settings(config))
    for index, group in enumerate(sound_groups(config, seed)):
        vectors.streams["s_axis_block"].append({"phase": 1, "data": group.descriptor()})
        for unit in range(config.clusters):
            add_packets(vectors, f"s_axis_samples{unit}", _samples(group, unit, index), phase=1)
        if index != _MALFORMED:
            add_packets(vectors, "m_axis_result", Expected(group).results(0))
            frames += group.results
    vectors.script += [(Action.NEXT_PHASE, 0, 0), (Action.AWAIT_BEATS, 0, len(vectors.streams["m_axis_result"]))]
    on_bus(Action.EXPECT, values={"frames": frames, "framing_errors": 1, "partial_frames": 0})
    return vectors


def _samples(group: Group, unit: int, index: int) -> list[Packet]:
    descriptor, samples = group.packets(unit)
    return [descriptor, cut(samples, 1) if index == _MALFORMED else samples]


def sound_groups(config: GramConfig, seed: int) -> list[Group]:
    """The grid is built from integers, so that every machine gets the same."""
    random, layers = np.random.default_rng(seed), min(config.users, 4)
    ues = [{"rnti": 1, "start_prb": 1, "prbs": 2, "ports": [0], "qam": config.qam}]
    ues += [{"rnti": 2, "start_prb": 2, "prbs": 1, "ports": range(1, layers), "qam": 4}] * (layers > 1)
    slot = Slot(slot=3, start_symbol=1, symbols=4, dmrs_symbols=[1, 4], ue=ues)
    shape, ramp = (SYMBOLS_PER_SLOT, PRB_SUBCARRIERS * _PRBS), np.arange(SYMBOLS_PER_SLOT)[:, None]
    grid = integer_bell(random, config.antennas, *shape, reach=256)
    grid += integer_bell(random, config.antennas, 1, 1, reach=4) * integer_bell(random, *shape, reach=16)
    for ue, word in zip(slot.ue, random_code_words(slot, random), strict=True):
        for layer in np.rint(16 * layer_grids(slot, ue, word)):
            channel, slope = (integer_bell(random, config.antennas, 1, 1, reach=reach) for reach in (64, 4))
            grid[..., ue.subcarriers] += (channel + ramp * slope) * layer
    return list(groups_of(grid, slot, config))
