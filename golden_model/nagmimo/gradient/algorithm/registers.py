"""The algorithm settings and tables as the CU holds them."""

from dataclasses import dataclass

from nagmimo.gradient.design.config import GradientConfig
from nagmimo.numerics import tables
from nagmimo.numerics.arithmetic import Arithmetic
from nagmimo.numerics.value import BlockFloat, Value


@dataclass(frozen=True)
class Registers:
    lattice: Value  #: each level as a point
    momentum: Value  #: for each step of a sample
    walk_size: Value  #: for each sample
    step: BlockFloat  #: step_size * C / m, which makes a mini-batch's gradient unbiased
    heat: BlockFloat  #: temperature / U, which turns the sum of the column energies into their mean
    gaussian: Value
    exponential: Value

    @classmethod
    def of(cls, config: GradientConfig, arithmetic: Arithmetic) -> "Registers":
        return cls(
            lattice=arithmetic.constant("point", config.constellation.lattice),
            momentum=arithmetic.constant("momentum", config.momentum_schedule),
            walk_size=arithmetic.constant("walk_size", config.walk_schedule),
            step=arithmetic.block_float(config.step_size * config.clusters / config.batch),
            heat=arithmetic.block_float(config.temperature / config.users),
            gaussian=arithmetic.constant("gaussian", tables.GAUSSIAN),
            exponential=arithmetic.constant("exponential", tables.EXPONENTIAL),
        )
