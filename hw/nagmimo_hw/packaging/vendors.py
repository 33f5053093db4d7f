"""What the vendors' tools must be told about the Verilog: its clocks, its synchronisers and its crossings."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from nagmimo_hw.engine import Ports

_MODULE = re.compile(r"(?ms)^module (\w+) ?\(.*?^endmodule")
_INSTANCE = re.compile(r"(?m)^  (\w+) (\w+) \($")
#: Amaranth ends the name of each of its synchronisers so, and we follow it.
_SYNCHRONISER = "_cdc"
_KEEP_TOGETHER = '(* ASYNC_REG = "TRUE", altera_attribute = "-name SYNCHRONIZER_IDENTIFICATION FORCED" *)'


class Crossings(NamedTuple):
    """Paths of instances from the top module, with a slash between levels."""

    queues: list[str]  #: Amaranth's ``AsyncFIFO``
    flags: list[str]  #: synchronisers of one bit


def crossings_in(verilog: str, top: str) -> Crossings:
    inside = {module[1]: _INSTANCE.findall(module[0]) for module in _MODULE.finditer(verilog)}

    def paths(module: str) -> Iterator[str]:
        for kind, name in inside[module]:
            yield name
            yield from (f"{name}/{path}" for path in paths(kind))

    found = [path for path in paths(top) if path.endswith(_SYNCHRONISER)]
    queues = [path.removesuffix("/produce_cdc") for path in found if path.endswith("/produce_cdc")]
    return Crossings(queues, [path for path in found if path.rpartition("/")[0] not in queues])


def with_marked_synchronisers(verilog: str) -> str:
    """So that their stages are placed side by side, and are never made into a shift register."""

    def marked(module: re.Match[str]) -> str:
        is_synchroniser = module[1].endswith(_SYNCHRONISER)
        return re.sub(r"(?m)^  reg ", rf"  {_KEEP_TOGETHER}\n  reg ", module[0]) if is_synchroniser else module[0]

    return _MODULE.sub(marked, verilog)


def with_described_clocks(verilog: str, top: str, ports: Ports, side_of: Callable[[str], str]) -> str:
    """Tells a Vivado block design which reset and buses go with each clock (UG994).

    ``side_of`` gives what the names of a bus's clock and reset start with.
    """
    buses = dict.fromkeys(name.rpartition("_")[0] for name in ports if "_axi" in name)
    start = verilog.index("\n", re.search(rf"(?m)^module {top} ?\(", verilog).start())  # type: ignore[union-attr]
    head, rest = verilog[:start], verilog[start:]
    for side in (name.removesuffix("aclk") for name in ports if name.endswith("aclk")):
        own = ":".join(bus for bus in buses if side_of(bus) == side)
        for port, kind, pin, parameters in [
            (f"{side}aclk", "clock", "CLK", f"ASSOCIATED_BUSIF {own}, ASSOCIATED_RESET {side}aresetn"),
            (f"{side}aresetn", "reset", "RST", "POLARITY ACTIVE_LOW"),
        ]:
            attributes = (
                f'  (* X_INTERFACE_INFO = "xilinx.com:signal:{kind}:1.0 {port} {pin}" *)\n'
                f'  (* X_INTERFACE_PARAMETER = "{parameters}" *)\n'
            )
            rest = re.sub(rf"(?m)^(?=  input {port}\b)", attributes, rest, count=1)
    return head + rest
