"""Writes an export folder without harming anything else in it."""

import hashlib
import json
import os
from pathlib import Path

from nagmimo import Config, InputError, files
from nagmimo.arguments import check_config, whole_number
from nagmimo.drafts import clear_stale
from nagmimo.driver.transfers import DEFAULT_STREAM_BITS
from nagmimo_hw.packaging.bundle import DEFAULT_CLOCK_MHZ, FOLDERS, bundle, check_clock
from nagmimo_hw.packaging.exchange import change_at_once
from nagmimo_hw.packaging.size import check_size, export_seconds, warn_if_slow
from nagmimo_hw.packaging.verilog import DEFAULT_PREFIX, check_top

#: Lists what export wrote, with checksums, so that a later export can tell its own files from the user's.
MANIFEST = "nagmimo_export.json"
FORMAT_VERSION = 1


def export(
    config: Config,
    out: files.StrPath,
    top: str = "du",
    *,
    prefix: str = DEFAULT_PREFIX,
    clock_mhz: float = DEFAULT_CLOCK_MHZ,
    seed: int = 0,
    stream_bits: int | None = None,
) -> list[Path]:
    """Write a folder that needs no Python to use, and return its files' paths: the Verilog first, then the design.

    Files that an earlier export left there, and this one does not write, are removed unless they have been edited.
    An export that is killed leaves the folder as it was, or complete.

    Args:
        top: ``du``, ``cluster``, ``cu``, ``detector``, or for the Gram engine ``dma``.
        prefix: Starts the name of every module, and of everything in the C header.
        clock_mhz: For the vendors' constraints.
        seed: Of the testbench's vectors.
        stream_bits: Of the ``dma`` top's streams: a power of two from 32 to 512. By default 64.

    Raises:
        InputError: With nothing written, rather than replace a file that export did not write or that has been edited.
    """
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to export into.")
    check_config(config)
    check_top(top)
    check_clock(clock_mhz)
    check_size(config, top)
    if stream_bits is not None and top != "dma":
        raise InputError(f"Only the dma top has a choice of stream_bits, and not the {top}. Leave it out.")
    for place in (folder, *(folder / name for name in FOLDERS if (folder / name).is_dir())):
        files.check_writable(place)
        clear_stale(place)
    _read_manifest(folder / MANIFEST)
    warn_if_slow("Writing this Verilog", export_seconds(config, "du" if top == "du" else "detector"))
    contents = bundle(
        config,
        top,
        prefix,
        clock_mhz,
        whole_number("seed", seed),
        DEFAULT_STREAM_BITS if stream_bits is None else stream_bits,
    )
    checksums = {name: _checksum(text.encode()) for name, text in contents.items()}
    known = _read_manifest(folder / MANIFEST)
    for name, new in checksums.items():
        _check_replaceable(folder, name, ours={*known.get(name, ()), new})

    def write(into: Path) -> None:
        # Should this be cut short where it can be seen, the next export still knows the files of both as its own.
        _write_manifest(into, checksums, replaced={name: sorted(own) for name, own in known.items()})
        for name, text in contents.items():
            files.write_text(into / name, text)
        for name in known.keys() - checksums.keys():
            _remove_if_unedited(into, name, known[name])
        _write_manifest(into, checksums)

    with files.writing(folder):
        change_at_once(folder, write)
    return [folder / name for name in contents]


def _check_replaceable(folder: Path, name: str, ours: set[str]) -> None:
    path, remedy = folder / name, "Move it, or choose another folder."
    if path.parent != folder and os.path.lexists(path.parent) and not path.parent.is_dir():
        raise InputError(f"{path.parent} is in the way of a folder of the export. {remedy}")
    if os.path.lexists(path) and (not path.is_file() or _checksum(path.read_bytes()) not in ours):
        raise InputError(f"{path} was edited, or is not from export. {remedy}")


def _remove_if_unedited(folder: Path, name: str, checksums: set[str]) -> None:
    """Anyone can edit the manifest, so a name that leads out of the folder, or through a link, is passed over."""
    path = folder.resolve() / name
    is_inside = path.is_file() and path.resolve() == path and path.is_relative_to(folder.resolve())
    if is_inside and _checksum(path.read_bytes()) in checksums:
        path.unlink()


def _checksum(data: bytes) -> str:
    """Blind to line ends, which version control may convert."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()


def _write_manifest(folder: Path, checksums: dict[str, str], **more: object) -> None:
    manifest = {"format_version": FORMAT_VERSION, "sha256": checksums, **more}
    files.write_text(folder / MANIFEST, json.dumps(manifest, indent=2, sort_keys=True) + "\n")


def _read_manifest(path: Path) -> dict[str, set[str]]:
    """For each file, the checksums that mark it as export's own."""
    if not path.exists():
        return {}
    text = files.read_text(path, 1 << 20)
    try:
        manifest = json.loads(text)
        if manifest["format_version"] == FORMAT_VERSION:
            known = {name: set(own) for name, own in dict(manifest.get("replaced", {})).items()}
            return known | {name: {*known.get(name, ()), own} for name, own in dict(manifest["sha256"]).items()}
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is damaged or from a later release. Choose another folder.")
