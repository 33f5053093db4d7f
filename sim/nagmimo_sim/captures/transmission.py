"""Makes the grids of a slot or of a schedule, for a user who has no capture."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError, Slot
from nagmimo.design.system import System
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.schedule import schedule_to_toml
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo.nr.transmitter import random_code_words
from nagmimo.ulsch.harq import Sender
from nagmimo_sim.captures.alignment import timed
from nagmimo_sim.captures.names import of_slot, of_ue
from nagmimo_sim.captures.replay import save_pcap
from nagmimo_sim.channels.models import Channel
from nagmimo_sim.channels.uplink import block_generator, check_snr
from nagmimo_sim.datafiles.results import Alone, save_arrays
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


class Transmission(NamedTuple):
    """One slot. The lists have an entry for each UE."""

    grid: NDArray[np.complex64]  #: (antennas, 14, subcarriers)
    code_words: list[NDArray[np.uint8]]  #: before scrambling
    transport_blocks: list[NDArray[np.uint8] | None]  #: ``None`` where the grant describes none


def transmit(
    slots: Slot | Sequence[Slot | None],
    config: System,
    snr_db: float = 20,
    channel: Channel | None = None,
    seed: int = 0,
) -> Iterator[Transmission]:
    """What the antennas of ``config`` receive in each slot, in a drop of its own.

    A UE sends a random transport block, or with ``new_data = false`` its last one again. UCI is random bits, and so is
    the code word of a grant that has no ``mcs``, ``code_rate`` or ``tb_bytes``.
    """
    listed = [slots] if isinstance(slots, Slot) else slots
    return _sent(listed, max(slot.prbs for slot in listed if slot), config, snr_db, channel or Channel(), seed)


def _sent(
    slots: Iterable[Slot | None], prbs: int, system: System, snr_db: float, channel: Channel, seed: int
) -> Iterator[Transmission]:
    check_snr(snr_db)
    channel.check_for(is_receiver=True)
    sender = Sender()
    for number, slot in enumerate(slots):
        if slot is None:
            yield Transmission(
                np.zeros((system.antennas, SYMBOLS_PER_SLOT, PRB_SUBCARRIERS * prbs), np.complex64), [], []
            )
            continue
        random = block_generator(seed, number)
        words, blocks = random_code_words(slot, random), list[NDArray[np.uint8] | None]([None] * len(slot.ue))
        for index, ue in enumerate(slot.ue):
            if ue.unserved:
                raise InputError(f"UE {index} uses {ue.unserved}, which cannot be sent. Leave it out of the slot.")
            if ue.has_block:
                blocks[index], words[index] = sender.send(slot, ue, random)
        [drawn] = send([slot], [words], system, channel, random, number, prbs)
        yield Transmission(drawn.at(snr_db), words, blocks)


def save_transmission(
    path: Path,
    slots: Slot | list[Slot | None],
    system: System,
    channel: Channel,
    snr_db: float,
    count: int,
    seed: int,
    progress: Callable[[float], object] = lambda share: None,
    iq_bits: int = 9,
) -> None:
    """``count`` slots in a row, or the ``count`` slots of a schedule. ``iq_bits`` is for a ``.pcap``."""
    if isinstance(slots, Slot):
        sent, text = _sent(map(slots.later, range(count)), slots.prbs, system, snr_db, channel, seed), slots.to_toml()
    else:
        sent, text = transmit(slots, system, snr_db, channel, seed), schedule_to_toml(slots)

    def on_the_fronthaul() -> Iterator[tuple[int, Slot, NDArray]]:
        listed = list(map(slots.later, range(count))) if isinstance(slots, Slot) else slots
        times = timed(listed)
        for number, (slot, one) in enumerate(zip(listed, sent, strict=True)):
            progress(number / count)
            if slot:
                yield next(times)[0][0], slot, one.grid

    if path.suffix.lower() == ".pcap":
        save_pcap(path, on_the_fronthaul(), iq_bits)
        return

    def parts() -> Iterator[dict[str, NDArray]]:
        for number, (grid, words, blocks) in enumerate(sent):
            progress(number / count)
            arrays = {of_ue(index, "transport_block"): one for index, one in enumerate(blocks) if one is not None}
            arrays |= {of_ue(index, "code_word"): word for index, word in enumerate(words)}
            if not isinstance(slots, Slot):
                yield Alone({of_slot(number, name): arrays.pop(name) for name in list(arrays)})
            yield {name: values[None] for name, values in ({"grid": grid} | arrays).items()}

    notes = {"slot": text, "snr_db": snr_db, "seed": np.uint64(seed), "format_version": FORMAT_VERSION}
    save_arrays(path, parts(), (count,) * (count > 1), notes)
