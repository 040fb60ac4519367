"""The projection: the positions that agree best with a set of patches (Pradalier §4.4.3)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..arrays import Ints, Points
from ..geometry import fit_pose
from ..jobs import Job, in_background
from ..map.patches import Patch
from .normal_equations import DAMPING, DenseEquations, SparseEquations, robustly_linearized

SLICE = 20  # patches
_DENSE = 600  # landmarks; above this the equations are solved as a sparse system
_INLINE = 300  # landmarks; above this they are solved on a thread
_SETTLED = 0.02  # m; after a smaller step the next would be negligible
MOST_STEPS = 16  # more may close a harder loop, and keep the vehicle waiting longer


class Projection(NamedTuple):
    points: Points  # in the order of the ids
    information: Any  # (2 free, 2 free), dense or sparse, without the gauge
    cost: float  # the sum of the squared residuals


def projecting(
    patches: Sequence[Patch],
    ids: Sequence[int],
    points: Points,
    free: int,
    homes: Mapping[int, complex],
) -> Job[Projection]:
    """Move the first `free` of the landmarks by Gauss-Newton steps; the others stay.

    A step that raises the loss is halved, and the result is never worse than the start.
    """
    unknown = DAMPING * sparse.identity(2 * free) if free else np.zeros((0, 0))
    if not free or not patches:
        return Projection(points, unknown, 0.0)
    places, points = {landmark: place for place, landmark in enumerate(ids)}, points.copy()
    members: list[Ints] = []
    best = Projection(points, unknown, math.inf)
    for _ in range(MOST_STEPS):
        equations, loss = (DenseEquations if len(ids) <= _DENSE else SparseEquations)(len(ids)), 0.0
        for number, patch in enumerate(patches):
            if number == len(members):
                members.append(np.array([places[landmark] for landmark in patch.ids]))
            residuals, jacobian, own = robustly_linearized(patch, points.take(members[number]))
            equations.add(members[number], residuals, jacobian)
            loss += own
            if number % SLICE == SLICE - 1:
                yield None
        if not loss <= best.cost:
            points = (points + best.points) / 2
            continue
        if free <= _INLINE:
            information, step, cost = equations.solve(free)
        else:
            yield (solving := in_background(equations.solve, free))
            information, step, cost = solving.result()
        best, points = Projection(points, information, loss), points.copy()
        points[:free] += step
        yield None
        if abs(step).max() < _SETTLED:
            best = Projection(points, information, cost)
            break
    return best._replace(points=gauged(best.points, ids, free, homes))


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
