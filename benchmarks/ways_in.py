"""Processor time and peak memory of each command and public call: cold, warm, and on a larger input.

    python -m benchmarks.ways_in [WORD ...]

Words choose the jobs whose names have them. Each job is a process of its own. *Cold* means that no kernel is compiled
yet; Python's byte code and Verilator's builds are kept. The last column's peer is NumPy's and Numba's import.
"""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

from nagmimo import Config, Slot
from tests.support import command, frames, used_by

_SIZES = "--antennas 12 --users 3"
_TINY = "--antennas 6 --users 2 --samplers 1"
#: ``{n}`` is 1, and then 10. A job without it has no size.
COMMANDS = {
    "init": "init --out d{n}.toml --force",
    "transmit": "transmit --antennas 48 --slots {n} --out g{n}.npz",
    "transmit, packets": "transmit --antennas 48 --slots {n} --out g{n}.pcap",
    "receive": "receive g{n}.npz --out r.npz",
    "receive, packets": "receive g{n}.pcap --out r.npz",
    "detect": "detect f{n}.npz --out r.npz",
    "ber": f"ber {_SIZES} --snr 6 --errors 1000000 --max-bits {{n}}00000",
    "bler": f"bler {_SIZES} --channels rayleigh --snr 6 --errors 1000000 --max-blocks {{n}}00",
    "conformance": "conformance --cases 7 --slots {n}0",
    "tune": f"tune {_SIZES} --snr 6 --trials {{n}}0 --errors 50 --out t.toml",
    "sweep": f"sweep {_TINY} --target-ber 0.02 --errors {{n}}00 --out s{{n}}",
    "cost": "cost --receiver --antennas {n}2 --users 3",
    "plan": "plan --antennas {n}2 --users 3 --bandwidth-mhz 10 --out p.toml",
    "export": "export --antennas {n}2 --users 2 --clusters 1 --samplers 1 --out e{n}",
    "export, a receiver": "export --receiver --antennas 4 --users 2 --out e",
    "cosim": f"cosim {_TINY} --top du --bench closed_loop --frames {{n}}0",
    "synth": f"synth {_TINY} --top du",
    "board test": f"board test --virtual {_TINY} --frames {{n}}0",
    "simulator": "simulator verilator",
}
_SLOT = "s = nagmimo.Slot.load('slot.toml'); c = nagmimo.Config(antennas=48, users=4, qam=64, receiver=True)"
_GRIDS = f"{_SLOT}; grids = np.load('g{{n}}.npz')['grid'].reshape(-1, 48, 14, 288)"
_FRAMES = "f = np.load('f{n}.npz'); H, y = f['H'], f['y']; c = nagmimo.Config(antennas=12, users=3, samplers=1)"
#: The other public calls are each the whole of a command.
CALLS = {
    "nagmimo.detect": f"{_FRAMES}; nagmimo.detect(H, y, c, noise_var=0.01)",
    "nagmimo.receive": f"{_GRIDS}; [nagmimo.receive(g, s.later(n), c).warnings for n, g in enumerate(grids)]",
    "nagmimo_sim.lmmse_irc": f"{_GRIDS}; [len(nagmimo_sim.lmmse_irc(g, s.later(n))) for n, g in enumerate(grids)]",
    "nagmimo_sim.detect_rtl": f"{_FRAMES}; nagmimo_sim.detect_rtl(H[:{{n}}00], y[:{{n}}00], c, noise_var=0.01)",
}


def prepare() -> None:
    ues = [{"rnti": 9, "prbs": 24, "ports": [0, 1], "mcs": 19}, {"rnti": 10, "prbs": 17, "ports": [2, 3], "mcs": 11}]
    Slot(dmrs_symbols=[3, 10], ue=ues).save("slot.toml")
    for size in 1, 10:
        sent = frames(Config(antennas=12, users=3), 700 * size, 14)
        np.savez(f"f{size}.npz", H=sent.H, y=sent.y, noise_var=sent.noise_var)
        for suffix in "npz", "pcap":
            used_by(command("transmit", "--antennas", 48, "--slots", size, "--out", f"g{size}.{suffix}"))


def program(name: str, size: int) -> list[str]:
    if name in COMMANDS:
        return command(*COMMANDS[name].format(n=size).split())
    return [sys.executable, "-c", f"import numpy as np, nagmimo, nagmimo_sim; {CALLS[name].format(n=size)}"]


def row(name: str, peer: float) -> str:
    with tempfile.TemporaryDirectory() as cache:
        os.environ["NUMBA_CACHE_DIR"] = cache
        cold, _ = used_by(program(name, 1))
        # The larger input may need kernels that the small one does without.
        (warm, peak), *_, (large, large_peak) = (used_by(program(name, size)) for size in _sizes(name))
    larger = f"{large:.1f} | {peak:.0f}, {large_peak:.0f}" if len(_sizes(name)) > 2 else f"| {peak:.0f}"
    return f"| `{name}` | {cold:.1f} | {warm:.1f} | {larger} | {warm / peer:.1f} |"


def _sizes(name: str) -> tuple[int, ...]:
    return (1, 10, 10) if "{n}" in (COMMANDS | CALLS)[name] else (1, 1)


if __name__ == "__main__":
    chosen = [name for name in COMMANDS | CALLS if not sys.argv[1:] or any(word in name for word in sys.argv[1:])]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        os.environ["PYTHONPYCACHEPREFIX"] = str(Path(folder, "byte_code"))
        prepare()
        peer = min(used_by([sys.executable, "-c", "import numpy, numba"])[0] for _ in range(3))
        print("| Job | Cold, s | Warm, s | Ten times the job, s | Peak MB | Warm, over the peer |\n" + "|---" * 6 + "|")
        for name in chosen:
            print(row(name, peer), flush=True)
