"""One uplink slot's schedule, in the terms of the FAPI request, and the reasons for which one cannot be served."""

import itertools
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, model_validator

from nagmimo import files
from nagmimo.design.fields import Real, Settings, Whole, normal_spelling, plain_errors
from nagmimo.design.system import qam_order
from nagmimo.errors import ConfigError, suggest
from nagmimo.nr import slot_file
from nagmimo.nr.dmrs import PATTERNS, PRB_SUBCARRIERS, Pattern
from nagmimo.nr.sequences import SYMBOLS_PER_SLOT, dmrs_start, kept_gold, pilot_signs, scrambling
from nagmimo.qam import constellation

MAX_PRBS, MAX_GRID_START_PRB, MAX_ID = 275, 2199, 65535
MAX_UE_LAYERS, MAX_POSITIONS = 4, 4
#: Settings that a FAPI request has and that must be off, by how their names are spelt without punctuation.
_UNSERVED = {
    "transformprecod|dfts|scfdma": "transform precoding (DFT-s-OFDM) is not served. Schedule CP-OFDM",
    "uci|harqack|csipart|csi[12]": "UCI on the PUSCH is not served. Send it on the PUCCH",
    "ptrs": "PT-RS is not served. Schedule the UE without it",
    "hop": "frequency hopping is not served. Schedule the UE without it",
}
_OFF = ("false", "0", "none", "off", "no", "disabled", "neither", "", "[]", "{}")


def _listed(value: Any) -> Any:
    return (
        tuple(value) if isinstance(value, range) else np.ravel(value).tolist() if np.ndim(value) != 1 else list(value)
    )


def _whole(value: Any) -> Any:
    return int(value) if str(value).removesuffix(".0").isdecimal() and float(value) < 1e9 else value


_Numbers = Annotated[tuple[Annotated[Whole, Field(ge=0)], ...], BeforeValidator(_listed), Field(min_length=1)]


class _Checked(Settings):
    def __init__(self, **settings: Any) -> None:
        known: dict[str, Any] = {}
        for given, value in settings.items():
            if (name := normal_spelling(given)) in known:
                raise ConfigError(f"'{given}' is set twice. Remove one.")
            if name in type(self).model_fields:
                known[name] = value
            else:
                self._check_unknown(given, value)
        with plain_errors():
            super().__init__(**self._prepared(known))

    def replace(self, **changes: Any) -> Self:
        return type(self)(**dict(self) | changes)

    @classmethod
    def _prepared(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return settings

    @classmethod
    def _check_unknown(cls, name: str, value: Any) -> None:
        for spelling, reason in _UNSERVED.items():
            if re.search(spelling, re.sub(r"[\W_]", "", name.lower())):
                if str(value).lower() not in _OFF:
                    raise ConfigError(f"{name} = {value!r}: {reason}.")
                return
        if normal_spelling(name) in Ue.model_fields | Slot.model_fields:
            place = "under its [[ue]]" if cls is not Ue else "above the first [[ue]], since all UEs of a slot share it"
            raise ConfigError(f"'{name}' is in the wrong place. Put it {place}.")
        raise ConfigError(f"Unknown setting '{name}'. {suggest(name, cls.model_fields)}")


class Ue(_Checked):
    """One UE's allocation. It sends one code word."""

    rnti: Whole = Field(ge=0, le=MAX_ID, description="with data_id, it starts the scrambling")
    data_id: Whole = Field(0, ge=0, le=1023, description="dataScramblingIdentityPUSCH, or else the cell ID")
    start_prb: Whole = Field(0, ge=0, description="its first PRB in the grid")
    prbs: Whole = Field(ge=1, le=MAX_PRBS, description="how many it has")
    ports: _Numbers = Field(description="DMRS ports from 0, one for each layer")
    qam: Annotated[int, BeforeValidator(qam_order)] = Field(description="4, 16, 64 or 256")
    code_rate: Real | None = Field(None, gt=0, lt=1, description="needed only to encode or decode a transport block")
    dmrs_id: Whole = Field(0, ge=0, le=MAX_ID, description="the pilots' scrambling ID, or else the cell ID")
    n_scid: Whole = Field(0, ge=0, le=1, description="0 or 1; it also starts the pilots' sequence")

    @property
    def layers(self) -> int:
        return len(self.ports)

    @property
    def end_prb(self) -> int:
        return self.start_prb + self.prbs

    @property
    def subcarriers(self) -> slice:
        return slice(PRB_SUBCARRIERS * self.start_prb, PRB_SUBCARRIERS * self.end_prb)

    def overlaps(self, other: "Ue") -> bool:
        return self.start_prb < other.end_prb and other.start_prb < self.end_prb

    @property
    def bits_per_symbol(self) -> int:
        return constellation(self.qam).bits_per_symbol


class Slot(_Checked):
    """A slot's PUSCH allocations. Immutable. Symbols and PRBs count from 0, and ``ue`` is a list of mappings.

    Raises :class:`ConfigError` for a slot that cannot be served.
    """

    slot: Whole = Field(0, ge=0, description="its number in the frame")
    spacing_khz: Annotated[Literal[15, 30, 60, 120], BeforeValidator(_whole)] = Field(
        30, description="of the subcarriers: 15, 30, 60 or 120"
    )
    grid_start_prb: Whole = Field(
        0, ge=0, le=MAX_GRID_START_PRB, description="the common resource block at which the grid starts"
    )
    start_symbol: Whole = Field(0, ge=0, description="the allocation's first symbol")
    symbols: Whole = Field(SYMBOLS_PER_SLOT, ge=1, description="how many it has, pilots included")
    dmrs_type: Annotated[Literal[1, 2], BeforeValidator(_whole)] = Field(1, description="1 or 2")
    dmrs_symbols: _Numbers = Field(description="neighbours are a double symbol")
    cdm_groups_without_data: Whole = Field(2, ge=1, le=3, description="1 or 2, or for type 2 also 3")
    ue: tuple[Ue, ...] = Field(description="the UEs")

    if TYPE_CHECKING:

        def __init__(self, **settings: Any) -> None: ...

    @classmethod
    def _prepared(cls, settings: dict[str, Any]) -> dict[str, Any]:
        given, ues = settings.get("ue", ()), []
        for index, ue in enumerate(given if isinstance(given, list | tuple) else [given]):
            if not isinstance(ue, Ue | dict):
                raise ConfigError(f"ue = {ue!r}: give each UE a table of settings, under [[ue]].")
            try:
                ues.append(ue if isinstance(ue, Ue) else Ue(**ue))
            except ConfigError as error:
                raise ConfigError(f"UE {index}: {error}") from None
        if not ues:
            raise ConfigError("The slot has no UE. Add a [[ue]] with its rnti, prbs, ports and qam.")
        return settings | {"ue": ues}

    @model_validator(mode="after")
    def _can_be_served(self) -> Self:
        if self.slot >= self.slots_per_frame:
            raise ValueError(
                f"slot = {self.slot}: a frame at {self.spacing_khz} kHz has slots 0 to {self.slots_per_frame - 1}. "
                "Give the number within the frame."
            )
        if self.start_symbol + self.symbols > SYMBOLS_PER_SLOT:
            raise ValueError(
                f"start_symbol = {self.start_symbol} and symbols = {self.symbols} run past symbol 13. Lower one."
            )
        self._check_pilots()
        for index, ue in enumerate(self.ue):
            self._check_ue(index, ue)
        for (first, a), (second, b) in itertools.combinations(enumerate(self.ue), 2):
            if a.overlaps(b):
                self._check_pair(f"UEs {first} and {second} share PRB {max(a.start_prb, b.start_prb)}", a, b)
        return self

    def _check_pilots(self) -> None:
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

    def _check_ue(self, index: int, ue: Ue) -> None:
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

    def _check_pair(self, named: str, a: Ue, b: Ue) -> None:
        if twice := set(a.ports) & set(b.ports):
            raise ValueError(f"{named}, and their ports use port {min(twice)} twice. Give each layer its own.")
        if self.share_pilots(a, b) and (a.dmrs_id, a.n_scid) != (b.dmrs_id, b.n_scid):
            raise ValueError(
                f"{named} and a CDM group, with different dmrs_id or n_scid, so their pilots cannot be told apart. "
                "Give them the same, or ports of different CDM groups."
            )

    @classmethod
    def load(cls, path: files.StrPath) -> Self:
        """Read a slot file."""
        settings = slot_file.read(path)
        try:
            return cls(**settings)
        except ConfigError as error:
            raise ConfigError(f"{path}: {error}") from None

    def save(self, path: files.StrPath) -> None:
        """Write a commented slot file."""
        files.write_text(path, self.to_toml())

    def to_toml(self) -> str:
        return slot_file.render(self.to_dict(), Slot, Ue)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def later(self, slots: int) -> Self:
        """The same schedule, so many slots on."""
        return self.model_copy(update={"slot": (self.slot + slots) % self.slots_per_frame})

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
        """Beside the data's: TS 38.214, 6.2.2."""
        return self.cdm_groups_without_data**0.5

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
        prbs = np.arange(self.prbs)
        return np.sum([ue.layers * ((ue.start_prb <= prbs) & (prbs < ue.end_prb)) for ue in self.ue], axis=0)

    def cdm_groups_of(self, ue: Ue) -> set[int]:
        return {self.pattern.port(port).cdm_group for port in ue.ports}

    def share_pilots(self, a: Ue, b: Ue) -> bool:
        """Whether two UEs have pilots on the same resource elements."""
        return a.overlaps(b) and bool(self.cdm_groups_of(a) & self.cdm_groups_of(b))

    def data_mask(self, prbs: int) -> NDArray[np.bool_]:
        """(data symbols, subcarriers): where data lie. They fill these places in C order, each with all layers."""
        mask = np.ones((len(self.data_symbols), PRB_SUBCARRIERS * prbs), bool)
        with_pilots = [row for row, symbol in enumerate(self.data_symbols) if symbol in self.dmrs_symbols]
        for row, cdm_group in itertools.product(with_pilots, range(self.cdm_groups_without_data)):
            mask[row, self.pattern.subcarriers(cdm_group, prbs)] = False
        return mask

    def code_word_bits(self, ue: Ue) -> int:
        return int(self.data_mask(1).sum()) * ue.prbs * ue.layers * ue.bits_per_symbol

    def scrambling(self, ue: Ue) -> NDArray[np.uint8]:
        return scrambling(ue.rnti, ue.data_id, self.code_word_bits(ue))

    def pilots(self, ue: Ue, prbs: range) -> NDArray[np.complex128]:
        """(pilot symbols, pilots): a UE's sequence on those PRBs of the grid, as +-1 +-j and before any cover."""
        first, last = (2 * self.pattern.pilots_per_prb * (self.grid_start_prb + prb) for prb in (prbs.start, prbs.stop))
        starts = tuple(dmrs_start(self.slot, self.pilot_symbols, ue.dmrs_id, ue.n_scid).tolist())
        to_the_end = 2 * self.pattern.pilots_per_prb * (self.grid_start_prb + MAX_PRBS)
        return pilot_signs(kept_gold(starts, to_the_end)[:, first:last])
