"""Wall anchors: points along the drive that the filter carries but never observes.

A wall cannot say how far a correction moved a place along it. A point can, so the occupancy grid
and the homing markers are tied to these.
"""

from __future__ import annotations

import numpy as np

from ...geometry import PointSet, flat
from ...map.map import Map
from ...matching.spmap import HEAD
from .vehicle_filter import VehicleFilter

_SPACING = 4.0  # m; closer anchors follow the map's bends better, and fill the filter sooner
_LOOSE = 2 * 0.25**2  # m²; drift has parted an anchor known worse than this from the vehicle
_STEP = 0.5  # m of driving between two looks


class WallAnchors:
    def __init__(self, vehicle: VehicleFilter, world: Map, frozen: bool) -> None:
        self._vehicle, self._map, self._frozen = vehicle, world, frozen
        self._looked_from = complex("inf")
        self.holding: list[int] = []  # the nearest of those that move as the vehicle does

    def nearest(self) -> tuple[int, complex]:
        """Return the nearest one's column in the state and its first position, or the vehicle's."""
        vehicle = self._vehicle
        for key in self.holding:
            if key in vehicle.core.active:
                return HEAD + 2 * vehicle.core.active[key], vehicle.first_estimate(key)
        return 0, vehicle.first_position

    def update(self, full: bool) -> None:
        """Find the anchors that hold the vehicle, and add some unless the map is `full`."""
        anchors, vehicle, pose = self._map.wall_anchors, self._vehicle, self._vehicle.pose
        if abs(pose.position - self._looked_from) < _STEP:
            return
        self._looked_from = pose.position
        active = (key for key in vehicle.core.active if key in anchors)
        gaps = {key: abs(anchors[key] - pose.position) for key in active}
        near = [key for key in sorted(gaps, key=gaps.__getitem__)[:8] if gaps[key] < 3 * _SPACING]
        if near and not self._frozen:
            seen = PointSet(pose.from_parent(vehicle.points(near)), np.zeros((2 * len(near),) * 2))
            covariance = vehicle.core.innovation_covariance(vehicle.sightings(near, seen))
            variances = covariance.diagonal().reshape(-1, 2).sum(1)
            near = [key for key, variance in zip(near, variances, strict=True) if variance < _LOOSE]
        offsets = [0j] if not near or gaps[near[0]] > _SPACING else []
        offsets += [1j * _SPACING] * (len(near) + len(offsets) < 2)
        for offset in () if full else offsets:
            near.insert(0, key := self._map.new_wall_id())
            anchors[key] = pose.to_parent(offset)
            if self._frozen:
                vehicle.core.add(key, flat(anchors[key]), np.zeros((2, HEAD)), np.zeros((2, 2)))
            else:
                vehicle.add(key, PointSet(np.array([offset]), np.zeros((2, 2))))
        self.holding = near[:3]
