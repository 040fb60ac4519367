"""The vehicle's step from one scan to the next, from the wheels and the scans together."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry import Pose
from ..sensing.odometry import Motion
from ..sensing.view import View
from ..settings import Settings
from . import calibration
from .calibration import COUNT, EXACT
from .fusion import Fusion, Odometric, step_carry
from .setup_watch import SetupWatch

_SLIGHT_DOUBT = (0.02, 0.005)  # m and rad; a fault that the scan has narrowed to this is just noise
_STRETCH = (1.0, 0.5)  # m or rad that teach the calibration; less shows timing errors, not scales
_LONGEST_STRETCH = 10.0  # s; wheels that creep while the vehicle stands must teach nothing
_CALM = 3.0  # s after a slip until they teach again; the steps between slips are no fair sample
_NO_DOUBT = np.zeros((3, 3))


class Lesson(NamedTuple):
    """How far the scans have moved the end of a stretch from where the wheels put it."""

    residual: Floats  # (3,), with the calibration's values of now
    jacobian: Floats  # (3, COUNT)
    covariance: Floats  # (3, 3)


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
    wheels: Pose = Pose()  # the step as the odometry told it
    matched: bool = False  # a scan match has gone into it
    overruled: bool = False  # that match contradicted the wheels, and won
    slip: Pose = Pose()  # m/s and rad/s to add to the wheels' speeds, while they keep lying
    lesson: Lesson | None = None  # for the calibration
    lag_velocity: Pose = Pose()  # the mean speeds over the scanner's delay
    scene_changed: bool = False  # at a stroke, as when the vehicle is carried to a like place

    @property
    def faulty(self) -> bool:
        return self.position_doubt > 0 or self.heading_doubt > 0

    def doubts(self) -> tuple[float, float, float]:
        return self.position_doubt, self.position_doubt, self.heading_doubt


class MotionEstimator:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._speedometer = calibration.Speedometer(settings)
        self._fusion = Fusion(always=settings.scan_matching == "always")
        self._stretch = _Stretch()
        self._ended: _Stretch | None = None  # it teaches once the next match shows no slip
        self._last_scan = 0j, Pose(), Pose()  # its origin, its lag velocity, the speedometer
        self.setup = SetupWatch()

    def update(
        self,
        wheels: Motion,
        values: Floats,
        view: View | None,
        match: bool = True,
        unknown: Floats = EXACT,
    ) -> Step:
        """Return the motion up to a scan, calibrated with these values, of covariance `unknown`.

        Without `match`, the scan is left out to save time.
        """
        velocity, duration = self._speedometer.reading, wheels.duration
        sweep = (view.velocity, view.scan.duration) if view else (velocity, 0.0)
        speeds, lag = self._speedometer.for_delay(*sweep, wheels.lag_velocity)
        pose = calibration.corrected(wheels.step, values)
        step = Step(
            pose,
            calibration.noise(pose, self._settings),
            calibration.step_jacobian(wheels.step, velocity.yaw * duration),
            values,
            speeds,
            duration,
            wheels.position_doubt,
            wheels.heading_doubt,
            wheels.step,
            lag_velocity=lag,
        )
        if view and self._settings.scan_matching != "never":
            step = self._fused(step, wheels, view, match, unknown)
        self.setup.review(values, abs(step.pose.position))
        self._speedometer.add(step.pose if step.overruled else wheels.step, duration)
        return step

    def _fused(self, step: Step, wheels: Motion, view: View, match: bool, unknown: Floats) -> Step:
        # Scans are matched as they come, so that a change in the calibration cannot pass for
        # motion. The wheels' step is therefore taken to the scans' own frames, and back.
        ends = self._last_scan, (view.origin, step.lag_velocity, step.velocity)
        self._last_scan = ends[1]
        start, end = (calibration.scanner_shift(step.calibration, *scan[:2]) for scan in ends)
        first, last = (calibration.shift_jacobian(origin, speeds) for origin, _, speeds in ends)
        carry = step_carry(step.pose)
        told = Odometric(
            start.step_to(step.pose.then(end)),
            step.covariance,
            np.diag(np.square(step.doubts())) if step.faulty else _NO_DOUBT,
            step.jacobian + last - carry.dot(first),
            step.duration,
        )
        if match:
            self.setup.try_beam_order(view, told.step, self._fusion)
        fused = self._fusion.update(told, view if match else None, unknown)
        self.setup.update(wheels, fused)
        result = step._replace(
            covariance=fused.noise, slip=self._fusion.slip, scene_changed=self._fusion.scene_changed
        )
        if fused.match:
            result = _with_doubt(result, fused.doubt)._replace(
                pose=start.then(fused.step).then(end.inverse()),
                jacobian=step.jacobian + fused.jacobian - told.jacobian,
                matched=True,
                overruled=fused.overruled,
            )
        if step.faulty or result.overruled:
            self._stretch, self._ended = _Stretch(_CALM), None
            return result
        if self._ended and result.matched:
            result, self._ended = result._replace(lesson=self._ended.lesson(result)), None
        if self._stretch.add(step, result, carry):
            self._stretch, self._ended = _Stretch(), self._stretch
        return result


def _with_doubt(step: Step, doubt: Floats) -> Step:
    """Return the step with the doubt that a match has left, a (3, 3) covariance."""
    if not step.faulty:
        return step
    position, heading = math.sqrt(max(doubt[0, 0] + doubt[1, 1], 0)), math.sqrt(max(doubt[2, 2], 0))
    if position < _SLIGHT_DOUBT[0] and heading < _SLIGHT_DOUBT[1]:
        step, position, heading = step._replace(covariance=step.covariance + doubt), 0.0, 0.0
    return step._replace(
        position_doubt=min(position, step.position_doubt),
        heading_doubt=min(heading, step.heading_doubt),
    )


class _Stretch:
    """Some steps in which wheels and scans have agreed, put together as each tells them."""

    def __init__(self, wait: float = 0.0) -> None:
        self._wheels = self._fused = Pose()
        self._duration, self._matches = -wait, 0
        self._jacobian, self._applied = np.zeros((3, COUNT)), np.zeros(3)
        self._covariance = np.zeros((3, 3))

    def add(self, wheels: Step, fused: Step, carry: Floats) -> bool:
        """Take a step in, and say if the stretch is at its end."""
        self._duration += wheels.duration
        self._matches += fused.matched
        if not self._matches or self._duration < 0:
            return False
        self._wheels, self._fused = self._wheels.then(wheels.pose), self._fused.then(fused.pose)
        taken = wheels.jacobian - fused.jacobian
        self._jacobian = carry.dot(self._jacobian) + taken
        self._applied = carry.dot(self._applied) + taken.dot(wheels.calibration)
        self._covariance = carry.dot(self._covariance).dot(carry.T) + wheels.covariance
        far = abs(self._fused.position) > _STRETCH[0] or abs(self._fused.yaw) > _STRETCH[1]
        return (far and fused.matched) or self._duration > _LONGEST_STRETCH

    def lesson(self, last: Step) -> Lesson | None:
        if self._duration > _LONGEST_STRETCH:
            return None
        since = self._jacobian.dot(last.calibration) - self._applied  # other lessons, meanwhile
        residual = np.array(self._wheels.step_to(self._fused)) - since
        return Lesson(residual, self._jacobian, self._covariance + 2 * last.covariance)
