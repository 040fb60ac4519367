"""Compares the sideways motion that the sensor measures with the odometry's.

A scanner that is farther ahead than its mount says swings sideways in every turn. Tyres that slide
look the same, so only turns that are too slow for that are used.
"""

from __future__ import annotations

import cmath
from collections import deque
from typing import NamedTuple

import numpy as np

from ..arrays import Bools, Points
from ..geometry import Pose
from ..models.motion import GRIPPING, LIMITS, NAMES
from .mismatch import shared_ratio

_STRETCH = (0.3, 0.1)  # m and rad; a shorter stretch shows mostly the pose's noise
_KEPT = 100  # stretches
_REVIEW = 4  # new stretches that turn or go sideways, before all are analysed again
_LONGEST = 5.0  # s; a longer stretch includes a standstill, in which a gyro may drift
_STRAIGHT, _TIGHT = 0.02, 0.1  # rad in each metre
_SHOWN = (2.0, 0.8, 1.5)  # m ahead, rad of turn and m sideways needed for a conclusion
_WORST_LEVER = 0.6  # m; with a larger error of the mount, the pose is unsafe to steer by
_LEAST_LEVER = LIMITS[NAMES.index("turn_slip")]  # the calibration makes up for less
# Standard errors by which the estimate must exceed _LEAST_LEVER. The margin is large because the
# test is repeated often and the errors are correlated.
_CLEAR = 5.0
_OPPOSED = -0.5  # a ratio of measured to odometry sideways motion below this is a wrong sign


class _Stretch(NamedTuple):
    """A short piece of the path. Its translations are in the frame halfway through it."""

    told: complex
    seen: complex
    turn: float
    duration: float


class SidewaysWatch:
    def __init__(self) -> None:
        self._stretches: deque[_Stretch] = deque(maxlen=_KEPT)
        self._told, self._seen, self._duration = Pose(), Pose(), 0.0
        self._news = 0
        self.lever = 0.0  # m by which the sensor is farther ahead than its mount says, if proven
        self.opposed = False  # the vehicle moves to the other side than the odometry tells

    def update(self, told: Pose, seen: Pose | None, duration: float) -> bool:
        """Add an odometry step and the measured one, if known. Say if the diagnosis changed."""
        if seen is not None:
            self._told, self._seen = self._told.then(told), self._seen.then(seen)
            self._duration += duration
        long = abs(self._told.position) >= _STRETCH[0] or abs(self._seen.yaw) >= _STRETCH[1]
        if seen is not None and not long and self._duration <= _LONGEST:
            return False
        before = self.lever, self.opposed
        if seen is not None and long:
            stretch = _Stretch(
                _chord(self._told), _chord(self._seen), self._seen.yaw, self._duration
            )
            self._stretches.append(stretch)
            told_aside = _is_sideways(stretch.told)
            self._news += bool(abs(stretch.turn) > _TIGHT * abs(stretch.told) or told_aside)
            if self._news >= _REVIEW:
                self._news = 0
                self._review()
        self._told, self._seen, self._duration = Pose(), Pose(), 0.0
        return before != (self.lever, self.opposed)

    def fault(self) -> str:
        """Return the fault that makes any pose wrong, if there is one."""
        if self.opposed:
            return (
                "the vehicle moves to the other side than its odometry says: the odometry's "
                "sideways motion has the wrong sign, or the scans are mirrored"
            )
        return self.warning() if abs(self.lever) > _WORST_LEVER else ""

    def warning(self) -> str:
        return misplaced_mount(self.lever, "ahead", "back") if self.lever else ""

    def _review(self) -> None:
        told, seen, turns, durations = np.array(self._stretches).T
        turns, durations, lengths = turns.real, durations.real, abs(told)
        straight, aside = abs(turns) < _STRAIGHT * lengths, _is_sideways(told)
        # A scanner that is turned sees all motion at an angle, and that must be taken out first.
        ahead = shared_ratio(seen[straight & ~aside], told[straight & ~aside], _SHOWN[0])
        if not ahead:
            return
        seen, rows = seen / ahead, straight & aside
        if ratio := shared_ratio(seen.imag[rows] + 0j, told.imag[rows], _SHOWN[2]):
            self.opposed = ratio.real < _OPPOSED
        rows = (abs(turns) > _TIGHT * lengths) & (lengths < GRIPPING * durations) & ~aside
        if abs(turns[rows]).sum() >= _SHOWN[1]:
            levers = (seen - told).imag[rows] / turns[rows]
            lever = float(np.median(levers))
            # The median's standard error is about 1.9 times the median deviation, over √n.
            error = 1.9 * float(np.median(abs(levers - lever))) / len(levers) ** 0.5
            self.lever = round(lever, 1) * (abs(lever) - _CLEAR * error > _LEAST_LEVER)


def _chord(step: Pose) -> complex:
    return step.position * cmath.rect(1.0, -step.yaw / 2)


def _is_sideways(shifts: Points | complex) -> Bools:
    parts = np.asarray(shifts)
    aside: Bools = abs(parts.imag) > abs(parts.real) / 2 + _STRETCH[0] / 10
    return aside


def misplaced_mount(shift: float, positive: str, negative: str) -> str:
    """Say how far off a mount is along an axis, whose two directions have these names."""
    side = positive if shift > 0 else negative
    where = f"{abs(shift):.1f} m farther {side}"
    return f"in turns, the scanner swings as if it were {where} than its mount says"
