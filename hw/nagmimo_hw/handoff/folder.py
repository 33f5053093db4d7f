"""Writes an export folder without harming anything else in it."""

import hashlib
import json
from pathlib import Path

from nagmimo import Config, InputError, files
from nagmimo_hw.handoff.pages import register_page
from nagmimo_hw.handoff.size import check_size, export_seconds, warn_if_slow
from nagmimo_hw.handoff.verilog import MODULES, to_verilog

#: Lists what export wrote, with checksums, so that a later export can tell its own files from the user's.
MANIFEST = "nagmimo_export.json"
FORMAT_VERSION = 1


def export(config: Config, out: files.StrPath, top: str = "du") -> list[Path]:
    """Write the Verilog and the resolved design file into the folder ``out``, and return their paths.

    Raises :class:`nagmimo.InputError`, with nothing written, rather than replace a file that export did not
    write or that has been edited since.
    """
    folder = Path(out)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to export into.")
    check_size(config, top)
    warn_if_slow("Writing this Verilog", export_seconds(config, top))
    text = to_verilog(config, top)
    contents = {f"{MODULES[top]}.v": text, "design.toml": config.to_toml()}
    if top in ("cu", "detector"):
        contents["registers.md"] = register_page(config)
    known = _read_manifest(folder / MANIFEST)
    checksums = {name: _checksum(text.encode()) for name, text in contents.items()}
    for name, new in checksums.items():
        path = folder / name
        if path.exists() and (not path.is_file() or _checksum(path.read_bytes()) not in (known.get(name), new)):
            raise InputError(f"{path} was edited, or is not from export. Move it, or choose another folder.")
    for name, text in contents.items():
        files.write_text(folder / name, text)
    manifest = {"format_version": FORMAT_VERSION, "sha256": known | checksums}
    files.write_text(folder / MANIFEST, json.dumps(manifest, indent=2, sort_keys=True) + "\n")
    return [folder / name for name in contents]


def _checksum(data: bytes) -> str:
    """Blind to line ends, which version control may convert."""
    return hashlib.sha256(data.replace(b"\r\n", b"\n")).hexdigest()


def _read_manifest(path: Path) -> dict[str, str]:
    if not path.exists():
        return {}
    text = files.read_text(path, max_bytes=1 << 20)
    try:
        manifest = json.loads(text)
        if manifest["format_version"] == FORMAT_VERSION:
            return dict(manifest["sha256"])
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is damaged or from a later release. Choose another folder.")
