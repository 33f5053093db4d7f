# amaranth: UnusedElaboratable=no
"""What a design takes of an FPGA, estimated without synthesis.

Its blocks are built, and their memories, multipliers and logic are counted. Each kind of logic has a fitted price.
"""

import json
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

from amaranth.hdl import Fragment

from nagmimo.gram.design.config import GramConfig
from nagmimo_hw.arithmetic.survey import Ram, Survey, modules_of
from nagmimo_hw.copies import Library
from nagmimo_hw.engine import BlockEstimate, rtl_of
from nagmimo_hw.packaging.axi import AxiTop

#: Written by ``benchmarks/fit_area.py``: the LUTs and the FFs for a bit of each kind of logic.
FIT = "area.json"
#: The depths and widths of half a block RAM.
_HALF_BLOCKS = (512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1)
#: Yosys takes half a block RAM in place of about this many LUTs of a RAM, or twice as many of a table.
_LUTS_A_HALF_BLOCK = 65
#: The labels of the blocks that each core has, and of those that each worker of a rejector is.
_OF_CORE, _WORKERS = "_core_core0", "rejector's workers"


class Memory(NamedTuple):
    depth: int
    width: int
    copies: int = 1
    is_table: bool = False
    in_luts: bool = False

    @classmethod
    def among(cls, rams: Iterable[Ram]) -> tuple["Memory", ...]:
        """Each further read port takes a copy."""
        return tuple(cls(*ram) for ram in rams)

    def cost(self) -> tuple[float, float]:
        """LUTs or block RAMs, whichever Yosys would choose on 7-series."""
        banks = math.ceil(self.depth / 64)
        halves = min(math.ceil(self.depth / depth) * math.ceil(self.width / width) for depth, width in _HALF_BLOCKS)
        if self.is_table:
            # Both ports of a block RAM can read it.
            luts, halves = self.copies * self.width * banks, halves * math.ceil(self.copies / 2)
            return (luts, 0) if luts < 2 * halves * _LUTS_A_HALF_BLOCK else (0, halves / 2)
        luts_each = self.width * (2 / 3 if self.depth <= 32 else 4 / 3 * banks + (banks - 1) / 4)
        if self.in_luts or luts_each < halves * _LUTS_A_HALF_BLOCK:
            return self.copies * luts_each, 0
        return 0, self.copies * halves / 2


class Shape(NamedTuple):
    """Of one block. ``size`` is the bits of its adders and shifters, and ``logic`` has those of every kind."""

    copies: int
    size: float
    dsps: int = 0
    memories: tuple[Memory, ...] = ()
    logic: Mapping[str, float] = {}

    @property
    def memory_luts(self) -> float:
        return sum(memory.cost()[0] for memory in self.memories)


def estimate(config: GramConfig) -> dict[str, BlockEstimate]:
    """For each block, as synthesis names it."""
    blocks = {}
    for name, shape in shapes(config).items():
        lut, ff = (sum(price[index] * shape.logic[kind] for kind, price in _fit().items()) for index in range(2))
        bram = sum(memory.cost()[1] for memory in shape.memories)
        blocks[name] = BlockEstimate(shape.copies, lut + shape.memory_luts, ff, shape.dsps, bram)
    return blocks


def label_of(part: str) -> str:
    """Of a core's pass, or of its ``queues``."""
    return f"CU {part.replace('_', ' ')}"


def shapes(config: GramConfig) -> dict[str, Shape]:
    """Only one core, one pipeline and two workers are built, and designs that differ in no more share that work."""
    built = config.replace(
        cores=1, pipelines=min(config.pipelines, 2), rejection_workers=min(config.rejection_workers, 2)
    )
    unused_by_du = {"factorisers": 1, "contexts": 2, "channel_slots": 2}
    unused_by_cu = {"antenna_lanes": 1, "port_antennas": 1, "port_columns": 1, "column_pairs": False}
    unused_by_cu |= {"filter_lanes": 1, "pipelines": 1}
    found = {}
    for top, unused, count in (("cluster", unused_by_du, config.clusters), ("cu", unused_by_cu, 1)):
        for label, (end, survey) in _surveys(built.replace(**unused), top).items():
            copies = count * (config.cores if end.startswith(_OF_CORE) else 1)
            copies *= config.pipelines if end.startswith("_pipeline") else 1
            copies *= config.rejection_workers if label.endswith(_WORKERS) else 1
            memories, logic = Memory.among(survey.rams), Counter(survey.counts)
            logic["read_registers"] = sum(one.width * one.copies for one in memories if one.cost()[0])
            found[label] = Shape(copies, logic["adders"] + logic["shifters"], logic["dsps"], memories, logic)
    return found


@cache
def _fit() -> dict[str, list[float]]:
    return json.loads(files(__package__).joinpath(FIT).read_text())


@lru_cache(maxsize=64)
def _surveys(config: GramConfig, top: str) -> dict[str, tuple[str, Survey]]:
    """By label: the end of the first such module's name, and what they all hold. Of the workers, only the first."""
    rtl, shared = rtl_of(config), Library("")
    modules = list(modules_of(Fragment.get(AxiTop(rtl.components[top](config)), shared)))
    modules += [one for name, (design, _) in shared.items() for one in modules_of(Fragment.get(design, None), name)]
    labels, surveys = rtl.blocks(config)[top], dict[str, tuple[str, Survey]]()
    ends = sorted(labels, key=len, reverse=True)
    for path, module in modules:
        end = next(end for end in ends if f"{path}_".startswith(f"{end}_"))
        first, survey = surveys.setdefault(labels[end], (end, Survey(config.multiplier_bits)))
        if end == first or not labels[end].endswith(_WORKERS):
            survey.add(module)
    return surveys
