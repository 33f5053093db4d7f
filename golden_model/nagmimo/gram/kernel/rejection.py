"""The elimination of interference columns. The definition is :mod:`nagmimo.gram.algorithm.rejection`.

Sums arrive and leave as doubles, already over the noise variance. Each lane of a vector holds one column.
"""

from numpy.typing import NDArray

from nagmimo.gram.kernel.arithmetic import inverse_root, quantised, row_times, store
from nagmimo.gram.kernel.lanes import GROUP, load_group
from nagmimo.gram.kernel.memory import Sites
from nagmimo.gram.kernel.plan import GramConstants, ReceptionConstants
from nagmimo.kernel.arithmetic import aligned
from nagmimo.kernel.simd import inline, outlined, save


@inline
def factorise(plan: GramConstants, reception: ReceptionConstants, sites: Sites, site: int, counts: NDArray) -> None:
    """From ``sites.covariance`` to the site's R, and the inverses of its diagonal."""
    f, rules, R, taken = reception.fractions, reception.rules, sites.upper[site], sites.taken
    one = quantised(taken, float(1 << f.covariance))
    for step in range(reception.columns):
        _take(taken, 0, R[:, :, step], R, step, step // GROUP * GROUP, reception.columns)
        pivot = _less(reception, sites.covariance[step * (step + 3)] + one, taken, 0, 0, step, counts)
        root, exponent = inverse_root(max(pivot, one), f.covariance, plan, counts)
        sites.roots[site, step], sites.root_exponents[site, step] = root, exponent - f.covariance
        for column in range(step + 1, reception.columns):
            for axis in range(2):
                entry = sites.covariance[column * (column + 1) + 2 * step + axis]
                rest = _less(reception, -entry if axis else entry, taken, 0, axis, column, counts)
                R[step, axis, column] = store(rest * root, exponent - f.covariance, rules.projection, counts)


@inline
def remove_from_gram(reception: ReceptionConstants, sites: Sites, site: int, counts: NDArray) -> None:
    """Projects the channel, from ``sites.unwanted``, and leaves in ``sites.gram`` what remains of it."""
    channel, gram = sites.channel[site], sites.gram
    _project(reception, sites, site, sites.unwanted, channel, counts)
    for user in range(len(sites.unwanted)):
        _take(sites.taken, 0, channel[:, :, user], channel, reception.columns, 0, user + 1)
        for part in range(2 * user + 2):
            place = user * (user + 1) + part
            gram[place] = _less(reception, gram[place], sites.taken, 0, part & 1, part >> 1, counts)
        gram[user * (user + 3)] = max(gram[user * (user + 3)], 0.0)


@outlined
def remove(
    reception: ReceptionConstants, sites: Sites, site: int, unwanted: NDArray, wanted: NDArray, counts: NDArray
) -> None:
    """Each row of the two holds a column's products with N, and with H. The second keeps what remains."""
    channel, users = sites.channel[site], len(sites.unwanted)
    _project(reception, sites, site, unwanted, sites.projections, counts)
    for user in range(users):
        _take(sites.taken, user, channel[:, :, user], sites.projections, reception.columns, 0, len(wanted))
    for column in range(len(wanted)):
        for part in range(2 * users):
            entry = wanted[column, part]
            wanted[column, part] = _less(reception, entry, sites.taken, part >> 1, part & 1, column, counts)


@outlined
def _project(
    reception: ReceptionConstants, sites: Sites, site: int, sums: NDArray, out: NDArray, counts: NDArray
) -> None:
    f, rules, R, knowns, width = reception.fractions, reception.rules, sites.upper[site], sites.knowns, out.shape[2]
    for column in range(len(sums) + -len(sums) % GROUP):
        for part in range(2 * reception.columns):
            knowns[part, column] = sums[column, part] if column < len(sums) else 0.0
    for step in range(reception.columns):
        root, exponent = sites.roots[site, step], sites.root_exponents[site, step]
        for lane in range(0, len(sums), GROUP):
            taken = row_times(knowns, R[:, :, step], out, 0, step, lane, -1)
            for axis in range(2):
                place = (2 * step + axis) * width + lane
                rest = aligned(load_group(knowns, place), 2 * f.projection - f.covariance) - taken[axis]
                rest = store(rest, -2 * f.projection, rules.covariance, counts)
                save(out, place, store(rest * root, exponent, rules.projection, counts))


@inline
def _take(taken: NDArray, row: int, column: NDArray, matrix: NDArray, steps: int, first: int, last: int) -> None:
    """``column^H matrix`` over ``steps``, for the matrix's columns from ``first`` to ``last``."""
    for lane in range(first, last, GROUP):
        real, imag = row_times(taken, column, matrix, 0, steps, lane, -1)
        save(taken, 2 * row * taken.shape[2] + lane, real)
        save(taken, (2 * row + 1) * taken.shape[2] + lane, imag)


@inline
def _less(
    reception: ReceptionConstants, entry: float, taken: NDArray, row: int, axis: int, column: int, counts: NDArray
) -> float:
    f = reception.fractions
    rest = aligned(quantised(taken, entry), 2 * f.projection - f.covariance) - taken[row, axis, column]
    return store(rest, -2 * f.projection, reception.rules.covariance, counts)
