"""Proposes links between tracks, between walls and between places, from the current solution."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..algebra import add_to_blocks, covariances_of, diagonal_blocks, harmonic_sum, root_of
from ..arrays import Bools, Floats, Ints, Points, among
from ..association.growth import Choice, Pairs, best_pairs, same_points
from ..geometry import PointSet, Pose, chi_squared_limit, position_variance
from ..map import links
from ..map.database import ORIGIN, Database, Kind
from ..map.map import Walls
from ..matching import places
from ..matching.wall_pairing import overlapping
from ..matching.walls import cross
from ..models import motion
from ..models.features import OVERCONFIDENCE, Features, sighting_errors, turned
from ..models.motion import COUNT
from .projection import Projection

_CANDIDATES = 60  # the nearest landmarks that are offered; it bounds the cost of their covariance
_VISITS = (5, 2)  # earlier passes considered for one keyframe, and how many of them are correlated
_FARTHEST_LOOP = 50.0  # m; the largest drift over which a loop closure is sought
_WINDOW = 4.0  # standard deviations that are searched
# If a place is more uncertain than this covariance, the search has room for a false match.
_LOOK_ALIKE = np.diag([2.0, 2.0, 0.2]) ** 2
_SAME_POINT = 0.35  # m within which two landmarks are merged, unless a scan has seen both
_SAME_WALL = 0.08  # m between two walls, anywhere along their overlap
_TIGHT = 0.15**2  # m²; two features whose gap has a larger variance may only seem to coincide
_FEWEST_WALLS = 4  # walls needed to close a loop; fewer would fit many corners
_MOST_DUPLICATES = 40  # pairs at a time, which bounds the work


class Solution(Protocol):
    """An absolute map that knows its covariance: a projection, or a Kalman filter."""

    @property
    def rows(self) -> Ints: ...

    @property
    def features(self) -> Features: ...

    def poses_of(self, keyframes: Ints) -> Floats: ...

    def covariance(self, keyframes: Ints, features: Ints) -> Floats: ...


def point_links(
    database: Database, projection: Solution, features: Ints, undecided: Ints, density: float
) -> Choice:
    """Pair the `undecided` tracks with older features.

    `features` gives each track's feature in this projection.
    """
    tracks, rows = database.tracks, projection.rows
    scored = links.totals(tracks, tracks.score + (tracks.given >= 0))[tracks.feature[rows]] > 0
    is_open = among(rows, undecided)
    offered = np.flatnonzero(is_open | (scored & ~(tracks.wall[rows] | tracks.retired[rows])))
    if not is_open.any() or len(offered) < 2:
        return Choice(rows[:0], rows[:0], np.zeros(0), np.zeros(0))
    points = projection.features.places
    gaps = abs(points[offered, None] - points[is_open]).min(1)
    gaps[among(rows[offered], tracks.feature[undecided])] = 0.0  # what they are linked to now
    chosen = np.sort(offered[gaps.argsort()[: is_open.sum() + _CANDIDATES]])

    covariance = OVERCONFIDENCE * projection.covariance(rows[:0], rows[chosen])[COUNT:, COUNT:]
    # A track's errors are correlated, so it never fixes a point much better than one sighting does.
    add_to_blocks(covariance, _usual_noise(database, features, rows[chosen]) / 2)
    allowed = np.tri(len(chosen), k=-1, dtype=bool) & is_open[chosen, None]
    apart = links.seen_together(database, features, rows[chosen])
    shape, groups = PointSet(points[chosen], covariance), tracks.feature[rows[chosen]]
    found = same_points(shape, allowed, apart, density, groups=groups)
    return found._replace(first=rows[chosen[found.first]], second=rows[chosen[found.second]])


def _usual_noise(database: Database, features: Ints, chosen: Ints) -> Floats:
    """Return the mean covariance of each chosen feature's sightings, along the map's axes."""
    table, tracks = database.sightings, database.tracks
    owners = features[table.track]
    rows = np.flatnonzero(among(owners, chosen) & (table.keyframe != ORIGIN))
    covariances = turned(
        covariances_of(table.root[rows]), database.keyframes.pose[table.keyframe[rows], 2]
    )
    members = owners[rows] == chosen[:, None]
    means = members.dot(covariances.reshape(-1, 4)) / np.maximum(members.sum(1), 1)[:, None]
    loaded = tracks.summarized[chosen] * 2 * OVERCONFIDENCE / (tracks.information[chosen] + 1e-9)
    noise: Floats = means.reshape(-1, 2, 2) + loaded[:, None, None] * np.eye(2)
    return noise


def wall_links(
    database: Database, walls: Walls, solution: Solution, young: Ints
) -> tuple[Ints, Ints]:
    """Close a loop by pairing `young` walls with old ones.

    This is for the EKF, which keeps no old poses and so cannot correlate scans.
    """
    new = walls.select(among(walls.features, young) & walls.verified)
    old = walls.select(among(walls.features, solution.rows) & walls.verified & ~walls.tight)
    xx, yy, zz = solution.covariance(np.array([database.newest]), young[:0]).diagonal()[COUNT:]
    aside, turn = (_WINDOW * math.sqrt(OVERCONFIDENCE * one) for one in (xx + yy, zz))
    rows, columns = overlapping(new.lines, old.lines, 0.0, aside + _SAME_WALL, turn + _SAME_WALL)
    first, second = new.features[rows], old.features[columns]
    if not len(first):
        return first, second
    errors, covariance = _gaps(database, solution, first, second, new.lines.centroids[rows])
    covariance += np.diag((new.lines.noise()[rows] + old.lines.noise()[columns]).ravel())
    both, sides = np.unique(np.append(first, second), return_inverse=True)
    # The chance density is one wall per metre and radian, so its log is 0.
    pairs = Pairs(
        sides[: len(first)], sides[len(first) :], errors, covariance, np.zeros(len(first))
    )
    apart = among(both, second)[:, None] & among(both, second)
    chosen = best_pairs(pairs, apart)
    chosen &= chosen.sum() >= _FEWEST_WALLS and cross(new.lines.directions[rows[chosen]])
    return first[chosen], second[chosen]


def _gaps(
    database: Database, solution: Solution, first: Ints, second: Ints, meetings: Points
) -> tuple[Floats, Floats]:
    """Return the (n, 2) gaps of feature pairs at `meetings`, and their joint covariance."""
    both, sides = np.unique(np.append(first, second), return_inverse=True)
    covariance = solution.covariance(both[:0], both)[COUNT:, COUNT:]
    jacobian, count = np.zeros((len(first), 2, len(both), 2)), np.arange(len(first))
    errors, at = np.zeros((len(first), 2)), database.placed(first)._replace(places=meetings)
    for sign, ends, side in ((1, first, sides[count]), (-1, second, sides[len(first) :])):
        gaps, blocks = sighting_errors(np.zeros((len(ends), 3)), database.placed(ends), at)
        errors, jacobian[count, :, side] = errors + sign * gaps, sign * blocks[:, :, 3:]
    stacked = jacobian.reshape(2 * len(first), -1)
    return errors, OVERCONFIDENCE * stacked.dot(covariance).dot(stacked.T)


def search_radius(covariance: Floats) -> float:
    """Return how far from its estimate a pose with this covariance is sought."""
    return min(_WINDOW * math.sqrt(position_variance(covariance)), _FARTHEST_LOOP)


def add_places(database: Database, projection: Projection, keyframe: int) -> None:
    """Correlate the scans up to a keyframe with earlier visits. Add matches as inactive steps."""
    poses = projection.poses_of(np.arange(len(database.keyframes)))
    visits = places.earlier_visits(database, poses, keyframe, _FARTHEST_LOOP)
    visits = np.unique(np.append(visits[: _VISITS[0]], visits[visits == ORIGIN]))
    if not len(visits):
        return
    guesses = [
        Pose(*poses[row].tolist()).step_to(Pose(*poses[keyframe].tolist())) for row in visits
    ]
    ends = np.full(len(visits), keyframe)
    spreads = diagonal_blocks(_step_errors(projection, visits, ends, np.array(guesses))[1], 3)
    windows = list(map(search_radius, spreads))
    # Start with the pass whose relative pose is least certain, since a link to it adds the most.
    order = [
        row
        for row in np.argsort(windows)[::-1].tolist()
        if visits[row] == ORIGIN or places.within_reach(abs(guesses[row].position), windows[row])
    ]
    source = places.submap(database, poses, keyframe, keyframe - places.SUBMAP // 3, keyframe)
    for row in order[: _VISITS[1]]:
        old, half, sweep = (
            int(visits[row]),
            places.SUBMAP // 2,
            _WINDOW * math.sqrt(spreads[row, 2, 2]),
        )
        target = places.submap(database, poses, old, old - half, old + half)
        if found := places.match_place(source, target, guesses[row], windows[row], sweep):
            database.steps.append(
                1,
                first=old,
                second=keyframe,
                kind=Kind.PLACE,
                step=found.step,
                root=root_of(found.information),
                active=False,
            )


def place_links(database: Database, projection: Projection, undecided: Ints) -> Bools:
    """Say which `undecided` links between places to accept. The projection must exclude them."""
    table, count = database.steps, len(undecided)
    ends = table.first[undecided], table.second[undecided]
    errors, covariance = _step_errors(projection, *ends, table.step[undecided])
    informations = table.root[undecided].swapaxes(1, 2) @ table.root[undecided]
    blind = np.diag([_FARTHEST_LOOP, _FARTHEST_LOOP, 1.0]) ** 2
    own = np.array([OVERCONFIDENCE * harmonic_sum(blind, one) for one in informations])
    add_to_blocks(covariance, own)
    # The chance density is set so that a match inside the gate can be accepted by itself. One
    # outside it needs other matches that agree, as when the drift was larger than modelled.
    spreads = diagonal_blocks(covariance, 3)
    chance = -(chi_squared_limit(3) + np.log(np.linalg.det(math.tau * spreads))) / 2
    # A match from a wide search also needs others, since some stretch of a corridor always fits.
    chance = np.maximum(chance, -np.log(np.linalg.det(math.tau * (own + _LOOK_ALIKE))) / 2)
    pairs = Pairs(np.arange(count), count + np.arange(count), errors, covariance, chance)
    apart = np.zeros((2 * count, 2 * count), bool)
    return best_pairs(pairs, apart, standing=table.active[undecided])


def _step_errors(
    projection: Projection, firsts: Ints, seconds: Ints, steps: Floats
) -> tuple[Floats, Floats]:
    """Return the errors of steps between keyframes, and the covariance that the poses give them."""
    keyframes, ends = np.unique(np.append(firsts, seconds), return_inverse=True)
    poses, count = projection.poses_of(keyframes), np.arange(len(steps))
    errors, blocks = motion.step_errors(poses[ends[count]], poses[ends[len(steps) :]], steps)
    jacobian = np.zeros((len(steps), 3, len(keyframes), 3))
    jacobian[count, :, ends[count]] = blocks[:, :, :3]
    jacobian[count, :, ends[len(steps) :]] = blocks[:, :, 3:]
    stacked = jacobian.reshape(3 * len(steps), -1)
    covariance = projection.covariance(keyframes, keyframes[:0])[COUNT:, COUNT:]
    return errors, OVERCONFIDENCE * stacked.dot(covariance).dot(stacked.T)


def duplicates(database: Database, projection: Solution, since: int) -> tuple[Ints, Ints]:
    """Return pairs of a younger and an older feature that the projection has put in one place.

    One of the two has been seen from the keyframe `since` or a later one.
    """
    tracks, rows = database.tracks, projection.rows
    present = rows[~tracks.retired[rows] & (links.published_ids(tracks)[rows] >= 0)]
    recent = np.intersect1d(present, database.features_of(database.sightings_since(since)))
    found = [
        pairs(database, recent[tracks.wall[recent] == wall], present[tracks.wall[present] == wall])
        for wall, pairs in ((False, _close_points), (True, _close_walls))
    ]
    first, second, meetings = (
        np.concatenate(parts)[:_MOST_DUPLICATES] for parts in zip(*found, strict=True)
    )
    if not len(first):
        return first, second
    variances = _gaps(database, projection, first, second, meetings)[1].diagonal().reshape(-1, 2)
    tight = np.where(tracks.wall[first], variances[:, 0], variances.max(1)) <= _TIGHT
    younger, older = np.maximum(first, second)[tight], np.minimum(first, second)[tight]
    once = np.unique(younger, return_index=True)[1]
    once = once[~among(older[once], younger) & ~tracks.surveyed[younger[once]]]
    once = once[np.unique(older[once], return_index=True)[1]]
    return younger[once], older[once]


def _close_points(database: Database, some: Ints, others: Ints) -> tuple[Ints, Ints, Points]:
    place = database.tracks.place
    rows, columns = np.nonzero(abs(place[some, None] - place[others]) < _SAME_POINT)
    first, second = some[rows], others[columns]
    first, second = first[first != second], second[first != second]
    if len(first):
        both, sides = np.unique(np.append(first, second), return_inverse=True)
        apart = links.seen_together(database, database.tracks.feature, both)
        alone = ~apart[sides[: len(first)], sides[len(first) :]]
        first, second = first[alone], second[alone]
    return first, second, place[first]


def _close_walls(database: Database, some: Ints, others: Ints) -> tuple[Ints, Ints, Points]:
    tracks = database.tracks
    directions, back = np.exp(1j * tracks.heading[some]), np.exp(-1j * tracks.heading[others])
    ends = tracks.place[some, None] + directions[:, None] * tracks.extent[some]
    local = (ends[:, :, None] - tracks.place[others]) * back  # (n, 2, m)
    shared = local.real.clip(*tracks.extent[others].T)
    turns = directions[:, None] * back
    gaps = local.imag + (shared - local.real) * turns.imag[:, None]
    touching = (abs(shared - local.real).min(1) < _SAME_WALL) | (shared[:, 1] > shared[:, 0])
    shorter = np.minimum(np.diff(tracks.extent[some]), np.diff(tracks.extent[others])[:, 0])
    close = touching & (abs(gaps).max(1) < _SAME_WALL) & (turns.real > 0.99)
    close &= (abs(turns.imag) * shorter < _SAME_WALL) & (some[:, None] != others)
    rows, columns = close.nonzero()
    meetings = tracks.place[others[columns]] + shared[rows, :, columns].mean(1) / back[columns]
    return some[rows], others[columns], meetings
