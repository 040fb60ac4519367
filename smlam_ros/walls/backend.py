"""The compressed EKF with walls and pegs beside the poles."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ..geometry import Array, Pose, flat
from ..mapping.anchoring import Fix
from ..mapping.cekf import CAPACITY, CompressedEkf
from ..mapping.chart import Chart
from ..mapping.compressed_filter import CompressedFilter
from ..mapping.constellation import Constellation
from ..mapping.tracking import Sighting
from ..mapping.vehicle_filter import HEAD, VehicleFilter
from ..settings import Settings
from .spmap import WallFilter
from .wall_map import Wall, WallMap, as_segments


class WallEkf(CompressedEkf):
    """Its vehicle follows the odometry all the time, since walls may hold it where poles do not."""

    sighting: Sighting  # the last scan's
    vehicle: WallFilter

    def __init__(
        self, settings: Settings, chart: Chart, constellation: Constellation, walls: WallMap
    ) -> None:
        super().__init__(settings, chart, constellation)
        self.walls = walls
        self.pegs: dict[int, complex] = {}
        self.believed = False  # its vehicle is where it should be, as far as is known
        self.nearby: list[Wall] = []  # the active walls
        calibration = constellation.calibration, constellation.calibration_covariance
        self._build(Pose(), np.zeros((3, 3)), *calibration, settings.mode != "slam")

    @property
    def size(self) -> int:
        return len(self._chart.landmarks) + len(self.walls) + len(self.pegs)

    @property
    def trouble(self) -> str:
        return f"the map is full: it holds {CAPACITY} walls and landmarks" * (self.size >= CAPACITY)

    def drive(self, sighting: Sighting) -> None:
        self.sighting = sighting
        self.vehicle.drive(sighting.odometry_step, sighting.sensitivity)
        self._following = True
        self._follow_region(self.vehicle, self.vehicle.pose, ())

    def pause(self) -> None:
        """Walls go on when the poles give up."""

    def place(self, pose: Pose, covariance: Array) -> None:
        self._follow_region(self.vehicle, pose, ())
        self.vehicle.place(pose, covariance)

    def observe_poles(self, fix: Fix) -> None:
        """Use the poles in view when they are not being mapped."""
        self._forget_removed(self.vehicle)
        self._correct(self.vehicle, self.sighting, fix)

    def restart(self, frozen: bool, covariance: Array) -> None:
        """Go on with the map as it would be loaded. A `frozen` map does not change."""
        self.refresh(everything=True)
        self._write_all()
        spread = self.vehicle.core.covariance[3:HEAD, 3:HEAD]
        self._build(self.vehicle.pose, covariance, self.vehicle.calibration, spread, frozen)

    def refresh(self, everything: bool = False) -> None:
        """Copy the filter's estimates to the active walls and pegs, or to all."""
        core = self.vehicle.core
        ids, mean = core.current_means() if everything else (list(core.active), core.mean)
        entries = mean[HEAD:].view(complex)
        rows = [row for row, one in enumerate(ids) if one in self.walls]
        walls = [self.walls[ids[row]] for row in rows]
        places, directions = self.vehicle.displaced([one.id for one in walls], flat(entries[rows]))
        for wall, place, direction in zip(walls, places.tolist(), directions.tolist(), strict=True):
            wall.place, wall.direction = place, direction
        self.pegs.update(
            (one, complex(entries[row])) for row, one in enumerate(ids) if one in self.pegs
        )
        self.nearby = [self.walls[one] for one in core.active if one in self.walls]

    def admit(self, wall: Wall) -> None:
        self.walls[wall.id] = wall
        self.nearby.append(wall)

    def remove(self, walls: list[Wall]) -> None:
        if walls:
            self.vehicle.core.drop([one.id for one in walls])
            for one in walls:
                del self.walls[one.id], self.vehicle.references[one.id]
            self.nearby = [one for one in self.nearby if one.id in self.walls]

    def _build(
        self, pose: Pose, covariance: Array, calibration: Array, spread: Array, frozen: bool
    ) -> None:
        """A saved map has each feature's error relative to its neighbours, and no correlations."""
        landmarks, walls = self._chart.landmarks, list(self.walls.values())
        ids = [*landmarks.ids.tolist(), *self.pegs, *self.walls]
        points = flat([*landmarks.points, *self.pegs.values(), *[0j] * len(walls)])
        own = (landmarks.variances * ~landmarks.surveyed).repeat(2)
        own = np.concatenate(
            [own, np.zeros(2 * len(self.pegs)), as_segments(walls).variances.ravel()]
        )
        mean = np.concatenate([np.zeros(3), calibration, points])
        whole = block_diag(np.zeros((3, 3)), spread, np.diag(own * (not frozen)))
        core = CompressedFilter(HEAD, ids, mean, whole, self.negligible)
        self._filter = self.vehicle = WallFilter(self._settings, core)
        self.vehicle.references = {one.id: (one.place, one.direction) for one in walls}
        self._held, self._centre = set(landmarks.ids.tolist()), complex("inf")
        self.place(pose, covariance)

    def _must_join(self, vehicle: VehicleFilter, fix: Fix, sighting: Sighting) -> bool:
        """Only poles that are in view can overrule a pose that is believed."""
        if not self.believed and len(self._in_constellation()) >= 2:
            self.believed = True
            return True
        in_view = sum(track.landmark in self._held for track in sighting.tracks.values())
        return in_view >= 2 and (not self._following or self._is_astray(vehicle, fix))

    def _around(self, position: complex) -> list[int]:
        self.refresh(everything=True)
        walls = list(self.walls.values())
        segments = as_segments(walls)
        along = ((self._centre - segments.centroids) / segments.directions).real
        nearest = segments.centroids + segments.directions * along.clip(*segments.extents.T)
        ids = np.array([*self.walls, *self.pegs], int)
        inside = self._inside(np.append(nearest, list(self.pegs.values())), position)
        return [*super()._around(position), *ids[inside].tolist()]
