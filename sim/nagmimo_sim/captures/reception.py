"""Receives a file of grids, a slot at a time, and keeps a summary of each UE."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

import nagmimo
from nagmimo import Config, GrantWarning, Harq, InputError, PilotWarning, Slot, SlotResult
from nagmimo.backends import quicker_backend
from nagmimo.errors import SampleError
from nagmimo.nr.schedule import schedule_to_toml
from nagmimo.receiver.grants import skip_warning
from nagmimo_sim.captures.capture import Capture, has_served
from nagmimo_sim.captures.names import of_slot, of_ue
from nagmimo_sim.captures.summary import UeSummary
from nagmimo_sim.datafiles.results import Alone, save_arrays

FORMAT_VERSION = 1
#: A cause is looked for until a UE has been silent or warned of so many times, or failed seven times as often.
_MOST_DIAGNOSED, _FAILURE = 3, 1 / 7


class Reception:
    def __init__(
        self,
        capture: Capture,
        config: Config,
        seed: int = 0,
        arithmetic: Literal["fixed", "float"] = "fixed",
        decodes: bool = True,
    ) -> None:
        self.capture, self.config, self._seed, self._arithmetic = capture, config, seed, arithmetic
        capture.align(self._passes)
        self.is_schedule = not isinstance(capture.slots, Slot)
        self.ues: dict[int, UeSummary] = {}  #: by their places in the slot, or in a schedule by RNTI
        self.saturations: Counter[str] = Counter()
        #: The first of each RNTI.
        self._pilot_warnings: dict[int, str] = {}
        self._grant_warnings: dict[int, str] = {}
        self._decodes, self._harq, self._diagnosed = decodes, Harq(), defaultdict[int, float](float)
        self._variables = {one.name: one for one in self.capture.file.contents.variables}

    @property
    def warnings(self) -> list[str]:
        return [*self.capture.warnings, *self._pilot_warnings.values(), *self._grant_warnings.values()]

    def save(
        self,
        path: Path,
        progress: Callable[[float], object],
        on_first: Callable[[Slot, SlotResult], object] = lambda slot, result: None,
    ) -> None:
        def parts() -> Iterator[dict[str, NDArray]]:
            for number in range(self.capture.file.count):
                progress(number / self.capture.file.count)
                if (slot := self.capture.slot(number)) is None:
                    continue
                if not has_served(slot):
                    for index, ue in enumerate(slot.ue):
                        self._grant_warnings.setdefault(ue.rnti, self._where(number) + skip_warning(slot, index))
                    continue
                result = self._received(number, slot)
                if not self.ues:
                    on_first(slot, result)
                arrays = self._arrays(number, slot, result)
                if self.is_schedule:
                    yield Alone({of_slot(number, name): values for name, values in arrays.items()})
                else:
                    yield {name: values[None] for name, values in arrays.items()}
                del result, arrays

        notes: dict[str, Any] = {"design": self.config.to_toml(), "seed": np.uint64(self._seed)}
        notes |= {"arithmetic": self._arithmetic, "format_version": FORMAT_VERSION}
        if isinstance(self.capture.slots, Slot):
            notes["slot"] = self.capture.slots.to_toml()
        else:
            notes |= {
                "slot": schedule_to_toml(self.capture.slots),
                "slot_number": [one.slot if one else -1 for one in self.capture.slots],
            }
        save_arrays(path, parts(), (self.capture.file.count,) * (self.capture.file.count > 1), notes)

    def _passes(self, grid: NDArray, slot: Slot) -> int:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            return sum(ue.crc_passed for ue in nagmimo.receive(grid, slot, self.config, diagnose=False).ues)
        return 0

    def _where(self, number: int) -> str:
        return f"In grid {number}: " * (self.capture.file.count > 1)

    def _arrays(self, number: int, slot: Slot, result: SlotResult) -> dict[str, NDArray]:
        arrays: dict[str, Any] = {"slot_number": slot.slot, "noise": result.noise, "interference": result.interference}
        decodes = self._decodes and any(ue.has_block for ue in slot.ue)
        for name in ("rnti", "silent", "skipped", "timing_offset_us", "frequency_offset_hz", *["crc_passed"] * decodes):
            arrays[name] = [getattr(ue, name) for ue in result.ues]
        for index, ue in enumerate(result.ues):
            summary = self.ues.setdefault(ue.rnti if self.is_schedule else index, UeSummary(ue.rnti))
            summary.add(ue, self.is_schedule)
            if ue.skipped:
                continue
            own = {name: getattr(ue, name) for name in ("llrs", "symbols", "sinr_db", "prb_sinr_db", "transport_block")}
            own |= {f"{part}_llrs": llrs for part, llrs in ue.uci_llrs.items()}
            arrays |= {of_ue(index, name): values for name, values in own.items() if values is not None}
            if (sent := self._sent(index, number, len(ue.llrs))) is not None:
                wrong = (self.config.convention.sign * ue.llrs > 0) != sent
                summary.bit_errors = (summary.bit_errors or 0) + int(np.count_nonzero(wrong))
        return {name: np.asarray(values) for name, values in arrays.items()}

    def _received(self, number: int, slot: Slot) -> SlotResult:
        where, grid = self._where(number), self.capture.read(number, slot)
        options: dict[str, Any] = {"decode": self._decodes, "missing": self.capture.missing(number, slot)}
        vectors = self.capture.file.count * grid[0].size
        options["backend"] = quicker_backend(self.config, vectors, self._arithmetic)
        options["diagnose"] = any(self._diagnosed[ue.rnti] < _MOST_DIAGNOSED for ue in slot.ue if not ue.unserved)
        try:
            with warnings.catch_warnings(action="ignore", category=PilotWarning):
                warnings.simplefilter("ignore", GrantWarning)
                result = nagmimo.receive(
                    grid, slot, self.config, self._seed, self._arithmetic, harq=self._harq, **options
                )
        except InputError as error:
            own = ""
            if isinstance(error, SampleError):
                own = f" In the file it is {self.capture.file.place(number, *error.place)}."
            raise InputError(f"{where * (number > 0)}{error}{own}") from None
        for ue in result.ues:
            self._diagnosed[ue.rnti] += (
                1 if ue.silent or ue.warning else _FAILURE * (self._decodes and not ue.crc_passed)
            )
            if ue.warning and ue.rnti not in self._pilot_warnings:
                self._pilot_warnings[ue.rnti] = where + self.capture.in_its_terms(ue.warning, number, grid)
            if ue.grant_warning:
                self._grant_warnings.setdefault(ue.rnti, where + ue.grant_warning)
        self.saturations.update(result.saturations)
        return result

    def _sent(self, index: int, number: int, length: int) -> NDArray | None:
        """As `nagmimo transmit` saves it."""
        name = of_ue(index, "code_word")
        one = self._variables.get(of_slot(number, name) if self.is_schedule else name)
        if one is None or one.shape not in ((length,), (1, length), (self.capture.file.count, length)):
            return None
        row = number * (one.shape[0] == self.capture.file.count)
        return one.read((slice(row, row + 1), slice(None))[-len(one.shape) :]).ravel()
