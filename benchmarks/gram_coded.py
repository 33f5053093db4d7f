"""The SNR that the Gram engine, centralized EP and LMMSE need on the coded UMa link. Needs Sionna.

All see the same drops, bits and noise. It takes about half an hour on two cores. Given design files, it measures
those beside LMMSE with 16-QAM on a cross-polarised panel, in a few minutes each.
"""

import itertools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nagmimo import Config
from nagmimo_sim import Channel, bler, uma_channels
from nagmimo_sim.coded.experiment import SUBCARRIERS
from nagmimo_sim.montecarlo.curves import crossing

SEED, BLOCKS, TARGET = 2026, 1920, 0.1
DETECTORS = ("fixed", "ep", "lmmse")
#: For each size, an SNR near which 16-QAM reaches the target.
SIZES = {(128, 8): 1, (64, 16): 12, (128, 32): 12}
#: The search gives up this far above where it started.
REACH_DB = 16


def needed_snr(config: Config, channel: Channel, detector: str, start: int) -> float | None:
    """Interpolated between two measured points, 1 dB apart."""
    rates: dict[float, float] = {}
    snr = start
    while snr <= start + REACH_DB:
        curves = bler(config, snr, [detector], channel=channel, seed=SEED, errors=10**9, max_blocks=BLOCKS)
        rates |= curves.rates(detector)
        above = max((int(point) for point in rates if rates[point] >= TARGET), default=None)
        below = min((int(point) for point in rates if rates[point] < TARGET), default=None)
        if above is None or below is None:
            snr += -1 if above is None else 4 if rates[snr] > 2 * TARGET else 2 if len(rates) > 2 else 1
        elif below - above > 1:
            snr = (above + below) // 2
        else:
            return crossing(rates, TARGET)
    return None


def save_drops(antennas: int, users: int, drops: Path, is_crossed: bool = False) -> None:
    np.save(drops, uma_channels(antennas, users, BLOCKS // users, SUBCARRIERS, SEED, is_crossed))


def row_of_design(file: str, drops: Path) -> str:
    design = Config.load(file)
    save_drops(design.antennas, design.users, drops, is_crossed=True)
    channel, start = Channel(source=drops, h_axes="nnbu", mix=(16,)), SIZES.get((design.antennas, design.users), 5)
    snrs = [needed_snr(design, channel, name, start) for name in ("fixed", "lmmse")]
    return f"| {file} | {' | '.join('never' if snr is None else f'{snr:.2f}' for snr in snrs)} |"


def rows(antennas: int, users: int, drops: Path) -> Iterator[str]:
    save_drops(antennas, users, drops)
    for error_db, qam in itertools.product((None, -20), (16, 64)):
        design = Config(antennas=antennas, users=users, qam=qam, engine="gram")
        channel = Channel(source=drops, h_axes="nnbu", estimation_error_db=error_db)
        start, cells = SIZES[antennas, users] + 6 * (qam == 64), []
        for name in DETECTORS:
            snr_db = needed_snr(design, channel, name, start)
            cells.append(f"not by {start + REACH_DB}" if snr_db is None else f"{snr_db:.2f}")
            start = start if snr_db is None else int(snr_db)
        yield f"| {antennas}x{users} | {qam} | {f'{error_db} dB' if error_db else 'none'} | {' | '.join(cells)} |"


def table(files: list[str], drops: Path) -> Iterator[str]:
    if files:
        yield "| Design | Gram | LMMSE |\n|---|---|---|"
        yield from (row_of_design(file, drops) for file in files)
        return
    yield "| Size | QAM | Estimation error | Gram | EP | LMMSE |\n|---|---|---|---|---|---|"
    for size in SIZES:
        yield from rows(*size, drops)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for line in table(sys.argv[1:], Path(folder, "drops.npy")):
            print(line, flush=True)
