"""The central unit: Algorithm 1 of the paper, for many frames at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nagmimo.gradient.algorithm.du import Clusters
from nagmimo.gradient.algorithm.randomness import Draws
from nagmimo.gradient.algorithm.registers import Registers
from nagmimo.gradient.algorithm.soft import Scores
from nagmimo.gradient.design.config import GradientConfig
from nagmimo.numerics.arithmetic import Arithmetic
from nagmimo.numerics.value import BlockFloat, Value


@dataclass(frozen=True)
class Sample:
    levels: NDArray  #: (frames, users, 2)
    cost: Value  #: (frames,)

    def where(self, condition: NDArray[np.bool_], other: "Sample") -> "Sample":
        levels = np.where(condition[:, None, None], self.levels, other.levels)
        return Sample(levels, self.cost.where(condition, other.cost))


class CentralUnit:
    """Runs the sampler against ``clusters``, which may be the model's DUs or simulated hardware."""

    def __init__(self, config: GradientConfig, arithmetic: Arithmetic, clusters: Clusters) -> None:
        self.config = config
        self.arithmetic = arithmetic
        self.clusters = clusters
        self.registers = Registers.of(config, arithmetic)

        # Preprocessing.
        total = arithmetic.exact("total_energy", clusters.energies().sum(axis=1))
        self.column_energy = arithmetic.store("column_energy", total)
        self.rate = self._learning_rate()

    def detect(self, seed: int, frames: NDArray, start: NDArray | None = None, scores: Scores | None = None) -> NDArray:
        """The levels of the best sample; of equals, the first. ``scores`` collects the soft output."""
        best = None
        for sampler in range(self.config.samplers):
            for sample in self._run_sampler(Draws(seed, frames, sampler), start):
                best = sample if best is None else sample.where(sample.cost < best.cost, best)
                if scores is not None:
                    self._score(sample, scores)
        assert best is not None
        return best.levels

    def _run_sampler(self, draws: Draws, start: NDArray | None) -> Iterator[Sample]:
        """Yields every vector whose cost it asked for."""
        config, lattice = self.config, self.registers.lattice
        if start is None and config.start == "random":
            start = draws.start_levels(config.users, config.constellation.axis_bits)
        if start is None:
            # Zero is no QAM vector, so the sampler has no state until it takes its first candidate.
            current = None
            z = self.arithmetic.constant("point", np.zeros((*self.column_energy.raw.shape, 2)))
        else:
            yield (current := self._evaluate(start))
            z = lattice[current.levels]
        z_before = z

        for t in range(config.samples):
            for k in range(config.steps):
                z, z_before = self._nag_step(z, z_before, t, k, draws), z
            yield (candidate := self._evaluate(self._propose(z, t, draws)))
            if current is None:
                current = candidate
            else:
                current = candidate.where(self._accept(candidate, current, t, draws), current)
            if t >= config.warmup:
                z = z_before = lattice[current.levels]

    def _learning_rate(self) -> BlockFloat:
        """tau * C / m for each user. Both rules are an inverse square root, so one table serves."""
        squares = self.column_energy * self.column_energy
        norm = squares if self.config.step_rule == "per_user" else squares.sum(axis=1)[:, None]
        inverse = self.arithmetic.inverse_sqrt(self.arithmetic.exact("energy_norm", norm))
        step = self.registers.step
        mantissa = self.arithmetic.store("rate", inverse.mantissa * step.mantissa)
        return BlockFloat(mantissa, self.arithmetic.note("rate_exponent", inverse.exponent + step.exponent))

    def _nag_step(self, z: Value, z_before: Value, t: int, k: int, draws: Draws) -> Value:
        config, arithmetic = self.config, self.arithmetic
        p = arithmetic.store("point", z + self.registers.momentum[k] * (z - z_before))
        batch = draws.batch(t * config.steps + k, config.clusters, config.batch, config.batching == "shuffled")
        gradient = arithmetic.store("batch_gradient", self._gradient(p, batch))
        z = p - arithmetic.scale("descent", gradient, self.rate[..., None])
        return arithmetic.store("estimate", z.clip(config.constellation.side - 1) if config.clip else z)

    def _gradient(self, point: Value, batch: NDArray) -> Value:
        gradients = self.clusters.gradients(point, self.arithmetic.note("batch", batch))
        return self.arithmetic.exact("total_gradient", gradients.sum(axis=1))

    def _propose(self, z: Value, t: int, draws: Draws) -> NDArray:
        """The random walk and the slicer. A tie goes to the upper level."""
        registers, side = self.registers, self.config.constellation.side
        w = self.arithmetic.exact("gaussian", registers.gaussian[draws.gaussian_indices(t, self.config.users)])
        moved = z + self.arithmetic.store("walk", registers.walk_size[t] * w)
        return np.clip((moved.floor() + side) >> 1, 0, side - 1)

    def _evaluate(self, levels: NDArray) -> Sample:
        costs = self.clusters.costs(self.arithmetic.note("candidate", levels))
        return Sample(levels, self.arithmetic.exact("total_cost", costs.sum(axis=1)))

    def _accept(self, candidate: Sample, current: Sample, t: int, draws: Draws) -> NDArray[np.bool_]:
        """Metropolis-Hastings without an exponential: ``exp(-rise / T) >= nu`` is ``rise <= -T ln(nu)``."""
        arithmetic, registers = self.arithmetic, self.registers
        slack = arithmetic.exact("exponential", registers.exponential[draws.exponential_index(t)])
        threshold = arithmetic.scale("threshold", self.column_energy.sum(axis=1) * slack, registers.heat)
        return arithmetic.note("accepted", candidate.cost - current.cost <= threshold)

    def _score(self, sample: Sample, scores: Scores) -> None:
        if self.config.soft_output == "list":
            scores.add_sample(sample.levels, sample.cost)
        else:
            everyone = np.tile(np.arange(self.config.clusters), (len(sample.levels), 1))
            gradient = self._gradient(self.registers.lattice[sample.levels], everyone)
            scores.add_neighbours(sample.levels, sample.cost, gradient, self.column_energy)
