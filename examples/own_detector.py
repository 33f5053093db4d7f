"""Compare a detector of your own with ours, on the same frames."""

import numpy as np

import nagmimo
import nagmimo_sim


def matched_filter(H: np.ndarray, y: np.ndarray, noise_var: float) -> np.ndarray:
    """H is (frames, B, U) and y (frames, B). The estimates, (frames, U), are sliced for you."""
    return np.einsum("fbu,fb->fu", H.conj(), y) / (np.abs(H) ** 2).sum(axis=1)


if __name__ == "__main__":
    config = nagmimo.Config(antennas=128, users=8, qam=4, preset="fast")
    curves = nagmimo_sim.ber(config, "-6:-2:2", ["fixed", "lmmse", matched_filter], errors=200)
    for point in curves.points:
        print(f"{point['detector']:15} {point['snr_db']:4g} dB  BER {point['ber']:.2e}")
