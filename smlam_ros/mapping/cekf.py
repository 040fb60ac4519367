"""The compressed EKF as the keeper of the absolute map (Guivant et al. §5.1).

The plane is cut into square regions as wide as the sensor's reach. The landmarks of the vehicle's
region and its eight neighbours are active.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable

import numpy as np
from scipy.linalg import block_diag

from ..geometry import (
    GATE,
    Array,
    PointSet,
    Pose,
    chi_squared_limit,
    coordinates_of,
    flat,
    rigid_modes,
    submatrix,
)
from ..settings import Settings
from .anchoring import Fix
from .backend import LOOP_TOLERANCE, refuse
from .chart import WINDOW, Chart
from .compressed_filter import NEGLIGIBLE, CompressedFilter
from .constellation import Constellation, Track
from .projection import project
from .tracking import Sighting
from .upkeep import duplicates
from .vehicle_filter import HEAD, VehicleFilter

CAPACITY = 3_000  # landmarks; the covariance then takes 290 MB, and twice that while it grows
_HYSTERESIS = 0.15  # of a region's width
_AGREEMENT = 0.15  # m
_PERIOD = 1.0  # s between two reports of the nearby landmarks' covariance to the matcher


class CompressedEkf:
    awaited: Collection[Track] = ()
    corrects_pose = True
    negligible = NEGLIGIBLE

    def __init__(self, settings: Settings, chart: Chart, constellation: Constellation) -> None:
        self._settings, self._chart, self._constellation = settings, chart, constellation
        self._width = settings.max_range
        self._filter: VehicleFilter | None = None
        self._held: set[int] = set()  # the landmarks in the filter
        self._following = False  # the filter's vehicle is the constellation's
        self._centre = complex("inf")  # of the vehicle's region
        self._next_report = -math.inf
        self.region_changes = 0

    @property
    def trouble(self) -> str:
        full = len(self._chart.landmarks) >= CAPACITY
        return f"the map is full: estimator cekf holds {CAPACITY} landmarks; use gpf" * full

    def drive(self, sighting: Sighting) -> None:
        if self._filter and self._following:
            self._filter.drive(sighting.odometry_step, sighting.sensitivity)

    def update(self, stamp: float, sighting: Sighting, fix: Fix) -> Fix:
        vehicle = self._filter = self._filter or self._from_chart()
        self._forget_removed(vehicle)
        self._correct(vehicle, sighting, fix)
        for index in self._constellation.identified():
            landmark = self._constellation.tracks[index].landmark
            if landmark is not None and landmark not in self._held:
                vehicle.add(landmark, self._constellation.shape([index]))
                self._held.add(landmark)
        landmarks = self._chart.landmarks
        active = [one for one in vehicle.core.active if one in self._held]
        landmarks.points[landmarks.rows(active)] = vehicle.points(active)
        if stamp >= self._next_report:
            self._next_report = stamp + _PERIOD
            self._report(vehicle)
        return fix._replace(pose=vehicle.pose)

    def identified(self, named: dict[Track, int], fix: Fix) -> None:
        if self._filter and self._following:
            self._report(self._filter)

    def close_loop(self, named: dict[Track, int], fix: Fix) -> None:
        """Close it in one update with the constellation's tracks, which need not all be in view."""
        vehicle, tracks = self._filter, self._constellation.tracks
        if vehicle is None or not self._following:
            return
        self._forget_removed(vehicle)
        self._follow_region(
            vehicle, vehicle.pose, [*named.values(), *(track.landmark for track in named)]
        )
        seen = self._constellation.shape([tracks.index(track) for track in named])
        columns, slopes, innovation, noise = vehicle.measurement(list(named.values()), seen)
        cost = innovation @ np.linalg.solve(vehicle.core.spread(columns, slopes, noise), innovation)
        if not cost <= LOOP_TOLERANCE * chi_squared_limit(len(innovation)):
            refuse(named)
            return
        vehicle.core.update(columns, slopes, innovation, noise)
        for track, landmark in named.items():
            self._chart.name(track, landmark)
        self._forget_removed(vehicle)
        self._write_all()
        landmarks = self._chart.landmarks
        for duplicate, heir in duplicates(landmarks, landmarks.ids[-200:].tolist()):
            self._chart.remove(duplicate, heir)
        self._report(vehicle)

    def pause(self) -> None:
        if self._following:
            self._write_all()
        self._following, self._next_report = False, -math.inf

    def settle(self) -> None:
        """Nothing runs on another thread."""

    def positions(self) -> Array:
        landmarks = self._chart.landmarks
        points = landmarks.points.copy()
        if self._filter is not None:
            ids, mean = self._filter.core.current_means()
            places = [place for place, one in enumerate(ids) if one in landmarks]
            points[landmarks.rows(ids[place] for place in places)] = mean[HEAD:].view(complex)[
                places
            ]
        return points

    def _write_all(self) -> None:
        self._chart.landmarks.points = self.positions()

    def _from_chart(self) -> VehicleFilter:
        """Begin with the covariance that the map's patches imply. A surveyed landmark has none."""
        chart, landmarks = self._chart, self._chart.landmarks
        order = landmarks.surveyed.argsort(kind="stable")
        ids, points, free = (
            landmarks.ids[order].tolist(),
            landmarks.points[order],
            int((~landmarks.surveyed).sum()),
        )
        covariance = np.zeros((2 * len(ids),) * 2)
        if free:
            patches = list(chart.relative_database.patches.values())
            found = project(patches, ids, points, free, {}).information
            information = found if isinstance(found, np.ndarray) else found.toarray()
            untied = information.diagonal() < 1e-3
            information += np.diag(
                np.where(untied, 1 / landmarks.variances[order[:free]].repeat(2), 1e-3)
            )
            if (
                free == len(ids)
                and len(founders := [ids.index(one) for one in landmarks.homes]) >= 2
            ):
                gauge = (
                    1e3 * np.linalg.qr(rigid_modes(points[founders] - points[founders].mean()))[0]
                )
                information[np.ix_(*[coordinates_of(founders)] * 2)] += gauge @ gauge.T
            covariance[: 2 * free, : 2 * free] = np.linalg.inv(information)
        constellation = self._constellation
        mean = np.concatenate([np.zeros(3), constellation.calibration, flat(points)])
        covariance = block_diag(np.zeros((3, 3)), constellation.calibration_covariance, covariance)
        self._held = set(ids)
        return VehicleFilter(
            self._settings, CompressedFilter(HEAD, ids, mean, covariance, self.negligible)
        )

    def _correct(self, vehicle: VehicleFilter, sighting: Sighting, fix: Fix) -> None:
        if self._following:
            in_view = [track.landmark for track in sighting.tracks.values()]
            self._follow_region(vehicle, vehicle.pose, in_view)
            self._observe(vehicle, sighting)
        if self._must_join(vehicle, fix, sighting):
            self._join(vehicle, fix)

    def _must_join(self, vehicle: VehicleFilter, fix: Fix, sighting: Sighting) -> bool:
        return not self._following or len(self._held) < 2 or self._is_astray(vehicle, fix)

    def _is_astray(self, vehicle: VehicleFilter, fix: Fix) -> bool:
        """Unverified tracks hold the constellation's pose too, so it may know better."""
        tolerance = _AGREEMENT + 3 * math.sqrt(fix.covariance[0, 0] + fix.covariance[1, 1])
        return abs(vehicle.pose.position - fix.pose.position) > tolerance

    def _join(self, vehicle: VehicleFilter, fix: Fix) -> None:
        """Put the filter's vehicle where the constellation lies on the map."""
        among = self._in_constellation()
        self._follow_region(vehicle, fix.pose, among)
        vehicle.place(fix.pose, fix.covariance, among if len(among) >= 2 else ())
        self._following = True

    def _in_constellation(self) -> list[int]:
        return sorted(self._held.intersection(t.landmark for t in self._constellation.tracks))

    def _observe(self, vehicle: VehicleFilter, sighting: Sighting) -> None:
        rows = {
            t.landmark: row
            for row, t in sighting.tracks.items()
            if t.landmark is not None and t.landmark in self._held
        }
        if not rows or not sighting.counts:
            return
        seen, landmarks = sighting.seen.select(list(rows.values())), self._chart.landmarks
        slopes = sighting.slopes[coordinates_of(rows.values())]
        points = seen.points + (slopes @ (vehicle.calibration - sighting.calibration)).view(complex)
        survey = (landmarks.variances * landmarks.surveyed)[landmarks.rows(rows)].repeat(2)
        seen = PointSet(points, seen.covariance + np.diag(survey))
        columns, slopes, innovation, noise = vehicle.measurement(list(rows), seen, slopes)
        scores = innovation**2 / vehicle.core.spread(columns, slopes, noise).diagonal()
        good = (scores[::2] + scores[1::2] <= 2 * GATE).repeat(2)
        if good.sum() < len(good) / 2:  # the wheels have slipped; the constellation knows better
            self._following = len(rows) < 2
        else:
            vehicle.core.update(columns, slopes[good], innovation[good], noise[np.ix_(good, good)])

    def _follow_region(
        self, vehicle: VehicleFilter, pose: Pose, needed: Iterable[int | None]
    ) -> None:
        """Change the active set if the vehicle has left its region, or a needed landmark is out."""
        position = pose.position
        extra = [one for one in needed if one is not None and one in self._held]
        offset = position - self._centre
        left = not max(abs(offset.real), abs(offset.imag)) <= (0.5 + _HYSTERESIS) * self._width
        if not left and all(one in vehicle.core.active for one in extra):
            return
        if left:
            self._centre = complex(*np.round(flat([position]) / self._width)) * self._width
        self._write_all()
        vehicle.core.enter(self._around(position) + extra)
        self.region_changes += 1

    def _around(self, position: complex) -> list[int]:
        landmarks = self._chart.landmarks
        ids = landmarks.ids[self._inside(landmarks.points, position)].tolist()
        return [one for one in ids if one in self._held]

    def _inside(self, points: Array, position: complex) -> Array:
        """Say which points lie in the nine regions, or in view from the hysteresis band."""
        offsets = points - self._centre
        inside = np.maximum(abs(offsets.real), abs(offsets.imag)) <= 1.5 * self._width
        return inside | (abs(points - position) <= self._width)

    def _forget_removed(self, vehicle: VehicleFilter) -> None:
        """Follow the chart in retiring and merging landmarks."""
        removed, self._chart.removed = self._chart.removed, []
        if not (gone := {old for old, _ in removed} & self._held):
            return
        pairs = [
            (old, new)
            for old, new in removed
            if old in gone and new is not None and new in self._held
        ]
        if pairs:
            vehicle.core.enter([*vehicle.core.active, *(one for pair in pairs for one in pair)])
            vehicle.core.update(*vehicle.sameness(pairs))
        vehicle.core.enter(vehicle.core.active, without=gone)
        self._held -= gone
        self._write_all()

    def _report(self, vehicle: VehicleFilter) -> None:
        core, landmarks = vehicle.core, self._chart.landmarks
        active = [one for one in core.active if one in landmarks]
        seeds = [one for one in self._in_constellation() if one in core.active]
        if len(seeds) >= 2:
            nearest = abs(vehicle.points(active) - vehicle.pose.position).argsort()[:WINDOW]
            ids = list(dict.fromkeys([*seeds, *(active[place] for place in nearest)]))
            covariance = submatrix(core.covariance, core.rows(ids))
            self._chart.set_window(ids, PointSet(vehicle.points(ids), covariance), seeds)
