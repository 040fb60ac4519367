"""Linear algebra on small matrices, where the cost of a call outweighs that of the arithmetic.

LAPACK's own wrappers cost a fifth of numpy's, and `dot` half of `@`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg.blas import dgemm
from scipy.linalg.lapack import dpotrf, dpotri, dtrtrs

Array = Any  # numpy 1.21 to 2.x disagree on how an array is typed; comments give the shapes


def factor(covariance: Array) -> Array:
    """Return the lower Cholesky factor. Rounding may have left the matrix not quite positive."""
    lower, failed = dpotrf(covariance, 1)
    if failed:
        values, axes = np.linalg.eigh(covariance)
        least = 1e-12 * max(values[-1], 1e-12)
        lower = np.linalg.cholesky((axes * np.maximum(values, least)).dot(axes.T))
    return lower


def whiten(lower: Array, columns: Array) -> Array:
    """Return L⁻¹ columns: errors with the factor's covariance become independent, of variance 1."""
    return dtrtrs(lower, columns, 1)[0]


def inverse(covariance: Array) -> Array:
    half = dpotri(factor(covariance), 1)[0]
    whole = half + half.T
    diagonal(whole)[:] /= 2
    return whole


def inverse_of_three(rows: Sequence[Sequence[float]]) -> Array:
    """Invert the leading (3, 3) block of a symmetric matrix, kept just clear of singular."""
    (a, b, c), (_, d, e), (_, _, f) = rows[0][:3], rows[1][:3], rows[2][:3]
    a, d, f = a + 1e-9, d + 1e-9, f + 1e-9
    first, second, third = d * f - e * e, c * e - b * f, b * e - c * d
    scale = 1 / (a * first + b * second + c * third or 1e-27)
    xy, xz, yz = second * scale, third * scale, (b * c - a * e) * scale
    xx, yy, zz = first * scale, (a * f - c * c) * scale, (a * d - b * b) * scale
    return np.array((xx, xy, xz, xy, yy, yz, xz, yz, zz)).reshape(3, 3)


def diagonal(matrix: Array) -> Array:
    """Return a writable view of a contiguous square matrix's diagonal."""
    return matrix.ravel("K")[:: len(matrix) + 1]


def plus_product(matrix: Array, sign: float, left: Array, right: Array) -> Array:
    """Return matrix ± leftᵀ right, in the matrix's own memory: a copy would cost more."""
    return dgemm(sign, right.T, left.T, 1.0, matrix.T, 0, 1, 1).T
