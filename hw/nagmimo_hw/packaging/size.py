"""Refuses hardware that fits no FPGA, and warns of hardware that will be slow to write or to simulate."""

import warnings

from nagmimo import Config, ConfigError
from nagmimo_hw.engine import rtl_of

MAX_LANES = 1024
MAX_CHANNEL_BITS = 1 << 25
MAX_LINKED_CLUSTERS = 256
#: Work that is estimated to take longer than this is announced first.
PATIENCE_SECONDS = 120


class SlowDesignWarning(UserWarning):
    """The work will finish, but not soon."""


def check_size(config: Config, top: str) -> None:
    lanes = config.antenna_lanes * config.user_lanes
    if lanes > MAX_LANES:
        raise ConfigError(f"antenna_lanes x user_lanes = {lanes:,}, and the limit is {MAX_LANES:,}. Lower one.")
    if (bits := rtl_of(config).channel_bits(config)) > MAX_CHANNEL_BITS:
        raise ConfigError(
            f"One DU would hold {bits:,} bits of H, and the limit for hardware is {MAX_CHANNEL_BITS:,}. "
            "Raise clusters or lower channel_slots, if the design has them."
        )
    if top != "du" and config.clusters > MAX_LINKED_CLUSTERS:
        raise ConfigError(f"A CU serves at most {MAX_LINKED_CLUSTERS} DUs. Lower clusters.")


def export_seconds(config: Config, top: str) -> float:
    """A rough estimate, fitted to exports on one core of a 2.6 GHz server."""
    return rtl_of(config).export_seconds(config, top)


def warn_if_slow(work: str, seconds: float) -> None:
    if seconds > PATIENCE_SECONDS:
        message = f"{work} will take about {seconds / 60:,.0f} minutes, by a rough estimate."
        warnings.warn(f"{message} Fewer lanes or frames are quicker.", SlowDesignWarning, stacklevel=3)
