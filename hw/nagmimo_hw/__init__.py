"""The Amaranth RTL of the Mini-NAG-MCMC detector, and its export as Verilog."""

from nagmimo_hw.cu.unit import CentralUnit
from nagmimo_hw.du.unit import DistributedUnit
from nagmimo_hw.handoff.folder import export
from nagmimo_hw.handoff.verilog import to_verilog
from nagmimo_hw.network.cluster import Cluster

__all__ = ["CentralUnit", "Cluster", "DistributedUnit", "export", "to_verilog"]
