"""Looks for a UE's pilots where the slot does not say that they are, to name the setting that is wrong.

The product of a pilot and the next but one has lost the channel and both cover codes, and keeps the sequence.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from nagmimo.nr.dmrs import PRB_SUBCARRIERS
from nagmimo.nr.sequences import STATE_BITS, SYMBOLS_PER_SLOT, dmrs_start, gold, pilot_signs
from nagmimo.nr.slot import Slot, Ue
from nagmimo.nr.slot_rules import MAX_GRID_START_PRB, MAX_ID
from nagmimo.receiver.presence import despread, whitened

#: Noise alone gives a find with a chance of ``exp(-_MARGIN)``, however many values are tried.
_MARGIN = 9.0
#: The search among all IDs looks at this many PRBs.
_ID_PRBS, _IDS_AT_ONCE = 8, 4096
_TRIED_UES = 4
#: The search that follows every failure looks at no more than these.
_MOST_PRBS, _MOST_ANTENNAS = 16, 16
#: Another port is suspect if its pilots are so much larger.
_STRONGER = 1.2
#: The name of a find that is not a setting of the slot.
FFT_ORDER = "fft_order"


class Find(NamedTuple):
    evidence: float  #: beyond what the best of so many tries would have by chance
    name: str
    value: Any

    @property
    def setting(self) -> str:
        if self.name == FFT_ORDER:
            return "an FFT's order, with its halves swapped. Give --fft-order, or in Python apply fftshift"
        return f"{self.name} = {self.value}"


def misplacement(grid: NDArray, slot: Slot, index: int, is_unexplained: bool) -> tuple[str | None, list[Find]]:
    """What to say of a UE that is not heard, and the settings that fit it, the best first.

    ``is_unexplained`` if it seems silent under something strong.
    """
    search = _Search(grid, slot, slot.ue[index])
    if search.as_given > _MARGIN and not is_unexplained:
        return None, []
    finds = _clear(search.finds())
    if not finds and search.as_given < _MARGIN and search.has_qpsk():
        finds = _clear([search.among_ids()])
    if finds:
        return f"has no pilots where the slot says. The grid fits {finds[0].setting}.", finds
    return _in_doubt(search, slot, slot.ue[index], is_unexplained), []


def other_pilots(grid: NDArray, slot: Slot, index: int, has_crc: bool) -> list[Find]:
    """What may be wrong though a UE's pilots seem to be there. Only a CRC can confirm ports and CDM groups."""
    ue = slot.ue[index]
    prbs = min(ue.prbs, _MOST_PRBS)
    own = grid[:, :, ue.subcarriers][..., : PRB_SUBCARRIERS * prbs].astype(complex)
    # Whitening keeps an interferer from hiding the pilots.
    white = whitened(own[:_MOST_ANTENNAS]).transpose(2, 0, 1)
    moved = slot.model_copy(update={"grid_start_prb": slot.grid_start_prb + ue.start_prb})
    taken = {port for other in slot.ue if other is not ue and ue.overlaps(other) for port in other.ports}
    search = _Search(white, moved, ue.model_copy(update={"start_prb": 0, "prbs": prbs}))
    finds = [*search.among_symbols(or_fewer=True)]
    if has_crc:
        finds += [*search.among_ports(taken), *search.among_groups()]
    return _clear(finds, _MARGIN / 3 if has_crc else _MARGIN)


def _clear(finds: Iterable[Find], margin: float = _MARGIN) -> list[Find]:
    return sorted((find for find in finds if find.evidence > margin), key=lambda find: -find.evidence)


def _in_doubt(search: "_Search", slot: Slot, ue: Ue, is_unexplained: bool) -> str | None:
    if is_unexplained and search.as_given < _MARGIN:
        return (
            "has no pilots where the slot says, and something else is on its PRBs. It cannot be told whether "
            "that is an interferer, or the UE with other settings. Check slot, dmrs_id, n_scid, dmrs_symbols, "
            "start_prb and grid_start_prb."
        )
    if is_unexplained and not any(other is not ue and slot.share_pilots(ue, other) for other in slot.ue):
        early, late = search.delays_us()
        return (
            f"has its pilots {-early:.1f} us early or {late:.1f} us late, which is past what is removed; or else it "
            f"sends on port {ue.ports[0] ^ 1}. The pilots cannot tell which. Check its timing advance and its ports."
        )
    return None


def slot_number_fits(grids: NDArray, slot: Slot) -> NDArray[np.float64]:
    """(grids, slot numbers), for (grids, antennas, 14, subcarriers): the evidence for each number's pilots.

    What noise could give is taken off, so all is zero where a grid has none.
    """
    fits, numbers = np.zeros((len(grids), slot.slots_per_frame)), np.arange(slot.slots_per_frame)[:, None]
    for ue in (ue for ue in slot.ue[:_TRIED_UES] if PRB_SUBCARRIERS * ue.end_prb <= grids.shape[-1]):
        places = slot.pilot_subcarriers(ue, ue.ports[0])
        seen = _products(grids[:, :, list(slot.pilot_symbols)][..., places].swapaxes(1, 2))
        starts = dmrs_start(numbers, slot.pilot_symbols, ue.dmrs_id, ue.n_scid)
        expected = _expected(slot, starts, _places(slot, ue.start_prb, ue.prbs))
        fits += np.maximum(_evidence(seen[:, None], expected) - _MARGIN, 0)
    return fits


class _Search:
    def __init__(self, grid: NDArray, slot: Slot, ue: Ue) -> None:
        self._grid, self._slot, self._ue = grid, slot, ue
        self._symbols = np.array(slot.pilot_symbols)
        self._own = _places(slot, ue.start_prb, ue.prbs)
        self._places = slot.pilot_subcarriers(ue, ue.ports[0])

    @cached_property
    def as_given(self) -> float:
        """It reads only the UE's own pilots, since most searches end here."""
        slot, ue = self._slot, self._ue
        seen = _products(self._grid[:, self._symbols[:, None], self._places].swapaxes(0, 1))
        return float(_evidence(seen, _lagged(slot.pilots(ue, range(ue.start_prb, ue.end_prb)))))

    @cached_property
    def _products(self) -> NDArray[np.complex128]:
        return self._products_of(self._slot)

    def delays_us(self) -> tuple[float, float]:
        """The two nearest that the other cover code in frequency would take for a small one."""
        turned = np.vdot(self._products[self._symbols, self._own], _expected(self._slot, self._starts(), self._own))
        period = 1e3 / (self._slot.spacing_khz * self._slot.pattern.pair_spacing)
        delay = float(np.angle(turned)) / (2 * np.pi) * period
        return delay - period, delay + period

    def by_slot_number(self) -> NDArray[np.float64]:
        return self._fit(self._slot, self._products, self._starts(slot=np.arange(self._slot.slots_per_frame)[:, None]))

    def has_qpsk(self) -> bool:
        seen = self._products[self._symbols, self._own]
        return bool(_evidence(np.exp(4j * np.angle(seen)) * (seen != 0), np.ones(1)) > _MARGIN / 2)

    def finds(self) -> Iterator[Find]:
        slot, ue, products = self._slot, self._ue, self._products
        yield _best("slot", range(slot.slots_per_frame), self.by_slot_number(), slot.slot)
        yield Find(float(self._fit(slot, products, self._starts(n_scid=1 - ue.n_scid))), "n_scid", 1 - ue.n_scid)
        other = slot.model_copy(update={"dmrs_type": 3 - slot.dmrs_type})
        fit = self._fit(other, self._products_of(other), self._starts())
        yield Find(float(fit) * (self.as_given < _MARGIN), "dmrs_type", other.dmrs_type)
        swapped = _Search(np.fft.fftshift(self._grid, axes=2), slot, ue).as_given
        yield Find(swapped * (swapped > self.as_given), FFT_ORDER, True)
        yield from self.among_symbols()
        # Beside another UE's pilots, a silent one would seem to fit too.
        claimed = {group for other in slot.ue if ue.overlaps(other) for group in slot.cdm_groups_of(other)}
        for find in self.among_ports(()) if self.as_given < _MARGIN else ():
            if slot.pattern.port(find.value[0]).cdm_group not in claimed:
                yield find
        yield from self._among_prbs()

    def among_ids(self) -> Find:
        """The sequence is linear in its start, so each ID's is a sum of a few."""
        own = _places(self._slot, self._ue.start_prb, min(self._ue.prbs, _ID_PRBS))
        first, last = (2 * (_offset(self._slot) + place) for place in (own.start, own.stop + 2))
        of_zero, *of_bits = gold([0, *(1 << np.arange(STATE_BITS))], last)[:, first:]
        basis, symbols = (of_bits ^ of_zero).astype(np.float32), self._symbols[:4]
        ids, fits = np.arange(MAX_ID + 1), []
        for some in np.split(ids, len(ids) // _IDS_AT_ONCE):
            starts = self._starts(symbol=symbols, dmrs_id=some[:, None])[..., None] >> np.arange(STATE_BITS) & 1
            bits = (starts.astype(np.float32) @ basis).astype(np.uint8) & 1 ^ of_zero
            fits.append(_evidence(self._products[symbols, own], _lagged(pilot_signs(bits))))
        return _best("dmrs_id", ids, np.concatenate(fits), self._ue.dmrs_id)

    def among_symbols(self, or_fewer: bool = False) -> Iterator[Find]:
        every = np.arange(SYMBOLS_PER_SLOT)
        seen = np.stack([_products(self._grid[:, symbol, self._places]) for symbol in every])
        expected = _expected(self._slot, self._starts(symbol=every), self._own)
        each = _evidence(seen[:, None], expected[:, None])
        found = every[each > max(_MARGIN / 2, each.max() / 2)].tolist()
        if found and (set(found) != set(self._symbols) if or_fewer else not set(found) <= set(self._symbols)):
            yield Find(float(_evidence(seen[found], expected[found]) - np.log(len(every))), "dmrs_symbols", found)

    def among_ports(self, taken: Iterable[int]) -> Iterator[Find]:
        """Its ports moved by any step, where those are free, stronger and have the sequence."""
        slot, ue, pattern = self._slot, self._ue, self._slot.pattern
        count, signs = 2 * pattern.cdm_groups * slot.dmrs_length, slot.pilots(ue, range(ue.start_prb, ue.end_prb))
        evidence, energies = np.zeros((2, count))
        for number, port in enumerate(map(pattern.port, range(count))):
            pilots = self._grid[:, self._symbols[:, None], slot.pilot_subcarriers(ue, number)]
            evidence[number] = _evidence(_products(pilots.swapaxes(0, 1)), _lagged(signs))
            plain = (pilots * signs.conj()).transpose(1, 2, 0)[None]
            energies[number] = np.linalg.norm(despread(plain, port, slot.dmrs_length))
        for step in range(-min(ue.ports), count - max(ue.ports)):
            ports = [port + step for port in ue.ports]
            if set(ports).isdisjoint(taken) and energies[ports].min() > _STRONGER * energies[list(ue.ports)].min():
                yield Find(evidence[ports].min() * energies[ports].min() / (energies.max() or 1), "ports", ports)

    def among_groups(self) -> Iterator[Find]:
        """A CDM group that should be empty has data, if it lacks less of their power than the pilots show."""
        slot, ue = self._slot, self._ue
        plain = [symbol for symbol in slot.data_symbols if symbol not in slot.dmrs_symbols]
        lagged = _lagged(self._grid[:, self._symbols[:, None], self._places] / slot.pilots(ue, range(ue.prbs)))
        own, powers = 2 * abs(lagged.mean()) / slot.pilot_amplitude**2, np.mean(np.abs(self._grid) ** 2, axis=0)
        for group in range(1, slot.cdm_groups_without_data * bool(plain)):
            if (
                powers[plain].mean() - powers[self._symbols][:, slot.pattern.subcarriers(group, ue.prbs)].mean()
                < own / 2
            ):
                yield Find(self.as_given, "cdm_groups_without_data", group)

    def _among_prbs(self) -> Iterator[Find]:
        """The UE may lie elsewhere in the grid, or the grid elsewhere in the carrier."""
        slot, ue, own, step = self._slot, self._ue, self._own, self._slot.pattern.pilots_per_prb
        seen = self._products[self._symbols]
        signs = _lagged(pilot_signs(gold(self._starts(), 2 * (step * MAX_GRID_START_PRB + seen.shape[1] + 2))))
        offsets, mine = range(MAX_GRID_START_PRB + 1), seen[:, own]
        windows = sliding_window_view(signs[:, own.start :], mine.shape[1], axis=1)[:, ::step][:, : len(offsets)]
        fits = np.abs(np.einsum("sop,sp->o", windows, mine.conj())) ** 2 / (np.sum(np.abs(2 * mine) ** 2) or 1)
        yield _best("grid_start_prb", offsets, fits, slot.grid_start_prb)
        # Elsewhere in the grid, the same sequence may well be another UE's.
        is_free = np.ones(self._grid.shape[2] // PRB_SUBCARRIERS, bool)
        for other in slot.ue:
            if other is not ue and slot.cdm_groups_of(other) & slot.cdm_groups_of(ue):
                is_free[other.start_prb : other.end_prb] = False
        unclaimed, expected = seen * is_free.repeat(step)[:-2], signs[:, _offset(slot) :]
        starts = range(len(is_free) - ue.prbs + 1)
        places = (_places(slot, start, ue.prbs) for start in starts)
        fits = np.array([_evidence(unclaimed[:, place], expected[:, place]) for place in places])
        if np.argmax(fits) != ue.start_prb and self.as_given < _MARGIN:
            yield _best("start_prb", starts, fits, ue.start_prb)

    def _products_of(self, slot: Slot) -> NDArray[np.complex128]:
        """(symbols, pilots - 2), over the whole grid."""
        cdm_group = slot.pattern.port(self._ue.ports[0]).cdm_group
        places = slot.pattern.subcarriers(cdm_group, self._grid.shape[2] // PRB_SUBCARRIERS)
        return np.stack([_products(self._grid[:, symbol, places]) for symbol in range(SYMBOLS_PER_SLOT)])

    def _starts(self, **changes: ArrayLike) -> NDArray[np.int64]:
        given: dict[str, ArrayLike] = {
            "slot": self._slot.slot,
            "symbol": self._symbols,
            "dmrs_id": self._ue.dmrs_id,
            "n_scid": self._ue.n_scid,
        }
        return dmrs_start(**given | changes)

    def _fit(self, slot: Slot, products: NDArray, starts: NDArray) -> NDArray[np.float64]:
        own = _places(slot, self._ue.start_prb, self._ue.prbs)
        return _evidence(products[self._symbols, own], _expected(slot, starts, own))


def _expected(slot: Slot, starts: NDArray, own: slice) -> NDArray[np.complex128]:
    offset = _offset(slot)
    return _lagged(pilot_signs(gold(starts, 2 * (offset + own.stop + 2))[..., 2 * (offset + own.start) :]))


def _offset(slot: Slot) -> int:
    return slot.grid_start_prb * slot.pattern.pilots_per_prb


def _places(slot: Slot, first_prb: int, prbs: int) -> slice:
    step = slot.pattern.pilots_per_prb
    return slice(first_prb * step, (first_prb + prbs) * step - 2)


def _products(pilots: NDArray) -> NDArray[np.complex128]:
    """From (..., antennas, pilots), at any scale, to (..., pilots - 2)."""
    pilots = np.nan_to_num(pilots.astype(complex), posinf=0, neginf=0)
    peaks = np.abs(pilots).max(axis=(-2, -1), keepdims=True)
    return _lagged(pilots / np.where(peaks > 0, peaks, 1)).sum(axis=-2)


def _lagged(pilots: NDArray) -> NDArray[np.complex128]:
    return pilots[..., :-2].conj() * pilots[..., 2:]


def _evidence(seen: NDArray, expected: NDArray) -> NDArray[np.float64]:
    """Over the last two axes. By chance it is exponential with a mean of one, and at most it is their size."""
    terms = seen * expected.conj()
    spread = (terms.real**2 + terms.imag**2).sum(axis=(-2, -1))
    return np.abs(terms.sum(axis=(-2, -1))) ** 2 / np.where(spread > 0, spread, 1)


def _best(name: str, values: NDArray | range, evidence: NDArray, given: int) -> Find:
    place = int(np.argmax(evidence))
    return Find((evidence[place] - np.log(len(values))) * (values[place] != given), name, int(values[place]))
