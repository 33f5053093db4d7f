"""Writes what a release promises into a zip file. Run it with that release installed, from its source folder.

It records Gram designs, since 0.1.0's file has the gradient engine's, and an exported detector of each engine.

python record_release.py OUT.zip NAMES.txt
"""

import ast
import importlib
import inspect
import json
import pkgutil
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from nagmimo import Config
from nagmimo_cli.main import main
from nagmimo_hw.engine import rtl_of
from nagmimo_hw.handoff.verilog import ports_of_top

#: It needs a running simulator.
UNIMPORTABLE = "nagmimo_sim.benches.main"


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[one.name, one.kind.name, one.default is not one.empty] for one in found]


def names_in(module):
    """Each public function, class and member that the module defines, with its parameters if it has any."""
    for name, value in vars(module).items():
        if name.startswith("_") or getattr(value, "__module__", None) != module.__name__:
            continue
        if inspect.isfunction(value):
            yield name, parameters(value)
        elif inspect.isclass(value):
            for member in vars(value):
                own = inspect.unwrap(getattr(value, member, None))
                is_written = inspect.isfunction(own) or inspect.ismethod(own)
                if not member.startswith(("_", "model_")) or (member in ("__init__", "__new__") and is_written):
                    yield f"{name}.{member}", parameters(getattr(value, member)) if is_written else None


def every_module():
    return [
        importlib.import_module(found.name)
        for package in ("nagmimo", "nagmimo_hw", "nagmimo_sim", "nagmimo_cli")
        for found in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        if found.name != UNIMPORTABLE and not found.name.endswith("__main__")
    ]


def defined_names(module):
    """Constants too, which do not know their module."""
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            yield from (one.id for target in targets for one in ast.walk(target) if isinstance(one, ast.Name))


def names_page():
    lines = ([one.__name__, *(name for name in defined_names(one) if name[0] != "_")] for one in every_module())
    return "".join(" ".join(line) + "\n" for line in lines)


def interface(designs):
    return {
        "calls": {f"{module.__name__}:{name}": found for module in every_module() for name, found in names_in(module)},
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
    Path(sys.argv[2]).write_text(names_page())
