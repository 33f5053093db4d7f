"""A gNB's log of FAPI uplink requests (SCF 222), in JSON or JSON Lines, as the settings of slots.

Names are compared without case and punctuation. OpenAirInterface, srsRAN and Aerial each spell some in their own way.
"""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from nagmimo.errors import ConfigError
from nagmimo.nr.mcs import SCHEMES
from nagmimo.nr.sequences import FRAMES, SYMBOLS_PER_SLOT
from nagmimo.nr.slot_rules import MAX_PRBS, TIMING

#: The other spellings of the fields that are read.
_SPELLINGS = {
    "sfn": "frame",
    "subcarrier_spacing": "scs",
    "cyclic_prefix": "cp",
    "data_scrambling_id": "nid_pusch",
    "nr_of_layers": "num_layers num_of_layers",
    "ul_dmrs_symb_pos": "ul_dmrs_sym_pos",
    "dmrs_config_type": "dmrs_type",
    "ul_dmrs_scrambling_id": "pusch_dmrs_scrambling_id",
    "scid": "nscid",
    "num_dmrs_cdm_grps_no_data": "num_dmrs_cdm_groups_no_data",
    "frequency_hopping": "intra_slot_frequency_hopping",
    "uplink_frequency_shift_7p5khz": "ul_frequency_shift_7p5_khz",
    "nr_of_symbols": "num_of_symbols",
    "new_data_indicator": "new_data",
}
#: Our settings that are a field as it is, and whether it must be there.
_AS_THEY_ARE = {
    "rnti": ("rnti", True),
    "data_id": ("data_scrambling_id", True),
    "dmrs_id": ("ul_dmrs_scrambling_id", True),
    "n_scid": ("scid", False),
    "start_symbol": ("start_symbol_index", True),
    "symbols": ("nr_of_symbols", True),
    "cdm_groups_without_data": ("num_dmrs_cdm_grps_no_data", True),
    "rv": ("rv_index", False),
    "harq_process": ("harq_process_id", False),
    "lbrm_bytes": ("tb_size_lbrm_bytes", False),
}
#: Our names, which in a log could be meant in either convention.
_OURS = "ports", "dmrs_symbols", "qam", "mcs", "prbs", "start_prb"
#: TS 38.213, tables 9.3-1 and 9.3-2.
_ACK_BETAS = 1, 2, 2.5, 3.125, 4, 5, 6.25, 8, 10, 12.625, 15.875, 20, 31, 50, 80, 126
_CSI_BETAS = 1.125, 1.25, 1.375, 1.625, 1.75, 2, 2.25, 2.5, 2.875, 3.125, 3.5, 4, 5, 6.25, 8, 10, 12.625, 15.875, 20
_ALPHAS = 0.5, 0.65, 0.8, 1
_HAS_DATA, _HAS_UCI, _HAS_PTRS = 1, 2, 4
_RATES = {1024 * rate for table in SCHEMES.values() for _, rate in table if rate}
#: A request may be logged so many frames after a later one.
_LATE_FRAMES = 16
_MOST_PORTS, _SPACE = 12, re.compile(r"[\s,]*")


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


_USUAL = {_plain(other): _plain(name) for name, others in _SPELLINGS.items() for other in others.split()}


def is_log(text: str) -> bool:
    """No TOML starts so."""
    return bool(re.match(r"[\s\[]*\{", text))


def slots_in(text: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each slot that has a PUSCH, in the order of time: what to call it, and its settings."""
    slots: dict[tuple[int, int], dict[str, Any]] = {}
    frame, last_slot = None, 0
    for line, record in _records(text):
        try:
            for pdu in _pdus(record, {}):
                sfn, number, ue = pdu.optional("sfn"), pdu.number("slot"), pdu.ue()
                frame = frame_count(sfn, frame, has_wrapped=number < last_slot)
                last_slot, spacing = number, pdu.choice("subcarrier_spacing", (15, 30, 60, 120))
                first = {"frame": sfn, "slot": number, "spacing_khz": spacing, "ue": []}
                slot = slots.setdefault((frame, number), first | {name: ue[name] for name in TIMING})
                slot["ue"].append({name: value for name, value in ue.items() if slot.get(name) != value})
                if (dc := pdu.optional("tx_direct_current_location")) and 0 <= dc // 12 - ue["start_prb"] < ue["prbs"]:
                    slot.setdefault("dc_subcarrier", dc)
        except (ConfigError, RecursionError) as error:
            raise ConfigError(f"line {line}: {error}") from None
    if not slots:
        raise ConfigError(
            "it has no PUSCH PDU. JSON is read as a log of FAPI requests, with fields such as rnti, rb_size and "
            "ul_dmrs_symb_pos. A slot in nagmimo's own names goes in a TOML file."
        )
    for (frame, number), slot in sorted(slots.items()):
        yield f"SFN {frame % FRAMES}, slot {number}", slot


def frame_count(sfn: int | None, earlier: int | None, has_wrapped: bool) -> int:
    """From a frame's number, and the count of the frame before. With no number, a slot number that wraps starts one."""
    if earlier is None:
        return sfn or 0
    if sfn is None:
        return earlier + has_wrapped
    return earlier + (sfn - earlier + _LATE_FRAMES) % FRAMES - _LATE_FRAMES


def in_its_terms(advice: str) -> str:
    """With the setting that a warning advises as a log has it."""

    def field(found: re.Match) -> str:
        name, value = found[1], json.loads(found[2])
        if isinstance(value, list):
            name, value = "dmrs_ports" if name == "ports" else "ul_dmrs_symb_pos", sum(1 << bit for bit in value)
        elif name == "dmrs_type":
            name, value = "dmrs_config_type", value - 1
        elif name in ("dmrs_boost_db", "grid_start_prb"):
            return f"fits --{name.replace('_', '-')} {value}"
        return f"fits {_AS_THEY_ARE.get(name, [name])[0].replace('start_prb', 'bwp_start + rb_start')} = {value}"

    return re.sub(r"fits (\w+) = (\[.*?\]|\d+)", field, advice)


def _records(text: str) -> Iterator[tuple[int, Any]]:
    """Each with its first line."""
    decoder, at, line = json.JSONDecoder(object_pairs_hook=_fields), 0, 1
    while (start := _SPACE.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        line += text.count("\n", at, start)
        try:
            record, at = decoder.raw_decode(text, start)
        except (ValueError, RecursionError, ConfigError) as error:
            raise ConfigError(
                f"the record from line {line} is not valid JSON: {error}. Mend it, or remove it."
            ) from None
        yield line, record
        line += text.count("\n", start, at)


def _fields(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if (kept := fields.setdefault(_plain(name), value)) is not value and kept != value:
            raise ValueError(f"'{name}' is there twice")
    return fields


def _pdus(node: Any, outer: dict[str, Any]) -> Iterator["_Pdu"]:
    """At any depth. Each has the frame and the slot of what it lies in."""
    if isinstance(node, dict):
        # A union's other members are filled in too.
        if not re.fullmatch(r"(?i)(0x)?0*1(\.0)?|.*pusch.*", str(node.get("pdutype", 1)).strip()):
            return
        if "rnti" in node and node.keys() & {"mcsindex", "qammodorder", "uldmrssymbpos", "uldmrssympos"}:
            yield from [] if "dldmrssymbpos" in node else [_Pdu(outer | _flat(node))]
            return
        outer = outer | {name: node[name] for name in ("sfn", "frame", "slot") if name in node}
        node = list(node.values())
    for inner in node if isinstance(node, list) else ():
        yield from _pdus(inner, outer)


def _flat(fields: dict[str, Any]) -> dict[str, Any]:
    inner = [_flat(value) for value in fields.values() if isinstance(value, dict)]
    return {name: value for one in [*inner, fields] for name, value in one.items() if value is not None}


class _Pdu:
    def __init__(self, fields: dict[str, Any]) -> None:
        self._is_srsran = "nidpusch" in fields
        self._fields = {_USUAL.get(name, name): value for name, value in fields.items()}
        if ours := [name for name in _OURS if _plain(name) in fields]:
            raise ConfigError(f"'{ours[0]}' is nagmimo's name, among FAPI's. Give FAPI's alone, or a TOML slot file.")

    def optional(self, name: str, default: Any = None) -> Any:
        if (value := self._fields.get(_plain(name))) is None:
            return default
        if (word := str(value).strip().lower()) in ("true", "false"):
            return int(word == "true")
        with suppress(ValueError):
            if (number := int(word.removesuffix(".0"), 0)) >= 0:
                return number
        raise ConfigError(f"{name} = {value!r} is not a whole number from 0. Give the field as FAPI codes it.")

    def number(self, name: str, below: int = 1 << 32) -> int:
        if (value := self.optional(name)) is None:
            raise ConfigError(
                f"a PUSCH PDU has no {' or '.join([name, *_SPELLINGS.get(name, '').split()])}. Log it too."
            )
        if value >= below:
            raise ConfigError(
                f"{name} = {value}, and FAPI codes it from 0 to {below - 1}. Give the field as it is there."
            )
        return value

    def choice(self, name: str, values: Sequence) -> Any:
        return values[self.number(name, len(values))]

    def bits(self, name: str, width: int) -> list[int]:
        value = self.number(name, 1 << width)
        return [bit for bit in range(width) if value >> bit & 1]

    def ue(self) -> dict[str, Any]:
        for name in "cyclic_prefix", "uplink_frequency_shift_7p5khz", "vrb_to_prb_mapping":
            if self.optional(name):
                raise ConfigError(f"{name} = {self.optional(name)} is not served. Remove that PDU.")
        present = self.optional("pdu_bitmap", _HAS_DATA | _HAS_UCI)
        ue: dict[str, Any] = {
            ours: self.number(name) if is_needed else self.optional(name, 0)
            for ours, (name, is_needed) in _AS_THEY_ARE.items()
        }
        ue |= self._prbs() | {"dmrs_symbols": self.bits("ul_dmrs_symb_pos", SYMBOLS_PER_SLOT)}
        # DCI 0_0 names no port, and means the first.
        ue |= {
            "ports": self.bits("dmrs_ports", _MOST_PORTS) or [0],
            "dmrs_type": self.choice("dmrs_config_type", (1, 2)),
        }
        if (layers := self.optional("nr_of_layers", len(ue["ports"]))) != len(ue["ports"]):
            raise ConfigError(
                f"nr_of_layers = {layers}, and dmrs_ports has the ports {ue['ports']}. Give it as a bitmap."
            )
        ue |= {"ptrs": bool(present & _HAS_PTRS), "frequency_hopping": bool(self.optional("frequency_hopping"))}
        if self._has_transform_precoding():
            return ue | {"transform_precoding": True, "qam": 4}
        ue |= self._scheme()
        if not present & _HAS_DATA:
            return ue | {"code_rate": None}
        ue |= {"tb_bytes": self.optional("tb_size") or None, "new_data": bool(self.optional("new_data_indicator", 1))}
        return ue | self._uci() if present & _HAS_UCI else ue

    def _has_transform_precoding(self) -> bool:
        word = _plain(str(self._fields.get("transformprecoding", False)))
        if word in ("true", "false", "enabled", "disabled"):
            return word in ("true", "enabled")
        # srsRAN's is a bool. In FAPI 0 is on.
        return self.choice("transform_precoding", (False, True) if self._is_srsran else (True, False))

    def _prbs(self) -> dict[str, int]:
        first = self.optional("bwp_start", 0)
        if self.optional("resource_alloc", 1):
            return {"start_prb": first + self.number("rb_start"), "prbs": self.number("rb_size", MAX_PRBS + 1)}
        with suppress(TypeError, ValueError, KeyError):
            bits = f"{int.from_bytes(bytes(list(self._fields['rbbitmap'])), 'little'):b}"[::-1]
            if found := re.fullmatch("(0*)(1+)", bits):
                return {"start_prb": first + len(found[1]), "prbs": len(found[2])}
        raise ConfigError("resource_alloc = 0 is served if rb_bitmap is a list of bytes with no gap. Remove that PDU.")

    def _scheme(self) -> dict[str, Any]:
        qam = rate = None
        if self.optional("mcs_index") is not None:
            qam, rate = self.choice("mcs_index", self.choice("mcs_table", list(SCHEMES.values())))
        if qam is None or self.optional("qam_mod_order") is not None:
            if (bits := self.number("qam_mod_order")) not in (2, 4, 6, 8):
                raise ConfigError(f"qam_mod_order = {bits}: it counts a symbol's bits. Give 2, 4, 6 or 8.")
            if qam not in (None, 1 << bits):
                raise ConfigError(
                    f"qam_mod_order = {bits} is {1 << bits}-QAM, and mcs_index has {qam}-QAM in that mcs_table. "
                    "Give the bits of a symbol, and count the tables from 0."
                )
            qam = 1 << bits
        if rate is None and (coded := self.optional("target_code_rate")):
            # It is in tenths of 1/1024, or from older stacks in 1/1024. No rate of the tables is both.
            rate = coded / (1024 if coded in _RATES else 10240)
        return {"qam": qam, "code_rate": rate}

    def _uci(self) -> dict[str, Any]:
        sizes = {part: self.optional(f"{part}_bit_length") for part in ("harq_ack", "csi_part1", "csi_part2")}
        if sizes["csi_part2"] is None and (self.optional("flag_csi_part2") or self.optional("flags_csi_part2")):
            raise ConfigError(
                "the size of CSI part 2 is left to part 1, which is not decoded. Add csi_part2_bit_length."
            )
        if not any(sizes.values()):
            return {}
        uci = {f"{part}_bits": size or 0 for part, size in sizes.items()}
        uci |= {"alpha": self.choice("alpha_scaling", _ALPHAS)}
        uci |= {"beta_harq_ack": self.choice("beta_offset_harq_ack", _ACK_BETAS)}
        return uci | {
            f"beta_csi_part{part}": self.choice(f"beta_offset_csi{part}", _CSI_BETAS)
            for part in (1, 2)
            if sizes[f"csi_part{part}"]
        }
