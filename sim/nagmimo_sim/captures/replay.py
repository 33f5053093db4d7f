"""Writes grids as the packets that a radio would send on the fronthaul."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import dpkt
import numpy as np
from numpy.typing import NDArray

from nagmimo import Slot, files
from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo_sim.captures import u_plane

#: The first slot's samples are scaled to this root mean square, which is 24 dB under full scale.
_LEVEL = 2**11
_RADIO = b"\x02\0\0\0\0\x02"


def save_pcap(path: Path, sent: Iterable[tuple[int, Slot, NDArray]], bits: int) -> None:
    """Of each slot's frame, schedule and grid. An antenna's eAxC ID is its index."""
    encoding, gain = u_plane.ENCODINGS[bits], 0.0
    sequences: dict[int, itertools.count] = defaultdict(itertools.count)
    with files.replacing(path) as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535)
        for frame, slot, grid in sent:
            gain = gain or _LEVEL / float(np.sqrt(np.mean(np.abs(grid) ** 2)))
            prbs = u_plane.packed(gain * grid.reshape(*grid.shape[:2], -1, PRB_SUBCARRIERS), encoding)
            for symbol, antenna in np.ndindex(SYMBOLS_PER_SLOT, len(grid)):
                start = u_plane.Message(
                    (_RADIO, antenna), frame, *divmod(slot.slot, slot.spacing_khz // 15), symbol, None
                )
                seconds = ((frame * slot.slots_per_frame + slot.slot) * SYMBOLS_PER_SLOT + symbol) * slot.symbol_seconds
                for packet in u_plane.packets(start, prbs[antenna, symbol], sequences[antenna]):
                    writer.writepkt(packet, seconds)
