"""A grid and its slot, checked against a design."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo.arguments import check_config
from nagmimo.design.config import Config
from nagmimo.errors import InputError
from nagmimo.frames import numbers
from nagmimo.gram.design.config import GramConfig
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.slot import Slot
from nagmimo.nr.slot_rules import MAX_PRBS
from nagmimo.receiver.grants import served_part


def receiver_for(slot: Slot, config: Config) -> GramConfig:
    """``config``, once its hardware is known to serve the whole slot."""
    check_config(config)
    for index, ue in enumerate(checked_slot(slot).ue):
        if ue.unserved:
            raise InputError(f"UE {index} uses {ue.unserved}, which is not served. Leave it out of the slot.")
        if ue.own_timing:
            raise InputError(
                f"UE {index} has its own {' and '.join(ue.own_timing)}, which only `receive` takes. Give the UEs that "
                "have the same symbols and pilots a slot of their own."
            )
    for name in "dmrs_boost_db", "dc_subcarrier":
        if getattr(slot, name) is not None:
            raise InputError(f"The slot has {name}, which only `receive` takes. Leave it out.")
    return model_for(slot, config)


def model_for(slot: Slot, config: Config) -> GramConfig:
    """``config``, once its model is known to serve the UEs that can be served."""
    check_config(config)
    if not (isinstance(config, GramConfig) and config.receiver):
        raise InputError("This design is a detector only. Set receiver = true, with the Gram engine.")
    if (layers := served_part(slot).layers_by_prb).max() > config.users:
        raise InputError(
            f"The UEs' ports put too many layers on PRB {layers.argmax()}: {layers.max()}, and the design has users = "
            f"{config.users}. Raise users, or schedule fewer layers."
        )
    for index, ue in enumerate(slot.ue):
        if ue.qam > config.qam and not ue.unserved:
            raise InputError(f"UE {index} has qam = {ue.qam}, and the design serves up to {config.qam}. Raise its qam.")
    return config


def checked_slot(slot: Slot) -> Slot:
    if not isinstance(slot, Slot):
        raise InputError("slot must be a nagmimo.Slot. To use a slot file, call Slot.load(path).")
    return slot


def checked_grid(grid: ArrayLike, slot: Slot, config: GramConfig) -> NDArray:
    values = numbers("The grid", grid)
    if values.ndim != 3 or values.shape[:2] != (config.antennas, SYMBOLS_PER_SLOT):
        is_turned = values.ndim == 3 and {config.antennas, SYMBOLS_PER_SLOT} <= set(values.shape)
        remedy = "Move the axes" if is_turned else "Give one slot at a time, with the design's antennas"
        raise InputError(
            f"The grid has shape {values.shape}, and must be (antennas={config.antennas}, 14, subcarriers). {remedy}."
        )
    prbs, spare = divmod(values.shape[2], PRB_SUBCARRIERS)
    if spare or prbs > MAX_PRBS:
        raise InputError(
            f"The grid has {values.shape[2]:,} subcarriers, and must have 12 for each of up to {MAX_PRBS} PRBs. "
            "Leave out the FFT's guard bands."
        )
    for index, ue in enumerate(slot.ue):
        if ue.end_prb > prbs and not ue.unserved:
            raise InputError(
                f"UE {index} has start_prb = {ue.start_prb} and prbs = {ue.prbs}, which end outside the grid's {prbs} "
                "PRBs. Count start_prb from the grid's first PRB, and give that one as grid_start_prb."
            )
    return values


def checked_missing(missing: ArrayLike | None, grid: NDArray) -> NDArray[np.bool_] | None:
    if missing is None:
        return None
    lost, shape = np.asarray(missing), (*grid.shape[:2], grid.shape[2] // PRB_SUBCARRIERS)
    if lost.shape != shape or lost.dtype != bool:
        raise InputError(f"missing is {lost.dtype} {lost.shape}. Give bools by antenna, symbol and PRB: {shape}.")
    return lost if lost.any() else None
