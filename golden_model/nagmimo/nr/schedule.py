"""A schedule: many slots, each with its own UEs, in the order of their grids."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nagmimo import files
from nagmimo.design.fields import normal_spelling
from nagmimo.errors import ConfigError
from nagmimo.nr import fapi, slot_file
from nagmimo.nr.slot import Slot

#: Room for some 50,000 PDUs.
_MOST_LOG_BYTES = 1 << 26


class Log(list[Slot | None]):
    """The slots of a FAPI log. Those with no PUSCH are not among them."""


def load_schedule(path: files.StrPath) -> list[Slot | None]:
    """Read a file of ``[[slots]]``, or a log of FAPI requests in JSON. A slot with no UE is ``None``."""
    return _log(path) or _schedule(slot_file.read(path), path)


def load_slot_or_schedule(path: files.StrPath) -> Slot | list[Slot | None]:
    if log := _log(path):
        return log
    settings = slot_file.read(path)
    return (
        _schedule(settings, path) if "slots" in map(normal_spelling, settings) else Slot.read_from(settings, str(path))
    )


def _log(path: files.StrPath) -> Log | None:
    text = files.read_text(path, _MOST_LOG_BYTES)
    if not (fapi.is_log(text) or Path(path).suffix.lower() in (".json", ".jsonl", ".ndjson")):
        return None
    try:
        return Log(Slot.read_from(settings, where) for where, settings in fapi.slots_in(text))
    except ConfigError as error:
        raise ConfigError(f"{path}: {error}") from None


def _schedule(settings: dict[str, Any], path: files.StrPath) -> list[Slot | None]:
    shared = {normal_spelling(name): value for name, value in settings.items()}
    tables = shared.pop("slots", [{}])
    if len(shared) + 1 < len(settings) or not (
        isinstance(tables, list) and all(isinstance(one, dict) for one in tables)
    ):
        raise ConfigError(f"{path}: give each slot a table under [[slots]], spelt alike, with its [[slots.ue]].")
    if "ue" in shared and tables != [{}]:
        raise ConfigError(f"{path}: a UE of a schedule belongs to one slot. Write [[slots.ue]] for [[ue]].")
    slots: list[Slot | None] = []
    for number, table in enumerate(tables):
        own = {name: shared[name] for name in shared.keys() - set(map(normal_spelling, table))} | table
        is_idle = {normal_spelling(name) for name in own if own[name] != []} <= Slot.model_fields.keys() - {"ue"}
        slots.append(None if is_idle else Slot.read_from(own, f"{path}, slot {number} of the file"))
    if not any(slots):
        raise ConfigError(f"{path} has no UE. Add a [[slots.ue]] with its rnti, prbs, ports and mcs.")
    return slots


def schedule_to_toml(slots: Sequence[Slot | None]) -> str:
    import tomlkit

    # A slot at a time, since tomlkit's document of a long schedule is large.
    tables = (tomlkit.dumps({"slots": [slot.to_dict() if slot else {}]}) for slot in slots)
    return "\n".join([tomlkit.dumps({"format_version": slot_file.FORMAT_VERSION}), *tables])
