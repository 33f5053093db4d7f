"""One uplink slot's schedule."""

import re
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from nagmimo import files
from nagmimo.design.fields import Real, Settings, Whole, normal_spelling, plain_errors
from nagmimo.design.system import qam_order
from nagmimo.errors import ConfigError, suggest
from nagmimo.nr import slot_file
from nagmimo.nr.mcs import SCHEMES
from nagmimo.nr.sequences import FRAMES, SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_GRID_START_PRB, MAX_ID, MAX_PRBS, UNSERVED, SlotRules, UeRules

UCI_PARTS = "harq_ack", "csi_part1", "csi_part2"
#: The features that are not served, by how a user may spell them without punctuation.
_SPELLINGS = {"transform_precoding": "transformprecod|dfts|scfdma", "ptrs": "ptrs", "frequency_hopping": "hop"}
_UCI_SPELLING = "uci|harqack|csipart|csi[12]"
#: A slot of four layers carries less than this.
_MOST_BYTES, _MOST_UCI_BITS = 200_000, 1706
_OFF = ("false", "0", "none", "off", "no", "disabled", "neither", "", "[]", "{}")


def _listed(value: Any) -> Any:
    return (
        tuple(value) if isinstance(value, range) else np.ravel(value).tolist() if np.ndim(value) != 1 else list(value)
    )


def _whole(value: Any) -> Any:
    return int(value) if str(value).removesuffix(".0").isdecimal() and float(value) < 1e9 else value


_Numbers = Annotated[tuple[Annotated[Whole, Field(ge=0)], ...], BeforeValidator(_listed), Field(min_length=1)]
_DmrsType = Annotated[Literal[1, 2], BeforeValidator(_whole)]


class _Checked(Settings):
    def __init__(self, /, **settings: Any) -> None:
        known: dict[str, Any] = {}
        unserved: dict[Any, bool] = {}
        for given, value in settings.items():
            if (name := normal_spelling(given)) in known:
                raise ConfigError(f"'{given}' is set twice. Remove one.")
            spelt, is_on = re.sub(r"[\W_]", "", name), str(value).lower() not in _OFF
            feature = next((own for own, spelling in _SPELLINGS.items() if re.search(spelling, spelt)), None)
            if feature == "transform_precoding" and str(value).strip() in ("0", "1"):
                raise ConfigError(f"{given} = {value} is ambiguous, since in FAPI 0 means on. Write true or false.")
            if feature is None and name in type(self).model_fields:
                known[name] = value
            elif feature in type(self).model_fields:
                unserved[feature] = unserved.get(feature) or is_on
            elif is_on or not (feature or re.search(_UCI_SPELLING, spelt)):
                self._refuse(given, value, feature)
        with plain_errors():
            super().__init__(**self._prepared(known | unserved))

    def replace(self, /, **changes: Any) -> Self:
        return type(self)(**dict(self) | changes)

    @classmethod
    def _prepared(cls, settings: dict[str, Any]) -> dict[str, Any]:
        return settings

    @classmethod
    def _refuse(cls, name: str, value: Any, feature: str | None) -> None:
        if feature:
            raise ConfigError(
                f"{name} = {value!r}: {UNSERVED[feature]} is not served. Put it under the UEs that use it."
            )
        if normal_spelling(name) in Ue.model_fields | Slot.model_fields:
            place = "under its [[ue]]" if cls is not Ue else "above the first [[ue]], since all UEs of a slot share it"
            raise ConfigError(f"'{name}' is in the wrong place. Put it {place}.")
        if normal_spelling(name) == "slots":
            raise ConfigError("This is a schedule of many slots. Give one slot, or in Python call load_schedule.")
        raise ConfigError(f"Unknown setting '{name}'. {suggest(name, cls.model_fields)}")


class _Scheme(Settings):
    mcs: Whole = Field(ge=0, le=31)
    mcs_table: Whole = Field(1, ge=1, le=3)


class Ue(UeRules, _Checked):
    """One UE's allocation. It sends one code word."""

    rnti: Whole = Field(ge=0, le=MAX_ID, description="with data_id, it starts the scrambling")
    data_id: Whole = Field(0, ge=0, le=1023, description="dataScramblingIdentityPUSCH, or else the cell ID")
    start_prb: Whole = Field(0, ge=0, description="its first PRB in the grid")
    prbs: Whole = Field(ge=1, le=MAX_PRBS, description="how many it has")
    ports: _Numbers = Field(description="DMRS ports from 0, one for each layer")
    qam: Annotated[int, BeforeValidator(qam_order)] = Field(description="4, 16, 64 or 256")
    code_rate: Real | None = Field(None, gt=0, lt=1, description="for a transport block; or give mcs, and no qam")
    dmrs_id: Whole = Field(0, ge=0, le=MAX_ID, description="the pilots' scrambling ID, or else the cell ID")
    n_scid: Whole = Field(0, ge=0, le=1, description="0 or 1; it also starts the pilots' sequence")
    mcs: Whole | None = Field(None, ge=0, le=31, description="in place of qam and code_rate")
    mcs_table: Whole = Field(1, ge=1, le=3, description="of TS 38.214, 5.1.3.1")
    tb_bytes: Whole | None = Field(None, ge=1, le=_MOST_BYTES, description="if it does not follow from the grant")
    x_overhead: Annotated[Literal[0, 6, 12, 18], BeforeValidator(_whole)] = Field(0, description="xOverhead")
    lbrm_bytes: Whole = Field(0, ge=0, description="the block size that limits the buffer; 0 for no limit")
    rv: Whole = Field(0, ge=0, le=3, description="the redundancy version")
    harq_process: Whole = Field(0, ge=0, le=31, description="its number")
    new_data: bool = Field(True, description="false for a retransmission")
    harq_ack_bits: Whole = Field(0, ge=0, le=_MOST_UCI_BITS, description="of UCI, before coding")
    csi_part1_bits: Whole = Field(0, ge=0, le=_MOST_UCI_BITS, description="likewise")
    csi_part2_bits: Whole = Field(0, ge=0, le=_MOST_UCI_BITS, description="likewise")
    beta_harq_ack: Real | None = Field(None, gt=0, le=126, description="the offset's value, not its index")
    beta_csi_part1: Real | None = Field(None, gt=0, le=126, description="likewise")
    beta_csi_part2: Real | None = Field(None, gt=0, le=126, description="likewise")
    alpha: Real = Field(1.0, gt=0, le=1, description="the most of the resource elements that UCI may take")
    start_symbol: Whole | None = Field(None, ge=0, description="if it is not the slot's")
    symbols: Whole | None = Field(None, ge=1, description="likewise")
    dmrs_type: _DmrsType | None = Field(None, description="likewise")
    dmrs_symbols: _Numbers | None = Field(None, description="likewise")
    cdm_groups_without_data: Whole | None = Field(None, ge=1, le=3, description="likewise")
    transform_precoding: bool = Field(False, description="a UE with it is skipped")
    ptrs: bool = Field(False, description="a UE with it is skipped")
    frequency_hopping: bool = Field(False, description="a UE with it is skipped")

    @classmethod
    def _prepared(cls, settings: dict[str, Any]) -> dict[str, Any]:
        if settings.get("transform_precoding") and re.search(r"(?i)^2$|bpsk", str(settings.get("qam"))):
            # Only such a UE has pi/2-BPSK, which must not stop the others.
            settings = settings | {"qam": 4}
        if settings.get("mcs") is None:
            if "qam" not in settings:
                raise ConfigError("'mcs' or 'qam' is required. Give one a value.")
            return settings
        scheme = _Scheme(**_Scheme.among(settings))
        implied = dict(zip(("qam", "code_rate"), SCHEMES[scheme.mcs_table][scheme.mcs], strict=True))
        # The indices for retransmissions have no rate, which may then be given.
        return {name: value for name, value in implied.items() if value} | settings

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.mcs is not None:
            qam, rate = SCHEMES[self.mcs_table][self.mcs]
            if self.qam != qam or (rate and abs(rate - (self.code_rate or 0)) > 1e-9):
                meant = f"qam = {qam}" + f" and code_rate = {rate}" * bool(rate)
                raise ValueError(f"mcs = {self.mcs} of table {self.mcs_table} means {meant}. Leave those out, or mcs.")
        for part, bits in self.uci_bits.items():
            if bits and getattr(self, f"beta_{part}") is None:
                raise ValueError(f"{part}_bits = {bits} needs beta_{part}. Give its value from TS 38.213, 9.3.")
        return self

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """The settings from ``mcs`` on are named only where they are used, as earlier files had none of them."""
        fields = list(Ue.model_fields)
        unused = [
            name for name in fields[fields.index("mcs") :] if getattr(self, name) == Ue.model_fields[name].default
        ]
        if self.mcs is not None:
            unused += ["qam", *["code_rate"] * bool(SCHEMES[self.mcs_table][self.mcs][1])]
        return {name: value for name, value in dump(self).items() if name not in unused}

    def replace(self, /, **changes: Any) -> Self:
        """A new ``qam`` or ``code_rate`` takes the place of ``mcs``, and the other way round."""
        kept = dict(self)
        if (kept | changes)["mcs"] is not None and changes.keys() & {"mcs", "mcs_table"}:
            del kept["qam"], kept["code_rate"]
        elif changes.keys() & {"qam", "code_rate"}:
            del kept["mcs"]
        return type(self)(**kept | changes)

    @property
    def uci_bits(self) -> dict[str, int]:
        return {part: getattr(self, f"{part}_bits") for part in UCI_PARTS}

    @property
    def has_block(self) -> bool:
        """Whether the grant says enough of a transport block to encode or decode one."""
        return (self.code_rate, self.mcs, self.tb_bytes) != (None, None, None) or not self.new_data


class Slot(SlotRules, _Checked):
    """A slot's PUSCH allocations. Immutable. Symbols and PRBs count from 0, and ``ue`` is a list of mappings.

    Raises :class:`ConfigError` for a slot that cannot be served.
    """

    frame: Whole | None = Field(None, ge=0, lt=FRAMES, description="the system frame number, to find it in a pcap")
    slot: Whole = Field(0, ge=0, description="its number in the frame")
    spacing_khz: Annotated[Literal[15, 30, 60, 120], BeforeValidator(_whole)] = Field(
        30, description="of the subcarriers: 15, 30, 60 or 120"
    )
    grid_start_prb: Whole = Field(
        0, ge=0, le=MAX_GRID_START_PRB, description="the common resource block at which the grid starts"
    )
    start_symbol: Whole = Field(0, ge=0, description="the allocation's first symbol")
    symbols: Whole = Field(SYMBOLS_PER_SLOT, ge=1, description="how many it has, pilots included")
    dmrs_type: _DmrsType = Field(1, description="1 or 2")
    dmrs_symbols: _Numbers = Field(description="neighbours are a double symbol")
    cdm_groups_without_data: Whole = Field(2, ge=1, le=3, description="1 or 2, or for type 2 also 3")
    dmrs_boost_db: Real | None = Field(None, ge=-6, le=6, description="the pilots' power over the data's")
    dc_subcarrier: Whole | None = Field(None, ge=0, lt=12 * MAX_PRBS, description="of the grid; it is left out")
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
            raise ConfigError("The slot has no UE. Add a [[ue]] with its rnti, prbs, ports and mcs.")
        return settings | {"ue": ues}

    @model_validator(mode="after")
    def _can_be_served(self) -> Self:
        self.check_it_can_be_served()
        return self

    @classmethod
    def load(cls, path: files.StrPath) -> Self:
        """Read a slot file."""
        return cls.read_from(slot_file.read(path), str(path))

    @classmethod
    def read_from(cls, settings: dict[str, Any], where: str) -> Self:
        """An error names ``where``."""
        try:
            return cls(**settings)
        except ConfigError as error:
            raise ConfigError(f"{where}: {error}") from None

    def save(self, path: files.StrPath) -> None:
        """Write a commented slot file."""
        files.write_text(path, self.to_toml())

    def to_toml(self) -> str:
        return slot_file.render(self.to_dict(), Slot, Ue)

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    def later(self, slots: int) -> Self:
        """The same schedule, so many slots on."""
        frames, slot = divmod(self.slot + slots, self.slots_per_frame)
        return self.model_copy(
            update={"slot": slot, "frame": None if self.frame is None else (self.frame + frames) % FRAMES}
        )
