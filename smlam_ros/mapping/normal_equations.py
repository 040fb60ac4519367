"""The normal equations of linearized patches, summed densely or as a sparse system."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrs
from scipy.sparse.linalg import splu

from ..algebra import diagonal, factor
from ..geometry import Array, flat

DAMPING = 1e-6  # 1/m²; holds what no patch holds
_AXES = np.array([0, 1])


class DenseEquations:
    def __init__(self, count: int) -> None:
        self.count, self.cost = count, 0.0
        self.information, self.gradient = np.zeros((2 * count, 2 * count)), np.zeros(count, complex)
        self._pairs = self.information.view(complex).ravel()  # two entries are moved as one

    def add(self, places: Array, residuals: Array, slopes: Array, sign: float = 1.0) -> None:
        """Add a patch's residuals and complex slopes, or take them out again."""
        slopes = flat(slopes)
        signed = slopes if sign == 1 else -slopes
        cells = (((2 * places[:, None] + _AXES) * self.count).reshape(-1, 1) + places).ravel()
        self._pairs[cells] += slopes.T.dot(signed).view(complex).ravel()
        self.gradient[places] += residuals.dot(signed).view(complex)
        self.cost += sign * float(residuals.dot(residuals))

    def solve(self, free: int) -> tuple[Array, Array, float]:
        """Return the first `free` landmarks' information, their step, and the cost after it."""
        information = np.ascontiguousarray(self.information[: 2 * free, : 2 * free])
        gradient = flat(self.gradient[:free])
        step = damped_step(information, gradient)
        return information, step, self.cost + float(gradient.dot(flat(step)))


def damped_step(information: Array, gradient: Array) -> Array:
    diagonal(information)[:] += DAMPING
    return dpotrs(factor(information), -gradient, 1)[0].view(complex)


class SparseEquations:
    def __init__(self, count: int) -> None:
        self._count = count
        self._parts: list[tuple[Array, Array, Array]] = []

    def add(self, places: Array, residuals: Array, slopes: Array) -> None:
        self._parts.append((places, residuals, slopes))

    def solve(self, free: int) -> tuple[Array, Array, float]:
        places, parts, blocks = zip(*self._parts, strict=True)
        residuals, heights = np.concatenate(parts), np.array([len(one) for one in parts])
        widths = np.array([len(one) for one in places])
        firsts = np.repeat(widths.cumsum() - widths, heights)  # each row's among all places
        widths = widths.repeat(heights)
        starts = np.append(0, widths.cumsum())
        columns = np.concatenate(places)[
            np.arange(starts[-1]) + (firsts - starts[:-1]).repeat(widths)
        ]
        entries, indices = (
            flat(np.concatenate(blocks, None)),
            (2 * columns[:, None] + _AXES).ravel(),
        )
        shape = len(residuals), 2 * self._count
        slopes = sparse.csr_matrix((entries, indices, 2 * starts), shape)[:, : 2 * free]
        information = (slopes.T @ slopes + DAMPING * sparse.identity(2 * free)).tocsc()
        gradient = slopes.T @ residuals
        factors = splu(information, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        step = factors.solve(-gradient)
        return information, step.view(complex), float(residuals @ residuals + gradient @ step)
