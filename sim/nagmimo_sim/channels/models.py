"""Channel models. Each has a mean column energy of one, the paper's convention."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field

from nagmimo import InputError
from nagmimo.design.fields import AnyCase, Real, Settings, plain_errors
from nagmimo_sim.channels.gaussian import tabled_gaussian
from nagmimo_sim.channels.stored import UMA_FILE, StoredChannels, stored_channels
from nagmimo_sim.datafiles.reading import Hints

RAYLEIGH, UMA = "rayleigh", "uma"


def _source(value: Any) -> str:
    return str(value).lower() if str(value).lower() in (RAYLEIGH, UMA) else str(value)


class Channel(Settings):
    """Where channels come from, and what is done to them. Immutable."""

    source: Annotated[str, BeforeValidator(_source)] = Field(RAYLEIGH, description="rayleigh, uma, or a file")
    h_var: str | None = Field(None, description="the file's array of channels")
    h_axes: str | None = Field(None, description="its axes, such as nbu")
    scaling: Annotated[Literal["file", "matrix", "user"], AnyCase] = Field("file", description="see StoredChannels")
    part: tuple[Real, Real] = Field((0.0, 1.0), description="the share of the file's channels to use")
    antenna_correlation: Real = Field(0.0, ge=0, lt=1, description="Kronecker model: r^|i-j| between antennas")
    user_correlation: Real = Field(0.0, ge=0, lt=1, description="Kronecker model: r^|i-j| between users")
    power_spread_db: Real = Field(0.0, ge=0, le=100, description="users' powers step evenly over this range")
    estimation_error_db: Real | None = Field(None, ge=-200, le=20, description="NMSE of the H that detectors see")

    def __init__(self, **settings: Any) -> None:
        with plain_errors():
            super().__init__(**settings)

    def stored(self, antennas: int | None, users: int | None) -> StoredChannels | None:
        """The file's channels, or ``None`` for a random model."""
        if self.source == RAYLEIGH:
            return None
        if self.source != UMA:
            return stored_channels(Path(self.source), Hints(antennas, users, self.h_var, self.h_axes), self.scaling)
        if antennas not in (None, 128) or users not in (None, 8):
            raise InputError("The UMa channels that ship are 128x8. Use --antennas 128 --users 8.")
        return stored_channels(UMA_FILE, Hints(128, 8), self.scaling)

    def draw(
        self, random: np.random.Generator, first: int, count: int, antennas: int, users: int
    ) -> NDArray[np.complex64]:
        """The true channels of ``count`` frames from ``first`` on. A file's channels are taken in turn."""
        if stored := self.stored(antennas, users):
            within = range(*(round(share * stored.count) for share in self.part))
            if not within:
                raise InputError(f"{self.source} has too few channels to split. Give a file with more.")
            H = stored.take(first, count, within)
        else:
            H = tabled_gaussian(random, (count, antennas, users), 1 / antennas)
        return self.shape(H)

    def shape(self, H: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """``H`` with this model's correlation and user powers."""
        _, antennas, users = H.shape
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
        return H + tabled_gaussian(random, H.shape, 10 ** (self.estimation_error_db / 10) / H.shape[-2])


@cache
def _correlation_root(size: int, correlation: float) -> NDArray[np.complex64]:
    distance = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.linalg.cholesky(correlation**distance).astype(np.complex64)
