"""The motion model: the odometry's step, its noise, and its dependence on the calibration.

Errors lie along the axes of a step's end: the true step is `pose.then(J c + noise)`, for the
calibration c. The estimator's poses are those from which the scans seem to be taken. They differ
from the base's by `scanner_shift`, so the scanner's yaw and delay enter this model and no other.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Points
from ..geometry import Pose, pose_at
from ..settings import CALIBRATION, Settings

NAMES = CALIBRATION
COUNT = len(NAMES)
TURN_SCALE, TRAVEL_ANGLE, DELAY = map(NAMES.index, ("turn_scale", "travel_angle", "scanner_delay"))
YAW = NAMES.index("scanner_yaw")
# Only tight turns tell the scanner's yaw from the travel angle, and only faintly. With a wider
# prior the wheels' noise would turn it, and with it the heading, by tenths of a degree.
PRIOR_STDDEV = np.array([0.03, 0.04, 0.004, 0.04, 0.05, 0.001, 0.025])
LIMITS = np.array([0.15, 0.2, 0.12, 0.2, 0.25, 0.05, 0.075])
# Tyres slide in a turn, as if the vehicle pivoted about a point up to 0.03 s²/m times the square of
# its speed farther ahead. Up to this speed in m/s, that is within the limit of `turn_slip`.
GRIPPING = 2.9
_DRIFT_LENGTH = 5_000.0  # m over which a value may wander by its prior, as load and tyres change
_FORGOTTEN = 0.02  # share of the prior covariance restored at a restart, for the same reason
# The least turn that updates the turn scale, and the least change of velocity that updates the
# delay. Both are measured as the norm of the step's whitened Jacobian by that value.
_TELLING_MOTION = {TURN_SCALE: 2.0, DELAY: 5.0}
OFTEN_ABSENT = np.array([NAMES.index("steering_offset"), DELAY])
_SIDEWAYS = 0.5  # sideways acceleration, as a share of the forward one
_ABSENT = 1.0  # prior odds that an OFTEN_ABSENT value is 0; higher is slower to accept a real one


class Step(NamedTuple):
    """The base's motion according to the odometry."""

    pose: Pose = Pose()  # the end, as seen from the start
    jacobian: Floats = np.zeros((3, COUNT))  # by the calibration
    covariance: Floats = np.zeros((3, 3))

    def then(self, later: Step) -> Step:
        carried = carry(later.pose)
        return Step(
            self.pose.then(later.pose),
            carried.dot(self.jacobian) + later.jacobian,
            carried.dot(self.covariance).dot(carried.T) + later.covariance,
        )

    def corrected(self, values: Floats) -> Pose:
        return self.pose.then(Pose(*self.jacobian.dot(values).tolist()))

    def loosened(self, covariance: Floats) -> Step:
        return self._replace(covariance=self.covariance + covariance)


class Calibration(NamedTuple):
    values: Floats
    covariance: Floats


def learnt(settings: Settings) -> Bools:
    """Say which values the user has not pinned. Without wheels, none can be learnt."""
    return np.isin(NAMES, settings.pinned_calibration, invert=True) & settings.has_wheels


def first_calibration(
    settings: Settings, values: tuple[float, ...], covariance: tuple[tuple[float, ...], ...]
) -> Calibration:
    """Return the calibration to start from. `values` and `covariance` are saved ones, or empty."""
    stddevs, free = PRIOR_STDDEV.copy(), learnt(settings)
    # Odometry with more heading noise tends to have a larger steering offset too.
    stddevs[2] *= max(settings.odometry_heading_stddev / 0.01, 1.0) ** 2
    prior = np.diag(free * np.minimum(stddevs, LIMITS / 3) ** 2)
    if covariance:
        known = np.array(covariance) * np.outer(free, free)
        # A value that was pinned when the map was saved has not been learnt at all.
        prior = known + np.where(known.diagonal() > 1e-12, _FORGOTTEN, 1.0) * (prior - known)
    return Calibration(free * np.array(values or 0.0), prior)


def wander(settings: Settings) -> Floats:
    """Return the covariance that each metre adds to the calibration."""
    return np.diag(learnt(settings) * PRIOR_STDDEV**2 / _DRIFT_LENGTH)


def variances(step: Pose, settings: Settings) -> tuple[float, float, float]:
    """Return the variances of a step's x, y and yaw, which grow with its distance and turn."""
    distance, turn = math.hypot(step.x, step.y), abs(step.yaw)
    position = settings.odometry_position_stddev**2 * (distance + 0.3 * turn)
    heading = settings.odometry_heading_stddev**2 * distance
    heading += settings.odometry_turn_stddev**2 * turn
    return position, position, heading


def accelerations(settings: Settings) -> Floats:
    """Return the stddevs of the change in forward, sideways and yaw velocity over a second."""
    ahead = settings.acceleration_stddev
    return np.array([ahead, _SIDEWAYS * ahead, settings.turn_acceleration_stddev])


def wheel_step(step: Pose, settings: Settings) -> Step:
    position, _, heading = variances(step, settings)
    noise = np.array((position, 0.0, 0.0, 0.0, position, 0.0, 0.0, 0.0, heading)).reshape(3, 3)
    return Step(step, _wheel_jacobian(step), noise)


def corrected(step: Pose, values: Floats) -> Pose:
    return Step(step, _wheel_jacobian(step)).corrected(values)


def corrected_velocity(velocity: Pose, values: Floats) -> Pose:
    speed, turn, steering, travel, slip = values[:5].tolist()
    shift = velocity.position * complex(1 + speed, travel) + 1j * slip * velocity.yaw
    return Pose(shift.real, shift.imag, (1 + turn) * velocity.yaw + steering * velocity.x)


def _wheel_jacobian(step: Pose) -> Floats:
    shift = step.position * cmath.rect(1.0, -step.yaw)
    x, y, ahead, turn = shift.real, shift.imag, step.x, step.yaw
    along = x, -y * turn / 2, -y * ahead / 2, -y, turn * turn / 2, 0.0, 0.0
    aside = y, x * turn / 2, x * ahead / 2, x, turn, 0.0, 0.0
    return np.array((*along, *aside, 0.0, turn, ahead, 0.0, 0.0, 0.0, 0.0)).reshape(3, COUNT)


def carry(step: Pose) -> Floats:
    """Return the Jacobian of a step's end by its start, each along its own axes."""
    cos, sin = math.cos(step.yaw), math.sin(step.yaw)
    x, y = cos * step.x + sin * step.y, cos * step.y - sin * step.x
    return np.array((cos, sin, -y, -sin, cos, x, 0.0, 0.0, 1.0)).reshape(3, 3)


def scanner_shift(values: Floats, origin: complex, velocity: Pose) -> Pose:
    """Return the motion that takes the scanner's yaw and delay out of observed points."""
    yaw, delay = values[-2:].tolist()
    position = origin * (1 - cmath.rect(1.0, yaw)) - delay * velocity.position
    return pose_at(position, yaw - delay * velocity.yaw)


def shift_jacobian(origin: complex, velocity: Pose) -> Floats:
    """Return (3, COUNT): how `scanner_shift` moves with each value."""
    jacobian = np.zeros((3, COUNT))
    jacobian[:, -2:] = _shift_columns(origin, velocity)
    return jacobian


def _shift_columns(origin: complex, velocity: Pose) -> Floats:
    x, y, turn = velocity
    return np.array((origin.imag, -x, -origin.real, -y, 1.0, -turn)).reshape(3, 2)


def shift_covariance(calibration: Calibration, origin: complex, velocity: Pose) -> Floats:
    """Return the covariance of `scanner_shift`, which adds to that of the base's pose.

    What has been learnt as the angle of travel may just as well be a turned scanner.
    """
    values, (yaw, delay) = calibration.values, calibration.covariance.diagonal()[-2:].tolist()
    yaw += bool(yaw) * values.item(TRAVEL_ANGLE) ** 2
    delay *= 1 - _chance_of_none(values.item(DELAY), delay, PRIOR_STDDEV.item(DELAY))
    jacobian = _shift_columns(origin, velocity)
    covariance: Floats = (jacobian * (yaw, delay)).dot(jacobian.T)
    return covariance


def unproven(values: Floats, variances: Floats) -> Floats:
    """Return how much of each of the OFTEN_ABSENT values may be just noise.

    Most vehicles have next to no delay, and one with a gyro has no steering offset. A few have
    large ones. A Gaussian prior wide enough for those would fit a small false value to all others.
    """
    noise: Floats = values * list(
        map(_chance_of_none, values, variances, PRIOR_STDDEV[OFTEN_ABSENT])
    )
    return noise


def _chance_of_none(value: float, variance: float, prior_stddev: float) -> float:
    """Return the probability that one of the OFTEN_ABSENT values is 0."""
    stddev = math.sqrt(max(variance, 1e-16))
    odds = _ABSENT * prior_stddev / stddev * math.exp(-((value / stddev) ** 2) / 2)
    return odds / (1 + odds)


def likeliest_delay(calibration: Calibration) -> float:
    """Return the delay from the measurements alone, without the priors' pull towards 0."""
    variances, start = (
        calibration.covariance.diagonal()[OFTEN_ABSENT],
        calibration.values[OFTEN_ABSENT],
    )
    values = start
    for _ in range(30):
        values = start + unproven(values, variances)
    return float(values[-1] / max(1 - variances[-1] / PRIOR_STDDEV[DELAY] ** 2, 0.5))


def step_errors(starts: Floats, ends: Floats, steps: Floats) -> tuple[Floats, Floats]:
    """Return (n, 3): how far each end lies from where its step leads, and the (n, 3, 6) Jacobian.

    All are (n, 3) poses. The Jacobian is by the start and then the end, along the map's axes.
    """
    turns = np.exp(-1j * (starts[:, 2] + steps[:, 2]))
    travels = (positions(ends) - positions(starts)) * turns
    gaps = travels - positions(steps) * np.exp(-1j * steps[:, 2])
    errors = np.stack([gaps.real, gaps.imag, wrapped(ends[:, 2] - starts[:, 2] - steps[:, 2])], 1)
    columns = np.stack([-turns, -1j * turns, -1j * travels, turns, 1j * turns], 1)
    jacobians = np.zeros((len(steps), 3, 6))
    jacobians[:, 0, :5], jacobians[:, 1, :5] = columns.real, columns.imag
    jacobians[:, 2, 2], jacobians[:, 2, 5] = -1.0, 1.0
    return errors, jacobians


def whitened_steps(
    errors: Floats, by_poses: Floats, by_values: Floats, roots: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Apply the calibration's `values` to the result of `step_errors`, and whiten it.

    `by_values` is the steps' Jacobian by the calibration. The returned Jacobian is by both poses
    and the calibration. The turn scale and the delay are learnt only from motion that stands out
    from the step's noise. Otherwise the same noise is in the residual and in the Jacobian, which
    biases them.
    """
    errors = errors - by_values.dot(values)
    # The turn scale acts on the true turn, and not on the wheels' noisy one.
    by_values = by_values.copy()
    by_values[:, 2, TURN_SCALE] += errors[:, 2] * by_values[:, :2, 0].any(1)
    by_values = roots @ -by_values
    for index, least in _TELLING_MOTION.items():
        column = by_values[:, :, index]
        column *= ((column * column).sum(1) > least**2)[:, None]
    return (roots @ errors[..., None])[..., 0], np.concatenate([roots @ by_poses, by_values], 2)


def positions(poses: Floats) -> Points:
    """Return the places of (n, 3) poses."""
    places: Points = poses[..., 0] + 1j * poses[..., 1]
    return places


def wrapped(angles: Floats) -> Floats:
    return angles - math.tau * np.rint(angles / math.tau)


def moved_poses(motion: Pose, poses: Floats) -> Floats:
    """Return (n, 3) poses after a rigid motion."""
    places = motion.to_parent(positions(poses))
    return np.stack([places.real, places.imag, poses[:, 2] + motion.yaw], 1)
