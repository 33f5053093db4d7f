"""How the detector is measured: co-simulation of the RTL, channels and link simulation."""

from nagmimo_sim.channels.models import Channel
from nagmimo_sim.rtl.cosim import CosimReport, cosim
from nagmimo_sim.rtl.toolchain import SimulationError

__all__ = ["Channel", "CosimReport", "SimulationError", "cosim"]
