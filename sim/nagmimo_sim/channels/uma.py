"""3GPP TR 38.901 urban macrocell channels without line of sight, from Sionna."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nagmimo.nr.sequences import SYMBOLS_PER_SLOT
from nagmimo_sim.channels import paths
from nagmimo_sim.channels.paths import Paths
from nagmimo_sim.extra import SIONNA_LOCK, require_sionna

CARRIER_HZ = 2.53e9
BANDWIDTH_HZ = 20e6
_DROPS_AT_ONCE = 4


def uma_channels(
    antennas: int, users: int, drops: int, subcarriers: int, seed: int, is_crossed: bool = False
) -> NDArray[np.complex64]:
    """(drops, subcarriers, antennas, users), with the subcarriers spread evenly over the band.

    The base station is a planar array, as near square as ``antennas`` allows, at half-wavelength spacing.
    A crossed panel has antennas at +45 and -45 degrees in turn.
    Each user has unit mean column energy over the band, which stands for ideal power control.
    """
    require_sionna()
    with SIONNA_LOCK:
        H = _responses(antennas, users, drops, subcarriers, seed, is_crossed)
    H /= np.sqrt(antennas * (np.abs(H) ** 2).mean(axis=(1, 2), keepdims=True))
    return H


def uma_paths(
    antennas: int, sources: int, drops: int, speed_kmh: float, symbol_seconds: float, seed: int, is_crossed: bool
) -> list[Paths]:
    """The same model over one slot, for each drop."""
    require_sionna()
    from sionna.phy import channel

    speeds = dict.fromkeys(("min_ut_velocity", "max_ut_velocity"), speed_kmh / 3.6)
    with SIONNA_LOCK:
        model = _model(antennas, paths.CARRIER_HZ, seed, is_crossed)
        model.set_topology(*channel.gen_single_sector_topology(drops, sources, "uma", **speeds), los=False)
        gains, delays = (part.cpu().numpy() for part in model(SYMBOLS_PER_SLOT, 1 / symbol_seconds))
    gains = _by_place(gains, antennas, is_crossed)
    return list(map(Paths, gains[:, 0, :, :, 0].transpose(0, 2, 1, 4, 3), delays[:, 0]))


def _by_place(gains: NDArray, antennas: int, is_crossed: bool) -> NDArray:
    """Sionna lists one polarisation first. A radio, and so a DU, has both at each of its places."""
    return gains[:, :, np.arange(gains.shape[2]).reshape(2, -1).T.ravel()[:antennas]] if is_crossed else gains


def _model(antennas: int, carrier_hz: float, seed: int, is_crossed: bool) -> Any:
    import sionna.phy
    from sionna.phy import channel

    places, kind = (-(-antennas // 2), ("dual", "cross")) if is_crossed else (antennas, ("single", "V"))
    rows = max(divisor for divisor in range(1, math.isqrt(places) + 1) if places % divisor == 0)
    sionna.phy.config.seed = seed
    return channel.tr38901.UMa(
        carrier_hz,
        o2i_model="low",
        ut_array=channel.tr38901.PanelArray(1, 1, "single", "V", "omni", carrier_hz),
        bs_array=channel.tr38901.PanelArray(rows, places // rows, *kind, "38.901", carrier_hz),
        direction="uplink",
        enable_pathloss=False,
        enable_shadow_fading=False,
    )


def _responses(
    antennas: int, users: int, drops: int, subcarriers: int, seed: int, is_crossed: bool
) -> NDArray[np.complex64]:
    from sionna.phy import channel

    model = _model(antennas, CARRIER_HZ, seed, is_crossed)
    frequencies = channel.subcarrier_frequencies(subcarriers, BANDWIDTH_HZ / subcarriers)
    H = np.empty((drops, subcarriers, antennas, users), np.complex64)
    for first in range(0, drops, _DROPS_AT_ONCE):
        model.set_topology(*channel.gen_single_sector_topology(_DROPS_AT_ONCE, users, "uma"), los=False)
        gains, delays = (part.cpu().numpy() for part in model(1, BANDWIDTH_HZ))
        gains = _by_place(gains, antennas, is_crossed)
        # (drop, antenna, user, path) and (drop, user, path). A matrix product needs far less memory than
        # Sionna's own conversion, which forms every term.
        phases = np.exp(-2j * np.pi * delays[:, 0, :, :, None] * frequencies.cpu().numpy()).astype(np.complex64)
        responses = gains[:, 0, :, :, 0, :, 0].transpose(0, 2, 1, 3) @ phases
        H[first : first + _DROPS_AT_ONCE] = responses.transpose(0, 3, 2, 1)[: drops - first]
    return H
