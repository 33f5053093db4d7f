"""Channel models. Each has a mean column energy of one, the paper's convention."""

from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from nagmimo import InputError
from nagmimo.design.fields import Real, Settings, plain_errors

RAYLEIGH, UMA = "rayleigh", "uma"


class Channel(Settings):
    """Where channels come from, and what is done to them. Immutable."""

    source: str = Field(RAYLEIGH, description="rayleigh, or uma for the 128x8 channels that ship")
    antenna_correlation: Real = Field(
        0.0, ge=0, lt=1, description="Kronecker model: r^|i-j| between antennas"
    )
    user_correlation: Real = Field(0.0, ge=0, lt=1, description="Kronecker model: r^|i-j| between users")
    power_spread_db: Real = Field(0.0, ge=0, le=100, description="users' powers step evenly over this range")
    estimation_error_db: Real | None = Field(
        None, ge=-200, le=20, description="NMSE of the H that detectors see"
    )

    def __init__(self, **settings: Any) -> None:
        with plain_errors():
            super().__init__(**settings)

    def draw(
        self, random: np.random.Generator, count: int, antennas: int, users: int
    ) -> NDArray[np.complex64]:
        """The true channels, (count, antennas, users)."""
        if self.source == RAYLEIGH:
            H = gaussian(random, (count, antennas, users), 1 / antennas)
        else:
            stored = stored_channels(self.source, antennas, users)
            H = stored[(random.integers(len(stored)) + np.arange(count)) % len(stored)]
        if self.antenna_correlation:
            H = _correlation_root(antennas, self.antenna_correlation) @ H
        if self.user_correlation:
            H = H @ _correlation_root(users, self.user_correlation).T
        if self.power_spread_db:
            powers = 10 ** (np.linspace(0, -self.power_spread_db, users) / 10)
            H = H * np.sqrt(powers / powers.mean()).astype(np.float32)
        return H

    def estimate(self, random: np.random.Generator, H: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """What a receiver knows of ``H``."""
        if self.estimation_error_db is None:
            return H
        return H + gaussian(random, H.shape, 10 ** (self.estimation_error_db / 10) / H.shape[-2])


def gaussian(random: np.random.Generator, shape: tuple[int, ...], variance: float) -> NDArray[np.complex64]:
    parts = random.standard_normal((*shape, 2), dtype=np.float32)
    parts *= np.float32((variance / 2) ** 0.5)
    return parts.view(np.complex64)[..., 0]


@cache
def stored_channels(source: str, antennas: int, users: int) -> NDArray[np.complex64]:
    if source != UMA:
        raise InputError(f"Unknown channels '{source}'. Choose {RAYLEIGH} or {UMA}.")
    if (antennas, users) != (128, 8):
        raise InputError("The UMa channels that ship are 128x8. Use --antennas 128 --users 8.")
    with resources.files(__package__).joinpath("uma_128x8.npy").open("rb") as file:
        return np.load(file)


@cache
def _correlation_root(size: int, correlation: float) -> NDArray[np.complex64]:
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.linalg.cholesky(correlation**distance).astype(np.complex64)
