"""What the exported testbench sends and expects. Every expected word comes from the model."""

from functools import partial
from typing import Any

import numpy as np

from nagmimo import detect
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link import register_map
from nagmimo.gram.link.irc_drift import blocks_of
from nagmimo.gram.link.packets import Blocks, Packet, abort_packet, chunk_of, result_packets
from nagmimo.qam import ORDERS, constellation
from nagmimo.wires.registers import Command
from nagmimo_hw.packaging.script import Action, Script, integer_bell

#: The vectors of each block. The last block follows a change of seed.
_LENGTHS = (3, 1, 2, 2)
#: This block's channel is sent a beat too long to the first DU.
_MALFORMED = 1


def du_vectors(config: GramConfig, seed: int) -> Script:
    """A DU on its own is the same with separate boards as without."""
    vectors, blocks = Script(), sound_blocks(config.replace(separate_boards=False), np.random.default_rng(seed))
    for block in range(len(blocks)):
        add_packets(vectors, "s_axis_samples", _samples(blocks, block, 0))
        is_dropped = block == _MALFORMED
        add_packets(
            vectors, "m_axis_message", [abort_packet(config)] if is_dropped else blocks.messages(block, slice(1), 1)
        )
    return vectors


def detector_vectors(config: GramConfig, seed: int) -> Script:
    """Reads every register's reset value, detects blocks of which one is malformed, and then one with another seed.

    Separate boards detect the malformed block without its DU.
    """
    vectors, random = Script(), np.random.default_rng(seed)
    on_bus, blocks = partial(vectors.on_bus, registers=register_map.register_map(config)), sound_blocks(config, random)
    on_bus(Action.EXPECT, values=register_map.constants(config) | register_map.settings(config))
    frames, is_dropped = 0, not config.separate_boards or config.clusters == 1
    for phase, (key, numbers) in enumerate(
        [(0, range(len(blocks) - 1)), (int(random.integers(1 << 63)), [len(blocks) - 1])], start=1
    ):
        if key:
            on_bus(Action.WRITE, values=register_map.settings(config, key) | {"command": Command.APPLY})
        for block in numbers:
            vectors.streams["s_axis_block"].append({"phase": phase, "data": blocks.descriptor(block)})
            for unit in range(config.clusters):
                add_packets(vectors, f"s_axis_samples{unit}", _samples(blocks, block, unit), phase=phase)
            if not (block == _MALFORMED and is_dropped):
                given = blocks.arguments(block, lacks := int(block == _MALFORMED))
                result = detect(**given, config=config, seed=key, in_passes=False, backend="numpy")
                add_packets(vectors, "m_axis_result", result_packets(config, np.asarray(result.llrs), block, lacks))
                frames += len(given["y"])
        vectors.script += [(Action.NEXT_PHASE, 0, 0), (Action.AWAIT_BEATS, 0, len(vectors.streams["m_axis_result"]))]
        on_bus(Action.EXPECT, values={"frames": frames, "framing_errors": int(is_dropped)})
    return vectors


def _samples(blocks: Blocks, block: int, unit: int) -> list[Packet]:
    channel, *others = blocks.sample_packets(block, unit)
    if (block, unit) == (_MALFORMED, 0):
        channel = Packet([*channel.data, 0], [*channel.user, channel.user[-1]])
    return [channel, *others]


def add_packets(vectors: Script, stream: str, packets: list[Packet], **signals: int) -> None:
    vectors.streams[stream] += [
        {**signals, "id": packet.id, "data": data, "user": user, "last": place == len(packet.data)}
        for packet in packets
        for place, (data, user) in enumerate(zip(packet.data, packet.user, strict=True), start=1)
    ]


def sound_blocks(config: GramConfig, random: np.random.Generator) -> Blocks:
    """Built from integers, so that every machine gets the same. The noise is enough to leave bits in doubt."""
    orders, reach, block_of = (
        [0, *(order for order in ORDERS if order <= config.qam)],
        64,
        np.repeat(range(len(_LENGTHS)), _LENGTHS),
    )
    qam = random.choice(orders, (len(_LENGTHS), config.users))
    qam[:, 0] = config.qam
    H, qam = integer_bell(random, len(_LENGTHS), config.antennas, config.users, reach=reach)[block_of], qam[block_of]
    symbols = np.array(
        [[random.choice(constellation(order).tables[0]) if order else 0 for order in row] for row in qam.tolist()]
    )
    noise_reach = max(1, round(0.6 * reach * config.antennas**0.5 * config.constellation.half_spacing))
    y = (H * np.rint(1024 * symbols)[:, None]).sum(axis=-1) / 1024 + integer_bell(
        random, *H.shape[:2], reach=noise_reach
    )
    others: dict[str, Any] = {"noise_var": 8 * noise_reach**2}
    if not config.is_plain:
        others = {"antenna_noise": 4 * noise_reach**2 * random.integers(1, 4, config.antennas)}
    if config.interference_columns:
        columns = integer_bell(random, len(_LENGTHS), config.antennas, config.interference_columns, reach=reach // 8)
        others["interference"] = columns[block_of]
        y += columns[block_of, :, 0] * integer_bell(random, len(y), 1, reach=2) / 4
    if config.drift_rounds:
        slope = integer_bell(random, len(_LENGTHS), *H.shape[1:], reach=reach // 8)[block_of]
        others |= {"slope": slope, "time": (time := random.integers(-8, 8, len(y)) / 8)}
        y += time[:, None] * (slope * np.rint(1024 * symbols)[:, None]).sum(axis=-1) / 1024
    return blocks_of(config, chunk_of(config, H, y, qam, **others), 0)
