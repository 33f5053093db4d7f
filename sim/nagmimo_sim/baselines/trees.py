"""Tree searches on the Cholesky factor of the Gram matrix: K-best, and exact ML by sphere search."""

import numpy as np
from numpy.typing import NDArray

from nagmimo import InputError
from nagmimo_sim.baselines.algebra import compiled
from nagmimo_sim.baselines.problem import Candidates, Problem

MAX_ML_USERS = 32
_MAX_ML_NODES = 50_000_000
#: Added to the Gram matrix's diagonal, relative to its mean, so that a singular one still factors.
_LOADING = 1e-9


def k_best(problem: Problem, size: int) -> Candidates:
    """Breadth-first on complex symbols, with the columns in falling order of energy, as Sionna's is."""
    qam = problem.config.constellation
    size = min(size, qam.order ** min(problem.config.users, 8))
    order = np.argsort(-problem.channels.energies, axis=1, kind="stable")
    points = qam.half_spacing * qam.lattice
    vectors, costs = _k_best(problem.channels.gram, problem.matched, order, points, size)
    return Candidates(vectors, costs / problem.noise_var)


def sphere_search(problem: Problem) -> Candidates:
    """Depth-first in Schnorr and Euchner's order. Its work grows exponentially with the users and the noise."""
    qam = problem.config.constellation
    # The search starts from the last column, and is quickest if that is the strongest.
    order = np.argsort(problem.channels.energies, axis=1, kind="stable")
    levels, finished = _sphere_search(problem.channels.gram, problem.matched, order, qam.half_spacing * qam.lattice)
    if not finished:
        raise InputError(f"Exact ML passed {_MAX_ML_NODES:,} nodes on one frame. Raise the SNR, or use kbest or ep.")
    return Candidates(levels[:, None], np.zeros((len(levels), 1)))


@compiled
def _triangularise(gram: NDArray, matched: NDArray, order: NDArray) -> NDArray:
    """``[R | z]`` with ``||y - H x||^2 = ||z - R x[order]||^2`` plus a constant, and a real diagonal."""
    n = len(order)
    R = np.zeros((n, n + 1), np.complex128)
    loading = _LOADING * np.trace(gram).real / n
    for i in range(n):
        row = R[i, i:]
        for j in range(i, n):
            R[i, j] = gram[order[i], order[j]]
        R[i, n] = matched[order[i]]
        for k in range(i):
            weight, above = np.conj(R[k, i]), R[k, i:]
            for j in range(len(row)):
                row[j] -= weight * above[j]
        pivot = np.sqrt(max(R[i, i].real, 0) + loading)
        row *= 1 / pivot
        R[i, i] = pivot
    return R


@compiled
def _k_best(grams: NDArray, matched: NDArray, orders: NDArray, points: NDArray, size: int) -> tuple[NDArray, NDArray]:
    frames, n = orders.shape
    vectors, all_costs = np.empty((frames, size, n, 2), np.uint8), np.empty((frames, size))
    symbols = np.empty((n, size), np.complex128)
    # For each survivor of each layer: its parent, and its two levels.
    choices = np.zeros((n, size, 3), np.int64)
    rest, next_rest = np.empty((size, n), np.complex128), np.empty((size, n), np.complex128)
    for frame in range(frames):
        R = _triangularise(grams[frame], matched[frame], orders[frame])
        costs = np.full(size, np.inf)
        costs[0], rest[:] = 0, R[:, n]
        for layer in range(n - 1, -1, -1):
            costs = _expand(costs, rest[:, layer], R[layer, layer].real * points, choices[layer])
            for place in range(size):
                parent, real, imag = choices[layer, place]
                symbols[layer, place] = complex(points[real], points[imag])
                for row in range(layer):
                    next_rest[place, row] = rest[parent, row] - R[row, layer] * symbols[layer, place]
            rest, next_rest = next_rest, rest
        all_costs[frame] = costs
        for place in range(size):
            survivor = place
            for layer in range(n):
                survivor, real, imag = choices[layer, survivor]
                user = orders[frame, layer]
                vectors[frame, place, user, 0], vectors[frame, place, user, 1] = real, imag
    return vectors, all_costs


@compiled
def _expand(parent_costs: NDArray, targets: NDArray, points: NDArray, choices: NDArray) -> NDArray:
    """The cheapest children of all parents, in order, by insertion."""
    costs = np.full(len(parent_costs), np.inf)
    for parent, target in enumerate(targets):
        for real in range(len(points)):
            partial = parent_costs[parent] + (target.real - points[real]) ** 2
            for imag in range(len(points) if partial < costs[-1] else 0):
                cost, place = partial + (target.imag - points[imag]) ** 2, len(costs) - 1
                if cost < costs[place]:
                    while place and cost < costs[place - 1]:
                        costs[place] = costs[place - 1]
                        for field in range(3):
                            choices[place, field] = choices[place - 1, field]
                        place -= 1
                    costs[place], choices[place, 0], choices[place, 1], choices[place, 2] = cost, parent, real, imag
    return costs


@compiled
def _sphere_search(grams: NDArray, matched: NDArray, orders: NDArray, points: NDArray) -> tuple[NDArray, bool]:
    frames, n = orders.shape
    best = np.zeros((frames, n, 2), np.uint8)
    # Depth 2 i + a decides axis a of column i. `below` and `above` are the nearest levels not yet tried.
    level, below, above = np.zeros(2 * n, np.int64), np.zeros(2 * n, np.int64), np.zeros(2 * n, np.int64)
    centre, cost = np.zeros(2 * n), np.zeros(2 * n + 1)
    for frame in range(frames):
        R = _triangularise(grams[frame], matched[frame], orders[frame])
        radius, depth, descended, nodes = np.inf, 2 * n - 1, True, 0
        while depth < 2 * n:
            column = depth // 2
            if descended:
                target = R[column, n]
                for other in range(column + 1, n):
                    target -= R[column, other] * complex(points[level[2 * other]], points[level[2 * other + 1]])
                centre[depth] = (target.imag if depth % 2 else target.real) / R[column, column].real
                above[depth] = np.searchsorted(points, centre[depth])
                below[depth] = above[depth] - 1
            down = centre[depth] - points[below[depth]] if below[depth] >= 0 else np.inf
            up = points[above[depth]] - centre[depth] if above[depth] < len(points) else np.inf
            cost[depth] = cost[depth + 1] + (R[column, column].real * min(down, up)) ** 2
            descended, nodes = False, nodes + 1
            if nodes > _MAX_ML_NODES:
                return best, False
            if not cost[depth] < radius:
                depth += 1
                continue
            level[depth] = below[depth] if down < up else above[depth]
            below[depth], above[depth] = below[depth] - (down < up), above[depth] + (down >= up)
            if depth:
                depth, descended = depth - 1, True
            else:
                radius = cost[0]
                for part in range(2 * n):
                    best[frame, orders[frame, part // 2], part % 2] = level[part]
    return best, True
