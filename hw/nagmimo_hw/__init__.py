"""The Amaranth RTL of the Mini-NAG-MCMC detector's distributed unit, and its export as Verilog."""

from nagmimo_hw.du.unit import DistributedUnit
from nagmimo_hw.export.folder import export
from nagmimo_hw.export.verilog import du_verilog

__all__ = ["DistributedUnit", "du_verilog", "export"]
