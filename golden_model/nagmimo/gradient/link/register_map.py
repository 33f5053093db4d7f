"""The CU's registers, declared once. The logic, the datasheet and the Python access all follow from here."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nagmimo.design.boards import TIMEOUT_RANGE
from nagmimo.gradient.algorithm.registers import Registers
from nagmimo.gradient.design.algorithm import MAX_SAMPLERS, MAX_SAMPLES, MAX_STEPS, MAX_WALKS, Algorithm
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.design.datapath import CONSTANTS
from nagmimo.gradient.design.hardware import PORTABLE_MULTIPLIER_BITS
from nagmimo.numerics.arithmetic import FixedArithmetic
from nagmimo.numerics.value import BlockFloat
from nagmimo.wires.registers import WORD, Register, numbered, of_boards

MAGIC = int.from_bytes(b"NAGM")
MAP_VERSION = 1
EXPONENT_RANGE = (-128, 127)


class SoftOutput(IntEnum):
    OFF = 0
    LIST = 1
    NEIGHBOURS = 2


def register_map(config: GradientConfig) -> dict[str, Register]:
    """Addresses are the same in every design; only two ranges depend on it."""
    mantissa, flag = (0, CONSTANTS["mantissa"].highest), (0, 1)
    rows: list[tuple] = [
        ("magic", "constant", "The letters NAGM"),
        ("map_version", "constant", "The version of this map"),
        ("build", "constant", "A CRC-32 of the system, formats and hardware settings"),
        (
            "command",
            "command",
            "Bit 0 applies the settings; bit 1 also loads first_frame; bit 2 clears counters and errors",
        ),
        (
            "status",
            "status",
            "Bit 0 settings pending; bit 1 no frame in hand; bit 2 framing error; bit 3 request error",
        ),
        ("frames", "counter", "Frames detected"),
        ("busy_cycles", "counter", "Clocks with a frame in hand"),
        ("acceptances", "counter", "Acceptance tests passed"),
        ("saturations", "counter", "Answers in which a DU saturated, and tiles of a step in which the CU did"),
        ("framing_errors", "counter", "Frames dropped for a packet of the wrong length"),
        ("seed_low", "setting", "Bits 31:0 of the seed"),
        ("seed_high", "setting", "Bits 63:32 of the seed"),
        ("first_frame", "setting", "The index that the next frame gets, on command bit 1"),
        ("batch", "setting", "m", 1, config.clusters),
        ("samples", "setting", "S", 1, MAX_SAMPLES),
        ("steps", "setting", "Gradient steps of a sample", 1, MAX_STEPS),
        ("samplers", "setting", "Samplers, run one after another", 1, MAX_SAMPLERS),
        ("warmup", "setting", "Samples after which the descent goes on", 0, MAX_SAMPLES),
        ("random_start", "setting", "1 starts a sampler at a random vector, 0 at zero", *flag),
        ("per_user", "setting", "1 divides the step by D_u, 0 by the norm of D", *flag),
        ("clip", "setting", "1 keeps the estimate inside the constellation", *flag),
        ("shuffled", "setting", "1 deals batches from a deck, 0 draws each afresh", *flag),
        ("nesterov", "setting", "1 uses Nesterov's sequence in place of momentum", *flag),
        ("momentum", "setting", f"As {CONSTANTS['momentum']}", 0, CONSTANTS["momentum"].highest),
        ("step_mantissa", "setting", "step_size C / m is this / 256 x 2^step_exponent", *mantissa),
        ("step_exponent", "setting", "Two's complement", *EXPONENT_RANGE),
        ("heat_mantissa", "setting", "temperature / U is this / 256 x 2^heat_exponent", *mantissa),
        ("heat_exponent", "setting", "Two's complement", *EXPONENT_RANGE),
        ("soft_output", "setting", "0 gives zero LLRs, 1 scores the list, 2 its neighbours too", 0, max(SoftOutput)),
        ("llr_limit", "setting", "The largest LLR, in the llr format", 0, config.highest_llr),
        ("noise_from_stream", "setting", "1 takes each frame's noise from its stream, 0 from the next two", *flag),
        (
            "noise_mantissa",
            "setting",
            "1 / noise variance, after input scaling, is this / 256 x 2^noise_exponent",
            *mantissa,
        ),
        ("noise_exponent", "setting", "Two's complement", *EXPONENT_RANGE),
        ("walks", "setting", "How many of the next registers the samples take in turn", 1, MAX_WALKS),
    ]
    walk = CONSTANTS["walk_size"]
    rows += [(f"walk{index}", "setting", f"As {walk}", 0, walk.highest) for index in range(MAX_WALKS)]
    return numbered(rows) | (
        of_boards(TIMEOUT_RANGE, "that the CU waits for in vain") if config.separate_boards else {}
    )


def constants(config: GradientConfig) -> dict[str, int]:
    # Builds that predate multiplier_bits keep their number.
    left_out = [*Algorithm.model_fields, *["multiplier_bits"] * (config.multiplier_bits == PORTABLE_MULTIPLIER_BITS)]
    return {"magic": MAGIC, "map_version": MAP_VERSION, "build": config.build_number(left_out)}


def settings(config: GradientConfig, seed: int = 0, first_frame: int = 0, soft: bool = False) -> dict[str, int]:
    """The value of every setting, for the algorithm of ``config``. With ``soft``, noise comes from its stream."""
    arithmetic = FixedArithmetic(config.signal_formats)
    registers, nesterov = Registers.of(config, arithmetic), config.momentum == "nesterov"
    walks = arithmetic.constant("walk_size", config.walk).raw.tolist()
    values = {
        "seed_low": seed & WORD,
        "seed_high": seed >> 32,
        "first_frame": first_frame & WORD,
        **{name: getattr(config, name) for name in ("batch", "samples", "steps", "samplers", "warmup", "clip")},
        "random_start": config.start == "random",
        "per_user": config.step_rule == "per_user",
        "shuffled": config.batching == "shuffled",
        "nesterov": nesterov,
        "momentum": registers.momentum.raw[0],
        "soft_output": SoftOutput[config.soft_output.upper()] * soft,
        "llr_limit": arithmetic.constant("llr", config.llr_limit).raw,
        "noise_from_stream": soft,
        "walks": len(walks),
        **{f"walk{index}": walk for index, walk in enumerate(walks + [0] * (MAX_WALKS - len(walks)))},
    }
    if config.separate_boards:
        values["timeout"] = config.timeout
    for name, factor in (("step", registers.step), ("heat", registers.heat), ("noise", arithmetic.block_float(1.0))):
        values[f"{name}_mantissa"], values[f"{name}_exponent"] = _parts(factor)
    return {name: int(value) for name, value in values.items()}


def noise_settings(config: GradientConfig, precision: ArrayLike) -> tuple[NDArray, NDArray]:
    """The mantissas and exponents for :func:`nagmimo.gradient.algorithm.soft.noise_precision`."""
    return _parts(FixedArithmetic(config.signal_formats).block_float(precision))


def _parts(factor: BlockFloat) -> tuple[NDArray, NDArray]:
    """Past the range of the exponent, every result is already zero or saturated."""
    return factor.mantissa.raw, np.clip(factor.exponent, *EXPONENT_RANGE)
