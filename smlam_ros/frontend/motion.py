"""The vehicle's step from one scan to the next."""

from __future__ import annotations

from typing import NamedTuple

from ..arrays import Floats
from ..geometry import Pose
from ..sensing.odometry import Motion
from ..settings import Settings
from . import calibration


class Step(NamedTuple):
    """The base's motion between two scans. Errors are along the axes of the step's end."""

    pose: Pose  # the end, as seen from the start
    covariance: Floats  # (3, 3), if the calibration is right and the odometry has no fault
    jacobian: Floats  # (3, COUNT), with respect to the calibration
    calibration: Floats  # the values that the step was made with
    velocity: Pose  # of the base, in m/s and rad/s
    duration: float
    position_doubt: float  # m, one standard deviation, from a fault of the odometry
    heading_doubt: float  # rad, likewise

    @property
    def faulty(self) -> bool:
        return self.position_doubt > 0 or self.heading_doubt > 0

    def doubts(self) -> tuple[float, float, float]:
        return self.position_doubt, self.position_doubt, self.heading_doubt


class MotionEstimator:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._speedometer = calibration.Speedometer(settings)

    def update(self, wheels: Motion, values: Floats) -> Step:
        """Return the wheels' motion, calibrated with these values."""
        velocity = self._speedometer.read(wheels.step, wheels.duration)
        pose = calibration.corrected(wheels.step, values)
        return Step(
            pose,
            calibration.noise(pose, self._settings),
            calibration.step_jacobian(wheels.step, velocity.yaw * wheels.duration),
            values,
            velocity,
            wheels.duration,
            wheels.position_doubt,
            wheels.heading_doubt,
        )
