"""The model's speed on one thread, beside its plain NumPy path and batched NumPy LMMSE, on the same frames."""

import time
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

import nagmimo
from nagmimo_sim import Channel
from nagmimo_sim.channels.link import Link

CONFIG = nagmimo.Config(antennas=128, users=32, clusters=32, batch=16, qam=16, preset="fast", samples=6)
SENT = Link(CONFIG, Channel()).frames(snr_db=11, seed=0, first=0, count=8192)
QAM = CONFIG.constellation
REPEATS = 5


def numpy_lmmse(frames: int) -> np.ndarray:
    adjoint = SENT.H[:frames].conj().swapaxes(1, 2)
    gram = adjoint @ SENT.H[:frames] + np.float32(SENT.noise_var) * np.eye(CONFIG.users, dtype=np.float32)
    return QAM.bits(QAM.nearest_levels(np.linalg.solve(gram, adjoint @ SENT.y[:frames, :, None])[..., 0]))


def ours(**options: object) -> Callable[[int], np.ndarray]:
    return lambda frames: nagmimo.detect(SENT.H[:frames], SENT.y[:frames], CONFIG, threads=1, **options).bits  # type: ignore[arg-type]


def measure(detect: Callable[[int], np.ndarray], frames: int) -> tuple[float, float]:
    """Vectors a second in the best of some runs, after one that compiles; and the BER."""
    wrong, seconds = detect(frames) != QAM.bits(SENT.levels[:frames]), []
    for _ in range(REPEATS):
        start = time.perf_counter()
        detect(frames)
        seconds.append(time.perf_counter() - start)
    return frames / min(seconds), float(wrong.mean())


with threadpool_limits(1):
    results = {
        "fixed point, kernel": measure(ours(), 8192),
        "float, kernel": measure(ours(arithmetic="float"), 8192),
        "fixed point, plain path": measure(ours(engine="numpy"), 512),
        "NumPy LMMSE": measure(numpy_lmmse, 8192),
    }
print(f"{'128x32, fast, S=6, 11 dB':26}{'vectors/s':>10}{'x plain':>9}{'x LMMSE':>9}{'BER':>10}")
for name, (speed, rate) in results.items():
    ratios = (speed / results[peer][0] for peer in ("fixed point, plain path", "NumPy LMMSE"))
    print(f"{name:26}{speed:10,.0f}{''.join(f'{ratio:9.2f}' for ratio in ratios)}{rate:10.1e}")
