"""Sionna's own PUSCH receiver, as it comes: least squares, linear interpolation and LMMSE. It is told the noise."""

import itertools
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError, Slot
from nagmimo.nr.slot import Ue
from nagmimo.receiver.code_words import descrambled

_of_this_thread = threading.local()


def sionna_receiver(grid: NDArray, slot: Slot, noise_var: float) -> list[NDArray[np.float64]]:
    """Each UE's code word, descrambled, as log P(1) / P(0)."""
    import torch
    from sionna.phy import nr

    if getattr(_of_this_thread, "slot", None) != slot:
        transmitter = nr.PUSCHTransmitter(pusch_configs(slot), device="cpu")
        receiver = nr.PUSCHReceiver(transmitter, tb_decoder=lambda llrs: (llrs, None), device="cpu")
        _of_this_thread.slot, _of_this_thread.receiver = slot, receiver
    own = np.ascontiguousarray(grid[:, slot.allocated_symbols, slot.ue[0].subcarriers], np.complex64)
    words = _of_this_thread.receiver(torch.from_numpy(own)[None, None], noise_var)[0].numpy()
    return [descrambled(word, slot, index) for index, word in enumerate(words)]


def pusch_configs(slot: Slot) -> list[Any]:
    """The slot as Sionna describes it."""
    if len({(ue.start_prb, ue.prbs, ue.layers, ue.qam) for ue in slot.ue}) > 1 or slot.ue[0].layers == 3:
        raise InputError("Sionna's receiver needs UEs with the same PRBs, qam and 1, 2 or 4 layers. Leave it out.")
    if slot.grid_start_prb or slot.ue[0].start_prb:
        raise InputError("Sionna's pilots always start at the carrier's first PRB. Put the UEs there, or leave it out.")
    return [_pusch_config(slot, ue) for ue in slot.ue]


def _pusch_config(slot: Slot, ue: Ue) -> Any:
    from sionna.phy import nr

    config = nr.PUSCHConfig(n_rnti=ue.rnti, num_antenna_ports=ue.layers, num_layers=ue.layers)
    carrier, dmrs, block = config.carrier, config.dmrs, config.tb
    carrier.subcarrier_spacing, carrier.n_size_grid = slot.spacing_khz, ue.prbs
    carrier.slot_number = slot.slot
    dmrs.config_type, dmrs.length, dmrs.dmrs_port_set = slot.dmrs_type, slot.dmrs_length, list(ue.ports)
    dmrs.num_cdm_groups_without_data, dmrs.n_id, dmrs.n_scid = slot.cdm_groups_without_data, [ue.dmrs_id] * 2, ue.n_scid
    block.n_id = ue.data_id
    block.mcs_table, block.mcs_index = {4: (1, 9), 16: (1, 16), 64: (1, 24), 256: (2, 23)}[ue.qam]
    config.symbol_allocation = [slot.start_symbol, slot.symbols]
    for config.mapping_type, dmrs.type_a_position, dmrs.additional_position in itertools.product(
        "AB", (2, 3), range(4)
    ):
        try:
            config.check_config()
            if tuple(config.dmrs_symbol_indices) == slot.pilot_symbols:
                return config
        except (ValueError, AssertionError, IndexError):
            continue
    raise InputError(f"Sionna cannot put pilots on symbols {list(slot.pilot_symbols)}. Leave its receiver out.")
