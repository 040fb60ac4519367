"""Tests whether a pose hypothesis is much likelier than chance, and than any rival place."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from ...arrays import Floats, Ints, Points
from ...association.compatibility import Pair, joint_test, pruned
from ...association.invariants import SIGMAS, combinations
from ...geometry import GATE, PointSet, Pose, as_rows, fit_pose, independent, mahalanobis, pose_at
from .triangle_index import TriangleIndex, fit_poses

LOG_ODDS = math.log(3e4)  # against chance, with every pose in the map counted as a try
_LOG_LEAD = math.log(1e4)  # over the best rival; about two more landmarks
_LUCK = 1e-3  # the largest probability that a look-alike explains as much as the best place
_MOST_RIVALS = 400  # look-alikes of one triangle; with more, not all could be ruled out
_MOST_CORNERS = 12  # pairs of a placement from which look-alikes are sought
_FEW = 6  # landmarks; a match with fewer needs higher odds
_RIVALS_WEIGHED = 4  # look-alikes tested in full, the best by a rough score; more cost time
_SAMPLE, _SYMMETRIC = 60, 0.95  # landmarks sampled, and the share that a symmetry lays on others
WIDEST = 1.0  # m; a larger tolerance would match too much to be useful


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
    tolerances: Floats = SIGMAS * np.sqrt(np.max(variance, 1) + 2 * index.usual_variance)
    return tolerances


def tolerances_of(features: PointSet, index: TriangleIndex) -> tuple[Floats, float]:
    """Return how far each feature may lie from its landmark, and one rough radius for all."""
    relative = features.relative_to(np.arange(len(features.points)))
    tolerances = SIGMAS * np.sqrt(relative.variances() + index.usual_variance)
    return tolerances, min(2 * float(np.median(tolerances)) + 0.1, WIDEST)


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

    # The Gaussian prior's peak density equals that of a uniform prior over the map and headings.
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
    """Say if another place fits nearly as well, or if there are too many look-alikes to tell."""
    triples, corners = _smallest_triangles(index, best)
    if index.count(corners, side_tolerances(features, triples, index)).min() > _MOST_RIVALS:
        return True
    turns, shifts, support = _lookalikes(features, index, best, radius)
    if (support >= len(features.points) - 1).any() and len(features.points) > 4:
        return True
    counts = []
    for other in _rivals(features, index, best, radius, turns, shifts):
        # A lead of two landmarks is required whatever the odds, since one may have been moved.
        if other.log_odds > best.log_odds - _LOG_LEAD or len(other.pairs) > len(best.pairs) - 2:
            return True
        counts.append(len(other.pairs))
    return _may_be_luck(len(best.pairs), counts, len(features.points))


def _may_be_luck(count: int, others: list[int], features: int) -> bool:
    """Say if the best place may be just the luckiest look-alike of a place that is not mapped.

    It explains `count` of the `features`, and the look-alikes explain the `others`.

    The log odds assume a random layout, but along planted rows far more features fit by chance.
    The look-alikes show how many, beyond the three that define each. Take that count as Poisson.
    """
    if features - count <= count - max(others, default=0):
        return False  # no other place could beat this one by as much as it beats the look-alikes
    mean = sum(pairs - 3 for pairs in others) / _RIVALS_WEIGHED
    return bool(pdtrc(count - 4, mean) > _LUCK)


def rival_support(
    features: PointSet, index: TriangleIndex, best: Placement, radius: float
) -> tuple[int, bool]:
    """Return the most features that another place explains, and whether the map is symmetric.

    A place that follows from a symmetry of the whole map does not count, since no landmark could
    tell it from the true one.
    """
    turns, shifts, _ = _lookalikes(features, index, best, radius)
    sample = best.pose.from_parent(index.points[:: len(index.points) // _SAMPLE + 1])
    gaps = index.tree.query(
        as_rows(turns[:_MOST_RIVALS, None] * sample + shifts[:_MOST_RIVALS, None])
    )[0]
    kept = np.flatnonzero((gaps <= radius).sum(1) < _SYMMETRIC * len(sample))
    rivals = _rivals(features, index, best, radius, turns[kept], shifts[kept])
    return max((len(rival.pairs) for rival in rivals), default=0), len(kept) < len(gaps)


def _smallest_triangles(index: TriangleIndex, best: Placement) -> tuple[Ints, Points]:
    """Return the features and landmark positions of the placement's smallest triangles.

    Several are returned, so that one noisy track cannot hide a look-alike.
    """
    rows, columns = np.array(best.pairs[:_MOST_CORNERS]).T
    chosen = combinations(len(rows), 3)
    corners = index.points[columns[chosen]]
    smallest = abs(corners - corners[:, (1, 2, 0)]).sum(1).argsort()[:4]
    return rows[chosen[smallest]], corners[smallest]


def _lookalikes(
    features: PointSet, index: TriangleIndex, best: Placement, radius: float
) -> tuple[Points, Points, Ints]:
    """Look the placement's smallest triangles up in the whole map.

    Returns each look-alike's turn and shift, and how many features it lays near landmarks. The
    best come first.
    """
    triples, corners = _smallest_triangles(index, best)
    asked, found = index.find(corners, side_tolerances(features, triples, index), _MOST_RIVALS)
    twin_turns, twin_shifts = fit_poses(corners[asked], index.points[found])
    # A row with gaps may repeat none of those triangles, so also try each shift along the pattern.
    own = index.points[[column for _, column in best.pairs[:_MOST_CORNERS]]]
    offsets = (own[:, None] - own)[~np.eye(len(own), dtype=bool)]
    offsets = offsets[np.unique(np.round(offsets / radius), return_index=True)[1]]
    twin_turns = np.append(twin_turns, np.ones(len(offsets)))
    twin_shifts = np.append(twin_shifts, offsets)
    turns = twin_turns * cmath.rect(1.0, best.pose.yaw)
    shifts = twin_turns * best.pose.position + twin_shifts

    placed = turns[:, None] * features.points + shifts[:, None]
    moved = abs(placed - best.pose.to_parent(features.points))[:, [row for row, _ in best.pairs]]
    elsewhere = np.flatnonzero(moved.mean(1) > 2 * radius)
    gaps = index.tree.query(as_rows(placed[elsewhere]))[0]
    # Rank by distance: by count alone, rotated copies of a near-square grid would hide true twins.
    support, order = (gaps <= radius).sum(1), np.minimum(gaps, radius).sum(1).argsort()
    return turns[elsewhere[order]], shifts[elsewhere[order]], support[order]


def _rivals(
    features: PointSet,
    index: TriangleIndex,
    best: Placement,
    radius: float,
    turns: Points,
    shifts: Points,
) -> Iterator[Placement]:
    """Settle the first few look-alikes, and yield those that are another place."""
    for turn, shift in zip(turns[:_RIVALS_WEIGHED], shifts, strict=False):
        other = settle(features, index, pose_at(shift, cmath.phase(turn)), radius)
        if len(other.pairs) > 3 and len(set(other.pairs) & set(best.pairs)) < 2:
            yield other
