"""The Gram engine's speed beside ``robust``, Sionna's detectors and NumPy LMMSE: LLRs, and 12 vectors a channel."""

from functools import partial
from typing import Any

import numpy as np
from contest import Contest
from numpy.typing import NDArray
from sionna.phy import mimo

import nagmimo
from nagmimo.qam import constellation
from nagmimo_sim import Channel
from nagmimo_sim.channels.uplink import Uplink

ANTENNAS, VECTORS, TURNS = 128, 12, 17
#: For each number of users: the SNR in dB, and the channels.
CASES = {8: (4, 4096), 32: (11, 1024)}
BATCHES = (4, 12, 32)
QAM = constellation(16)
OURS = "Gram, fixed point"


def ours(config: nagmimo.Config, noise_var: float, H: NDArray, y: NDArray, threads: int, **options: Any) -> NDArray:
    return np.asarray(nagmimo.detect(H, y, config, 0, noise_var, backend="kernel", threads=threads, **options).llrs)


def numpy_lmmse(noise_var: float, H: NDArray, y: NDArray, threads: int) -> NDArray:
    """One inverse for each channel, and max-log LLRs."""
    adjoint = H[:, 0].conj().swapaxes(1, 2)
    inverse = np.linalg.inv(adjoint @ H[:, 0] + np.float32(noise_var) * np.eye(H.shape[-1], dtype=np.float32))
    error = noise_var * inverse.diagonal(axis1=1, axis2=2).real[:, None]
    unbiased = y @ adjoint.swapaxes(1, 2) @ inverse.swapaxes(1, 2) / (1 - error)
    parts = unbiased.view(np.float32).reshape(*unbiased.shape, 2)
    costs = (parts - np.float32(QAM.half_spacing * QAM.lattice).reshape(-1, 1, 1, 1, 1)) ** 2
    by_bit = [costs[label == 0].min(axis=0) - costs[label == 1].min(axis=0) for label in QAM.labels.T]
    return np.concatenate(by_bit, axis=-1) * (1 / error - 1)[..., None]


def compare(users: int, snr_db: float, channels: int) -> None:
    gram = nagmimo.Config(antennas=ANTENNAS, users=users, engine="gram")
    robust = nagmimo.Config(antennas=ANTENNAS, users=users, preset="robust")
    sent = Uplink(gram, Channel(coherence=VECTORS)).frames(snr_db, seed=0, first=0, count=channels * VECTORS)
    y, bits = (each.reshape(channels, VECTORS, *each.shape[1:]) for each in (sent.y, QAM.bits(sent.levels)))
    contest = Contest(sent.H[::VECTORS, None].copy(), y, bits, sent.noise_var)
    contest.enter(OURS, partial(ours, gram, sent.noise_var), channels)
    contest.enter("Gram, float", partial(ours, gram, sent.noise_var, arithmetic="float"), channels // 4)
    contest.enter("gradient, robust", partial(ours, robust, sent.noise_var), channels // 16)
    contest.enter_peer("NumPy LMMSE", partial(numpy_lmmse, sent.noise_var), channels, (32, 128, 512))
    for name, detector in {
        "Sionna LMMSE": mimo.LinearDetector("lmmse", "bit", "maxlog", "qam", QAM.bits_per_symbol),
        "Sionna EP": mimo.EPDetector("bit", QAM.bits_per_symbol),
    }.items():
        contest.enter_peer(name, contest.from_sionna(detector), max(BATCHES), BATCHES)
    contest.run(TURNS)
    print(f"{ANTENNAS}x{users}, 16-QAM, Rayleigh, {snr_db} dB, LLRs, {channels} channels of {VECTORS} vectors each")
    contest.report(OURS)


if __name__ == "__main__":
    for users, case in CASES.items():
        compare(users, *case)
