"""The projection: the positions that agree best with a set of patches (Pradalier §4.4.3)."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..geometry import Array, fit_few, flat
from .patches import Patch

_Result = TypeVar("_Result")
Job = Generator["Future[Any] | None", None, _Result]  # pauses after a slice, or to await a thread

SLICE = 20  # patches
_DENSE = 100  # landmarks; above this the equations are solved as a sparse system
_INLINE = 300  # and above this, on a thread
_SETTLED = 0.02  # m; after a smaller step the next would be negligible
MOST_STEPS = 12
DAMPING = 1e-6  # 1/m²; holds what no patch holds
_SOLVER = ThreadPoolExecutor(1)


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
    """Do all of `projecting` at once."""
    job = projecting(patches, ids, points, free, homes)
    try:
        while True:
            next(job)
    except StopIteration as end:
        result: Projection = end.value
        return result


def projecting(
    patches: Sequence[Patch],
    ids: Sequence[int],
    points: Array,
    free: int,
    homes: Mapping[int, complex],
) -> Job[Projection]:
    """Move the first `free` of the landmarks by Gauss-Newton steps; the others stay."""
    if not free or not patches:
        return Projection(points, DAMPING * np.eye(2 * free), 0.0)
    places = {one: place for place, one in enumerate(ids)}
    points, stack = points.copy(), _dense_rows if free <= _DENSE else _sparse_rows
    for _ in range(MOST_STEPS):
        blocks = []
        for start in range(0, len(patches), SLICE):
            some = patches[start : start + SLICE]
            members = [[places[one] for one in patch.ids] for patch in some]
            parts = [
                patch.linearized(points.take(m)) for patch, m in zip(some, members, strict=True)
            ]
            residuals = np.concatenate([residual for residual, _ in parts])
            blocks.append((residuals, stack([slopes for _, slopes in parts], members, len(ids))))
            yield None
        if free <= _INLINE:
            information, step, cost = _step(blocks, 2 * free)
        else:
            yield (solving := _SOLVER.submit(_step, blocks, 2 * free))
            information, step, cost = solving.result()
        points[:free] += step.view(complex)
        if abs(step).max() < _SETTLED:
            break
    return Projection(gauged(points, ids, free, homes), information, cost)


def gauged(points: Array, ids: Sequence[int], free: int, homes: Mapping[int, complex]) -> Array:
    """Patches cannot tell where the whole map lies.

    Where no landmark stays, the gauge is that those with a home lie on their homes as well as they
    can. The paper uses two, whose noise turns the whole map.
    """
    founders = [row for row, one in enumerate(ids) if one in homes] if free == len(ids) else []
    if len(founders) < 2:
        return points
    where, wanted = points.take(founders).tolist(), [homes[ids[row]] for row in founders]
    return fit_few(where, wanted, [1.0] * len(where)).to_parent(points)


def _dense_rows(parts: list[Array], members: list[list[int]], count: int) -> Array:
    slopes, row = np.zeros((sum(map(len, parts)), count), complex), 0
    for part, member in zip(parts, members, strict=True):
        slopes[row : row + len(part), member] = part
        row += len(part)
    return flat(slopes)


def _sparse_rows(parts: list[Array], members: list[list[int]], count: int) -> Array:
    widths = np.repeat([2 * len(member) for member in members], [len(part) for part in parts])
    columns = np.concatenate([np.array(m * len(p)) for p, m in zip(parts, members, strict=True)])
    entries = flat(np.concatenate([part.ravel() for part in parts]))
    indices, starts = (2 * columns[:, None] + (0, 1)).ravel(), np.append(0, widths.cumsum())
    return sparse.csr_matrix((entries, indices, starts), (len(widths), 2 * count))


def _step(blocks: list[tuple[Array, Array]], size: int) -> tuple[Array, Array, float]:
    """Solve the normal equations. Return their matrix, the step, and the cost after it."""
    residuals, rows = np.concatenate([one for one, _ in blocks]), [one for _, one in blocks]
    if isinstance(rows[0], np.ndarray):
        slopes = np.concatenate(rows)[:, :size]
        information, gradient = slopes.T @ slopes + DAMPING * np.eye(size), residuals @ slopes
        step = np.linalg.solve(information, -gradient)
    else:
        slopes = sparse.vstack(rows, "csr")[:, :size]
        information = (slopes.T @ slopes + DAMPING * sparse.identity(size)).tocsc()
        gradient = slopes.T @ residuals
        factors = splu(information, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
        step = factors.solve(-gradient)
    return information, step, float(residuals @ residuals + gradient @ step)
