"""The AXI4-Lite registers, built from ``nagmimo.gradient.link.register_map``."""

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.link.register_map import constants, register_map, settings
from nagmimo_hw.bus import RegisterBank


class RegisterFile(RegisterBank):
    """After reset the settings are those of the design, with hard output."""

    def __init__(self, config: GradientConfig) -> None:
        super().__init__(register_map(config), constants(config), settings(config), config.clusters)
