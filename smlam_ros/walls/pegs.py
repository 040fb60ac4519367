"""Pegs: points along the drive that the filter carries but never observes.

A wall cannot say how far a correction moved a place along it. A peg can, so pegs are the anchors
that the occupancy grid and the homing markers are tied to.
"""

from __future__ import annotations

import numpy as np

from ..geometry import PointSet
from .backend import WallEkf

_SPACING = 4.0  # m
_LOOSE = 2 * 0.25**2  # m²; drift has parted a peg known worse than this from the vehicle
_STEP = 0.5  # m of driving between two looks


class Pegs:
    def __init__(self, backend: WallEkf) -> None:
        self._backend = backend
        self._looked_from = complex("inf")
        self.holding: list[int] = []  # the nearest of those that move as the vehicle does

    def update(self, mapping: bool) -> None:
        backend, vehicle = self._backend, self._backend.vehicle
        pose = vehicle.pose
        if abs(pose.position - self._looked_from) < _STEP:
            return
        self._looked_from = pose.position
        gaps = {
            one: abs(backend.pegs[one] - pose.position)
            for one in vehicle.core.active
            if one in backend.pegs
        }
        near = [one for one in sorted(gaps, key=gaps.__getitem__)[:8] if gaps[one] < 3 * _SPACING]
        if near and mapping:
            seen = PointSet(pose.from_parent(vehicle.points(near)), np.zeros((2 * len(near),) * 2))
            columns, slopes, _, noise = vehicle.measurement(near, seen)
            variances = vehicle.core.spread(columns, slopes, noise).diagonal().reshape(-1, 2).sum(1)
            near = [one for one, variance in zip(near, variances, strict=True) if variance < _LOOSE]
        offsets = [0j] if not near or gaps[near[0]] > _SPACING else []
        offsets += [1j * _SPACING] * (len(near) + len(offsets) < 2)
        for offset in offsets if not backend.trouble else ():
            one = backend.walls.new_id()
            backend.pegs[one] = pose.to_parent(offset)
            if mapping:
                vehicle.add(one, PointSet(np.array([offset]), np.zeros((2, 2))))
            else:
                vehicle.add_fixed(one, backend.pegs[one])
            near.insert(0, one)
        self.holding = near[:3]
