"""The pivots of many small matrices. The definition is ``cholesky`` in :mod:`nagmimo.gram.algorithm.rejection`."""

from collections import Counter
from collections.abc import Callable

import numpy as np
from numba import typeof
from numpy.typing import NDArray

from nagmimo.gram.design.config import GramConfig
from nagmimo.gram.kernel.arithmetic import inverse_root, store
from nagmimo.gram.kernel.plan import COUNTED, Plan, ReceptionPlan, plan_for, reception_plan_for
from nagmimo.kernel.entry import cached

_entry_point: list[Callable[..., None]] = []


def pivots_of(config: GramConfig, matrices: NDArray[np.int64], saturations: Counter[str]) -> NDArray[np.int64]:
    """Of ``I + matrix``, in fixed point, for raw (count, size, size, 2)."""
    pivots, counts = np.empty(matrices.shape[:2], np.int64), np.zeros(len(COUNTED) + 1, np.int64)
    plans, R = (plan_for(config, True), reception_plan_for(config, True)), np.zeros(matrices.shape[1:], np.int64)
    arguments = *plans, np.ascontiguousarray(matrices), R, pivots, counts
    if not _entry_point:
        _entry_point.append(_fill_pivots.compile(tuple(map(typeof, arguments))))
    _entry_point[0](*arguments)
    saturations.update(dict(zip(COUNTED, counts[:-1].tolist(), strict=True)))
    return pivots


@cached("gram")
def _fill_pivots(
    plan: Plan, reception: ReceptionPlan, matrices: NDArray, R: NDArray, pivots: NDArray, counts: NDArray
) -> None:
    f, rules = reception.fractions, reception.rules
    one, lift, from_sum, root, exponent = 1 << f.covariance, 2 * f.projection - f.covariance, -2 * f.projection, 0, 0
    for place, matrix in enumerate(matrices):
        for step in range(len(R)):
            for column in range(step, len(R)):
                real, imag = matrix[step, column, 0] << lift, matrix[step, column, 1] << lift
                for i in range(step):
                    real -= R[i, step, 0] * R[i, column, 0] + R[i, step, 1] * R[i, column, 1]
                    imag -= R[i, step, 0] * R[i, column, 1] - R[i, step, 1] * R[i, column, 0]
                if column == step:
                    pivots[place, step] = pivot = max(
                        store(real + (one << lift), from_sum, rules.covariance, counts), one
                    )
                    root, exponent = inverse_root(pivot, f.covariance, plan, counts)
                    continue
                for axis, exact in enumerate((real, imag)):
                    rest = store(exact, from_sum, rules.covariance, counts)
                    R[step, column, axis] = store(rest * root, exponent - f.covariance, rules.projection, counts)
