"""The seam between the engines' simulations: all that ``cosim``, ``detect_rtl`` and ``synth`` ask of one.

An engine has a folder of its name, with a module ``engine`` whose ``SIMULATION`` is a :class:`Simulation`.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any, Generic, NamedTuple

from numpy.typing import NDArray

from nagmimo import Config, InputError
from nagmimo.arguments import whole_number
from nagmimo.engine import Design
from nagmimo.frames import Chunk, Frames
from nagmimo_hw.engine import folder_of

#: Of vectors for one channel, where clocks are counted.
MAX_COHERENCE = 1024


@dataclass(frozen=True)
class DetectorTiming:
    latency: int  #: of a lone frame, to its result's last beat
    cycles_per_vector: float  #: in steady state
    busy: float  #: the share of those cycles in which a DU works
    useful: float  #: the same, but a job that needs only one of a DU's two arrays counts half
    coherence: int = 1  #: the vectors that shared a channel


class Detected(NamedTuple):
    bits: NDArray
    llrs: NDArray
    gain: NDArray
    saturations: dict[str, int]


@dataclass(frozen=True)
class Simulation(Generic[Design]):
    benches: Callable[[Design], Mapping[str, Sequence[str]]]  #: for ``du`` and ``detector``, in the order that they run
    runner: str  #: the name of ``async (top, job, bench, frames) -> Bench``. It needs cocotb, so it loads late.
    #: ``(config, units, traced)``: the name and text of a module that holds that many DUs, if the benches need one
    wrapper: Callable[[Design, int, int], tuple[str, str]] | None
    silicon: Callable[[Design], Design]  #: the same hardware, with the registers' reset values at their defaults
    check: Callable[[Frames, Chunk], None]  #: raises for values that the engine cannot take
    detect: Callable[[Design, Chunk, int, int], Detected]  #: ``(config, chunk, seed, its first frame's index)``
    #: ``(config, soft, coherence)``. With no coherence, the engine's own.
    timing: Callable[[Design, bool, int | None], DetectorTiming]
    harness_seconds: Callable[[Design, int, bool], float]  #: rough estimates, for a number of frames
    cosim_seconds: Callable[[Design, str, int], float]
    #: ``(config, channel, snr_db, seed, frames)``: the arrays for the closed loop, if they are not frames of H and y
    stimulus: Callable[..., dict[str, Any]] | None = None


def simulation_of(config: Config) -> Simulation[Any]:
    return resolve_name(f"nagmimo_sim.{folder_of(config)}.engine:SIMULATION")


def check_coherence(coherence: int) -> int:
    if not 1 <= (count := whole_number("coherence", coherence)) <= MAX_COHERENCE:
        raise InputError(f"A coherence of {count:,} is out of range. Give 1 to {MAX_COHERENCE:,} vectors a channel.")
    return count
