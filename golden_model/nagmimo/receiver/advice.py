"""Names the setting that explains a UE's failure. Each suspect is tried, and judged by the CRC where there is one."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.errors import ConfigError
from nagmimo.nr.ofdm import LEAST_FFT, symbol_phases
from nagmimo.nr.slot import Slot
from nagmimo.receiver.misplaced import FFT_ORDER, other_pilots
from nagmimo.receiver.outcome import Outcome
from nagmimo.receiver.result import UeResult

#: A failure needs a cause if the pilots promise so many bits a symbol more than were sent.
_SPARE_BITS = 0.5
#: With no CRC, a suspect must raise the SINR by so much.
_GAIN_DB = 3.0
#: The pilots' power is suspect if the symbols' is off by this factor.
_POWER_OFF = 1.25
#: Carriers lie on this raster: TS 38.104, 5.4.2.1.
_RASTER_HZ = 5e3
#: So many settings of the pilots are tried, and so many carriers. Fourth powers leave four of those in doubt.
_MOST_FINDS, _MOST_CARRIERS = 4, 4
#: The carrier is looked for in so many of a slot's UEs.
_MOST_SEARCHES = 2

#: Receives a grid, and decodes it if asked to. It gives the result of each UE.
Attempt = Callable[[NDArray, Slot, bool], Sequence[UeResult]]


class _Suspect(NamedTuple):
    advice: str
    grid: NDArray
    slot: Slot


class Trials:
    """Those of one slot. Most mistakes are the same for all its UEs, and so each suspect is tried once."""

    def __init__(self, attempt: Attempt) -> None:
        self.attempt, self.carrier_searches = attempt, 0
        self._done: dict[tuple[str, Slot, bool], tuple[_Suspect, Sequence[UeResult]]] = {}

    def of(self, suspect: _Suspect, decodes: bool) -> Sequence[UeResult]:
        if (key := (suspect.advice, suspect.slot, decodes)) not in self._done:
            self._done[key] = suspect, self.attempt(suspect.grid, suspect.slot, decodes)
        return self._done[key][1]

    def that_mended(self, index: int) -> list[_Suspect]:
        return [suspect for suspect, ues in self._done.values() if ues[index].crc_passed]


def advised(found: UeResult, outcome: Outcome, index: int, trials: Trials) -> UeResult:
    """With the first suspect that mends it, as its warning. ``index`` is its place in the outcome's slot."""
    ue, finds, decodes = outcome.slot.ue[index], outcome.finds.get(index, []), found.transport_block is not None
    bits = np.log2(1 + 10 ** (found.sinr_db.mean() / 10))
    if found.crc_passed or not (decodes or found.silent or found.warning or bits < ue.bits_per_symbol + 1):
        return found
    has_crc = decodes and ue.new_data
    needed = ue.bits_per_symbol * (ue.code_rate or 1) + _SPARE_BITS if decodes else bits + _GAIN_DB / 3
    suspects = _of_pilots(outcome, index, has_crc)
    # The others cost a trial with no evidence, so noise alone must not explain the failure.
    if not (finds or found.silent) and (found.warning or outcome.promised[index] > needed):
        turned = _of_phases(outcome, index, trials) if has_crc else ()
        suspects = itertools.chain(suspects, _of_power(outcome, index, found), turned)
    for suspect in itertools.chain(trials.that_mended(index), suspects):
        tried = trials.of(suspect, decodes)[index]
        gain = tried.sinr_db.mean() - (0 if found.silent else found.sinr_db.mean())
        if tried.crc_passed or (gain > _GAIN_DB and not (has_crc or finds or tried.silent)):
            proof = "its CRC passes" if tried.crc_passed else f"its SINR is {tried.sinr_db.mean():.0f} dB"
            return replace(found, warning=f"{outcome.name(index)} {suspect.advice}. With that, {proof}.")
    if finds and decodes:
        doubt = "With that alone its CRC still fails, so its signal is weak or another setting is wrong too."
        return replace(found, warning=f"{found.warning} {doubt}")
    return found


def _changed(outcome: Outcome, index: int, said: str, name: str, value: Any) -> Iterator[_Suspect]:
    """Nothing if the slot cannot have that value."""
    slot, change = outcome.slot, {name: value}
    with suppress(ConfigError):
        if name not in Slot.model_fields:
            change = {"ue": [ue.replace(**change) if place == index else ue for place, ue in enumerate(slot.ue)]}
        yield _Suspect(f"{said}. The grid fits {name} = {value}", outcome.grid, slot.replace(**change))


def _of_pilots(outcome: Outcome, index: int, has_crc: bool) -> Iterator[_Suspect]:
    finds = outcome.finds.get(index, [])
    others = [find for find in other_pilots(outcome.grid, outcome.slot, index, has_crc) if find not in finds]
    for find in finds[:_MOST_FINDS] + others[:_MOST_FINDS]:
        said = "has no pilots where the slot says" if find in finds else "has other pilots than the slot says"
        if find.name == FFT_ORDER:
            yield _Suspect(f"{said}. The grid fits {find.setting}", np.fft.fftshift(outcome.grid, axes=2), outcome.slot)
        else:
            yield from _changed(outcome, index, said, find.name, find.value)


def _of_power(outcome: Outcome, index: int, found: UeResult) -> Iterator[_Suspect]:
    """The symbols are scaled by the pilots, and so are too large by as much as those are too weak."""
    slot, excess = outcome.slot, np.mean(np.abs(found.symbols) ** 2)
    if excess > _POWER_OFF and slot.pilot_amplitude > 1:
        said = f"has pilots with the power of its data, and not {20 * np.log10(slot.pilot_amplitude):.0f} dB more"
        yield from _changed(outcome, index, said, "dmrs_boost_db", 0)
    if excess < 1 / _POWER_OFF:
        for groups in range(slot.cdm_groups_without_data + 1, slot.pattern.cdm_groups + 1):
            yield from _changed(outcome, index, "has stronger pilots than it should", "cdm_groups_without_data", groups)


def _of_phases(outcome: Outcome, index: int, trials: Trials) -> Iterator[_Suspect]:
    grid, slot = outcome.grid, outcome.slot
    trials.carrier_searches += 1
    for hertz in _carriers(grid, slot, index, trials.attempt) if trials.carrier_searches <= _MOST_SEARCHES else ():
        said = (
            "has symbols that turn from one to the next. Either the phases of TS 38.211, 5.4 are left in, or its "
            "frequency is off by more than its pilots show. For the first, give --carrier-hz the carrier's frequency. "
            f"The grid fits --carrier-hz {hertz:.0f}"
        )
        yield _Suspect(said, grid / symbol_phases(slot.slot, slot.spacing_khz, hertz)[:, None], slot)


def _carriers(grid: NDArray, slot: Slot, index: int, attempt: Attempt) -> NDArray[np.float64]:
    """The low frequencies whose phases best fit its pilots and the fourth powers of its symbols, other than zero."""
    ue, first = slot.ue[index], slot.pilot_symbols[: slot.dmrs_length]
    # With one position of pilots the receiver turns nothing back.
    still = slot.model_copy(update={"dmrs_symbols": first})
    mask = still.data_mask(ue.prbs)
    symbols = np.zeros((*mask.shape, ue.layers), complex)
    symbols[mask] = attempt(grid, still, False)[index].symbols.reshape(-1, ue.layers)
    fourths = -((symbols**2 / np.maximum(np.abs(symbols) ** 2, 1)) ** 2)
    fourths[np.isin(still.data_symbols, slot.pilot_symbols)] = 0

    places = slot.pilot_subcarriers(ue, ue.ports[0])
    signs = slot.pilots(ue, range(ue.start_prb, ue.end_prb))
    pilots = (grid[:, np.array(slot.pilot_symbols)[:, None], places] / signs)[:, :: slot.dmrs_length]
    lagged = np.einsum("bsk,bk->s", pilots, pilots[:, 0].conj())[1:]

    hertz = np.arange(0, 1e3 * slot.spacing_khz * LEAST_FFT, _RASTER_HZ)
    phases = symbol_phases(slot.slot, slot.spacing_khz, hertz)
    turns = phases[:, first].mean(axis=1, keepdims=True) / phases
    turns /= np.maximum(np.abs(turns), 1e-9)
    sums = fourths.sum(axis=(1, 2))
    fits = (turns[:, still.data_symbols] ** 4 @ sums).real / (np.abs(sums).sum() or 1)
    if len(lagged):
        later = slot.pilot_symbols[slot.dmrs_length :: slot.dmrs_length]
        fits += (phases[:, first[:1]] / phases[:, later] @ lagged).real / (np.abs(lagged).sum() or 1) / 2
    best: list[int] = []
    for place in np.argsort(-fits, kind="stable"):
        # Phases that are nearly those of a better carrier need no try of their own.
        if all(abs(np.vdot(phases[place], phases[other])) < 0.95 * phases.shape[1] for other in best):
            best.append(int(place))
        if len(best) == _MOST_CARRIERS:
            break
    return hertz[[place for place in best if place]]
