"""The seam between the engines' RTL: all that export and synthesis ask of one.

An engine has a folder of its name, with a module ``engine`` whose ``RTL`` is an :class:`Rtl`. Its datasheet and C
header are the templates in the folder of that name under ``packaging/templates``.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Generic, NamedTuple

from amaranth.lib import wiring

from nagmimo import Config
from nagmimo.engine import Design
from nagmimo.wires.registers import Register

#: Each port's name, whether it is an input, and its width.
Ports = dict[str, tuple[bool, int]]
#: Writes the Verilog between the two ends of a stream, given its name and its payload's fields with their widths.
#: The wires are ``<name>_from_t<field>`` and ``<name>_to_t<field>``.
Wire = Callable[[str, Mapping[str, int]], str]


class DuFigures(NamedTuple):
    interval: int  #: clocks from one job to the next at full rate
    latency: int
    multipliers: int


class BlockEstimate(NamedTuple):
    """Of one copy, on 7-series."""

    copies: int
    lut: float
    ff: float
    dsp: int
    bram: float


class Limit(NamedTuple):
    """A part that can set the rate, and what would spare it once it is as wide as it can be."""

    part: str
    remedy: str


class Estimates(NamedTuple, Generic[Design]):
    """What planning needs, with no tool run. A *coherence* is the vectors that share a channel."""

    #: ``(config, coherence, clocks)``: hardware that takes at most ``clocks`` a vector, or else the fastest
    choices: Callable[[Design, int, float], Iterable[Design]]
    area: Callable[[Design], dict[str, BlockEstimate]]  #: the names of a cluster's blocks start with DU
    clocks: Callable[[Design, int], float]  #: for a vector, at a coherence
    latency: Callable[[Design], int]
    stream_bits: Callable[[Design, int], dict[str, float]]  #: TDATA on each kind of stream for a vector, at a coherence
    #: The same for all of a link's payload, with TUSER and TLAST.
    link_bits: Callable[[Design, int], float] = lambda config, coherence: 0
    #: Each part's clocks for a vector. Of equals, the first is named.
    limits: Callable[[Design, int], dict[Limit, float]] = lambda config, coherence: {}
    slot_bits: Callable[[Design, int], int] | None = None  #: of one DU, if a slot of so many PRBs must wait in memory


@dataclass(frozen=True)
class Rtl(Generic[Design]):
    components: Mapping[str, Callable[[Design], wiring.Component]]  #: ``du``, ``cluster`` and ``cu``
    connections: Callable[[Any], None]  #: places and connects the CU and the clusters in an ``Assembly``
    job: str  #: what a DU works on at a time
    du_figures: Callable[[Design], DuFigures]
    channel_bits: Callable[[Design], int]  #: the bits of H that one DU holds
    export_seconds: Callable[[Design, str], float]  #: a rough estimate, for a top
    registers: Callable[[Design], dict[str, Register]]
    at_reset: Callable[[Design], dict[str, int]]  #: the constants and the settings
    vectors: Callable[[Design, str, int], Any]  #: ``(config, du or detector, seed)``: the testbench's ``Script``
    patience: Callable[[Design], int]  #: clocks in which a working design moves some beat of those
    facts: Callable[[Design, str], dict[str, Any]]  #: for its templates, given a top
    #: The modules that synthesis counts, by top and by the end of their names.
    blocks: Callable[[Design], Mapping[str, Mapping[str, str]]]
    estimates: Estimates[Design] | None = None  #: if it can be planned
    #: ``(config, seed)``: the blocks or groups that its testbench sends, for the ``dma`` top's to send too.
    stimulus: Callable[[Design, int], Any] = lambda config, seed: ()
    #: The end of the name of a module that a DU has several copies of, and how many. It is worth compiling once.
    repeated: Callable[[Design], tuple[str, int]] = lambda config: ("", 1)


def rtl_of(config: Config) -> Rtl[Any]:
    return resolve_name(f"nagmimo_hw.{folder_of(config)}.engine:RTL")


def folder_of(config: Config) -> str:
    """A receiver has ports of its own, so it counts as one more engine."""
    return "receiver" if config.is_receiver else config.engine
