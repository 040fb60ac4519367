"""What a layout of poles is worth: the accuracy to expect, and the groups that look alike."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ..association.invariants import SIGMAS, combinations
from ..geometry import Array, as_rows, fit_pose
from ..matching.relocation.triangle_index import TriangleIndex
from ..settings import Settings

_HEADINGS = 24
_MOST_IN_VIEW = 32
_NEIGHBOURS = 5  # a pole is grouped with two of this many
_GROUP = 8  # poles around a triangle that are compared as well
_MOST_LOOKALIKES = 20_000


class Coverage(NamedTuple):
    """For each place, the figures of the worst heading."""

    poles: Array  # in view
    stddev: Array  # m, of the position from one scan; infinite with fewer than two poles


class Lookalike(NamedTuple):
    first: tuple[int, ...]  # indices of poles
    second: tuple[int, ...]  # those that they can be taken for, in the same order
    distance: float  # m by which the pose would be wrong
    turn: float  # rad


def coverage(poles: Array, places: Array, settings: Settings, field_of_view: float) -> Coverage:
    """Sum each pole's information on the pose (Guivant's information map). Nothing occludes."""
    ranks = list(range(1, min(len(poles), _MOST_IN_VIEW) + 1))
    nearest = cKDTree(as_rows(poles)).query(as_rows(places), ranks)[1]
    offsets = poles[nearest] - places[:, None]
    ranges, bearings = np.maximum(abs(offsets), 1e-3), np.angle(offsets)
    cos, sin = np.cos(bearings), np.sin(bearings)
    by_range = np.stack([cos, sin, 0 * cos], -1) / settings.range_stddev
    across = np.hypot(settings.bearing_stddev * ranges, settings.survey_stddev)[..., None]
    by_bearing = np.stack([-sin, cos, ranges], -1) / across
    in_reach = (ranges >= settings.min_range) & (ranges <= settings.max_range)

    fewest, worst = np.full(len(places), len(poles)), np.zeros(len(places))
    for heading in np.arange(_HEADINGS) * math.tau / _HEADINGS:
        seen = in_reach & (np.cos(bearings - heading) >= math.cos(field_of_view / 2) - 1e-9)
        information = sum(
            (rows * seen[..., None]).swapaxes(1, 2) @ rows for rows in (by_range, by_bearing)
        )
        covariance = np.linalg.inv(information + 1e-6 * np.eye(3))
        stddev = np.sqrt(abs(covariance[:, 0, 0] + covariance[:, 1, 1]))
        fewest = np.minimum(fewest, seen.sum(1))
        worst = np.maximum(worst, np.where(seen.sum(1) >= 2, stddev, math.inf))
    return Coverage(fewest, worst)


def lookalikes(poles: Array, settings: Settings) -> list[Lookalike]:
    """Return groups of three or more neighbours that fit another place, the largest first."""
    if len(poles) < 3:
        return []
    tolerance = SIGMAS * settings.range_stddev * 0.6  # a track averages a few sightings
    index = TriangleIndex(poles, np.zeros(len(poles)))
    points, count = index.points, min(len(poles), _NEIGHBOURS + 1)
    near = index.tree.query(index.tree.data, count)[1]
    triples = near[:, combinations(count, 3)[: math.comb(count - 1, 2)]].reshape(-1, 3)
    triples = np.unique(np.sort(triples), axis=0)
    corners = points[triples]
    triples = triples[abs(corners - corners[:, (1, 2, 0)]).max(1) <= 2 * settings.max_range]
    if not len(triples):
        return []
    asked, found = index.find(points[triples], np.full(len(triples), tolerance), 4)
    other = (triples[asked] != found).any(1)

    groups: dict[frozenset[frozenset[int]], Lookalike] = {}
    for triple, twin in list(zip(triples[asked][other], found[other], strict=True))[
        :_MOST_LOOKALIKES
    ]:
        motion, centre = fit_pose(points[triple], points[twin]), points[triple].mean()
        around = index.tree.query(as_rows(centre), min(len(poles), _GROUP))[1]
        gaps, partners = index.tree.query(as_rows(motion.to_parent(points[around])))
        pairs = dict(
            zip(
                around[gaps <= tolerance].tolist(),
                partners[gaps <= tolerance].tolist(),
                strict=True,
            )
        )
        pairs.update(zip(triple.tolist(), twin.tolist(), strict=True))
        first = tuple(sorted(pairs))
        groups[frozenset(map(frozenset, pairs.items()))] = Lookalike(
            first,
            tuple(pairs[one] for one in first),
            abs(motion.to_parent(centre) - centre),
            motion.yaw,
        )
    return sorted(groups.values(), key=lambda one: (-len(one.first), one.distance))
