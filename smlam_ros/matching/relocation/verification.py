"""Whether a pose hypothesis is beyond chance, and beyond its rivals."""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...association.compatibility import Pair, joint_test, pruned
from ...association.invariants import SIGMAS, combinations
from ...geometry import GATE, PointSet, Pose, as_rows, fit_pose, independent, mahalanobis
from .triangle_index import TriangleIndex, fit_poses

LOG_ODDS = math.log(3e4)  # against chance, with every pose in the map counted as a try
_LOG_LEAD = math.log(1e4)  # over the best rival; about two more landmarks
_MOST_RIVALS = 400  # look-alikes of one triangle; with more, not all could be ruled out
_FEW = 6  # landmarks
_RIVALS_WEIGHED = 4


class Placement(NamedTuple):
    """A way to lay the features on the map."""

    pairs: list[Pair]
    pose: Pose  # takes features to the index's points
    log_odds: float


def side_tolerances(features: PointSet, triples: Ints, index: TriangleIndex) -> Floats:
    """Return how far the sides of each of the (n, 3) triples may differ from the map's."""
    first, second = triples, triples[:, (1, 2, 0)]
    side = features.points[second] - features.points[first]
    unit = side / np.maximum(abs(side), 1e-9)
    variance = np.zeros(side.shape)
    for axis, part in enumerate((unit.real, unit.imag)):
        for other_axis, other_part in enumerate((unit.real, unit.imag)):
            block = features.covariance[axis::2, other_axis::2]
            own = block[first, first] + block[second, second]
            variance += part * other_part * (own - block[first, second] - block[second, first])
    tolerances: Floats = SIGMAS * np.sqrt(np.max(variance, 1) + 2 * np.median(index.variances))
    return tolerances


def settle(features: PointSet, index: TriangleIndex, pose: Pose, radius: float) -> Placement:
    """Gather the features that a rough pose lays on landmarks, and weigh them against chance."""
    gaps, nearest = index.tree.query(as_rows(pose.to_parent(features.points)))
    rows = np.flatnonzero(gaps <= radius)
    for _ in range(3):
        if len(rows) < 3:
            return Placement([], pose, -math.inf)
        pose = fit_pose(features.points[rows], index.points[nearest[rows]])
        nearest = index.tree.query(as_rows(pose.to_parent(features.points)))[1]
        known = independent(pose.from_parent(index.points[nearest]), index.variances[nearest])
        distances = mahalanobis(features.relative_to(rows), known).diagonal()
        order = distances.argsort()
        order = order[distances[order] <= 1.5 * GATE]
        before, rows = rows, np.sort(order[np.unique(nearest[order], return_index=True)[1]])
        if np.array_equal(before, rows):
            break

    # The prior is as dense at its centre as one spread evenly over the map and all headings.
    prior = np.diag([index.area / math.tau, index.area / math.tau, math.tau])
    pairs = pruned(features, known, prior, [(row, row) for row in rows.tolist()])
    if len(pairs) < 3:
        return Placement([], pose, -math.inf)
    pairs_in_map = [(row, int(nearest[row])) for row, _ in pairs]
    chance = float(np.log(index.densities[[column for _, column in pairs_in_map]]).sum())
    # Any share of the features may be things that the map does not have.
    total = len(features.points)
    choices = math.log((total + 1) * math.comb(total, len(pairs)))
    if len(pairs) < _FEW:  # a layout can repeat so few poles by design, or in a mirror image
        choices += math.log(3 if total - len(pairs) <= 1 else 1_000)
    log_likelihood = joint_test(features, known, prior, pairs).log_likelihood
    return Placement(pairs_in_map, pose, log_likelihood - chance - choices)


def has_rival(features: PointSet, index: TriangleIndex, best: Placement, radius: float) -> bool:
    """Look up the placement's smallest triangles in the whole map, and try each look-alike."""
    rows, columns = np.array(best.pairs[:12]).T
    chosen = combinations(len(rows), 3)
    corners = index.points[columns[chosen]]  # the map's own, so that a noisy track hides no twin
    smallest = abs(corners - corners[:, (1, 2, 0)]).sum(1).argsort()[:4]
    triples, corners = rows[chosen[smallest]], corners[smallest]
    tolerances = side_tolerances(features, triples, index)
    if index.count(corners, tolerances).min() > _MOST_RIVALS:
        return True
    asked, found = index.find(corners, tolerances, _MOST_RIVALS)
    twin_turns, twin_shifts = fit_poses(corners[asked], index.points[found])
    turns = twin_turns * cmath.rect(1.0, best.pose.yaw)
    shifts = twin_turns * best.pose.position + twin_shifts

    placed = turns[:, None] * features.points + shifts[:, None]
    elsewhere = abs(placed - best.pose.to_parent(features.points))[:, rows].mean(1) > 2 * radius
    turns, shifts, placed = turns[elsewhere], shifts[elsewhere], placed[elsewhere]
    support = (index.tree.query(as_rows(placed))[0] <= radius).sum(1) if len(placed) else turns.real
    if (support >= len(features.points) - 1).any() and len(features.points) > 4:
        return True
    for rival in support.argsort()[::-1][:_RIVALS_WEIGHED]:
        pose = Pose(shifts[rival].real, shifts[rival].imag, float(np.angle(turns[rival])))
        other = settle(features, index, pose, radius)
        same = len(set(other.pairs) & set(best.pairs)) >= 2
        # Two more landmarks are asked for however sharp they are: one may have been moved.
        close = other.log_odds > best.log_odds - _LOG_LEAD or len(other.pairs) > len(best.pairs) - 2
        if not same and close and len(other.pairs) > 3:
            return True
    return False
