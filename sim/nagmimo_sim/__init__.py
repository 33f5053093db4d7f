"""How the detector is measured: co-simulation of the RTL, channels and link simulation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from nagmimo_sim.channels.models import Channel
    from nagmimo_sim.rtl.cosim import CosimReport, cosim
    from nagmimo_sim.rtl.toolchain import SimulationError

__all__ = ["Channel", "CosimReport", "SimulationError", "cosim"]

#: Names load on first use, so that a link simulation does not wait for cocotb, nor a bench for plots.
_HOMES = {
    "Channel": "channels.models",
    "CosimReport": "rtl.cosim",
    "SimulationError": "rtl.toolchain",
    "cosim": "rtl.cosim",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
