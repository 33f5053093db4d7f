# amaranth: UnusedElaboratable=no
"""The whole detector, as Verilog that only connects the exported CU and clusters."""

from collections.abc import Callable, Mapping
from typing import Any

from amaranth.lib import wiring

from nagmimo import Config
from nagmimo_hw.engine import Ports, Wire, rtl_of
from nagmimo_hw.handoff.axi import axi_ports, port_bits

CLOCK_AND_RESET: Ports = {"aclk": (True, 1), "aresetn": (True, 1)}


def ports_of(kind: Callable[[Any], wiring.Component], config: Config) -> Ports:
    """The component is built only to be asked for its ports, which this file's first line tells Amaranth."""
    component = kind(config)
    return {name: (flow == wiring.In, port_bits(name, value)) for name, flow, value in axi_ports(component)}


def detector_ports(config: Config) -> Ports:
    parts = rtl_of(config).components
    boards = dict.fromkeys(board_of(config, index) for index in (None, *range(config.clusters)))
    ports = {board + name: port for board in boards for name, port in CLOCK_AND_RESET.items()}
    ports |= {name: one for name, one in ports_of(parts["cu"], config).items() if "axi" in name and "_link" not in name}
    samples = {name: port for name, port in ports_of(parts["cluster"], config).items() if "_samples_" in name}
    for index in range(config.clusters):
        ports |= {name.replace("samples", f"samples{index}"): port for name, port in samples.items()}
    return ports


def board_of(config: Config, cluster: int | None) -> str:
    """What the names of a cluster's clock and reset start with in the detector, or with no cluster the CU's."""
    return f"cluster{cluster}_" if config.separate_boards and cluster is not None else ""


def board_of_stream(config: Config, name: str) -> str:
    """The same for a stream of the detector, or of a cluster."""
    if config.separate_boards and "_axis_up" in name:
        return "up_"
    number = name.removeprefix("s_axis_samples")
    return board_of(config, int(number) if number.isdecimal() else None)


def clock_nets(config: Config, cluster: int, up: int | None) -> dict[str, str]:
    """Of a cluster whose link leads ``up`` to another, or to the CU."""
    sides = {"": cluster, "up_": up} if config.separate_boards else {}
    return {side + name: board_of(config, part) + name for side, part in sides.items() for name in CLOCK_AND_RESET}


def plain_wire(name: str, fields: Mapping[str, int]) -> str:
    lines = [f"  assign {name}_to_t{field} = {name}_from_t{field};" for field in (*fields, "valid")]
    return "\n".join([*lines, f"  assign {name}_from_tready = {name}_to_tready;"])


def assembly(config: Config, modules: Mapping[str, str], wire: Wire = plain_wire) -> str:
    """``modules`` names the ``detector``, the ``cu`` and the ``cluster``."""
    declared = [
        f"  {'input' if inward else 'output'} {_range(bits)}{name}"
        for name, (inward, bits) in detector_ports(config).items()
    ]
    inside = rtl_of(config).connections(config, modules, wire)
    return "\n".join([f"module {modules['detector']} (", ",\n".join(declared), ");", *inside, "endmodule", ""])


def link_lines(link: str, fields: Mapping[str, int], wire: Wire) -> list[str]:
    """Declares both ends of a stream that has these signals, and joins them."""
    lines = [f"  wire {_range(bits)}{link}_from_t{field}, {link}_to_t{field};" for field, bits in fields.items()]
    return [*lines, wire(link, {field: bits for field, bits in fields.items() if field not in ("valid", "ready")})]


def instance(module: str, label: str, nets: Mapping[str, str]) -> str:
    pins = ",\n".join(f"    .{port}({net})" for port, net in {"aclk": "aclk", "aresetn": "aresetn", **nets}.items())
    return f"  {module} {label} (\n{pins}\n  );"


def _range(bits: int) -> str:
    return f"[{bits - 1}:0] " * (bits > 1)
