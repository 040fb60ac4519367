"""The projection: the positions that agree best with a set of patches (Pradalier §4.4.3)."""

from __future__ import annotations

from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..arrays import Ints, Points
from ..geometry import fit_pose
from ..map.patches import Patch
from .normal_equations import DAMPING, DenseEquations, SparseEquations

_Result = TypeVar("_Result")
Job = Generator["Future[Any] | None", None, _Result]  # pauses after a slice, or to await a thread

SLICE = 20  # patches
_DENSE = 600  # landmarks; above this the equations are solved as a sparse system
_INLINE = 300  # landmarks; above this they are solved on a thread
_SETTLED = 0.02  # m; after a smaller step the next would be negligible
MOST_STEPS = 12
_SOLVER = ThreadPoolExecutor(1)


class Projection(NamedTuple):
    points: Points  # in the order of the ids
    information: Any  # (2 free, 2 free), dense or sparse, without the gauge
    cost: float  # the sum of the squared residuals


def project(
    patches: Sequence[Patch],
    ids: Sequence[int],
    points: Points,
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
    points: Points,
    free: int,
    homes: Mapping[int, complex],
) -> Job[Projection]:
    """Move the first `free` of the landmarks by Gauss-Newton steps; the others stay."""
    if not free or not patches:
        return Projection(points, DAMPING * np.eye(2 * free), 0.0)
    places, points = {landmark: place for place, landmark in enumerate(ids)}, points.copy()
    members: list[Ints] = []
    for _ in range(MOST_STEPS):
        equations = (DenseEquations if len(ids) <= _DENSE else SparseEquations)(len(ids))
        for number, patch in enumerate(patches):
            if number == len(members):
                members.append(np.array([places[landmark] for landmark in patch.ids]))
            equations.add(members[number], *patch.linearized(points.take(members[number])))
            if number % SLICE == SLICE - 1:
                yield None
        if free <= _INLINE:
            information, step, cost = equations.solve(free)
        else:
            yield (solving := _SOLVER.submit(equations.solve, free))
            information, step, cost = solving.result()
        points[:free] += step
        yield None
        if abs(step).max() < _SETTLED:
            break
    return Projection(gauged(points, ids, free, homes), information, cost)


def gauged(points: Points, ids: Sequence[int], free: int, homes: Mapping[int, complex]) -> Points:
    """Patches cannot tell where the whole map lies.

    Where no landmark stays, the gauge is that those with a home lie on their homes as well as they
    can. The paper uses two, whose noise turns the whole map.
    """
    gauge = (
        [row for row, landmark in enumerate(ids) if landmark in homes] if free == len(ids) else []
    )
    if len(gauge) < 2:
        return points
    where, wanted = points.take(gauge).tolist(), [homes[ids[row]] for row in gauge]
    return fit_pose(where, wanted).to_parent(points)
