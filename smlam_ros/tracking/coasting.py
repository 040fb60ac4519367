"""The motion model of a vehicle without odometry: its velocity changes little from scan to scan.

With no wheels there is nothing to calibrate, so the velocity takes the place of the calibration's
first three values in the tracker's filter. Every scan match and every sighting then corrects it.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..geometry import Pose
from ..models import motion
from ..settings import Settings
from .filter import CALIBRATION, Filter
from .momentum import leap_size

_VELOCITY = slice(CALIBRATION.start, CALIBRATION.start + 3)  # forward, leftward, yaw rate
# Time constants in s with which the velocities decay while nothing measures them. Without decay, a
# vehicle that sees nothing would seem to drive on for ever. Few vehicles go sideways for long.
_MEMORY = np.array([20.0, 2.0, 10.0])


class Coasting:
    def __init__(self, settings: Settings, state: Filter) -> None:
        # The variances of a velocity that has not been measured for long.
        self._unknown = motion.accelerations(settings) ** 2 * _MEMORY / 2
        state.covariance[_VELOCITY, _VELOCITY] = np.diag(self._unknown)
        self._predicted = np.zeros(3)

    @staticmethod
    def velocity(state: Filter) -> Pose:
        return Pose(*state.values[:3].tolist())

    def predict(self, state: Filter, seconds: float, shift: Pose) -> tuple[Pose, Floats]:
        """Predict from a pose that had this `shift`. Return the step and its stddevs."""
        self._predicted = state.values[:3].copy()
        self._let_change(state, seconds / 2)
        jacobian = np.eye(3, motion.COUNT) * seconds
        x, y, turn = jacobian.dot(state.values).tolist()
        half = Pose(yaw=turn / 2)
        step = shift.step_to(half.then(Pose(x, y)).then(half))
        stddevs = seconds * np.sqrt(state.covariance.diagonal()[_VELOCITY])
        state.move(step, np.zeros((3, 3)), jacobian)
        self._let_change(state, seconds / 2)
        return step, stddevs

    def shift(self, state: Filter, sweep_time: float) -> Pose:
        """Return how far the scan's pose is from the base's at the stamp.

        The scan was de-skewed with the predicted velocity, and a scan match fits the middle of the
        sweep. So a velocity error shifts the matched pose, which would feed back into the velocity
        if it were not corrected.
        """
        return Pose(*((state.values[:3] - self._predicted) * sweep_time / 2).tolist())

    @staticmethod
    def surprise(state: Filter, error: Pose, seconds: float) -> None:
        """Adapt the velocity after a step whose `error` was larger than the model allows.

        The velocity may have changed, as in a jolt, or not, as when scans were lost. So it takes
        half the implied change, if a vehicle can do that, and its variance grows to cover both
        cases.
        """
        change = np.array(error) / max(seconds, 0.1) / 2
        if leap_size(error, seconds) <= 1:
            state.values = state.values + np.append(change, np.zeros(motion.COUNT - 3))
        state.covariance[_VELOCITY, _VELOCITY] += np.diag(change**2)

    @staticmethod
    def hand_over(old: Filter, new: Filter) -> None:
        new.values = np.append(old.values[:3], new.values[3:])
        new.covariance[_VELOCITY] = new.covariance[:, _VELOCITY] = 0.0
        new.covariance[_VELOCITY, _VELOCITY] = old.covariance[_VELOCITY, _VELOCITY]

    def _let_change(self, state: Filter, seconds: float) -> None:
        kept = np.exp(-seconds / _MEMORY)
        state.values = np.append(kept * state.values[:3], state.values[3:])
        state.covariance[_VELOCITY] *= kept[:, None]
        state.covariance[:, _VELOCITY] *= kept
        state.covariance[_VELOCITY, _VELOCITY] += np.diag((1 - kept**2) * self._unknown)
