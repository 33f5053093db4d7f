"""Text that is generated from a design."""

from collections.abc import Mapping
from typing import Any

import jinja2

from nagmimo import Config
from nagmimo.wires.registers import Register
from nagmimo_hw.engine import rtl_of

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
REGISTER_RULES = """\
Settings take effect together, after a command, once the frames in hand are finished. A setting that is
written out of range takes the nearest value in range. Counters wrap at 32 bits. A write to anything but
a setting or the command, and a read of an address that is not here, answers SLVERR."""


def render(template: str, **facts: Any) -> str:
    return _TEMPLATES.get_template(f"{template}.jinja").render(**facts)


def register_page(config: Config, more: Mapping[str, Register] = {}, values: Mapping[str, int] = {}) -> str:
    """``more`` registers follow the CU's, with these ``values`` after reset."""
    registers, at_reset = {**rtl_of(config).registers(config), **more}, {**rtl_of(config).at_reset(config), **values}
    origin = f"`nagmimo export` wrote this page for {config.summary}.\n"
    origin += "Addresses are the same in every design of this engine."
    return "\n\n".join(["# Registers", origin, REGISTER_RULES, register_table(registers, at_reset)]) + "\n"


def register_table(registers: Mapping[str, Register], at_reset: Mapping[str, int]) -> str:
    lines = ["| Address | Name | Kind | Range | After reset | Meaning |", "|---|---|---|---|---|---|"]
    for name, register in registers.items():
        span = f"{register.lowest} to {register.highest}" if register.highest < 2**32 - 1 else ""
        value = at_reset.get(name, "")
        value = f"0x{value:08X}" if register.kind == "constant" and name in at_reset else value
        lines.append(
            f"| 0x{register.address:02X} | `{name}` | {register.kind} | {span} | {value} | {register.description} |"
        )
    return "\n".join(lines)
