"""Maps a design to a family's cells with Yosys, and counts them for each block."""

import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import NamedTuple

from nagmimo import Config, files
from nagmimo.arguments import default_threads
from nagmimo.digest import digest
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.verilog import MODULES, to_verilog
from nagmimo_hw.synthesis.families import Family, Resources
from nagmimo_hw.synthesis.parts import PART, Part, parts_of
from nagmimo_hw.synthesis.tools import YOSYS, run_script

NETLIST_JSON, NETLIST_VERILOG = "netlist.json", "netlist.v"
#: Each run of Yosys can take a gigabyte or two.
_MOST_AT_ONCE = 4


class Instances(NamedTuple):
    copies: int
    each: Resources


@dataclass(frozen=True)
class Netlist:
    folder: Path  #: holds the Verilog and the netlist. Each part's script and log are in ``parts`` beside it.
    blocks: dict[str, Instances]

    @property
    def total(self) -> Resources:
        return reduce(lambda total, block: total.plus(block.each, block.copies), self.blocks.values(), Resources())


def synthesise(config: Config, top: str, family: Family, out: files.StrPath) -> Netlist:
    return map_verilog(to_verilog(config, top), MODULES[top], labels_of(config), family, out)


def labels_of(config: Config) -> dict[str, str]:
    """The modules that are counted apart, with the names of their rows."""
    blocks = {**rtl_of(config).blocks(config), "dma": {"": "DMA streams"}}
    return {MODULES[part] + end: label for part, ends in blocks.items() for end, label in ends.items()}


def map_verilog(verilog: str, top: str, labels: Mapping[str, str], family: Family, out: files.StrPath) -> Netlist:
    """Each block is mapped alone, in a folder of ``out`` that is named after its text.

    So blocks run side by side, and one that another core or an earlier design had is not mapped again.
    """
    parts = parts_of(verilog, top, labels)
    firsts: dict[str, Part] = {}
    first_of = {part: firsts.setdefault(part.likeness, part) for part in parts}
    distinct = sorted(firsts.values(), key=lambda part: len(part.verilog), reverse=True)
    with ThreadPoolExecutor(min(_MOST_AT_ONCE, default_threads())) as pool:
        mapped = dict(zip(distinct, pool.map(lambda part: _map(part, family, Path(out)), distinct), strict=True))

    folder = (
        Path(out)
        / f"{top.rpartition('_')[2]}-{family.name}-{digest(verilog, sorted(one.name for one in mapped.values()))}"
    )
    files.write_text(folder / "design.v", verilog)
    _link({part: mapped[first_of[part]] for part in parts}, top, folder)

    blocks: dict[str, Instances] = {}
    for part in sorted(parts, key=lambda part: list(labels).index(part.module)):
        own, label = _count(mapped[first_of[part]], family), labels[part.module]
        if any(own):
            # Amaranth writes each copy of a block inside a top as a module of its own. They are counted together.
            blocks[label] = Instances(part.copies, own.plus(blocks[label].each) if label in blocks else own)
    return Netlist(folder, blocks)


def _map(part: Part, family: Family, out: Path) -> Path:
    commands = [
        "read_verilog part.v",
        f"{family.command} -top {PART}",
        f"select {PART}",
        "tee -q -o cells.json stat -json",
        f"write_verilog -noattr -selected {NETLIST_VERILOG}",
        f"write_json -selected {NETLIST_JSON}",
    ]
    folder = out / "parts" / f"{family.name}-{digest(part.likeness, commands, YOSYS.version)}"
    for name, text in part.files().items():
        files.write_text(folder / name, text)
    run_script(folder, "synth", commands)
    return folder


def _link(mapped: Mapping[Part, Path], top: str, folder: Path) -> None:
    def netlists(name: str) -> list[str]:
        return [part.renamed((source / name).read_text()) for part, source in mapped.items()]

    modules = {name: one for text in netlists(NETLIST_JSON) for name, one in json.loads(text)["modules"].items()}
    for name in modules.keys() - {top}:
        del modules[name]["attributes"]["top"]
    files.write_text(folder / NETLIST_JSON, json.dumps({"modules": modules}))
    files.write_text(folder / NETLIST_VERILOG, "".join(netlists(NETLIST_VERILOG)))


def _count(folder: Path, family: Family) -> Resources:
    cells = json.loads((folder / "cells.json").read_text())["modules"][f"\\{PART}"]["num_cells_by_type"]
    return family.count({cell: number for cell, number in cells.items() if not cell.startswith("nagmimo_")})
