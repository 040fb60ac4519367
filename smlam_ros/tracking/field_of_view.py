"""The detector's field of view and the density of its detections, learnt from recent scans."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Points, percentiles

_KEPT = 2_000  # detections
_RENEWAL = 400  # most new detections before the statistics are recomputed
_CORE = (10, 90)  # percentiles of range and bearing between which detection is reliable


class FieldOfView:
    def __init__(self) -> None:
        self.density = 0.02  # detections per scan and square metre
        self._rays, self._shares = np.zeros(_KEPT, complex), np.zeros(_KEPT)
        self._count = self._looked_at = 0
        self._limits = np.zeros((2, 2))

    def add(self, rays: Points) -> None:
        """Take one scan's detections, as seen from the sensor."""
        rows = np.arange(self._count, self._count + len(rays)) % _KEPT
        self._rays[rows], self._shares[rows] = rays, 1 / max(len(rays), 1)
        self._count += len(rays)
        if self._count - self._looked_at > min(_RENEWAL, self._looked_at):
            self._looked_at, rays = self._count, self._rays[: self._count]
            ranges, bearings = abs(rays), np.angle(rays)
            # The detections are taken to fill a sector that is at least one radian wide.
            area = max(12**0.5 * float(bearings.std()), 1.0) * max(float(np.mean(ranges**2)), 1.0)
            self.density = float(len(rays) / self._shares.sum() / area)
            self._limits = np.transpose([percentiles(ranges, _CORE), percentiles(bearings, _CORE)])

    def holds(self, rays: Points) -> Bools:
        """Say which points, given relative to the sensor, lie well inside the field of view."""
        polar = np.stack([abs(rays), np.angle(rays)], 1)
        inside: Bools = ((self._limits[0] < polar) & (polar < self._limits[1])).all(1)
        return inside
