"""The algorithm's run-time settings, and the presets that fill them in."""

import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from nagmimo.design.fields import AnyCase, Real, Settings, Whole
from nagmimo.design.system import System

Preset = Annotated[Literal["paper", "fast", "robust"], AnyCase]
_Momentum = Annotated[Real, Field(ge=0, lt=1)] | Annotated[Literal["nesterov"], AnyCase]
_Walks = Annotated[
    tuple[Annotated[Real, Field(ge=0, lt=8)], ...],
    BeforeValidator(lambda walk: [walk] if np.isscalar(walk) else walk),
]


class Sampling(Settings):
    """The settings that the other ones' defaults follow from."""

    preset: Preset = Field("robust", description="paper, fast or robust: fills in what this table leaves out")
    batch: Whole = Field(1, ge=1, description="m, DUs in a mini-batch")


class Algorithm(Sampling):
    samples: Whole = Field(ge=1, le=1024, description="S, candidates that each sampler draws")
    steps: Whole = Field(ge=1, le=64, description="N_g, gradient steps before each candidate")
    samplers: Whole = Field(ge=1, le=64, description="independent chains; the best sample of all wins")
    start: Annotated[Literal["zero", "random"], AnyCase] = Field(description="where a chain starts: zero or random")
    warmup: Whole = Field(ge=0, le=1024, description="samples after which the descent goes on, not restarts")
    step_rule: Annotated[Literal["per_user", "global"], AnyCase] = Field(
        description="per_user: step_size / D_u; global: step_size / ||D||_F"
    )
    step_size: Real = Field(ge=2**-10, le=16, description="see step_rule")
    momentum: _Momentum = Field(description="rho, from 0 to below 1, or nesterov for the paper's sequence")
    clip: bool = Field(description="keep the estimate inside the constellation's bounding square")
    batching: Annotated[Literal["shuffled", "independent"], AnyCase] = Field(
        description="shuffled: every DU serves before one serves again; or independent"
    )
    walk: _Walks = Field(
        min_length=1, max_length=16, description="gamma in half spacings; samples take the entries in turn"
    )
    temperature: Real = Field(
        ge=0, le=1024, description="mean rise in cost that is accepted, in D_u x (half spacing)^2"
    )
    soft_output: Annotated[Literal["neighbours", "list"], AnyCase] = Field(
        description="LLRs from the samples and their neighbours, or from the sample list alone"
    )
    llr_clip: Real = Field(gt=0, description="largest LLR magnitude")

    @property
    def momentum_schedule(self) -> list[float]:
        """rho for each gradient step of a sample."""
        if self.momentum != "nesterov":
            return [self.momentum] * self.steps
        schedule, mu = [], 1.0
        for _ in range(self.steps):
            previous, mu = mu, (1 + math.sqrt(1 + 4 * mu**2)) / 2
            schedule.append((previous - 1) / mu)
        return schedule

    @property
    def walk_schedule(self) -> list[float]:
        """gamma for each sample."""
        return [self.walk[sample % len(self.walk)] for sample in range(self.samples)]


def preset_settings(system: System, preset: str, batch: int) -> dict[str, Any]:
    """Every algorithm setting but ``preset`` and ``batch``."""
    if preset == "paper":
        spacing = system.constellation.half_spacing
        return {
            "samples": 12,
            "steps": 4,
            "samplers": 1,
            "start": "random",
            "warmup": 0,
            "step_rule": "global",
            "step_size": 1.0,
            "momentum": "nesterov",
            "clip": False,
            "batching": "independent",
            "walk": (round(0.05 / spacing, 6),),
            "temperature": round(1 / spacing**2, 6),
            "soft_output": "list",
            "llr_clip": 4.0,
        }
    # The largest eigenvalue of a Rayleigh mini-batch's Gram matrix, by Marchenko and Pastur.
    curvature = (1 + math.sqrt(system.users / (batch * system.cluster_antennas))) ** 2
    shared = {
        "samplers": 1,
        "start": "zero",
        "step_rule": "per_user",
        "clip": True,
        "batching": "shuffled",
        "soft_output": "neighbours",
        "llr_clip": 15.0,
    }
    if preset == "fast":
        return shared | {
            "samples": 6,
            "steps": 4,
            "warmup": 0,
            "step_size": round(1.0 / curvature, 4),
            "momentum": 0.5,
            "walk": (0.16,),
            "temperature": 10.0,
        }
    return shared | {
        "samples": 16,
        "steps": 8,
        "warmup": 2,
        "step_size": round(0.7 / curvature, 4),
        "momentum": 0.75,
        "walk": (0.1, 0.4),
        "temperature": 1.0,
    }
