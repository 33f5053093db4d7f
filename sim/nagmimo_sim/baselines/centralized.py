"""Detectors that have the whole of H in one place, other than the tree searches."""

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo.gradient.algorithm.cu import CentralUnit
from nagmimo.gradient.design.config import gradient_design
from nagmimo.numerics.arithmetic import FloatArithmetic
from nagmimo.numerics.value import BlockFloat, Value
from nagmimo.qam import constellation
from nagmimo_sim.baselines.algebra import solve_shifted, times
from nagmimo_sim.baselines.posterior import posterior
from nagmimo_sim.baselines.problem import Candidates, Estimate, Problem
from nagmimo_sim.channels.mix import sent_symbols, users_by_order

_TINY = 1e-12
_EP_DAMPING = 0.3
_EP_LOWEST_VARIANCE = 1e-5


def lmmse(problem: Problem) -> Estimate:
    """Unbiased: each user's estimate is divided by its own gain."""
    noise = np.full(problem.matched.shape, problem.noise_var)
    biased, inverse_diagonal = solve_shifted(problem.channels.gram, noise, problem.matched)
    error = np.clip(noise * inverse_diagonal, _TINY, 1 - _TINY)
    return Estimate(biased / (1 - error), error / (1 - error))


def zero_forcing(problem: Problem) -> Estimate:
    """Also what Newton's method gives with the full Hessian."""
    mean, inverse_diagonal = solve_shifted(
        problem.channels.gram, np.full(problem.matched.shape, _TINY), problem.matched
    )
    return Estimate(mean, problem.noise_var * inverse_diagonal)


def known_interferers(problem: Problem) -> Estimate:
    """Each user is detected with all the others' symbols given. With a true H, no detector does better."""
    if problem.sent is None:
        raise InputError("The bound needs the symbols that were sent.")
    x, channels = sent_symbols(problem.config, problem.orders, problem.sent), problem.channels
    leftover = problem.matched - (channels.gram @ x[..., None])[..., 0]
    return Estimate(x + leftover / channels.energies, problem.noise_var / channels.energies)


def expectation_propagation(problem: Problem, iterations: int) -> Estimate:
    """Cespedes, Olmos, Sanchez-Fernandez and Perez-Cruz (2014), with one variance for each complex symbol."""
    noise, matched = problem.noise_var, problem.matched
    precision, pull = np.ones(matched.shape), np.zeros_like(matched)
    for _ in range(iterations):
        mean, inverse_diagonal = solve_shifted(problem.channels.gram, noise * precision, matched + noise * pull)
        variance = noise * inverse_diagonal
        cavity_variance = 1 / np.maximum(1 / variance - precision, _TINY)
        cavity_mean = cavity_variance * (mean / variance - pull)
        mean, variance = _posteriors(problem, cavity_mean, cavity_variance)
        variance = np.maximum(variance, _EP_LOWEST_VARIANCE * cavity_variance + _TINY)
        new_precision = 1 / variance - 1 / cavity_variance
        step = _EP_DAMPING * (new_precision > 0)
        precision += step * (new_precision - precision)
        pull += step * (mean / variance - cavity_mean / cavity_variance - pull)
    return Estimate(cavity_mean, cavity_variance)


def _posteriors(problem: Problem, seen: NDArray, variance: NDArray) -> tuple[NDArray, NDArray]:
    if problem.orders is None:
        return posterior(problem.config.constellation, seen, variance)
    # An absent user keeps the Gaussian prior.
    means, variances = np.zeros_like(seen), np.ones(seen.shape)
    for order, users in users_by_order(problem.orders):
        means[users], variances[users] = posterior(constellation(order), seen[users], variance[users])
    return means, variances


def nag_mcmc(problem: Problem, samples: int) -> Candidates:
    """The paper's centralized forerunner: its sampler with full gradients and a step of 1 / ||H^H H||_F."""
    changes = {"preset": "paper", "clusters": 1, "batch": 1, "samples": samples, "antenna_lanes": 1}
    config = gradient_design(problem.config.replace(engine="gradient", **changes), "nag_mcmc")
    frames = problem.first_frame + np.arange(len(problem.y))
    levels = _GramCentralUnit(config, FloatArithmetic(), _GramUnit(problem)).detect(problem.seed, frames)
    return Candidates(levels[:, None], np.zeros((len(levels), 1)))


class _GramUnit:
    """All antennas as one DU that works on the Gram matrix. Costs lack the constant ``||y||^2``."""

    def __init__(self, problem: Problem) -> None:
        self._qam, self._energies = problem.config.constellation, problem.channels.energies
        self.gram = problem.channels.gram.astype(np.complex64)
        self._matched = problem.matched / self._qam.half_spacing

    def energies(self) -> Value:
        return Value(self._energies[:, None])

    def gradients(self, point: Value, batch: NDArray) -> Value:
        gradient = times(self.gram, point.raw.view(np.complex128)[..., 0]) - self._matched
        return Value(gradient.view(np.float64).reshape(len(batch), 1, -1, 2))

    def costs(self, candidate: NDArray) -> Value:
        x = self._qam.symbols(candidate) / self._qam.half_spacing
        return Value((x.conj() * (times(self.gram, x) - 2 * self._matched)).real.sum(axis=1, keepdims=True))


class _GramCentralUnit(CentralUnit):
    clusters: _GramUnit

    def _learning_rate(self) -> BlockFloat:
        return self.arithmetic.block_float(1 / np.linalg.norm(self.clusters.gram, axis=(1, 2))[:, None])
