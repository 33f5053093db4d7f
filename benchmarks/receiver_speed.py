"""From the grid to LLRs on one thread, beside LMMSE-IRC in NumPy and Sionna's receiver; and memory against slots.

python -m benchmarks.receiver_speed
"""

import tempfile
from pathlib import Path
from statistics import median
from timeit import timeit

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import nagmimo
from nagmimo.nr.transmitter import shared_slot
from nagmimo_sim.baselines.irc import lmmse_irc
from nagmimo_sim.baselines.sionna_receiver import sionna_receiver
from tests.support import command, receiver, sent_slot, used_by

CONFIG, SNR_DB, TURNS = receiver(64, users=8, qam=16), 12, 7
#: Antennas, layers and PRBs. Sionna forms a covariance for every resource element, so it gets only the narrow slots.
SIZES, SIONNA_PRBS = [(*size, prbs) for size in ((4, 1), (32, 8), (64, 8)) for prbs in (4, 273)], 4


def compare_speed(antennas: int, layers: int, prbs: int) -> str:
    """They take turns, so that a busy machine slows all alike, and a ratio is taken within each turn."""
    config, slot = receiver(antennas, users=layers, qam=16), shared_slot([16] * layers, prbs)
    sent = sent_slot(slot, config, interferers=1, speed_kmh=60)
    grid = sent.at(SNR_DB)
    runs = [
        lambda: nagmimo.receive(grid, slot, config, decode=False, backend="kernel", threads=1),
        lambda: lmmse_irc(grid, slot),
    ]
    runs += [lambda: sionna_receiver(grid, slot, sent.noise_var(SNR_DB))] * (prbs <= SIONNA_PRBS)
    # The first turn only warms the caches.
    ours, *others = np.array([[timeit(run, number=1) for run in runs] for _ in range(1 + TURNS)])[1:].T
    ratios = " | ".join(f"{median(theirs / ours):.1f}x" for theirs in others)
    return f"| {antennas}x{layers} | {prbs} | {1e3 * median(ours):.1f} | {ratios} |"


def compare_memory() -> None:
    with tempfile.TemporaryDirectory() as folder:
        slot, sent, grid = (Path(folder, name) for name in ("slot.toml", "sent.npz", "grid.npy"))
        shared_slot([CONFIG.qam] * CONFIG.users, 273).save(slot)
        for slots in (1, 10):
            used_by(command("transmit", slot, "--slots", slots, "--out", sent))
            # A capture has the grid alone.
            np.save(grid, np.load(sent)["grid"])
            _, megabytes = used_by(
                command("receive", grid, "--slot", slot, "--no-decode", "--out", Path(folder, "out.npz"))
            )
            print(f"`nagmimo receive` on {slots} x 273 PRBs peaks at {megabytes:.0f} MB.", flush=True)


if __name__ == "__main__":
    torch.set_num_threads(1)
    print("| Size | PRBs | Our milliseconds | Against NumPy LMMSE-IRC | Against Sionna |\n|---|---|---|---|---|")
    with threadpool_limits(1), torch.no_grad():
        for size in SIZES:
            print(compare_speed(*size), flush=True)
    compare_memory()
