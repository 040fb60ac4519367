"""The projection: the positions that agree best with a set of patches (Pradalier §4.4.3)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..geometry import Array, coordinates_of, fit_pose, flat
from .patches import Patch

_DENSE = 100  # landmarks; above this the equations are solved as a sparse system
_SETTLED = 0.02  # m; after a smaller step the next would be negligible
_MOST_STEPS = 12
_DAMPING = 1e-6  # 1/m²; holds what no patch holds


class Projection(NamedTuple):
    points: Array  # in the order of the ids
    information: Array  # (2 free, 2 free), dense or sparse, without the gauge
    cost: float  # the sum of the squared residuals


def project(
    patches: Sequence[Patch],
    ids: Sequence[int],
    points: Array,
    free: int,
    homes: Mapping[int, complex],
) -> Projection:
    """Move the first `free` of the landmarks by Gauss-Newton steps; the others stay.

    Patches cannot tell where the whole map lies. Where no landmark stays, the gauge is that those
    with a home lie on their homes as well as they can. The paper uses two, whose noise turns the
    whole map.
    """
    places = {one: place for place, one in enumerate(ids)}
    members = [np.array([places[one] for one in patch.ids]) for patch in patches]
    columns = [coordinates_of(member.tolist()) for member in members]
    points, size = points.copy(), 2 * free
    for _ in range(_MOST_STEPS):
        parts = [p.linearized(points.take(m)) for p, m in zip(patches, members, strict=True)]
        information, gradient = _normal_equations(parts, columns, size, 2 * len(ids))
        step = _solve(information, -gradient)
        points[:free] += step.view(complex)
        if abs(step).max() < _SETTLED:
            break
    cost = sum(float(residuals @ residuals) for residuals, _ in parts) + float(gradient @ step)

    founders = [one for one in homes if one in places]
    if free == len(ids) and len(founders) >= 2:
        where = points[[places[one] for one in founders]]
        points = fit_pose(where, np.array([homes[one] for one in founders])).to_parent(points)
    return Projection(points, information, cost)


def _normal_equations(
    parts: list[tuple[Array, Array]], columns: list[Array], size: int, width: int
) -> tuple[Array, Array]:
    residuals = np.concatenate([residual for residual, _ in parts])
    if size <= 2 * _DENSE:
        slopes, row = np.zeros((len(residuals), width)), 0
        for (_, part), where in zip(parts, columns, strict=True):
            slopes[row : row + len(part), where] = flat(part)
            row += len(part)
        slopes = slopes[:, :size]
        return slopes.T @ slopes + _DAMPING * np.eye(size), slopes.T @ residuals
    heights = [len(residual) for residual, _ in parts]
    starts = np.append(0, np.repeat([len(where) for where in columns], heights).cumsum())
    indices = np.concatenate([np.tile(c, h) for c, h in zip(columns, heights, strict=True)])
    entries = np.concatenate([flat(part).ravel() for _, part in parts])
    slopes = sparse.csr_matrix((entries, indices, starts), (len(residuals), width))[:, :size]
    return (slopes.T @ slopes + _DAMPING * sparse.identity(size)).tocsc(), slopes.T @ residuals


def _solve(information: Array, right: Array) -> Array:
    if isinstance(information, np.ndarray):
        return np.linalg.solve(information, right)
    return splu(information, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(right)
