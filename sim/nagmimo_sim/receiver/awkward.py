"""Slots that stress the receiver, for checking that its forms agree."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from nagmimo import ConfigError, Slot
from nagmimo.gram.design.config import GramConfig
from nagmimo.nr.dmrs import PATTERNS, PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_POSITIONS, MAX_UE_LAYERS
from nagmimo.nr.transmitter import random_code_words, shared_slot
from nagmimo.qam import ORDERS
from nagmimo.receiver.link.groups import Group, groups_of
from nagmimo.receiver.link.words import ReceiverWords
from nagmimo.receiver.schedule import MAX_GROUP_PRBS
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.gram.awkward import untidy_orders
from nagmimo_sim.slots.cell import send

#: Every DMRS pattern: its type, the symbols at each position, the positions, and the CDM groups without data.
DMRS_PATTERNS = [
    (kind, length, positions, groups)
    for positions in range(1, MAX_POSITIONS + 1)
    for length in (1, 2)
    for kind, pattern in PATTERNS.items()
    for groups in range(1, pattern.cdm_groups + 1)
]
KINDS = "ordinary", "interfered", "saturating", "moving", "blank PRB", "noiseless", "silent DU"


def awkward_slot(config: GramConfig, random: np.random.Generator, index: int, most_prbs: int) -> tuple[Slot, NDArray]:
    """And its grid. The DMRS patterns come in turn by ``index``, and so do the kinds of cell."""
    prbs, kind = int(random.integers(1, most_prbs + 1)), KINDS[index % len(KINDS)]
    slot = _schedule(config, random, DMRS_PATTERNS[index % len(DMRS_PATTERNS)], prbs)
    channel = Channel(
        interferers=int(random.integers(kind == "interfered", 3)),
        inr_db=random.uniform(-5, 30 if kind == "interfered" else 10),
        speed_kmh=random.uniform(60, 300) if kind == "moving" else 3,
        frequency_offset_hz=random.choice([0, 300]),
    )
    [drawn] = send([slot], [random_code_words(slot, random)], config, channel, random, grid_prbs=prbs)
    grid = drawn.signal.copy() if kind == "noiseless" else drawn.at(random.uniform(-5, 50))
    own = PRB_SUBCARRIERS * random.integers(prbs) + np.arange(PRB_SUBCARRIERS)
    if kind == "saturating":
        limit = np.abs(grid.view(np.float32)).max()
        grid[..., own] = np.clip((30 * grid[..., own]).copy().view(np.float32), -limit, limit).view(np.complex64)
        grid *= np.float32(0.99999 / limit)
    if kind == "blank PRB":
        grid[..., own] = 0
    if kind == "silent DU":
        grid.reshape(config.clusters, -1)[random.integers(config.clusters)] *= random.choice([0, 1e-3])
    return slot, grid * 2.0 ** random.integers(-20, 20)


def awkward_groups(config: GramConfig, random: np.random.Generator, index: int, most_prbs: int) -> list[Group]:
    """Those of such a slot, as real radios give them: not at full scale, and with any exponents."""
    slot, grid = awkward_slot(config, random, index, most_prbs)
    groups = []
    for group in groups_of(grid, slot, config):
        shifts = random.choice([0, 0, 1, 3, 6, 14], config.clusters, p=[0.3, 0.3, 0.1, 0.15, 0.1, 0.05])
        samples = group.samples.astype(np.int32)
        if excess := ReceiverWords(config).excess_bits:
            # An antenna is faint as well, so that one group can have every exponent.
            samples <<= int(random.choice([0, excess, int(random.integers(excess))]))
            samples[:, :, 0] >>= random.integers(16, size=(config.clusters, slot.symbols, 1, 1)) * random.integers(2)
        samples >>= shifts.reshape(-1, 1, 1, 1, 1)
        group.for_cu["tag"] = random.integers(1 << 16)
        untidy_orders(group.for_cu["bits_per_symbol"], config, *random.spawn(1))
        groups.append(replace(group, samples=samples, exponents=group.exponents + shifts))
    return groups


def usual_groups(config: GramConfig, count: int) -> list[Group]:
    """The kind for which a rate is declared: four PRBs with every user present, beside an interferer."""
    random = np.random.default_rng(0)
    slot = shared_slot([config.qam] * ReceiverWords(config).layers, count * MAX_GROUP_PRBS)
    [drawn] = send([slot], [random_code_words(slot, random)], config, Channel(interferers=1, speed_kmh=120), random)
    return list(groups_of(drawn.at(20), slot, config))


def shortened(group: Group, subcarriers: int) -> Group:
    """With only its first subcarriers detected. Its estimates are whole, and take most of what is then left to do."""
    for descriptor in (group.for_du, group.for_cu):
        descriptor["subcarriers"] = min(subcarriers, int(descriptor["subcarriers"]))
    return group


def _schedule(config: GramConfig, random: np.random.Generator, pattern: tuple[int, ...], prbs: int) -> Slot:
    """UEs that overlap in part, and that may leave PRBs free."""
    kind, length, positions, cdm_groups = pattern
    fewest = positions * (length + 1) - (positions > 1)
    symbols = int(random.integers(fewest, min(SYMBOLS_PER_SLOT, fewest + random.choice([2, SYMBOLS_PER_SLOT])) + 1))
    start = int(random.integers(SYMBOLS_PER_SLOT - symbols + 1))
    gaps = np.sort(random.integers(symbols - fewest + 1, size=positions))
    firsts = start + gaps + (length + 1) * np.arange(positions)
    ports = [
        port for port in range(2 * PATTERNS[kind].cdm_groups * length) if PATTERNS[kind].port(port)[0] < cdm_groups
    ]
    settings = {"slot": random.integers(20), "start_symbol": start, "symbols": symbols, "dmrs_type": kind}
    settings |= {"dmrs_symbols": (firsts[:, None] + np.arange(length)).ravel(), "cdm_groups_without_data": cdm_groups}
    settings["grid_start_prb"], dmrs_id, ues = random.choice([0, 7]), random.integers(1 << 16), list[dict]()
    for rnti in range(3 * config.users):
        first, last = np.sort(random.choice(prbs + 1, 2, replace=False)) if random.random() < 0.6 else (0, prbs)
        own = random.permutation(ports)[: random.integers(1, min(MAX_UE_LAYERS, config.users) + 1)]
        qam = random.choice([order for order in ORDERS if order <= config.qam])
        ue = {"rnti": rnti, "start_prb": first, "prbs": last - first, "ports": own, "qam": qam, "dmrs_id": dmrs_id}
        with suppress(ConfigError):
            if Slot(**settings, ue=[*ues, ue]).layers_by_prb.max() <= config.users:
                ues.append(ue)
        if random.random() < 0.15:
            break
    return Slot(**settings, ue=ues)
