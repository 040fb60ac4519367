"""Checks against the vehicle's momentum, to decide between odometry and a scan that disagree."""

from __future__ import annotations

import math

from ..geometry import Pose

_BRAKING = 8.0  # m/s²; tyres grip no harder
_SWERVING = 6.0  # rad/s²; the largest plausible yaw acceleration
_SPEEDING = 3.0  # m/s² by which a vehicle may outrun its wheels, as when it is pushed
_WHEEL_SCALE = 1.3  # factor by which wheels that do not slip may understate a distance
_STANDING = 0.02  # m by which a vehicle may rebound
_SHORTEST = 0.1  # s; a shorter step is allowed as much as this one, since stamps jitter


def leap_size(change: Pose, seconds: float) -> float:
    """Return a change of step as a multiple of the most that a vehicle can do in this time."""
    square = max(seconds, _SHORTEST) ** 2
    return max(abs(change.position) / _BRAKING, abs(change.yaw) / _SWERVING) / square


class Momentum:
    """Places are in the tracking frame."""

    def __init__(self) -> None:
        self._stamp, self._place, self._velocity = -math.inf, 0j, 0j

    def add(self, stamp: float, place: complex) -> None:
        if (seconds := stamp - self._stamp) > 0:
            velocity = (place - self._place) / seconds
            self._velocity += min(2 * seconds / _SHORTEST, 1.0) * (velocity - self._velocity)
        self._stamp, self._place = stamp, place

    def rules_out(
        self, stamp: float, interval: float, claimed: complex, by_wheels: complex
    ) -> bool:
        """Say if the scan's `claimed` position is physically impossible and the odometry's is not.

        The two can have diverged only in the `interval` since the previous scan.
        """
        seconds = stamp - self._stamp
        if not 0 <= seconds < math.inf:
            return False
        coasted, square = self._velocity * seconds, max(interval, _SHORTEST) ** 2
        step, told = claimed - self._place, by_wheels - self._place
        # A vehicle that runs into something stops anywhere on its way, and its wheels may spin on.
        stopped = abs(step) + abs(coasted - step) <= abs(coasted) + 2 * _STANDING
        if stopped or abs(told - coasted) > _BRAKING * square:
            return False
        farthest = _WHEEL_SCALE * max(abs(told), abs(coasted)) + _SPEEDING * square
        return abs(step - coasted) > _BRAKING * square or abs(step) > farthest
