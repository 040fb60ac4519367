"""Linear algebra on small matrices, where the cost of a call outweighs that of the arithmetic.

LAPACK's own wrappers cost a fifth of numpy's, and `dot` half of `@`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dgesv, dpotrf, dsygv, dtrtrs

from .arrays import Floats


def factor(covariance: Floats) -> Floats:
    """Return the lower Cholesky factor. Rounding may have left the matrix not quite positive."""
    lower: Floats
    lower, failed = dpotrf(covariance, 1)
    if failed:
        values, axes = np.linalg.eigh(covariance)
        least = 1e-12 * max(values[-1], 1e-12)
        lower = np.linalg.cholesky((axes * np.maximum(values, least)).dot(axes.T))
    return lower


def whiten(lower: Floats, columns: Floats) -> Floats:
    """Return L⁻¹ columns: errors with the factor's covariance become independent, of variance 1."""
    white: Floats = dtrtrs(lower, columns, 1)[0]
    return white


def inverse_of_three(rows: Sequence[Sequence[float]]) -> Floats:
    """Invert the leading (3, 3) block of a symmetric matrix, kept just clear of singular."""
    (a, b, c), (_, d, e), (_, _, f) = rows[0][:3], rows[1][:3], rows[2][:3]
    a, d, f = a + 1e-9, d + 1e-9, f + 1e-9
    first, second, third = d * f - e * e, c * e - b * f, b * e - c * d
    scale = 1 / (a * first + b * second + c * third or 1e-27)
    xy, xz, yz = second * scale, third * scale, (b * c - a * e) * scale
    xx, yy, zz = first * scale, (a * f - c * c) * scale, (a * d - b * b) * scale
    return np.array((xx, xy, xz, xy, yy, yz, xz, yz, zz)).reshape(3, 3)


def diagonal(matrix: Floats) -> Floats:
    """Return a writable view of a contiguous square matrix's diagonal."""
    return matrix.ravel("K")[:: len(matrix) + 1]


def plus_product(matrix: Floats, sign: float, left: Floats, right: Floats) -> Floats:
    """Return matrix ± leftᵀ right, in the matrix's own memory: a copy would cost more."""
    transposed: Floats = dgemm(sign, right.T, left.T, 1.0, matrix.T, 0, 1, 1)
    return transposed.T


def whiteners(covariances: Floats) -> Floats:
    """Return W with Wᵀ W = C⁻¹, for one covariance C or a stack of them."""
    found: Floats = np.linalg.inv(np.linalg.cholesky(covariances))
    return found


def covariances_of(roots: Floats) -> Floats:
    """Undo `whiteners`."""
    return np.linalg.inv(roots.swapaxes(-1, -2) @ roots).astype(float, copy=False)


def root_of(information: Floats) -> Floats:
    """Return a triangular W with Wᵀ W = information, which may be singular."""
    return factor(information).T


def harmonic_sum(matrix: Floats, added: Floats) -> Floats:
    """Return (matrix⁻¹ + added)⁻¹. Either may be singular."""
    solution: Floats = dgesv(np.eye(len(matrix)) + matrix.dot(added), matrix)[2]
    return solution


def better_of(first: Floats, second: Floats, lead: Floats) -> tuple[Floats, Floats]:
    """Join two measurements that share errors, by taking each direction from the better one.

    All three are informations, and the second needs the `lead` over the first. Return the result's
    information, and the gain of the second.
    """
    ratios, axes, _ = dsygv(second, first + lead)
    gain = (axes * (ratios > 1)).dot(axes.T).dot(first + lead)
    rest = np.eye(len(gain)) - gain
    return gain.T.dot(second).dot(gain) + rest.T.dot(first).dot(rest), gain


def diagonal_blocks(matrix: Floats, size: int = 2) -> Floats:
    """Return a copy of the (n, size, size) blocks on a square matrix's diagonal."""
    rows = np.arange(count := len(matrix) // size)
    blocks: Floats = matrix.reshape(count, size, count, size)[rows, :, rows]
    return blocks


def add_to_blocks(matrix: Floats, blocks: Floats) -> None:
    """Add (n, k, k) blocks to a square matrix's diagonal."""
    rows = np.arange(blocks.shape[0] * blocks.shape[1]).reshape(blocks.shape[:2])
    matrix[rows[:, :, None], rows[:, None]] += blocks
