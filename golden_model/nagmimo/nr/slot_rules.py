"""What follows from a slot's settings, and the reasons for which one cannot be served."""

import itertools
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from nagmimo.nr.dmrs import PATTERNS, PRB_SUBCARRIERS, Pattern
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT, dmrs_start, kept_gold, pilot_signs, scrambling
from nagmimo.qam import constellation

MAX_PRBS, MAX_GRID_START_PRB, MAX_ID = 275, 2199, 65535
MAX_UE_LAYERS, MAX_POSITIONS = 4, 4
#: The settings with which a UE cannot be served, and what they are called.
UNSERVED = {
    "transform_precoding": "transform precoding (DFT-s-OFDM)",
    "ptrs": "PT-RS",
    "frequency_hopping": "frequency hopping",
}
#: The slot's settings that a UE may have its own of.
TIMING = "start_symbol", "symbols", "dmrs_type", "dmrs_symbols", "cdm_groups_without_data"


class UeRules:
    """For a class that has a UE's settings."""

    if TYPE_CHECKING:
        rnti: int
        data_id: int
        start_prb: int
        prbs: int
        ports: tuple[int, ...]
        qam: int
        dmrs_id: int
        n_scid: int

    @property
    def layers(self) -> int:
        return len(self.ports)

    @property
    def unserved(self) -> str | None:
        """The feature for which it cannot be served."""
        return next((feature for name, feature in UNSERVED.items() if getattr(self, name)), None)

    @property
    def own_timing(self) -> dict[str, Any]:
        return {name: value for name in TIMING if (value := getattr(self, name)) is not None}

    @property
    def end_prb(self) -> int:
        return self.start_prb + self.prbs

    @property
    def subcarriers(self) -> slice:
        return slice(PRB_SUBCARRIERS * self.start_prb, PRB_SUBCARRIERS * self.end_prb)

    def overlaps(self, other: "UeRules") -> bool:
        return self.start_prb < other.end_prb and other.start_prb < self.end_prb

    @property
    def bits_per_symbol(self) -> int:
        return constellation(self.qam).bits_per_symbol


class SlotRules:
    """For a class that has a slot's settings."""

    if TYPE_CHECKING:
        slot: int
        spacing_khz: int
        grid_start_prb: int
        start_symbol: int
        symbols: int
        dmrs_type: int
        dmrs_symbols: tuple[int, ...]
        cdm_groups_without_data: int
        dmrs_boost_db: float | None
        ue: tuple[Any, ...]

        def model_copy(self, *, update: Any = None, deep: bool = False) -> Self: ...

    def of(self, ue: UeRules) -> Self:
        """The slot with that UE's symbols and pilots."""
        return self.model_copy(update=own) if (own := ue.own_timing) else self

    def parts(self) -> list[tuple[Self, list[int]]]:
        """A slot for each set of served UEs that have the same symbols and pilots, and their places in ``ue``."""
        found: dict[tuple, list[int]] = {}
        for index, ue in enumerate(self.ue):
            if not ue.unserved:
                own = self.of(ue)
                key = own.allocated_symbols, own.dmrs_type, own.pilot_symbols, own.cdm_groups_without_data
                found.setdefault(key, []).append(index)
        plain = [ue.model_copy(update=dict.fromkeys(TIMING)) if ue.own_timing else ue for ue in self.ue]
        return [
            (self.of(self.ue[places[0]]).model_copy(update={"ue": tuple(plain[index] for index in places)}), places)
            for places in found.values()
        ]

    def check_it_can_be_served(self) -> None:
        """Raises ``ValueError``."""
        if self.slot >= self.slots_per_frame:
            raise ValueError(
                f"slot = {self.slot}: a frame at {self.spacing_khz} kHz has slots 0 to {self.slots_per_frame - 1}. "
                "Give the number within the frame."
            )
        self.check_symbols()
        served = [(index, ue) for index, ue in enumerate(self.ue) if not ue.unserved]
        for index, ue in served:
            if (own := self.of(ue)) is not self:
                try:
                    own.check_symbols()
                except ValueError as error:
                    raise ValueError(f"UE {index}: {error}") from None
            own.check_ue(index, ue)
        for (first, a), (second, b) in itertools.combinations(served, 2):
            if a.overlaps(b) and set(self.of(a).dmrs_symbols) & set(self.of(b).dmrs_symbols):
                self.of(a).check_pair(f"UEs {first} and {second} share PRB {max(a.start_prb, b.start_prb)}", a, b)

    def check_symbols(self) -> None:
        if self.start_symbol + self.symbols > SYMBOLS_PER_SLOT:
            raise ValueError(
                f"start_symbol = {self.start_symbol} and symbols = {self.symbols} run past symbol 13. Lower one."
            )
        given, named = sorted(self.dmrs_symbols), f"dmrs_symbols = {list(self.dmrs_symbols)}"
        if len(set(given)) < len(given) or not set(given) <= set(self.allocated_symbols):
            first, last = self.allocated_symbols[0], self.allocated_symbols[-1]
            raise ValueError(f"{named}: give different symbols within the allocation, {first} to {last}.")
        runs = {len(list(run)) for _, run in itertools.groupby(enumerate(given), lambda pair: pair[1] - pair[0])}
        if runs not in ({1}, {2}) or len(given) > MAX_POSITIONS * max(runs):
            raise ValueError(f"{named}: give up to {MAX_POSITIONS} positions, all single or all double symbols.")
        if self.cdm_groups_without_data > self.pattern.cdm_groups:
            raise ValueError("cdm_groups_without_data = 3: DMRS type 1 has two CDM groups. Give 1 or 2.")
        if not self.data_symbols:
            raise ValueError(f"{named} leaves no room for data. Raise symbols, which counts the pilots too.")

    def check_ue(self, index: int, ue: UeRules) -> None:
        named, ports = f"UE {index}: ports = {list(ue.ports)}", 2 * self.pattern.cdm_groups * self.dmrs_length
        if ue.end_prb > MAX_PRBS:
            raise ValueError(
                f"UE {index}: start_prb = {ue.start_prb} and prbs = {ue.prbs} lie outside any grid, which has at most "
                f"{MAX_PRBS} PRBs. Count start_prb from the grid's first PRB."
            )
        if len(set(ue.ports)) < ue.layers:
            raise ValueError(f"{named} uses a port twice. Give each layer its own.")
        if ue.layers > MAX_UE_LAYERS:
            raise ValueError(f"{named} is too many layers: one code word has at most {MAX_UE_LAYERS}. Give fewer.")
        if max(ue.ports) >= ports:
            kind = "double" if self.dmrs_length == 2 else "single"
            raise ValueError(f"{named}: type {self.dmrs_type} on {kind} symbols has ports 0 to {ports - 1}. Use those.")
        if (groups := 1 + max(self.cdm_groups_of(ue))) > self.cdm_groups_without_data:
            raise ValueError(f"{named} would put pilots among the data. Set cdm_groups_without_data = {groups}.")

    def check_pair(self, named: str, a: UeRules, b: UeRules) -> None:
        if twice := set(a.ports) & set(b.ports):
            raise ValueError(f"{named}, and their ports use port {min(twice)} twice. Give each layer its own.")
        if self.share_pilots(a, b) and (a.dmrs_id, a.n_scid) != (b.dmrs_id, b.n_scid):
            raise ValueError(
                f"{named} and a CDM group, with different dmrs_id or n_scid, so their pilots cannot be told apart. "
                "Give them the same, or ports of different CDM groups."
            )

    @property
    def slots_per_frame(self) -> int:
        return 10 * self.spacing_khz // 15

    @property
    def symbol_seconds(self) -> float:
        """On average, with the cyclic prefix."""
        return 0.01 / (self.slots_per_frame * SYMBOLS_PER_SLOT)

    @property
    def pattern(self) -> Pattern:
        return PATTERNS[self.dmrs_type]

    @property
    def pilot_symbols(self) -> tuple[int, ...]:
        """``dmrs_symbols``, in order."""
        return tuple(sorted(self.dmrs_symbols))

    @property
    def dmrs_length(self) -> int:
        """The symbols at each position."""
        return 1 + (min(self.dmrs_symbols) + 1 in self.dmrs_symbols)

    @property
    def pilot_amplitude(self) -> float:
        """Beside the data's. By default they get the power of the data that they displace: TS 38.214, 6.2.2."""
        return self.cdm_groups_without_data**0.5 if self.dmrs_boost_db is None else 10 ** (self.dmrs_boost_db / 20)

    @property
    def allocated_symbols(self) -> range:
        return range(self.start_symbol, self.start_symbol + self.symbols)

    @property
    def data_symbols(self) -> list[int]:
        """Those that carry any data."""
        has_room = self.cdm_groups_without_data < self.pattern.cdm_groups
        return [symbol for symbol in self.allocated_symbols if has_room or symbol not in self.dmrs_symbols]

    @property
    def prbs(self) -> int:
        """The fewest that its grid can have."""
        return max(ue.end_prb for ue in self.ue)

    @property
    def layers_by_prb(self) -> NDArray[np.int64]:
        """On its busiest symbol."""
        return self.layers_by_symbol(self.prbs).max(axis=0)

    def layers_by_symbol(self, prbs: int) -> NDArray[np.int64]:
        """(14, PRBs)."""
        layers = np.zeros((SYMBOLS_PER_SLOT, prbs), np.int64)
        for ue in self.ue:
            symbols = self.of(ue).allocated_symbols
            layers[symbols.start : symbols.stop, ue.start_prb : ue.end_prb] += ue.layers
        return layers

    def cdm_groups_of(self, ue: UeRules) -> set[int]:
        return {self.pattern.port(port).cdm_group for port in ue.ports}

    def pilot_subcarriers(self, ue: UeRules, port: int) -> NDArray[np.int64]:
        """Of the grid."""
        return self.pattern.subcarriers(self.pattern.port(port).cdm_group, ue.prbs) + ue.subcarriers.start

    def share_pilots(self, a: UeRules, b: UeRules) -> bool:
        """Whether two UEs have pilots on the same resource elements."""
        return a.overlaps(b) and bool(self.cdm_groups_of(a) & self.cdm_groups_of(b))

    def data_mask(self, prbs: int) -> NDArray[np.bool_]:
        """(data symbols, subcarriers): where data lie. They fill these places in C order, each with all layers."""
        mask = np.ones((len(self.data_symbols), PRB_SUBCARRIERS * prbs), bool)
        with_pilots = [row for row, symbol in enumerate(self.data_symbols) if symbol in self.dmrs_symbols]
        for row, cdm_group in itertools.product(with_pilots, range(self.cdm_groups_without_data)):
            mask[row, self.pattern.subcarriers(cdm_group, prbs)] = False
        return mask

    def code_word_bits(self, ue: UeRules) -> int:
        return int(self.of(ue).data_mask(1).sum()) * ue.prbs * ue.layers * ue.bits_per_symbol

    def scrambling(self, ue: UeRules) -> NDArray[np.uint8]:
        return scrambling(ue.rnti, ue.data_id, self.code_word_bits(ue))

    def pilots(self, ue: UeRules, prbs: range) -> NDArray[np.complex128]:
        """(pilot symbols, pilots): a UE's sequence on those PRBs of the grid, as +-1 +-j and before any cover."""
        first, last = (2 * self.pattern.pilots_per_prb * (self.grid_start_prb + prb) for prb in (prbs.start, prbs.stop))
        starts = tuple(dmrs_start(self.slot, self.pilot_symbols, ue.dmrs_id, ue.n_scid).tolist())
        to_the_end = 2 * self.pattern.pilots_per_prb * (self.grid_start_prb + MAX_PRBS)
        return pilot_signs(kept_gold(starts, to_the_end)[:, first:last])
