"""From code words to a grid for each layer: TS 38.211, 6.3.1 and 6.4.1.1."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nagmimo.errors import InputError
from nagmimo.nr.dmrs import PRB_SUBCARRIERS, cover
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot import Slot, Ue
from nagmimo.qam import constellation

MOST_LAYERS = 12


def layer_grids(slot: Slot, ue: Ue, code_word: NDArray) -> NDArray[np.complex64]:
    """(layers, 14, the UE's subcarriers), with data of unit mean energy. ``code_word`` is not yet scrambled."""
    if np.shape(code_word) != (length := slot.code_word_bits(ue),):
        raise InputError(f"A code word for rnti {ue.rnti} has shape {np.shape(code_word)}. Give it {length:,} bits.")
    slot = slot.of(ue)
    qam, grids = constellation(ue.qam), np.zeros((ue.layers, SYMBOLS_PER_SLOT, PRB_SUBCARRIERS * ue.prbs), np.complex64)
    bits = (np.asarray(code_word, np.uint8) ^ slot.scrambling(ue)).reshape(-1, ue.layers, qam.bits_per_symbol)
    rows, columns = np.nonzero(slot.data_mask(ue.prbs))
    grids[:, np.array(slot.data_symbols)[rows], columns] = qam.symbols(qam.levels(bits)).T
    pilots = slot.pilots(ue, range(ue.start_prb, ue.end_prb)) * (slot.pilot_amplitude / 2**0.5)
    for grid, port in zip(grids, map(slot.pattern.port, ue.ports), strict=True):
        covers = np.outer(cover(port.time_cover, len(pilots)), cover(port.frequency_cover, pilots.shape[1]))
        grid[np.ix_(np.array(slot.pilot_symbols), slot.pattern.subcarriers(port.cdm_group, ue.prbs))] = pilots * covers
    return grids


def random_code_words(slot: Slot, random: np.random.Generator) -> list[NDArray[np.uint8]]:
    return [random.integers(2, size=slot.code_word_bits(ue), dtype=np.uint8) for ue in slot.ue]


def shared_slot(orders: Sequence[int], prbs: int = 4, code_rate: float = 0.75) -> Slot:
    """A UE of one layer for each order that is not zero, all on the same PRBs, with two double pilot symbols."""
    if len(orders) > MOST_LAYERS:
        raise InputError(
            f"The pilots of a slot tell at most {MOST_LAYERS} layers apart, not {len(orders)}. Lower --users."
        )
    dmrs_type = 1 if len(orders) <= 8 else 2
    ues = [
        {"rnti": 1 + port, "prbs": prbs, "ports": [port], "qam": order, "code_rate": code_rate}
        for port, order in enumerate(orders)
        if order
    ]
    return Slot(dmrs_type=dmrs_type, dmrs_symbols=[2, 3, 10, 11], cdm_groups_without_data=dmrs_type + 1, ue=ues)
