"""Linear algebra on many small matrices, where NumPy's call for each one costs more than the arithmetic."""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from nagmimo.kernel.simd import LANES, inline, like, load, save

compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})


def adjoint(matrices: NDArray) -> NDArray:
    return matrices.conj().swapaxes(-1, -2)


@compiled
def times(matrices: NDArray, vectors: NDArray) -> NDArray:
    """``A x`` for (count, rows, columns) and (count, columns), in single precision."""
    count, rows, columns = matrices.shape
    parts, out = matrices.view(np.float32), np.empty((count, rows), np.complex64)
    for_real, for_imag = np.empty(2 * columns, np.float32), np.empty(2 * columns, np.float32)
    for index in range(count):
        for column in range(columns):
            x = vectors[index, column]
            for_real[2 * column], for_real[2 * column + 1] = x.real, -x.imag
            for_imag[2 * column], for_imag[2 * column + 1] = x.imag, x.real
        for row in range(rows):
            real = imag = np.float32(0)
            for part in range(2 * columns):
                real += parts[index, row, part] * for_real[part]
                imag += parts[index, row, part] * for_imag[part]
            out[index, row] = complex(real, imag)
    return out


@compiled
def adjoint_times(matrices: NDArray, vectors: NDArray) -> NDArray:
    """``A^H x`` for (count, rows, columns) and (count, rows), in single precision."""
    count, rows, columns = matrices.shape
    parts, out = matrices.view(np.float32), np.empty((count, columns), np.complex64)
    by_real, by_imag = np.empty(2 * columns, np.float32), np.empty(2 * columns, np.float32)
    for index in range(count):
        by_real[:] = by_imag[:] = 0
        for row in range(rows):
            real, imag = np.float32(vectors[index, row].real), np.float32(vectors[index, row].imag)
            for part in range(2 * columns):
                by_real[part] += parts[index, row, part] * real
                by_imag[part] += parts[index, row, part] * imag
        for column in range(columns):
            a, b = 2 * column, 2 * column + 1
            out[index, column] = complex(by_real[a] + by_imag[b], by_imag[a] - by_real[b])
    return out


@compiled
def solve_shifted(matrices: NDArray, shifts: NDArray, vectors: NDArray) -> tuple[NDArray, NDArray]:
    """``inv(A + diag(shift)) x`` and that inverse's diagonal, for Hermitian ``A`` and positive shifts.

    Each lane of a vector holds another matrix, so a triangle's short rows waste nothing. With
    ``A + diag(shift) = L D L^H`` and ``W = inv(L)``, the inverse is ``W^H inv(D) W``.
    """
    count, n, _ = matrices.shape
    solutions, diagonals = np.empty((count, n), np.complex128), np.empty((count, n))
    # L's rows fill the lower triangle of `factors`, W's columns the upper one.
    factors, row, x = np.empty((n, n, 2, LANES)), np.empty((n, 2, LANES)), np.empty((n, 2, LANES))
    inverse_pivots, diagonal = np.empty((n, LANES)), np.empty((n, LANES))
    for first in range(0, count, LANES):
        for lane in range(LANES):
            index = min(first + lane, count - 1)
            for i in range(n):
                for j in range(i + 1):
                    factors[i, j, 0, lane], factors[i, j, 1, lane] = (
                        matrices[index, i, j].real,
                        matrices[index, i, j].imag,
                    )
                factors[i, i, 0, lane] += shifts[index, i]
                x[i, 0, lane], x[i, 1, lane] = vectors[index, i].real, vectors[index, i].imag
        _factor(factors, row, inverse_pivots)
        _solve(factors, inverse_pivots, x, diagonal)
        for lane in range(min(LANES, count - first)):
            for i in range(n):
                solutions[first + lane, i] = complex(x[i, 0, lane], x[i, 1, lane])
                diagonals[first + lane, i] = diagonal[i, lane]
    return solutions, diagonals


@inline
def _factor(factors: NDArray, row: NDArray, inverse_pivots: NDArray) -> None:
    n = len(factors)
    for i in range(n):
        for j in range(i + 1):
            real, imag = _dot(row, 0, factors, j * n, j, True)
            real, imag = _get(factors, i * n + j)[0] - real, _get(factors, i * n + j)[1] - imag
            if j < i:
                _put(row, j, real, imag)
                scale = load(inverse_pivots, j * LANES)
                _put(factors, i * n + j, real * scale, imag * scale)
            else:
                save(inverse_pivots, i * LANES, like(row, 1) / max(real, 1e-30))
    for j in range(n):
        _put(factors, j * n + j, like(row, 1), like(row, 0))
        for i in range(j + 1, n):
            real, imag = _dot(factors, i * n + j, factors, j * n + j, i - j, False)
            _put(factors, j * n + i, real * -1, imag * -1)


@inline
def _solve(factors: NDArray, inverse_pivots: NDArray, x: NDArray, diagonal: NDArray) -> None:
    n = len(factors)
    for i in range(n):
        real, imag = _dot(factors, i * n, x, 0, i, False)
        _put(x, i, _get(x, i)[0] - real, _get(x, i)[1] - imag)
    for i in range(n):
        scale = load(inverse_pivots, i * LANES)
        _put(x, i, _get(x, i)[0] * scale, _get(x, i)[1] * scale)
    for j in range(n):
        real, imag = _dot(x, j, factors, j * n + j, n - j, True)
        _put(x, j, real, imag)
        total = like(x, 0)
        for i in range(j, n):
            real, imag = _get(factors, j * n + i)
            total = total + (real * real + imag * imag) * load(inverse_pivots, i * LANES)
        save(diagonal, j * LANES, total)


@inline
def _dot(a: NDArray, a_first: int, b: NDArray, b_first: int, length: int, conjugate_b: bool) -> tuple[Any, Any]:
    rr = ii = ri = ir = like(a, 0)
    for k in range(length):
        (ar, ai), (br, bi) = _get(a, a_first + k), _get(b, b_first + k)
        rr, ii, ri, ir = rr + ar * br, ii + ai * bi, ri + ar * bi, ir + ai * br
    return (rr + ii, ir - ri) if conjugate_b else (rr - ii, ir + ri)


@inline
def _get(array: NDArray, entry: int) -> tuple[Any, Any]:
    return load(array, 2 * entry * LANES), load(array, (2 * entry + 1) * LANES)


@inline
def _put(array: NDArray, entry: int, real: Any, imag: Any) -> None:
    save(array, 2 * entry * LANES, real)
    save(array, (2 * entry + 1) * LANES, imag)
