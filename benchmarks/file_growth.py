"""How `nagmimo detect` grows in time and memory with a file's frames, for each kind of file.

python -m benchmarks.file_growth
"""

import tempfile
from pathlib import Path

import numpy as np

from nagmimo import Config
from tests.sim import writers
from tests.support import command, frames, used_by

CONFIG = Config(antennas=32, users=4, preset="fast")
#: For each kind: the frames of a usual file, its writer, and whether each frame is a cell.
KINDS = {
    "raw int16": (40_000, None, False),
    "uncompressed .npz": (40_000, lambda path, arrays: np.savez(path, **arrays), False),
    "Octave HDF5": (40_000, writers.octave_hdf5, False),
    "MATLAB v7.3 cells": (300, writers.matlab73, True),
    "MATLAB v5 cells, read whole": (2_000, writers.matlab5, True),
    "Octave text, read whole": (1_000, writers.octave_text, False),
}


def save(folder: Path, kind: str, count: int) -> list[object]:
    """Returns the arguments that read it."""
    _, write, in_cells = KINDS[kind]
    sent = frames(CONFIG, 100, 20)
    H, y = (np.resize(one, (count, *one.shape[1:])) for one in (sent.H, sent.y))
    if write is None:
        for name, values in (("H.bin", H), ("y.bin", y)):
            (values.view(np.float32) * 2048).astype("<i2").tofile(folder / name)
        return [folder / "H.bin", "--y-file", folder / "y.bin", "--sample-type", "int16"]
    write(folder / "in.npz", {"H": list(H), "y": y.T} if in_cells else {"H": H.transpose(1, 2, 0), "y": y.T})
    return [folder / "in.npz"]


def measure(arguments: list[object]) -> tuple[float, float]:
    return used_by(command("detect", *arguments, "--antennas", 32, "--users", 4, "--preset", "fast"))


if __name__ == "__main__":
    print("| File | Frames | Time at ten times that | Peak MB | At ten times |\n|---|---|---|---|---|")
    for kind, (usual, _, _) in KINDS.items():
        with tempfile.TemporaryDirectory() as folder:
            out = ["--out", Path(folder, "out.npz")]
            runs = [measure([*save(Path(folder), kind, count), *out]) for count in (10, usual, 10 * usual)]
        small, large = runs[1:]  # the first only fills the caches
        print(f"| {kind} | {usual:,} | {large[0] / small[0]:.1f}x | {small[1]:.0f} | {large[1]:.0f} |", flush=True)
