"""Release 0.2.0 wrote the detector's module as text, with these. Only programs of that time use them."""

import re
from collections.abc import Mapping

from nagmimo import Config
from nagmimo_hw.engine import Wire
from nagmimo_hw.handoff.assembly import CLOCK_AND_RESET, board_of, detector_ports
from nagmimo_hw.handoff.verilog import detector_module


def clock_nets(config: Config, cluster: int, up: int | None) -> dict[str, str]:
    sides = {"": cluster, "up_": up} if config.separate_boards else {}
    return {side + name: board_of(config, part) + name for side, part in sides.items() for name in CLOCK_AND_RESET}


def link_lines(link: str, fields: Mapping[str, int], wire: Wire) -> list[str]:
    lines = [f"  wire [{bits - 1}:0] {link}_from_t{field}, {link}_to_t{field};" for field, bits in fields.items()]
    return [*lines, wire(link, {field: bits for field, bits in fields.items() if field not in ("valid", "ready")})]


def instance(module: str, label: str, nets: Mapping[str, str]) -> str:
    pins = ",\n".join(f"    .{port}({net})" for port, net in {"aclk": "aclk", "aresetn": "aresetn", **nets}.items())
    return f"  {module} {label} (\n{pins}\n  );"


def connections(config: Config, modules: Mapping[str, str], wire: Wire) -> list[str]:
    """The lines that follow the detector's ports, up to a last ``endmodule``. They include the links' modules."""
    lines = detector_module(config, modules, wire).rstrip().splitlines()[1:-1]
    own_ports = re.compile(rf"  (input|output|wire) (\[\S+\] )?({'|'.join(detector_ports(config))});")
    return [line for line in lines if not own_ports.fullmatch(line)]
