"""Writes the manual's page of registers, from the register maps.

python docs/tools/register_page.py
"""

import re
from collections.abc import Mapping
from pathlib import Path

from nagmimo import Config, files
from nagmimo.driver.serial_frames import PLAYER
from nagmimo.driver.transfers import DEFAULT_STREAM_BITS, REGISTERS
from nagmimo.wires.registers import Register
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.dma.registers import constants
from nagmimo_hw.packaging.pages import REGISTER_RULES, register_table

FILE = Path(__file__).parents[1] / "reference/registers.md"


def _first_of_each_row(registers: Mapping[str, Register]) -> dict[str, Register]:
    return {name: register for name, register in registers.items() if not re.search(r"[1-9]\d*$", name)}


def page() -> str:
    parts = [
        "# Registers",
        "Covers: both engines and the receiver. `make docs` generates this page, "
        "and each export has one for its own design.",
        "Each register has 32 bits, and its address is the same in every design of its engine. "
        "One whose name ends in 0 is the first of a row, and the others follow it.",
        REGISTER_RULES,
    ]
    designs = {
        "The Gram engine and the receiver": (
            Config(engine="gram", antennas=64, users=8, receiver=True),
            "A detector has those from `timeout` on only with `separate_boards`. There is a `stratum` for every two "
            "samplers, whose number is first raised to a power of two.",
        ),
        "The gradient engine": (
            Config(engine="gradient", antennas=128, users=32, separate_boards=True),
            "Those from `timeout` on are there only with `separate_boards`. There are 16 of `walk`.",
        ),
    }
    for title, (config, note) in designs.items():
        table = register_table(_first_of_each_row(rtl_of(config).registers(config)), rtl_of(config).at_reset(config))
        parts += [f"## {title}", f"The ranges and values are those of {config.summary}. {note}", table]
    parts += ["## The DMA block", "These lie above the detector's, on the same port. `discard` takes effect at once."]
    parts += [register_table(REGISTERS, constants(DEFAULT_STREAM_BITS // 8))]
    parts += [
        "## A board",
        "These are reached over [the serial link](dma_and_driver.md#the-serial-link), and take effect at once.",
    ]
    return "\n\n".join([*parts, register_table(PLAYER, {})]) + "\n"


if __name__ == "__main__":
    files.write_text(FILE, page())
