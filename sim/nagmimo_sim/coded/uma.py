"""3GPP TR 38.901 urban macrocell channels without line of sight, from Sionna."""

import math

import numpy as np
from numpy.typing import NDArray

from nagmimo_sim.coded.extra import SIONNA_LOCK, require_sionna

CARRIER_HZ = 2.53e9
BANDWIDTH_HZ = 20e6
_DROPS_AT_ONCE = 4


def uma_channels(antennas: int, users: int, drops: int, subcarriers: int, seed: int) -> NDArray[np.complex64]:
    """(drops, subcarriers, antennas, users), with the subcarriers spread evenly over the band.

    The base station is a planar array, as near square as ``antennas`` allows, at half-wavelength spacing.
    Each user has unit mean column energy over the band, which stands for ideal power control.
    """
    require_sionna()
    with SIONNA_LOCK:
        H = _responses(antennas, users, drops, subcarriers, seed)
    H /= np.sqrt(antennas * (np.abs(H) ** 2).mean(axis=(1, 2), keepdims=True))
    return H


def _responses(antennas: int, users: int, drops: int, subcarriers: int, seed: int) -> NDArray[np.complex64]:
    import sionna.phy
    from sionna.phy import channel

    rows = max(divisor for divisor in range(1, math.isqrt(antennas) + 1) if antennas % divisor == 0)
    sionna.phy.config.seed = seed
    model = channel.tr38901.UMa(
        CARRIER_HZ,
        o2i_model="low",
        ut_array=channel.tr38901.PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ),
        bs_array=channel.tr38901.PanelArray(rows, antennas // rows, "single", "V", "38.901", CARRIER_HZ),
        direction="uplink",
        enable_pathloss=False,
        enable_shadow_fading=False,
    )
    frequencies = channel.subcarrier_frequencies(subcarriers, BANDWIDTH_HZ / subcarriers)
    H = np.empty((drops, subcarriers, antennas, users), np.complex64)
    for first in range(0, drops, _DROPS_AT_ONCE):
        model.set_topology(*channel.gen_single_sector_topology(_DROPS_AT_ONCE, users, "uma"), los=False)
        paths, delays = (part.cpu().numpy() for part in model(1, BANDWIDTH_HZ))
        # (drop, antenna, user, path) and (drop, user, path). A matrix product needs far less memory than
        # Sionna's own conversion, which forms every term.
        phases = np.exp(-2j * np.pi * delays[:, 0, :, :, None] * frequencies.cpu().numpy()).astype(np.complex64)
        responses = paths[:, 0, :, :, 0, :, 0].transpose(0, 2, 1, 3) @ phases
        H[first : first + _DROPS_AT_ONCE] = responses.transpose(0, 3, 2, 1)[: drops - first]
    return H
