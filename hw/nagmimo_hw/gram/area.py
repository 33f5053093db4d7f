"""What a design takes of an FPGA, estimated without synthesis.

Memories are those of the built blocks, and DSPs are counted from their products. Logic is a line through each ``size``.
"""

import json
import math
from collections.abc import Iterable
from functools import cache, lru_cache
from importlib.resources import files
from typing import NamedTuple

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.link.words import Words
from nagmimo.numerics.format import bits_for
from nagmimo_hw.arithmetic.dot import Dots
from nagmimo_hw.arithmetic.multiplier import Multiplier
from nagmimo_hw.arithmetic.survey import Ram, rams_of
from nagmimo_hw.engine import BlockEstimate
from nagmimo_hw.gram.cu.core import PASSES, Core
from nagmimo_hw.gram.du.correlator import Correlator
from nagmimo_hw.gram.du.unit import DistributedUnit
from nagmimo_hw.gram.network.junction import Junction

#: Written by ``benchmarks/fit_area.py``: for each block, the constant and the slope of its LUTs and of its FFs.
FIT = "area.json"
#: The depths and widths of half a block RAM.
_HALF_BLOCKS = (512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1)
#: Yosys takes half a block RAM in place of about this many LUTs.
_LUTS_A_HALF_BLOCK = 65


class Memory(NamedTuple):
    depth: int
    width: int
    copies: int = 1

    @classmethod
    def among(cls, rams: Iterable[Ram], times: int = 1) -> tuple["Memory", ...]:
        """Each further read port takes a copy."""
        return tuple(cls(ram.depth, ram.width, times * ram.readers) for ram in rams)

    def cost(self) -> tuple[float, float]:
        """LUTs or block RAMs, whichever Yosys would choose on 7-series."""
        banks = math.ceil(self.depth / 64)
        luts = self.width * (2 / 3 if self.depth <= 32 else 4 / 3 * banks + (banks - 1) / 4)
        halves = min(math.ceil(self.depth / depth) * math.ceil(self.width / width) for depth, width in _HALF_BLOCKS)
        return (self.copies * luts, 0) if luts < halves * _LUTS_A_HALF_BLOCK else (0, self.copies * halves / 2)


class Shape(NamedTuple):
    """Of one block. ``size`` is about the bits of its adders and shifters."""

    copies: int
    size: float
    dsps: int = 0
    memories: tuple[Memory, ...] = ()

    @property
    def memory_luts(self) -> float:
        return sum(memory.cost()[0] for memory in self.memories)


def estimate(config: GramConfig) -> dict[str, BlockEstimate]:
    """For each block, as synthesis names it."""
    blocks = {}
    for name, shape in shapes(config).items():
        lut, ff = (constant + slope * shape.size for constant, slope in _fit()[name])
        bram = sum(memory.cost()[1] for memory in shape.memories)
        blocks[name] = BlockEstimate(shape.copies, lut + shape.memory_luts, ff, shape.dsps, bram)
    return blocks


def label_of(part: str) -> str:
    """Of a core's pass, or of its ``queues``."""
    return f"CU {part.replace('_', ' ')}"


def shapes(config: GramConfig) -> dict[str, Shape]:
    return _of_du(config) | _of_links(config) | _Core(config).shapes()


@cache
def _fit() -> dict[str, list[list[float]]]:
    return json.loads(files(__package__).joinpath(FIT).read_text())


def _of_du(config: GramConfig) -> dict[str, Shape]:
    antennas, users, word = config.antenna_lanes, config.user_lanes, Correlator.word(config)
    sums, message, array = 2 * users * Correlator.sum_word(config), Words(config).message(1), Correlator.array(config)
    shortening = 2 * antennas * word * 8 * (word < 16)
    rams = rams_of(DistributedUnit(config))
    of_control, of_correlator = (
        Memory.among(ram for ram in rams if (ram.path[0] == "correlator") == is_inside) for is_inside in (False, True)
    )
    adders = antennas * users * 5 * word + antennas * 2 * word + 4 * sums
    return {
        "DU control": Shape(config.clusters, 3 * sums + 4 * message.bits + 32 * antennas + shortening, 0, of_control),
        "DU correlator": Shape(config.clusters, adders, array.multipliers, of_correlator),
    }


def _of_links(config: GramConfig) -> dict[str, Shape]:
    beat, results = Words(config).message(config.clusters).bits, Words(config).result_bits
    junction, in_cu, rams = 8 * beat + 100, config.cu_links - 1, rams_of(Junction(config))
    size = in_cu * junction + (1 + config.cu_links) * beat + (1 + config.cores) * results / 2
    blocks = {"CU control and links": Shape(1, size, 0, Memory.among(rams, in_cu))}
    if config.hops > 1:
        blocks["DU link"] = Shape(config.clusters, junction + beat, 0, Memory.among(rams))
    return blocks


@lru_cache(maxsize=64)
def _rams_of_pass(name: str, config: GramConfig) -> list[Ram]:
    [kind] = (kind for kind, own in PASSES.items() if own == name)
    return rams_of(kind(config))


class _Core:
    """Each block's method gives its size and its DSPs."""

    def __init__(self, config: GramConfig) -> None:
        self._config, self._word = config, {name: format.word for name, format in config.signal_formats.items()}
        self._sum_bits = Words(config).message(config.clusters).bits

    def shapes(self) -> dict[str, Shape]:
        config = self._config
        rams = {"queues": rams_of(Core(config, with_passes=False))}
        # Most passes are the same for all lanes, and are slow to build, so a plan's choices share them.
        for kind, name in PASSES.items():
            lanes = config.user_lanes if kind.keeps_beats else 1
            rams[name] = _rams_of_pass(name, config.replace(antenna_lanes=1, user_lanes=lanes, cores=1))
        logic = {name: getattr(self, f"_{name}")() for name in rams}
        return {
            label_of(name): Shape(config.cores, size, dsps, Memory.among(rams[name]))
            for name, (size, dsps) in logic.items()
        }

    def _dsps(self, left: int, right: int) -> int:
        return Multiplier(left, right, self._config.multiplier_bits).dsps

    def _dots(self, rows: tuple[int, ...], vector: int, length: int) -> tuple[float, int]:
        """Their size and DSPs."""
        dots = Dots(rows, vector, length, self._config.multiplier_bits)
        trees = 3 * (length - 1) * sum(row + vector + 2 for row in rows)
        return trees + length * (sum(rows) + 2 * vector) + vector * (dots.dsps - dots.multipliers), dots.dsps

    def _solved(self, rest: str, result: str) -> tuple[float, int]:
        return 10 * self._word[rest] + 10 * self._word[result], 2 * self._dsps(self._word[rest], 25)

    def _queues(self) -> tuple[float, int]:
        return self._sum_bits + Words(self._config).result_bits, 0

    def _factoriser(self) -> tuple[float, int]:
        word, earlier = self._word, max(1, self._config.users - 1)
        dots, solved = self._dots((word["factor"],), word["factor"], earlier), self._solved("schur", "factor")
        scalars = self._dsps(word["total_gram"], 22) + self._dsps(word["matrix"], 13)
        dsps = dots[1] + solved[1] + 2 * (scalars + self._dsps(word["factor"], word["factor"])) + 4
        return dots[0] + solved[0] + 90 * word["matrix"] + 2 * self._sum_bits, dsps

    def _forward_solver(self) -> tuple[float, int]:
        word, earlier = self._word, max(1, self._config.users - 1)
        dots, solved = self._dots((word["factor"],), word["whitened"], earlier), self._solved("schur", "whitened")
        dsps = dots[1] + solved[1] + 2 * self._dsps(word["total_matched"], 22)
        return dots[0] + solved[0] + 25 * word["target"], dsps

    def _back_solver(self) -> tuple[float, int]:
        dots = self._dots((self._word["coefficient"],), self._word["estimate"], self._config.users)
        solved = self._solved("remainder", "estimate")
        return dots[0] + solved[0], dots[1] + solved[1]

    def _inverter(self) -> tuple[float, int]:
        (size, dsps), word = self._back_solver(), self._word["estimate"]
        return size + 25 * word, dsps + 2 * self._dsps(word, word)

    def _with_points(self, vector: int) -> tuple[float, int, int]:
        """The size and DSPs of the samplers' products with a row, and the bits of all their points for a user."""
        points = (self._word["point"],) * self._config.samplers
        return *self._dots(points, vector, self._config.users), 2 * sum(points)

    def _drawer(self) -> tuple[float, int]:
        config, word, bits = self._config, self._word, self._config.constellation.axis_bits
        size, dsps, _ = self._with_points(word["coefficient"])
        noise = (config.samplers > 1) * (1000 + 20 * config.samplers * (config.samplers - 1))
        return size + noise + 2 * config.samplers * (2 * bits + 6) * word["remainder"], dsps + 2 * config.samplers

    def _sweeper(self) -> tuple[float, int]:
        config, word, bits = self._config, self._word, self._config.constellation.axis_bits
        size, dsps, points = self._with_points(word["matrix"] + 1)
        axis = (bits + 5) * word["target"] + 20 * bits * (bits + 2)
        return size + 2 * config.samplers * axis + points * config.users, dsps + config.samplers

    def _voter(self) -> tuple[float, int]:
        config, word, qam = self._config, self._word, self._config.constellation
        opinions = config.samplers * qam.bits_per_symbol
        lmmse = 2 * qam.side * (40 + 35 * qam.axis_bits) + (2 * qam.axis_bits + 20) * word["target"]
        size = lmmse + 500 * qam.bits_per_symbol + (60 + bits_for(config.samplers)) * opinions
        return size, 2 * self._dsps(word["estimate"], 10) + 2 * qam.bits_per_symbol + opinions
