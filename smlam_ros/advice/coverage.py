"""What a layout of poles is worth: the accuracy to expect, and the groups that look alike."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, Points
from ..association.invariants import SIGMAS, combinations
from ..geometry import as_rows, fit_pose
from ..map.occupancy import FREE, OCCUPIED, UNKNOWN, Grid
from ..matching.relocation.triangle_index import TriangleIndex
from ..settings import Settings

_HEADINGS = 24
_MOST_IN_VIEW = 32  # the nearest poles count; twice as many are tried where some may be hidden
_RAYS = 720  # from each pole, along which the grid is searched for what hides it
_MOUNTING = 0.2  # m around a pole that hide nothing: there are its own cells and its bracket
_APART = 0.7  # m that a new pole keeps from the others
_NEIGHBOURS = 5  # a pole is grouped with two of this many
_GROUP = 8  # poles around a triangle that are compared as well
_MOST_LOOKALIKES = 20_000
_JITTER = 1e-6  # m; far below a survey's error, and above the rounding of UTM coordinates
_BATCH = 2_000  # triangles that are looked up at once, which bounds the memory


class Coverage(NamedTuple):
    """For each place, the figures of the worst heading."""

    poles: Ints  # in view
    stddev: Floats  # m, of the position from one scan; infinite with fewer than two poles


class Lookalike(NamedTuple):
    first: tuple[int, ...]  # indices of poles
    second: tuple[int, ...]  # those that they can be taken for, in the same order
    distance: float  # m by which the pose would be wrong
    turn: float  # rad


def coverage(
    poles: Points,
    places: Points,
    settings: Settings,
    field_of_view: float,
    grid: Grid | None = None,
) -> Coverage:
    """Sum each pole's information on the pose (Guivant's information map).

    The grid's occupied cells hide what is behind them.
    """
    ranks = list(range(1, min(len(poles), _MOST_IN_VIEW * (2 if grid else 1)) + 1))
    nearest = cKDTree(as_rows(poles)).query(as_rows(places), ranks)[1]
    offsets = poles[nearest] - places[:, None]
    ranges, bearings = np.maximum(abs(offsets), 1e-3), np.angle(offsets)
    cos, sin = np.cos(bearings), np.sin(bearings)
    by_range = np.stack([cos, sin, 0 * cos], -1) / settings.range_stddev
    across = np.hypot(settings.bearing_stddev * ranges, settings.survey_stddev)[..., None]
    by_bearing = np.stack([-sin, cos, ranges], -1) / across
    in_reach = (ranges >= settings.min_range) & (ranges <= settings.max_range)
    if grid:
        # Only the poles that some place has in reach are traced, and none of their rays is kept.
        rays = np.round((bearings + math.pi) / math.tau * _RAYS).astype(int) % _RAYS
        pairs = np.flatnonzero(in_reach)
        pairs = pairs[nearest.flat[pairs].argsort()]
        traced, starts = np.unique(nearest.flat[pairs], return_index=True)
        for pole, own in zip(traced, np.split(pairs, starts[1:]), strict=False):
            used, ray = np.unique(rays.flat[own], return_inverse=True)
            sight = _sight(grid, poles[pole], used, settings.max_range)
            in_reach.flat[own] = ranges.flat[own] <= sight[ray]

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


def lookalikes(poles: Points, settings: Settings) -> list[Lookalike]:
    """Return groups of three or more neighbours that fit another place, the largest first."""
    if len(poles) < 3:
        return []
    tolerance = SIGMAS * settings.range_stddev * 0.6  # a track averages a few sightings
    # A k-d tree cannot split equal triangles, and a designed lattice has millions of them.
    jitter = _JITTER * np.random.default_rng(0).random(2 * len(poles)).view(complex)
    index = TriangleIndex(poles + jitter, np.zeros(len(poles)))
    points, count = index.points, min(len(poles), _NEIGHBOURS + 1)
    near = index.tree.query(index.tree.data, count)[1]
    triples = near[:, combinations(count, 3)[: math.comb(count - 1, 2)]].reshape(-1, 3)
    shape = (len(poles),) * 3  # as one number each, the triples sort many times faster
    keys = np.unique(np.ravel_multi_index(tuple(np.sort(triples).T), shape))
    triples = np.column_stack(np.unravel_index(keys, shape))
    corners = points[triples]
    triples = triples[abs(corners - corners[:, (1, 2, 0)]).max(1) <= 2 * settings.max_range]

    groups: dict[frozenset[frozenset[int]], Lookalike] = {}
    for triple, twin in itertools.islice(_twins(index, triples, tolerance), _MOST_LOOKALIKES):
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
            tuple(pairs[pole] for pole in first),
            abs(motion.to_parent(centre) - centre),
            motion.yaw,
        )
    return sorted(groups.values(), key=lambda group: (-len(group.first), round(group.distance, 3)))


def _twins(index: TriangleIndex, triples: Ints, tolerance: float) -> Iterator[tuple[Ints, Ints]]:
    """Yield each triple of poles with each other triple that it can be laid on."""
    for start in range(0, len(triples), _BATCH):
        batch = triples[start : start + _BATCH]
        asked, found = index.find(index.points[batch], np.full(len(batch), tolerance), 4)
        other = (batch[asked] != found).any(1)
        yield from zip(batch[asked][other], found[other], strict=True)


def best_addition(
    poles: Points, groups: Sequence[Lookalike], places: Points, grid: Grid | None = None
) -> tuple[complex, int] | None:
    """Return the place where one more pole would stand among the most look-alikes, and how many.

    With a grid, it is a place beside something that the pole can be fixed to.
    """
    places = places[cKDTree(as_rows(poles)).query(as_rows(places))[0] >= _APART]
    if grid:
        beside = binary_dilation(
            grid.cells == OCCUPIED, iterations=math.ceil(_MOUNTING / grid.resolution)
        )
        cells = np.where(beside, grid.cells, UNKNOWN).astype(np.int8)
        places = places[is_free(grid._replace(cells=cells), places)]
    if not (groups and len(places)):
        return None
    tree, votes = cKDTree(as_rows(places)), np.zeros(len(places), int)
    sides = Counter(frozenset(side) for group in groups for side in group[:2])
    circles = {}
    for side, count in sides.items():
        centre = (own := poles[list(side)]).mean()
        circles[side] = centre, abs(own - centre).max()
        votes[tree.query_ball_point(as_rows(centre), circles[side][1])] += count
    best = complex(places[votes.argmax()])
    among = {side for side, (centre, radius) in circles.items() if abs(best - centre) <= radius}
    count = sum(
        frozenset(first) in among or frozenset(second) in among for first, second, *_ in groups
    )
    return (best, count) if count else None


def is_free(grid: Grid, places: Points) -> Bools:
    free: Bools = _cells_at(grid, places) == FREE
    return free


def _sight(grid: Grid, pole: complex, rays: Ints, reach: float) -> Floats:
    """Return how far the pole can be seen along these of its rays."""
    distances = np.append(
        np.arange(_MOUNTING + grid.resolution, reach, 0.7 * grid.resolution), reach
    )
    directions = np.exp(1j * math.tau * rays / _RAYS)
    blocked = _cells_at(grid, pole + np.outer(directions, distances)) == OCCUPIED
    blocked[:, -1] = True
    sight: Floats = distances[blocked.argmax(1)]
    return sight


def _cells_at(grid: Grid, places: Points) -> Ints:
    scaled, (height, width) = (places - grid.origin) / grid.resolution, grid.cells.shape
    columns, rows = np.floor(scaled.real).astype(int), np.floor(scaled.imag).astype(int)
    inside = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
    return np.where(inside, grid.cells[rows * inside, columns * inside], UNKNOWN)
