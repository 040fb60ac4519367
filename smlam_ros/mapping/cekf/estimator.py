"""The compressed EKF as the keeper of the absolute map (Guivant et al. §5.1).

The plane is cut into square regions as wide as the sensor's reach. The features of the vehicle's
region and its eight neighbours are active.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Collection, Mapping

import numpy as np

from ...arrays import Bools, Floats, Points
from ...frontend.calibration import wander
from ...frontend.local_map import LocalMap
from ...geometry import GATE, PointSet, chi_squared_limit, coordinates_of, flat, submatrix
from ...localization.integrity import Evidence
from ...localization.pose import disagree
from ...map.map import WINDOW, Map
from ...matching.matches import Fix, Matches
from ...matching.spmap import HEAD, JointState
from ...settings import Settings
from ..estimator import LOOP_TOLERANCE
from ..scene import Scene
from ..upkeep import merge_duplicates
from .start import filter_of
from .vehicle_filter import VehicleFilter
from .wall_filter import WallFilter
from .wall_mapper import WallMapper

CAPACITY = 3_000  # features; the covariance then takes 290 MB, and twice that while it grows
_HYSTERESIS = 0.15  # of a region's width; less would change regions again and again at a border
_PERIOD = 1.0  # s between two reports of the nearby landmarks' covariance to the matcher
_ZIP = 200  # of the newest landmarks are searched for duplicates after a loop


class CompressedEkf:
    awaited: Collection[int] = ()

    def __init__(self, settings: Settings, world: Map, calibration: tuple[Floats, Floats]) -> None:
        self._settings, self._map, self._width = settings, world, settings.max_range
        self.region_changes = 0
        self._begin(calibration, settings.uses_walls and settings.mode != "slam")

    def _begin(self, calibration: tuple[Floats, Floats], frozen: bool) -> None:
        self._calibration, self._frozen = calibration, frozen
        self._held: set[int] = set()  # the landmarks in the filter
        self._removals = self._map.removals
        self._following = False  # the filter's vehicle is the real one
        self._centre = complex("inf")  # of the vehicle's region
        self._next_report = -math.inf
        self.__dict__.pop("vehicle", None)
        self.walls = (
            WallFilter(self.vehicle, self._map, frozen) if self._settings.uses_walls else None
        )
        self._wall_mapper = self.walls and WallMapper(self._settings, self.walls, self._map)

    @functools.cached_property
    def vehicle(self) -> VehicleFilter:
        """Made when first needed: localizing among points alone does without it."""
        self._held = set(self._map.landmarks.ids.tolist())
        return VehicleFilter(
            filter_of(self._map, self._calibration, self._frozen), wander(self._settings)
        )

    @property
    def trouble(self) -> str:
        if (
            len(self._map.landmarks) + len(self._map.walls.ids) + len(self._map.wall_anchors)
            < CAPACITY
        ):
            return ""
        if self.walls:
            return f"the map is full: it holds {CAPACITY} walls and landmarks"
        return f"the map is full: estimator cekf holds {CAPACITY} landmarks; use gpf"

    def calibrated(self) -> tuple[Floats, Floats]:
        return self.vehicle.calibration, self.vehicle.core.covariance[3:HEAD, 3:HEAD].copy()

    def place(self, fix: Fix | None, among: Collection[int] = ()) -> None:
        """Put the filter's vehicle at a pose that shares those landmarks' error, or nowhere."""
        self._following = fix is not None
        if fix is not None:
            self._follow_region(fix.pose.position, among)
            self.vehicle.place(fix.pose, fix.covariance, sorted(among) if len(among) >= 2 else ())

    def restart(self, frozen: bool, fix: Fix | None) -> None:
        """Go on with the map as it would be loaded. A `frozen` map does not change."""
        self.pause()
        self._write_all()
        self._begin(self.calibrated(), frozen)
        self.place(fix)

    def predict(self, local_map: LocalMap) -> JointState | None:
        if self._following:
            self.vehicle.drive(local_map.step)
            self._follow_region(self.vehicle.pose.position, ())
        return self.walls.predict(local_map) if self.walls and self._following else None

    def revisit(self, scene: Scene, matches: Matches) -> Scene:
        if self._following and matches.overruled is None:
            scene = self._close_loop(scene, matches.loop) if matches.loop else scene
            self._report(scene)
        return scene

    def update(self, scene: Scene, matches: Matches, evidence: Evidence) -> Scene:
        vehicle, walls, local_map = self.vehicle, self.walls, scene.local_map
        tracked = scene.identities.landmarks
        self._forget_removed()
        if matches.walls.relocated and not self._following:
            self.place(scene.fix)
        if walls and self._following:
            ids = matches.walls.ids.tolist()
            self._follow_region(scene.fix.pose.position if ids else vehicle.pose.position, ids)
            walls.observe(local_map, matches.walls)
            self._following = not disagree(matches.walls.pose if ids else vehicle.pose, scene.fix)
        if self._following and tracked:
            self._observe_points(scene)
        astray = not walls and (len(self._held) < 2 or disagree(vehicle.pose, scene.fix))
        if joining := astray or not self._following:
            self.place(scene.fix, self._held.intersection(tracked.values()))
        if not self._frozen:
            self._map_points(scene)
        if not (walls and self._wall_mapper):
            return scene
        walls.write()
        if not (self._frozen or joining or matches.walls.relocated):
            self._wall_mapper.update(local_map, matches.walls, evidence, bool(self.trouble))
        if matches.walls.loop:
            self._write_all()
        walls.anchors.update(bool(self.trouble))
        return scene._replace(fix=Fix(vehicle.pose, scene.fix.covariance))

    def pause(self) -> None:
        self._next_report = -math.inf
        if self.walls:  # its vehicle drives on, as walls may find the pose again from there
            self.walls.let_go()
        elif self._following:
            self._write_all()
            self._following = False

    def settle(self) -> None:
        """Nothing runs on another thread."""

    def positions(self) -> Points:
        landmarks = self._map.landmarks
        points = landmarks.points.copy()
        if self._held:
            ids, mean = self.vehicle.core.current_means()
            places = [place for place, key in enumerate(ids) if key in landmarks]
            rows = landmarks.rows(ids[place] for place in places)
            points[rows] = mean[HEAD:].view(complex)[places]
        return points

    def _write_all(self) -> None:
        self._map.landmarks.points = self.positions()
        if self.walls:
            self.walls.write(everything=True)

    def _observe_points(self, scene: Scene) -> None:
        vehicle, landmarks, tracked = self.vehicle, self._map.landmarks, scene.identities.in_place()
        sighting = scene.local_map.sighting
        pairs = ((tracked.get(track), row) for row, track in sighting.tracks.items())
        rows = {key: row for key, row in pairs if key is not None and key in self._held}
        if not rows or not sighting.informative or sighting.jacobian is None:
            return
        self._follow_region(vehicle.pose.position, rows)
        seen = sighting.detections.select(list(rows.values()))
        jacobian = sighting.jacobian[coordinates_of(rows.values())]
        own = jacobian @ (vehicle.calibration - scene.local_map.step.calibration)
        survey = (landmarks.variances * landmarks.surveyed)[landmarks.rows(rows)].repeat(2)
        seen = PointSet(seen.points + own.view(complex), seen.covariance + np.diag(survey))
        equations = vehicle.sightings(list(rows), seen, jacobian)
        scores = equations.innovation**2 / vehicle.core.innovation_covariance(equations).diagonal()
        good = np.flatnonzero(scores[::2] + scores[1::2] <= 2 * GATE)
        if len(good) >= len(rows) / 2:
            vehicle.core.update(equations.rows(coordinates_of(good.tolist())))
        elif len(rows) >= 2 and not self.walls:  # the wheels slipped; the local map knows better
            self._following = False
        if self.walls:
            self.walls.held_by(rows)

    def _map_points(self, scene: Scene) -> None:
        vehicle, landmarks = self.vehicle, self._map.landmarks
        for track, landmark in scene.identities.landmarks.items():
            if landmark not in self._held:
                vehicle.add(landmark, scene.local_map.shape([track]))
                self._held.add(landmark)
        if self._held:
            active = [key for key in vehicle.core.active if key in self._held]
            landmarks.points[landmarks.rows(active)] = vehicle.points(active)
            if scene.local_map.stamp >= self._next_report:
                self._next_report = scene.local_map.stamp + _PERIOD
                self._report(scene)

    def _close_loop(self, scene: Scene, loop: Mapping[int, int]) -> Scene:
        """Close it in one update with the local map's tracks, which need not all be in view."""
        vehicle, world = self.vehicle, self._map
        self._forget_removed()
        self._follow_region(vehicle.pose.position, loop.values())
        equations = vehicle.sightings(list(loop.values()), scene.local_map.shape(list(loop)))
        pull = np.linalg.solve(vehicle.core.innovation_covariance(equations), equations.innovation)
        if not equations.innovation @ pull <= LOOP_TOLERANCE * chi_squared_limit(len(pull)):
            return scene.refusing(loop)
        vehicle.core.update(equations)
        scene = scene.merging(loop, world)
        self._forget_removed()
        self._write_all()
        merge_duplicates(world, world.landmarks.ids[-_ZIP:].tolist())
        return scene.following(world)._replace(fix=Fix(vehicle.pose, scene.fix.covariance))

    def _follow_region(self, position: complex, needed: Collection[int]) -> None:
        """Change the active set if the vehicle has left its region, or a needed feature is out."""
        core, offset = self.vehicle.core, position - self._centre
        left = not max(abs(offset.real), abs(offset.imag)) <= (0.5 + _HYSTERESIS) * self._width
        if not left and all(key in core.active for key in needed):
            return
        if left:
            self._centre = complex(*np.round(flat(position) / self._width)) * self._width
        self._write_all()
        ids, points = self._map.landmarks.ids, self._map.landmarks.points
        active = [key for key in ids[self._inside(points, position)].tolist() if key in self._held]
        if self.walls:
            ids, points = self.walls.nearest_to(self._centre)
            active += ids[self._inside(points, position)].tolist()
        core.enter([*active, *needed])
        self.region_changes += 1

    def _inside(self, points: Points, position: complex) -> Bools:
        """Say which points lie in the nine regions, or in view from the hysteresis band."""
        offsets = points - self._centre
        inside = np.maximum(abs(offsets.real), abs(offsets.imag)) <= 1.5 * self._width
        return np.logical_or(inside, abs(points - position) <= self._width)

    def _forget_removed(self) -> None:
        """Follow the map in retiring and merging landmarks."""
        world, vehicle = self._map, self.vehicle
        if self._removals == world.removals:
            return
        self._removals, gone = world.removals, self._held.difference(world.landmarks.ids.tolist())
        merged = world.merged_ids
        if pairs := [(old, merged[old]) for old in sorted(gone) if merged.get(old) in self._held]:
            vehicle.core.enter([*vehicle.core.active, *(key for pair in pairs for key in pair)])
            vehicle.core.update(vehicle.sameness(pairs, self._settings.range_stddev))
        vehicle.core.enter(vehicle.core.active, without=gone)
        self._held -= gone
        self._write_all()

    def _report(self, scene: Scene) -> None:
        vehicle, core = self.vehicle, self.vehicle.core
        active = [key for key in core.active if key in self._map.landmarks]
        tracked = sorted(set(scene.identities.landmarks.values()).intersection(active))
        if len(tracked) >= 2:
            nearest = abs(vehicle.points(active) - vehicle.pose.position).argsort()[:WINDOW]
            ids = list(dict.fromkeys([*tracked, *(active[place] for place in nearest)]))
            covariance = submatrix(core.covariance, core.rows(ids))
            self._map.set_window(ids, PointSet(vehicle.points(ids), covariance), tracked)
