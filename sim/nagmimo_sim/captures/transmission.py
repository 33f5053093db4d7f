"""Makes a file of grids from a slot, for a user who has no capture."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nagmimo import Slot
from nagmimo.design.system import System
from nagmimo.nr.transmitter import random_code_words
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.channels.uplink import block_generator, check_snr
from nagmimo_sim.coded.transport import code_for
from nagmimo_sim.datafiles.results import save_arrays
from nagmimo_sim.extra import has_sionna
from nagmimo_sim.slots.cell import send

FORMAT_VERSION = 1
EXAMPLE = Slot(
    dmrs_symbols=[2, 11],
    ue=[
        {"rnti": 4601, "prbs": 24, "ports": [0, 1], "qam": 64, "code_rate": 0.65},
        {"rnti": 4602, "prbs": 12, "ports": [2], "qam": 16, "code_rate": 0.54},
        {"rnti": 4603, "start_prb": 8, "prbs": 16, "ports": [3], "qam": 4, "code_rate": 0.44},
    ],
)


def of_ue(index: int, name: str) -> str:
    """The name of one UE's array in a file."""
    return f"ue{index}_{name}"


def can_code(slot: Slot) -> bool:
    return has_sionna() and all(ue.code_rate is not None for ue in slot.ue)


def save_transmission(
    path: Path,
    slot: Slot,
    system: System,
    channel: Channel,
    snr_db: float,
    count: int,
    seed: int,
    is_coded: bool,
    progress: Callable[[float], object] = lambda share: None,
) -> None:
    """``count`` slots in a row, each in a drop of its own. Unless it ``is_coded``, a code word is random bits."""
    check_snr(snr_db)
    channel.check_for(is_receiver=True)

    def one_slot(number: int) -> dict[str, NDArray]:
        random, arrays = block_generator(seed, number), {}
        words = random_code_words(slot, random)
        for index, ue in enumerate(slot.ue):
            if is_coded:
                block = random.integers(2, size=(code := code_for(slot, ue)).block_bits, dtype=np.uint8)
                words[index], arrays[of_ue(index, "transport_block")] = code.encode(block[None])[0], block
            arrays[of_ue(index, "code_word")] = words[index]
        [drawn] = send([slot.later(number)], [words], system, channel, random, number)
        return {name: values[None] for name, values in ({"grid": drawn.at(snr_db)} | arrays).items()}

    def parts() -> Iterator[dict[str, NDArray]]:
        for number in range(count):
            progress(number / count)
            yield one_slot(number)

    notes = {"slot": slot.to_toml(), "snr_db": snr_db, "seed": np.uint64(seed), "format_version": FORMAT_VERSION}
    save_arrays(path, parts(), (count,) * (count > 1), notes)
