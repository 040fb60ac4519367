"""The normal equations of linearized patches, summed densely or as a sparse system."""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrs
from scipy.sparse.linalg import splu

from ..algebra import diagonal, factor
from ..arrays import Floats, Ints, Points
from ..geometry import chi_squared_limit, flat
from ..map.patches import Patch

DAMPING = 1e-6  # 1/m²; holds what no patch holds
_AXES = np.array([0, 1])
_KNEE = 10.0  # times the chi-squared limit; lower resists a false patch more, and a true strain too


def robustly_linearized(patch: Patch, points: Points) -> tuple[Floats, Points, float]:
    """Return a patch's residuals and Jacobian, weighted for a robust loss, and that loss.

    The loss is quadratic up to a knee, and logarithmic beyond it, as Cauchy's is.
    """
    residuals, jacobian = patch.linearized(points)
    squares, knee = float(residuals.dot(residuals)), _KNEE * chi_squared_limit(len(residuals))
    if squares <= knee:
        return residuals, jacobian, squares
    scale = math.sqrt(knee / squares)
    return residuals * scale, jacobian * scale, knee * (1 + math.log(squares / knee))


class DenseEquations:
    def __init__(self, count: int) -> None:
        self.count, self.cost = count, 0.0
        self.information, self.gradient = np.zeros((2 * count, 2 * count)), np.zeros(count, complex)
        self._pairs = self.information.view(complex).ravel()  # two entries are moved as one

    def add(self, places: Ints, residuals: Floats, jacobian: Points, sign: float = 1.0) -> None:
        """Add a patch's residuals and complex Jacobian, or take them out again."""
        real = flat(jacobian)
        signed = real if sign == 1 else -real
        cells = (((2 * places[:, None] + _AXES) * self.count).reshape(-1, 1) + places).ravel()
        self._pairs[cells] += real.T.dot(signed).view(complex).ravel()
        self.gradient[places] += residuals.dot(signed).view(complex)
        self.cost += sign * float(residuals.dot(residuals))

    def solve(self, free: int) -> tuple[Floats, Points, float]:
        """Return the first `free` landmarks' information, their step, and the cost after it."""
        information = np.ascontiguousarray(self.information[: 2 * free, : 2 * free])
        gradient = flat(self.gradient[:free])
        step = damped_step(information, gradient)
        return information, step, self.cost + float(gradient.dot(flat(step)))


def damped_step(information: Floats, gradient: Floats) -> Points:
    diagonal(information)[:] += DAMPING
    step: Floats = dpotrs(factor(information), -gradient, 1)[0]
    return step.view(complex)


class SparseEquations:
    def __init__(self, count: int) -> None:
        self._count = count
        self._parts: list[tuple[Ints, Floats, Points]] = []

    def add(self, places: Ints, residuals: Floats, jacobian: Points) -> None:
        self._parts.append((places, residuals, jacobian))

    def solve(self, free: int) -> tuple[Floats, Points, float]:
        places, parts, blocks = zip(*self._parts, strict=True)
        residuals, heights = np.concatenate(parts), np.array([len(part) for part in parts])
        widths = np.array([len(part) for part in places])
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
        jacobian = sparse.csr_matrix((entries, indices, 2 * starts), shape)[:, : 2 * free]
        information = (jacobian.T @ jacobian + DAMPING * sparse.identity(2 * free)).tocsc()
        gradient = jacobian.T @ residuals
        factors = splu(information, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        step = factors.solve(-gradient)
        return information, step.view(complex), float(residuals @ residuals + gradient @ step)
