"""The odometry's errors: the systematic ones, which are estimated, and the random ones."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..geometry import Array, Pose, pose_at
from ..settings import Settings

NAMES = (
    "speed_scale",  # the share by which distances read short
    "turn_scale",  # the same for turns
    "steering_offset",  # rad of turn in each metre that reads as straight
    "travel_angle",  # rad between the heading and the direction of travel
    "turn_slip",  # m to the left in each rad of turn, when the base is not where the vehicle pivots
    "scanner_yaw",  # rad by which the sensor is turned beyond its stated mount
    "scanner_delay",  # s by which a scan is older than its stamp
)
COUNT = len(NAMES)
SCANNER_YAW, SCANNER_DELAY = 5, 6
PRIOR_STDDEV = np.array([0.03, 0.04, 0.004, 0.04, 0.05, 0.01, 0.02])
LIMITS = 5 * PRIOR_STDDEV
_DRIFT_LENGTH = 5_000.0  # m over which a value may wander by its prior, as load and tyres change
WANDER = PRIOR_STDDEV**2 / _DRIFT_LENGTH  # variance in each metre


def corrected(step: Pose, values: Array) -> Pose:
    speed, turn, steering, travel, slip = values[:5].tolist()
    extra = turn * step.yaw + steering * step.x
    shift = (1 + speed) * step.position * cmath.rect(1.0, travel + extra / 2)
    shift += 1j * slip * step.yaw * cmath.rect(1.0, step.yaw / 2)
    return pose_at(shift, step.yaw + extra)


def sensitivity(step: Pose) -> Array:
    """Return (3, COUNT): how the step's end moves with each value, along the end's own axes."""
    shift = step.position * cmath.rect(1.0, -step.yaw)
    x, y, turn, ahead = shift.real, shift.imag, step.yaw, step.x
    return np.array(
        [
            [x, -y * turn / 2, -y * ahead / 2, -y, turn * turn / 2, 0, 0],
            [y, x * turn / 2, x * ahead / 2, x, turn, 0, 0],
            [0, turn, ahead, 0, 0, 0, 0],
        ]
    )


def noise(step: Pose, settings: Settings) -> Array:
    """Return a step's (3, 3) covariance. Variances grow in proportion to distance and turn."""
    distance, turn = math.hypot(step.x, step.y), abs(step.yaw)
    position = settings.odometry_position_stddev**2 * (distance + 0.3 * turn)
    heading = settings.odometry_heading_stddev**2 * distance
    heading += settings.odometry_turn_stddev**2 * turn
    return np.array([[position, 0, 0], [0, position, 0], [0, 0, heading]])
