"""The odometry's errors: the systematic ones, which are estimated, and the random ones."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..arrays import Bools, Floats, Points
from ..geometry import Pose, pose_at
from ..settings import CALIBRATION, Settings

NAMES = CALIBRATION
COUNT = len(NAMES)
EXACT = np.zeros((COUNT, COUNT))  # the covariance of values that are known
# Only tight turns tell the scanner's yaw from the travel angle, and only faintly. With a wider
# prior the wheels' noise would turn it, and with it the heading, by tenths of a degree.
PRIOR_STDDEV = np.array([0.03, 0.04, 0.004, 0.04, 0.05, 0.001, 0.025])
LIMITS = np.array([0.15, 0.2, 0.12, 0.2, 0.25, 0.05, 0.075])
_SMOOTHING = 0.15  # s
_PLAY = 2.0  # standard deviations
_PUNCTUAL = 3.0  # odds that stamps are right; higher ones take longer to believe a true delay
_LONG_SWEEP = 0.05  # s; the speeds in a shorter one are mostly noise
_JITTER = 0.005  # s by which the odometry's stamps may be off, which passes for a change of speed
_DRIFT_LENGTH = 5_000.0  # m over which a value may wander by its prior, as load and tyres change


def learnt(settings: Settings) -> Bools:
    """Say which values the user has not pinned."""
    return np.isin(NAMES, settings.pinned_calibration, invert=True)


def wander(settings: Settings) -> Floats:
    """Return the variances that each metre adds."""
    variances: Floats = learnt(settings) * PRIOR_STDDEV**2 / _DRIFT_LENGTH
    return variances


def prior(settings: Settings) -> Floats:
    """Return the variances at the start. Wheels that steer badly pull to one side more, too."""
    stddevs = PRIOR_STDDEV.copy()
    stddevs[2] *= max(settings.odometry_heading_stddev / 0.01, 1.0) ** 2
    variances: Floats = learnt(settings) * np.minimum(stddevs, LIMITS / 3) ** 2
    return variances


def corrected(step: Pose, values: Floats) -> Pose:
    speed, turn, steering, travel, slip = values[:5].tolist()
    extra = turn * step.yaw + steering * step.x
    shift = (1 + speed) * step.position * cmath.rect(1.0, travel + extra / 2)
    shift += 1j * slip * step.yaw * cmath.rect(1.0, step.yaw / 2)
    return pose_at(shift, step.yaw + extra)


def corrected_velocity(velocity: Pose, values: Floats) -> Pose:
    speed, turn, steering, travel, slip = values[:5].tolist()
    shift = (1 + speed) * velocity.position * cmath.rect(1.0, travel) + 1j * slip * velocity.yaw
    return Pose(shift.real, shift.imag, (1 + turn) * velocity.yaw + steering * velocity.x)


def step_jacobian(step: Pose, turn: float) -> Floats:
    """Return (3, COUNT): how the step's end moves with each value, along the end's own axes.

    The `turn` comes from the speedometer. The step's own would teach, on every straight, that
    turns read long, since there it is all noise.
    """
    shift = step.position * cmath.rect(1.0, -step.yaw)
    x, y, ahead = shift.real, shift.imag, step.x
    along = x, -y * turn / 2, -y * ahead / 2, -y, turn * turn / 2, 0.0, 0.0
    aside = y, x * turn / 2, x * ahead / 2, x, turn, 0.0, 0.0
    return np.array((*along, *aside, 0.0, turn, ahead, 0.0, 0.0, 0.0, 0.0)).reshape(3, COUNT)


def variances(step: Pose, settings: Settings) -> tuple[float, float, float]:
    """Return those of a step's x, y and yaw. They grow in proportion to distance and turn."""
    distance, turn = math.hypot(step.x, step.y), abs(step.yaw)
    position = settings.odometry_position_stddev**2 * (distance + 0.3 * turn)
    heading = settings.odometry_heading_stddev**2 * distance
    heading += settings.odometry_turn_stddev**2 * turn
    return position, position, heading


def noise(step: Pose, settings: Settings) -> Floats:
    x, y, heading = variances(step, settings)
    return np.array((x, 0.0, 0.0, 0.0, y, 0.0, 0.0, 0.0, heading)).reshape(3, 3)


def scanner_shift(values: Floats, origin: complex, velocity: Pose) -> Pose:
    """Return the motion that takes the scanner's yaw and delay out of observed points."""
    yaw, delay = values[-2:].tolist()
    position = origin * (1 - cmath.rect(1.0, yaw)) - delay * velocity.position
    return pose_at(position, yaw - delay * velocity.yaw)


def unproven_lead(values: Floats, covariance: Floats, velocity: Pose) -> Pose:
    """Return the step that takes a delay back out of a pose, as far as it may be just noise.

    Most vehicles have no delay to speak of, and a few have a large one. The filter's normal prior
    must allow for those, so alone it would give every vehicle some milliseconds.
    """
    delay, variance = values.item(-1), covariance.item(-1)
    if not variance > 0:
        return Pose()
    odds = _PUNCTUAL * PRIOR_STDDEV.item(-1) / math.sqrt(variance)  # that there is none
    odds *= math.exp(-(delay**2) / variance / 2)
    time = -delay * odds / (1 + odds)
    return Pose(velocity.x * time, velocity.y * time, velocity.yaw * time)


def scanner_jacobian(points: Points, origin: complex, velocity: Pose) -> Floats:
    """Return (2n, COUNT): how those points move with each value."""
    jacobian, speed, spin = np.zeros((COUNT, len(points)), complex), velocity.position, velocity.yaw
    listed = points.tolist()
    jacobian[-2:] = [1j * (p - origin) for p in listed], [-speed - 1j * spin * p for p in listed]
    return jacobian.view(float).T


def shift_jacobian(origin: complex, velocity: Pose) -> Floats:
    """Return (3, COUNT): how `scanner_shift` moves with each value."""
    jacobian = np.zeros((3, COUNT))
    jacobian[:, -2:] = (origin.imag, -velocity.x), (-origin.real, -velocity.y), (1, -velocity.yaw)
    return jacobian


class Speedometer:
    """The speeds that the turn scale and the scanner's delay are learnt from.

    The odometry's noise is in the innovations too, where it would pass for a systematic error.
    So the reading is one step late, and has play: only a change beyond the noise moves it.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._smoothed = self.reading = self._in_sweep = Pose()

    def for_delay(self, sweep: Pose, duration: float, lag: Pose) -> tuple[Pose, Pose]:
        """Return the speeds to learn the delay from, and those to take it out with.

        A delay shows as the speed changes, so a late reading finds only a part of it. The mean
        speeds of a `sweep` that is long enough give a timely one. Only then may the exact speeds
        of the `lag` be used: a delay that is learnt later than it acts would run away.
        """
        if abs(duration) < _LONG_SWEEP:
            return self.reading, self.reading
        self._in_sweep = self._followed(self._in_sweep, sweep, abs(duration), _JITTER)
        return self._in_sweep, lag

    def add(self, step: Pose, duration: float) -> None:
        if duration > 0:
            share, (x, y, yaw) = min(duration / _SMOOTHING, 1.0), self._smoothed
            x += share * (step.x / duration - x)
            y += share * (step.y / duration - y)
            yaw += share * (step.yaw / duration - yaw)
            self._smoothed, span = Pose(x, y, yaw), max(duration, 2 * _SMOOTHING)
            self.reading = self._followed(self.reading, self._smoothed, span)

    def _followed(self, before: Pose, speeds: Pose, span: float, jitter: float = 0.0) -> Pose:
        """Move a reading to within the play of speeds that were measured over this time."""
        position, _, heading = variances(speeds, self._settings)
        play = _PLAY * math.sqrt(position / span) + abs(speeds.position) * jitter / span
        turn_play = _PLAY * math.sqrt(heading / span) + abs(speeds.yaw) * jitter / span
        return Pose(
            _within(before.x, speeds.x, play),
            _within(before.y, speeds.y, play),
            _within(before.yaw, speeds.yaw, turn_play),
        )


def _within(old: float, new: float, play: float) -> float:
    return new - play if old < new - play else new + play if old > new + play else old
