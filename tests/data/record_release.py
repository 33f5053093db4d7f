"""Writes what a release promises into a zip file. Run it with that release installed, from its source folder.

It records Gram designs, since 0.1.0's file has the gradient engine's, and an exported detector of each engine.

python record_release.py OUT.zip
"""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from nagmimo import Config
from nagmimo_cli.main import main
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.packaging.verilog import ports_of_top


def interface(designs):
    return {
        "flags": {
            name: [flag for option in command.params for flag in option.opts + option.secondary_opts]
            for name, command in main.commands.items()
        },
        "ports": {
            name: {top: ports_of_top(config, top) for top in ("du", "cluster", "cu", "detector")}
            for name, config in designs.items()
        },
        "registers": {
            name: {
                key: [one.address, one.kind, one.lowest, one.highest]
                for key, one in rtl_of(config).registers(config).items()
            }
            for name, config in designs.items()
        },
        "constants": {name: rtl_of(config).at_reset(config) for name, config in designs.items()},
    }


def record(folder):
    def nagmimo(line):
        subprocess.run([sys.executable, "-m", "nagmimo_cli", *line.split()], cwd=folder, check=True)

    for example in ("gram_small", "nr20_64x16", "nr100_128x8"):
        shutil.copy(f"examples/{example}.toml", folder)
    nagmimo("init chain.toml --engine gram --antennas 12 --users 3 --clusters 3 --qam 64 --topology chain")
    designs, random = {path.stem: Config.load(path) for path in sorted(folder.glob("*.toml"))}, np.random.default_rng(0)
    for name, config in designs.items():
        H = random.integers(-7, 8, (4, config.antennas, config.users, 2)) @ [1, 1j]
        x = config.constellation.symbols(random.integers(config.constellation.side, size=(4, config.users, 2)))
        noise_var = 20 * config.antennas / config.qam
        y = (H @ x[..., None])[..., 0] + random.normal(0, (noise_var / 2) ** 0.5, (4, config.antennas, 2)) @ [1, 1j]
        np.savez(folder / f"{name}_frames.npz", H=H.astype(np.complex64), y=y, noise_var=noise_var)
        nagmimo(f"detect {name}_frames.npz --config {name}.toml --seed 5 --out {name}_result.npz")
    small = "--antennas 4 --users 2 --clusters 2 --qam 4 --top detector"
    nagmimo(f"export {small} --engine gram --samplers 2 --contexts 4 --channel-slots 2 --out export_gram")
    nagmimo(f"export {small} --preset paper --samples 2 --topology chain --out export_gradient")
    for verilog in folder.glob("export_*/nagmimo_detector.v"):
        verilog.unlink()
    (folder / "interface.json").write_text(json.dumps(interface(designs), default=str))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        record(Path(scratch))
        shutil.make_archive(sys.argv[1].removesuffix(".zip"), "zip", scratch)
