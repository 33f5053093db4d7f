"""The Amaranth RTL of the Mini-NAG-MCMC detector, and its export as Verilog."""

from nagmimo_hw.gradient.cu.unit import CentralUnit
from nagmimo_hw.gradient.du.unit import DistributedUnit
from nagmimo_hw.gradient.network.cluster import Cluster
from nagmimo_hw.packaging.folder import export
from nagmimo_hw.packaging.verilog import to_verilog

__all__ = ["CentralUnit", "Cluster", "DistributedUnit", "export", "to_verilog"]
