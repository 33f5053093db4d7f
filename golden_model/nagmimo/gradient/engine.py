"""The gradient engine, as the rest of nagmimo sees it."""

from collections import Counter
from dataclasses import replace

from numpy.typing import NDArray

from nagmimo.engine import Costs, Engine, Job
from nagmimo.gradient import cost, tuning
from nagmimo.gradient.algorithm.cu import CentralUnit
from nagmimo.gradient.algorithm.du import ModelClusters
from nagmimo.gradient.algorithm.scaling import scale_input
from nagmimo.gradient.algorithm.soft import Scores
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.gradient.design.datapath import ROUNDED
from nagmimo.gradient.link.traffic import link_bits
from nagmimo.numerics.arithmetic import Arithmetic, FixedArithmetic, FloatArithmetic


def _detect(config: GradientConfig, job: Job) -> Counter[str]:
    job = replace(job, chunk=(chunk := job.chunk.with_stand_ins()))
    arithmetic = FixedArithmetic(config.signal_formats, job.trace) if job.fixed else FloatArithmetic(job.trace)
    scores = None if job.llrs is None else Scores(config, arithmetic, len(chunk))
    if job.compiled:
        from nagmimo.gradient.kernel.launch import Decisions, detect_chunk

        detect_chunk(
            chunk, config, arithmetic, job.seed, job.indices, scores, Decisions(job.symbols, job.bits, job.gain)
        )
        if not job.gain.all():
            job.frames.check(chunk)
    else:
        job.frames.check(chunk)
        levels, job.gain[:] = _detect_plainly(config, job, arithmetic, scores)
        config.constellation.symbols(levels, out=job.symbols)
        config.constellation.bits(levels, out=job.bits)
    if job.llrs is not None and scores is not None and chunk.noise_var is not None:
        job.llrs[:] = scores.llrs(job.gain, chunk.noise_var)
    return arithmetic.saturations


def _detect_plainly(
    config: GradientConfig, job: Job, arithmetic: Arithmetic, scores: Scores | None
) -> tuple[NDArray, NDArray]:
    chunk = job.chunk
    scaled = scale_input(chunk.channels[chunk.channel_of], chunk.received, config, arithmetic)
    unit = CentralUnit(config, arithmetic, ModelClusters(config, arithmetic, scaled))
    return unit.detect(job.seed, job.indices, chunk.start, scores), scaled.gain


def _traced_values(config: GradientConfig) -> int:
    per_step = 4 * (config.antennas + config.clusters * config.users) + 10 * config.users
    steps = config.samplers * config.samples * (config.steps + 2)
    return steps * per_step + 2 * config.antennas * config.users


ENGINE = Engine(
    detect=_detect,
    takes=frozenset({"start"}),
    is_soft=False,
    remedy="try the Gram engine (--engine gram)",
    rounded=ROUNDED,
    datapath=("channel", "received", "point", "residual", "gradient"),
    soft_only=("llr",),
    mantissas=("rate",),
    traced_values=_traced_values,
    costs=Costs(link_bits, cost.multiplications, cost.silicon, answer="gradient", usual_coherence=14),
    space=tuning.SPACE,
    untried=lambda config: ["--preset robust"] * (config.preset != "robust") + ["more --samples"],
)
