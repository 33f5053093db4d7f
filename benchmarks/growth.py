"""How the model's time grows with the system and the frames, how its memory does, and how soon it starts."""

import subprocess
import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from statistics import median
from timeit import timeit

import numpy as np

import nagmimo
from nagmimo_sim import Channel
from nagmimo_sim.channels.uplink import SentFrames, Uplink, typical_snr_db

SIZES = [(128, 32), (128, 8), (256, 32), (512, 32), (1280, 32), (256, 64), (512, 128)]
#: Of H, for each size: far more than the caches hold.
ENTRIES = 1 << 24
TURNS, USUAL_CHANNELS = 9, 400
GRAM = nagmimo.Config(antennas=128, users=32, engine="gram")
SMALL_DETECT = (
    "import nagmimo, numpy; config = nagmimo.Config(antennas=8, users=2, engine='gradient'); "
    "nagmimo.detect(numpy.eye(8, 2), numpy.ones(8), config, backend='kernel')"
)


def case(antennas: int, users: int) -> tuple[nagmimo.Config, SentFrames]:
    config = nagmimo.Config(antennas=antennas, users=users, clusters=32, preset="fast", samples=6)
    return config, Uplink(config, Channel()).frames(typical_snr_db(config) + 3, 0, 0, ENTRIES // (antennas * users))


def median_seconds(works: dict) -> dict:
    """The works take turns, so that a busy machine slows all alike."""
    turns = [{name: timeit(work, number=1) for name, work in works.items()} for _ in range(TURNS)]
    return {name: median(turn[name] for turn in turns) for name in works}


def time_against_size() -> None:
    cases = {size: case(*size) for size in SIZES}
    seconds = median_seconds(
        {size: partial(nagmimo.detect, sent.H, sent.y, config, threads=1) for size, (config, sent) in cases.items()}
    )
    print(f"{'B x U':>10}{'us a vector':>13}{'time / (B U), against 128x32':>31}")
    for (antennas, users), taken in seconds.items():
        frames = len(cases[antennas, users][1].y)
        relative = taken / (frames * antennas * users) / (seconds[SIZES[0]] / ENTRIES)
        print(f"{f'{antennas}x{users}':>10}{1e6 * taken / frames:13.1f}{relative:31.2f}")


def growth_with_frames() -> None:
    """Each channel serves 12 vectors, with LLRs."""
    for name, config in {"gradient": case(*SIZES[0])[0], "Gram": GRAM}.items():
        sent = Uplink(config, Channel(coherence=12)).frames(11, 0, 0, 12 * USUAL_CHANNELS)
        H, y = sent.H[::12, None], sent.y.reshape(USUAL_CHANNELS, 12, -1)
        inputs = {times: (np.concatenate([H] * times), np.concatenate([y] * times)) for times in (1, 10)}
        works = {n: partial(nagmimo.detect, *inputs[n], config, noise_var=sent.noise_var, threads=1) for n in inputs}
        seconds, megabytes = median_seconds(works), [own_bytes(work) / 1e6 for work in works.values()]
        print(f"{name}, 128x32: ten times {len(sent.y):,} frames take {seconds[10] / seconds[1]:.1f} times as long.")
        print(f"  They need {megabytes[1]:.1f} MB beyond their inputs and results, against {megabytes[0]:.1f}.")


def own_bytes(work: Callable[[], nagmimo.Result]) -> int:
    tracemalloc.start()
    results = sum(values.nbytes for values in work().arrays().values())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - results


def time_to_start() -> None:
    commands = {"`nagmimo --help`": ["-m", "nagmimo_cli", "--help"], "A small `detect`": ["-c", SMALL_DETECT]}
    run = partial(subprocess.run, check=True, capture_output=True)
    for name, seconds in median_seconds(
        {name: partial(run, [sys.executable, *rest]) for name, rest in commands.items()}
    ).items():
        print(f"{name} takes {seconds:.2f} s in a new process.")


if __name__ == "__main__":
    time_against_size()
    growth_with_frames()
    time_to_start()
