"""Checks and defaults for the arguments that many entry points share."""

import os
from numbers import Integral

from nagmimo.design.config import ENGINES, Config
from nagmimo.engine import engine_named, engine_of
from nagmimo.errors import InputError

_MAX_TRACE_VALUES = 1 << 28


def check_config(config: object) -> None:
    if not isinstance(config, Config):
        raise InputError("config must be a nagmimo.Config. To use a design file, call Config.load(path).")


def default_threads() -> int:
    if (setting := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal():
        return max(1, int(setting))
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def whole_number(name: str, value: object, lowest: int = 0) -> int:
    if not isinstance(value, Integral) or not lowest <= int(value) < 2**64:
        raise InputError(f"{name} = {value!r}: give a whole number from {lowest} to 2**64 - 1.")
    return int(value)


def check_inputs(config: Config, noise_var: object, **optional: object) -> None:
    engine = engine_of(config)
    for name, value in optional.items():
        if value is not None and name not in engine.takes:
            others = " or ".join(repr(other) for other in ENGINES if name in engine_named(other).takes)
            raise InputError(f"The {config.engine} engine takes no {name}=. Leave it out, or choose engine = {others}.")
    if optional.get("antenna_noise") is not None and noise_var is not None:
        raise InputError("antenna_noise stands in place of noise_var. Give only one of them.")


def check_choice(name: str, value: object, *choices: str) -> None:
    if value not in choices:
        raise InputError(f"{name} = {value!r}: choose {' or '.join(map(repr, choices))}.")


def most_traced_frames(config: Config) -> int:
    return max(1, _MAX_TRACE_VALUES // engine_of(config).traced_values(config))
