"""Receivers by name, and the one form in which simulations of whole slots call them all."""

from dataclasses import asdict, dataclass
from typing import Any, Protocol

from numpy.typing import NDArray

from nagmimo import Config, Slot
from nagmimo_sim.baselines.irc import Loading, lmmse_irc
from nagmimo_sim.baselines.sionna_receiver import sionna_receiver

LMMSE_IRC, SIONNA = "lmmse_irc", "sionna"


class Receiver(Protocol):
    def code_words(self, grid: NDArray, slot: Slot, seed: int, noise_var: float) -> list[NDArray]:
        """Each UE's LLRs, descrambled, as log P(1) / P(0)."""

    def describe(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class LmmseIrc:
    config: Config
    loading: Loading = Loading()  # noqa: RUF009 - it is immutable

    def code_words(self, grid: NDArray, slot: Slot, seed: int, noise_var: float) -> list[NDArray]:
        return lmmse_irc(grid, slot, self.config, self.loading)

    def describe(self) -> dict[str, Any]:
        return {"kind": LMMSE_IRC, **asdict(self.loading)}


class SionnaReceiver:
    def code_words(self, grid: NDArray, slot: Slot, seed: int, noise_var: float) -> list[NDArray]:
        return sionna_receiver(grid, slot, noise_var)

    def describe(self) -> dict[str, Any]:
        return {"kind": SIONNA}
