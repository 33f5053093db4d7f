"""A Sionna link in which the bit-true detector stands in for Sionna's K-best. Needs Sionna."""

import sionna.phy
import torch
from sionna.phy import channel, mapping, mimo

import nagmimo
from nagmimo_sim import SionnaDetector

ANTENNAS, USERS, BITS, FRAMES, NOISE_VAR = 64, 16, 4, 1000, 1.6

sionna.phy.config.seed = 1
bits = mapping.BinarySource()([FRAMES, USERS, BITS])
x = mapping.Mapper("qam", BITS)(bits)[..., 0]
y, h = channel.FlatFadingChannel(USERS, ANTENNAS, return_channel=True)(x, NOISE_VAR)
s = NOISE_VAR * torch.eye(ANTENNAS, dtype=torch.complex64)

detectors = {
    "Sionna LMMSE": mimo.LinearDetector("lmmse", "bit", "app", "qam", BITS),
    "Sionna K-best": mimo.KBestDetector("bit", USERS, 8, "qam", BITS),
    "nagmimo": SionnaDetector(nagmimo.Config(antennas=ANTENNAS, users=USERS, qam=2**BITS)),
}
for name, detector in detectors.items():
    llrs = detector(y, h, s)
    print(f"{name:14} BER {((llrs > 0) != bits).float().mean():.2e}")
