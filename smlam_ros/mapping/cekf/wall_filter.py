"""Walls in the compressed filter: it keeps the map's table of walls in step with its state."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from ...algebra import diagonal, factor, whiten
from ...arrays import Floats, Ints, Points
from ...frontend import calibration
from ...frontend.local_map import LocalMap
from ...geometry import Pose, submatrix
from ...map.map import Map
from ...map.walls import Walls, nearest_points
from ...matching.spmap import HEAD, Equations, JointState
from ...matching.walls import WallMatches
from ...sensing.detectors.segments import Segments
from .vehicle_filter import VehicleFilter
from .wall_anchors import WallAnchors

_HOLDERS = 16  # the features last seen, relative to which the pose's covariance is given
# From nearer than this, in m and rad, a wall repeats its errors. Where scans are matched,
# a scan counts only by its share of that, or a bent wall would outweigh it by repetition.
_FRESH_LOOK = (1.5, 1.5)
_LEAST_SHARE = 0.03
# It counts half at this chi-squared, and ever less beyond: another piece of a kinked wall may have
# come into view. Less leaves the heading to the scan matches, and corrects their drift later.
_KNEE = 0.5
_MATCHED_LATELY = 0.2  # s; a fast scanner has scans between two matches
_PLAY = np.diag([0.01, 0.001]) ** 2  # between the two parts of a wall that is cut


class WallFilter:
    def __init__(self, vehicle: VehicleFilter, world: Map, frozen: bool) -> None:
        self.vehicle, self.core, self._map = vehicle, vehicle.core, world
        self.anchors = WallAnchors(vehicle, world, frozen)
        self._holders: dict[int, None] = {}  # the oldest first
        self._doubted = True  # the pose was, up to this scan
        self._unmatched_for = math.inf  # s since the last scan match
        self._predicted_at = -1  # the filter's revision that this scan's walls were matched with

    def predict(self, local_map: LocalMap) -> JointState:
        self._predicted_at = self.core.revision
        return self.state(local_map)._replace(local_covariance=self._local_covariance())

    def state(self, local_map: LocalMap) -> JointState:
        vehicle, core, step = self.vehicle, self.core, local_map.step
        rows, places = self._rows_among(core.active)
        own = vehicle.calibration - step.calibration
        return JointState(
            vehicle.pose,
            core.covariance,
            core.covariance[:3, :3],
            vehicle.first_position,
            calibration.scanner_shift(own, local_map.origin, step.velocity),
            local_map.origin,
            step.velocity,
            self._map.walls.select(rows),
            HEAD + 2 * places,
            self.anchors.nearest(),
        )

    def observe(self, local_map: LocalMap, matches: WallMatches) -> None:
        step, doubted, self._doubted = local_map.step, self._doubted, False
        self._unmatched_for = 0.0 if step.matched else self._unmatched_for + step.duration
        if not len(matches.ids):
            return
        if matches.slip is not None:  # linearize anew where the walls say
            self.vehicle.slip(matches.pose, matches.slip)
        elif not (doubted or local_map.sighting.informative):
            return
        equations = matches.equations
        if equations is None or self.core.revision != self._predicted_at:
            joint = self.state(local_map)
            equations = joint.sightings(joint.walls.rows(matches.ids), matches.lines)
        if self._unmatched_for <= _MATCHED_LATELY and matches.slip is None and not doubted:
            equations = self._discounted(equations, step.pose)
        self.core.update(equations)
        self.held_by(matches.ids.tolist())

    def held_by(self, ids: Iterable[int]) -> None:
        for key in ids:
            self._holders.pop(key, None)
            self._holders[key] = None
        for key in list(self._holders)[:-_HOLDERS]:
            del self._holders[key]

    def let_go(self) -> None:
        """Drop the waiting walls: the pose from which they were seen is in doubt."""
        self._doubted = True
        self.remove(self._map.walls.ids[~self._map.walls.verified].tolist())

    def write(self, everything: bool = False) -> None:
        """Copy the filter's estimates to the map's active walls and anchors, or to all."""
        core, walls, anchors = self.core, self._map.walls, self._map.wall_anchors
        ids, mean = core.current_means() if everything else (list(core.active), core.mean)
        entries, (rows, places) = mean[HEAD:].view(complex), self._rows_among(ids)
        (centroids, directions), own = walls.references[rows].T, entries[places]
        walls.lines.centroids[rows] = centroids + 1j * directions * own.real
        walls.lines.directions[rows] = directions * np.exp(1j * own.imag)
        anchors.update(
            pair for pair in zip(ids, entries.tolist(), strict=True) if pair[0] in anchors
        )

    def nearest_to(self, point: complex) -> tuple[Ints, Points]:
        """Return the ids of all walls and anchors, and the point of each that is nearest."""
        walls, anchors = self._map.walls, self._map.wall_anchors
        points = np.append(nearest_points(walls.lines, point), list(anchors.values()))
        return np.append(walls.ids, np.array(list(anchors), int)), points

    def add(self, joint: JointState, seen: Segments) -> Ints:
        """Take a scan's lines in as waiting walls, and return their ids."""
        ids, placed = [self._map.new_wall_id() for _ in seen.centroids], joint.placed(seen)
        jacobian, noise = joint.head_jacobian(seen, placed.directions), seen.noise().ravel()
        self.core.extend(ids, np.zeros(len(noise)), np.arange(HEAD), jacobian, np.diag(noise))
        self._map.walls = self._map.walls.joined(Walls.of(ids, placed))
        return np.array(ids)

    def copy(self, row: int) -> None:
        """Append a wall to the table again, under a new id."""
        twin = self._map.walls.select(np.array([row]))
        columns, twin.ids[0] = self.core.rows(twin.ids.tolist()), self._map.new_wall_id()
        self.core.extend(twin.ids.tolist(), self.core.mean[columns], columns, np.eye(2), _PLAY)
        self._map.walls = self._map.walls.joined(twin)

    def remove(self, ids: list[int]) -> None:
        if ids:
            walls = self._map.walls
            self.core.drop(ids)
            self._map.walls = walls.select(np.flatnonzero(~np.isin(walls.ids, ids)))

    def _discounted(self, equations: Equations, step: Pose) -> Equations:
        share = max(abs(step.position) / _FRESH_LOOK[0], abs(step.yaw) / _FRESH_LOOK[1])
        surprises = equations.innovation**2 / self.core.innovation_covariance(equations).diagonal()
        doubts = 1 + (surprises[::2] + surprises[1::2]).repeat(2) / _KNEE  # Cauchy's loss
        return equations._replace(noise=equations.noise * doubts / min(max(share, _LEAST_SHARE), 1))

    def _rows_among(self, ids: Iterable[int]) -> tuple[Ints, Ints]:
        """Return the rows of the walls among these ids, in order, and their places among them."""
        walls, keys = self._map.walls, np.fromiter(ids, int)
        rows = walls.rows(keys)
        if not len(walls.ids):
            return rows[:0], rows[:0]
        places = (walls.ids.take(rows, mode="clip") == keys).nonzero()[0]
        places = places[rows[places].argsort()]
        return rows[places], places

    def _local_covariance(self) -> Floats:
        core = self.core
        if not len(rows := core.rows(key for key in self._holders if key in core.active)):
            return core.covariance[:3, :3].copy()
        own = submatrix(core.covariance, rows)
        diagonal(own)[:] += 1e-8
        cross = whiten(factor(own), core.covariance[rows, :3])
        local: Floats = core.covariance[:3, :3] - cross.T.dot(cross)
        return local
