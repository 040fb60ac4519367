"""The pose from walls, and whether it can be believed."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..association.correspondence import bound_covariance
from ..geometry import GATE, Array, Pose, coordinates_of, pose_covariance_in_parent, submatrix
from ..sensing.detectors.segments import Segments
from ..settings import Settings
from .association import TIGHT, choose, overlapping
from .backend import WallEkf
from .evidence import Beams, trace
from .spmap import Equations
from .wall_map import Wall, as_segments

_ODDS, _SEARCH_ODDS = 20.0, 3e3  # that pairs need if they are not tight
_SLIP = np.diag([0.1, 0.1, 0.06]) ** 2  # of a step that the wheels got badly wrong
_MOST_TRACED = 50  # walls
_HOLDERS = 16  # the features last seen, relative to which the pose's covariance is given
_CROSSING = 0.5  # the sine of the angle at which two walls hold the pose in both directions


class Sight(NamedTuple):
    """One scan, calibrated, in the base's frame."""

    segments: Segments
    origin: complex
    velocity: Pose
    echoes: Array
    frame: str

    @property
    def sweep(self) -> tuple[complex, Pose]:
        return self.origin, self.velocity


class Pairing(NamedTuple):
    walls: dict[int, Wall]  # by the segment's index
    explained: set[int]
    equations: Equations | None = None
    ambiguous: bool = False

    def length(self, segments: Segments) -> float:
        return float(segments.lengths[list(self.walls)].sum())

    def mapped(self) -> list[Wall]:
        return [one for one in dict.fromkeys(self.walls.values()) if one.verified]

    def crosses(self) -> bool:
        directions = np.array([one.direction for one in self.mapped()], complex)
        return bool((abs((directions[:, None] / directions).imag) > _CROSSING).any())


class WallLocator:
    def __init__(self, settings: Settings, backend: WallEkf) -> None:
        self._settings, self._backend = settings, backend
        self._bound = bound_covariance(settings.position_bound, settings.heading_bound)
        self._holders: dict[int, None] = {}  # the oldest first
        self._length = 0.0  # m of wall that the last scan matched

    def follow(self, sight: Sight, counts: bool) -> Pairing:
        """Correct a pose that is believed. If the walls are suddenly gone, the wheels slipped."""
        segments, found = sight.segments, self._pair(sight, None, _ODDS)
        expected = min(self._length, float(segments.lengths.sum()))
        if found.length(segments) < expected / 2:
            wider = self._pair(sight, _SLIP, _ODDS)
            if wider.length(segments) > max(1.5 * found.length(segments), expected / 2):
                self._backend.vehicle.shake(_SLIP)
                found, counts = wider, True
        if counts:
            self._apply(found)
        self._length = found.length(segments)
        return found

    def search(self, sight: Sight) -> Pairing:
        """Look for a doubted pose within its covariance, then within the bounds.

        Most of the scan must lie on mapped walls, and next to no beam may pass through one.
        """
        vehicle, segments = self._backend.vehicle, sight.segments
        for extra, fewest in ((None, 2), (self._bound, 3)):
            found = self._pair(sight, extra, _SEARCH_ODDS)
            enough = found.length(segments) >= 0.6 * segments.lengths.sum()
            if not (found.equations and enough and len(found.mapped()) >= fewest):
                continue
            if extra is not None and (found.ambiguous or not found.crosses()):
                continue
            pose = self._implied(found.equations, extra)
            beams = self.beams(sight, [one for one in self._backend.nearby if one.verified], pose)
            if beams.passed.sum() <= 0.15 * beams.ended.sum():
                if extra is not None:  # linearize anew where the walls say
                    self._backend.place(pose, _SLIP)
                    self._backend.refresh()
                    rows, ids = list(found.walls), [one.id for one in found.walls.values()]
                    if not all(one in vehicle.core.active for one in ids):
                        break
                    equations = vehicle.sightings(ids, segments.select(rows), sight.sweep)
                    found = found._replace(equations=equations)
                self._apply(found)
                self._length = found.length(segments)
                return found
        return Pairing({}, set(), None, found.ambiguous)

    def beams(self, sight: Sight, walls: list[Wall], pose: Pose) -> Beams:
        origin, echoes = pose.to_parent(sight.origin), pose.to_parent(sight.echoes)
        return trace(as_segments(walls), origin, echoes, self._settings.range_stddev)

    def well_placed(self, sight: Sight) -> list[Wall]:
        """Return the nearest walls whose place is well known from here."""
        vehicle, walls = self._backend.vehicle, self._backend.nearby
        local = as_segments(walls).moved(vehicle.pose.inverse())
        sensor = (sight.origin - local.centroids) / local.directions
        reach = self._settings.max_range + local.extents[:, 1]
        rows = np.flatnonzero(abs(sensor) < reach)
        rows = rows[(abs(sensor[rows]) - local.extents[rows, 1]).argsort()[:_MOST_TRACED]]
        if not len(rows):
            return []
        local = local.select(rows)
        along = sensor[rows].real.clip(*local.extents.T)
        local = local._replace(centroids=local.centroids + along * local.directions)
        equations = vehicle.sightings([walls[row].id for row in rows], local, sight.sweep)
        variances = vehicle.core.spread(equations.columns, equations.slopes, 0.0).diagonal()
        return [walls[row] for row in rows[variances[::2] <= TIGHT]]

    def held_by(self, ids: list[int]) -> None:
        for one in ids:
            self._holders.pop(one, None)
            self._holders[one] = None
        for one in list(self._holders)[:-_HOLDERS]:
            del self._holders[one]

    def covariance(self) -> Array:
        """Return the pose's (3, 3) covariance along the map's axes, given the nearby features."""
        core = self._backend.vehicle.core
        rows = core.rows(one for one in self._holders if one in core.active)
        cross = core.covariance[rows, :3]
        own = submatrix(core.covariance, rows) + 1e-8 * np.eye(len(rows))
        return core.covariance[:3, :3] - cross.T @ np.linalg.solve(own, cross)

    def _pair(self, sight: Sight, extra: Array | None, odds: float) -> Pairing:
        """Pair segments with walls, as if the pose had an `extra` covariance."""
        vehicle, walls, segments = self._backend.vehicle, self._backend.nearby, sight.segments
        whole = vehicle.core.covariance[:3, :3] + (0 if extra is None else extra)
        reach = min(
            math.sqrt(GATE * (whole[0, 0] + whole[1, 1])), 2 * self._settings.position_bound
        )
        slack = 0.1 if extra is None else math.sqrt(extra[0, 0])
        placed, turn = segments.moved(vehicle.pose), min(math.sqrt(GATE * whole[2, 2]), 0.4)
        rows, columns = overlapping(placed, as_segments(walls), slack, reach + 0.4, turn + 0.25)
        if not len(rows):
            return Pairing({}, set())
        ids = [walls[column].id for column in columns]
        equations = vehicle.sightings(ids, segments.select(rows), sight.sweep)
        spread = self._spread(equations, extra)
        chosen, explained, ambiguous = choose(rows.tolist(), equations, spread, odds)
        paired = {int(rows[pair]): walls[columns[pair]] for pair in chosen}
        return Pairing(
            paired, explained, equations.rows(coordinates_of(chosen)) if chosen else None, ambiguous
        )

    def _spread(self, equations: Equations, extra: Array | None) -> Array:
        vehicle, slopes = self._backend.vehicle, equations.slopes[:, :3]
        spread = vehicle.core.spread(equations.columns, equations.slopes, equations.noise)
        if extra is None:
            return spread
        return spread + slopes @ pose_covariance_in_parent(vehicle.pose, extra) @ slopes.T

    def _implied(self, equations: Equations, extra: Array | None) -> Pose:
        """Return the pose that an update would give."""
        vehicle = self._backend.vehicle
        cross = vehicle.core.covariance[:3, equations.columns]
        if extra is not None:
            cross[:, :3] += pose_covariance_in_parent(vehicle.pose, extra)
        pull = np.linalg.solve(self._spread(equations, extra), equations.innovation)
        return Pose(*(cross @ equations.slopes.T @ pull + vehicle.pose).tolist())

    def _apply(self, found: Pairing) -> None:
        if found.equations:
            self._backend.vehicle.core.update(*found.equations)
            self._backend.refresh()
            self.held_by([one.id for one in found.walls.values()])
