"""A design as the kernel takes it: sizes, fraction bits, rules for storing, and registers."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nagmimo.gram.algorithm import tables
from nagmimo.gram.algorithm.arithmetic import FixedArithmetic, arithmetic_for
from nagmimo.gram.algorithm.drift import outermost
from nagmimo.gram.algorithm.registers import Registers
from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.design.datapath import OPTIONAL_ROUNDED, ROUNDED
from nagmimo.kernel.arithmetic import Rule
from nagmimo.numerics.arithmetic import FLOAT_LIMIT, RAISED_NOISE
from nagmimo.numerics.format import Format
from nagmimo.qam import symbol_table

COUNTED = (*ROUNDED, *OPTIONAL_ROUNDED, RAISED_NOISE)
RAISED_COUNTER = COUNTED.index(RAISED_NOISE)
#: The saturations of these go to one more counter, which nothing reads.
_UNCOUNTED = ("inverse_root", "residual", "square", "cost", "penalty", "evidence", "llr")
_STORED = (*ROUNDED, *_UNCOUNTED)
_OTHERS = ("amplitude", "reciprocal", "mantissa")
_OF_RECEPTION = ("interference", "covariance", "projection", "slope", "drift", "time", "travel")

Rules = NamedTuple("Rules", [(name, Rule) for name in _STORED])  # type: ignore[misc]
Fractions = NamedTuple("Fractions", [(name, int) for name in (*_STORED, *_OTHERS)])  # type: ignore[misc]
ReceptionRules = NamedTuple("ReceptionRules", [(name, Rule) for name in _OF_RECEPTION])  # type: ignore[misc]
ReceptionFractions = NamedTuple("ReceptionFractions", [(name, int) for name in _OF_RECEPTION])  # type: ignore[misc]


class Tables(NamedTuple):
    """In float the functions are computed, and their tables are not read.

    The points, the symbols, the noise and the logarithms are real numbers. The rest is raw.
    """

    points: NDArray
    places: NDArray
    labels: NDArray
    symbols: NDArray
    amplitude: NDArray
    prior: NDArray
    exact_prior: NDArray
    noise: NDArray
    reciprocal: NDArray
    root_segments: NDArray
    logarithm: NDArray
    weight: NDArray
    doubt: NDArray
    likelihood: NDArray


class GramConstants(NamedTuple):
    users: int
    most_bits: int
    span_bits: int
    fractions: Any  #: of each signal; all zero in float
    rules: Any  #: a :class:`Rule` for each stored signal, for a value with no fraction bits
    tables: Tables
    unit: Any  #: one, as a remainder
    certain: float  #: a raw probability of one
    lmmse_weight: float  #: raw too
    log_two: float
    sharpness: float
    lmmse_margin: float
    llr_clip: float


class ReceptionConstants(NamedTuple):
    """What rejection and drift add. It stands apart since each call in the kernel copies the plans that it is given."""

    columns: int
    rounds: int
    span_bits: int
    fractions: Any
    rules: Any
    outermost: NDArray


@lru_cache(maxsize=64)
def plan_for(config: GramConfig, fixed: bool) -> GramConstants:
    formats = config.signal_formats
    integers = FixedArithmetic(formats)
    arithmetic = arithmetic_for(formats, fixed)
    registers, grid = Registers.of(config, arithmetic), tables.grid(config.constellation.axis_bits)
    fractions = {name: formats[name].fraction * fixed for name in (*_STORED, *_OTHERS)}
    return GramConstants(
        users=config.users,
        most_bits=config.constellation.axis_bits,
        span_bits=arithmetic.span_bits,
        fractions=Fractions(**fractions),
        rules=Rules(*(_rule(name, formats[name], fixed) for name in _STORED)),
        tables=Tables(
            points=grid.points,
            places=grid.places,
            labels=grid.labels,
            symbols=symbol_table(),
            amplitude=registers.amplitude.raw,
            prior=registers.prior.raw,
            exact_prior=tables.PRIOR,
            noise=registers.noise.real(),
            reciprocal=integers.constant("reciprocal", tables.RECIPROCAL).raw,
            root_segments=tables.ROOT_SEGMENTS,
            logarithm=integers.constant("logarithm", tables.LOGARITHM).real(),
            weight=integers.table("weight", tables.weight, "penalty").raw.astype(float),
            likelihood=integers.table("probability", tables.weight, "evidence").raw.astype(float),
            doubt=integers.table("probability", tables.doubt, "evidence").raw.astype(float),
        ),
        unit=arithmetic.constant("remainder", 1).raw.item(),
        certain=float(arithmetic.constant("probability", 1).raw),
        lmmse_weight=float(registers.lmmse_weight.raw),
        log_two=float(arithmetic.constant("logarithm", math.log(2)).real()),
        **{name: float(getattr(registers, name).real()) for name in ("sharpness", "lmmse_margin", "llr_clip")},
    )


@lru_cache(maxsize=64)
def reception_plan_for(config: GramConfig, fixed: bool, is_turned: bool = False) -> ReceptionConstants:
    formats = {"travel": config.formats.estimate, **config.signal_formats}
    arithmetic = arithmetic_for(formats, fixed)
    return ReceptionConstants(
        columns=config.interference_columns,
        rounds=config.drift_rounds,
        span_bits=arithmetic.rejection_span_bits,
        fractions=ReceptionFractions(*(formats[name].fraction * fixed for name in _OF_RECEPTION)),
        rules=ReceptionRules(*(_rule(name, formats[name], fixed) for name in _OF_RECEPTION)),
        outermost=outermost(arithmetic, np.arange(len(tables.AMPLITUDE)), is_turned).raw,
    )


def _rule(name: str, format: Format, fixed: bool) -> Rule:
    limits: Any = (format.lowest, format.highest) if fixed else (-FLOAT_LIMIT, FLOAT_LIMIT)
    counter = COUNTED.index(name) if name in COUNTED else len(COUNTED)
    return Rule(-format.fraction * fixed, format.word, limits[0], limits[1], counter)
