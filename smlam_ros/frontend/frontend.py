"""From what is sensed and what the wheels say to the local map."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from ..arrays import Floats
from ..geometry import PointSet
from ..sensing.odometry import Motion
from ..sensing.view import Sensed
from ..settings import Settings
from . import calibration
from .constellation import Constellation
from .local_map import LocalMap, Track
from .motion import MotionEstimator
from .tracker import Tracker

PRIOR_POINTS = np.array([0, 10], complex)  # where a pose prior's virtual tracks start, on the base
_RENEWAL = 0.3  # of a track's bias goes with each sighting, about as fast as its point follows them


class Frontend:
    def __init__(
        self, settings: Settings, values: Sequence[float], covariance: Sequence[Sequence[float]]
    ) -> None:
        """`values` and `covariance` are a saved calibration, or empty."""
        self._motion = MotionEstimator(settings)
        self._constellation = Constellation(settings, values, covariance)
        self._tracker = Tracker(settings, self._constellation)
        self._biases: dict[int, float] = {}

    def update(
        self, stamp: float, sensed: Sensed, wheels: Motion, hurried: bool = False
    ) -> LocalMap:
        """When `hurried`, the scan is not matched to those before it."""
        constellation = self._constellation
        values, unknown = self.calibrated()
        step = self._motion.update(wheels, values, sensed.view, not hurried, unknown)
        constellation.predict(step)
        shift = calibration.scanner_shift(step.calibration, sensed.origin, step.lag_velocity)
        sighting = self._tracker.update(stamp, step, sensed, shift)
        if step.lesson:
            constellation.learn(step.lesson)
        if any(sensed.biases) or self._biases:
            self._biases = {
                key: bias for key, bias in self._biases.items() if key in constellation.rows
            }
            for row, track in sighting.tracks.items():
                before = self._biases.get(track, sensed.biases[row])
                self._biases[track] = before + _RENEWAL * (sensed.biases[row] - before)
        setup = self._motion.setup
        points, covariance = constellation.all()
        return LocalMap(
            stamp,
            tuple(constellation.tracks),
            constellation.rows,
            points.copy(),
            covariance.copy(),
            constellation.floor,
            constellation.bearing_floor,
            self._biases,
            step,
            sighting,
            sensed.origin,
            shift,
            sensed.segments.moved(shift) if len(sensed.segments.centroids) else sensed.segments,
            sensed.view and sensed.view.shifted(shift),
            *self.calibrated(),
            setup.fault,
            setup.warning,
        )

    def calibrated(self) -> tuple[Floats, Floats]:
        """Return the calibration's values and their covariance."""
        constellation = self._constellation
        return constellation.calibration.copy(), constellation.calibration_covariance.copy()

    def carry_prior(self, covariance: Floats) -> list[int]:
        """Start two virtual tracks at PRIOR_POINTS in place of any others, and return their ids.

        They move as every track does, and so carry a pose with this (3, 3) covariance along.
        """
        constellation = self._constellation
        constellation.remove({track.id for track in constellation.tracks if track.virtual})
        ids = [constellation.new_id() for _ in PRIOR_POINTS]
        tracks = [Track(track_id, -np.inf, -np.inf, virtual=True) for track_id in ids]
        constellation.add(tracks, PointSet(PRIOR_POINTS, np.zeros((4, 4))).loosened(covariance))
        return ids

    def release(self, track_ids: Collection[int] | None = None) -> None:
        """Stop following these tracks, or all."""
        self._constellation.remove(self._constellation.rows if track_ids is None else track_ids)
