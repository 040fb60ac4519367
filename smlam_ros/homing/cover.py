"""Tells a covered scanner from open ground. Beams with no return look the same in both."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from ..arrays import Bools, Ints, Points
from ..geometry import Pose
from .profile import SECTORS, Profile, sector_of, stretches
from .scenery import Missing, Scenery
from .space import GRAIN, REACH

_ONE_THING = 1.0  # m across; a person or a box of this size may leave, and prove nothing
# Beyond REACH, a beam loses a thing whenever the vehicle pitches or the surface is dark. There,
# the missing points must spread over this angle.
_FAR_SPREAD = math.radians(5)
_CONFIRMATION = 0.08  # s from the first scan that misses things; longer adds to the way to stop
_CORRECTION = (GRAIN, math.radians(1))  # m or rad by which a step must differ to be doubted


class Cover:
    """Watches one scanner. A cover can only lie in a stretch of directions that has no echo.

    Such a stretch is `suspect` if something wide, a landmark that was just seen, or several things
    are missing from it. If that lasts, it is `covered` until an echo comes from within it.
    """

    def __init__(self) -> None:
        self.suspect: Bools = np.zeros(SECTORS, bool)
        self.covered: Bools = np.zeros(SECTORS, bool)
        self._scenery = Scenery()
        self._last: tuple[float, Pose | None] = (-math.inf, None)  # a scan's time and pose
        self._step = Pose()  # the last one, from scan to scan

    def forget_pose(self) -> None:
        """The pose has jumped, so its next step is not the vehicle's."""
        self._last = self._last[0], None

    def update(
        self,
        profile: Profile,
        time: float,
        pose: Pose | None,
        landmarks: Mapping[int, complex],
        slack: float,
    ) -> None:
        """Judge a scan. `landmarks` are in the base's frame, and may be `slack` metres off.

        Without a pose nothing can be compared, and what was covered stays so.
        """
        gaps, before = profile.gaps(), stretches(self.covered)
        still_silent = self.covered & ~_among(before, set(before[profile.echoed].tolist()))
        covered = set(gaps[still_silent].tolist())
        suspect = set(covered)
        if pose is not None:
            missing = self._missing(profile, time, pose, landmarks, slack)
            places = np.array(list(landmarks.values()), complex) - profile.origin
            owners = gaps[sector_of(missing.places)]
            for gap in set(owners.tolist()) - covered:
                if _proves_cover(missing, owners == gap, places, slack):
                    suspect.add(gap)
                    lasting = (owners == gap) & (time - missing.since >= _CONFIRMATION)
                    if _proves_cover(missing, lasting, places, slack):
                        covered.add(gap)
            self._scenery.keep(_among(owners, covered), time)
        self.suspect, self.covered = _among(gaps, suspect), _among(gaps, covered)

    def _missing(
        self,
        profile: Profile,
        time: float,
        pose: Pose,
        landmarks: Mapping[int, complex],
        slack: float,
    ) -> Missing:
        (then, before), self._last = self._last, (time, pose)
        self._step = self._true_step(profile, before.step_to(pose)) if before else self._step
        self._scenery.move(self._step)
        self._scenery.expect(profile, landmarks, slack)
        return self._scenery.missing(profile, time, self._step.yaw / max(time - then, 1e-3))

    def _true_step(self, profile: Profile, step: Pose) -> Pose:
        """Return the pose's step, or the last one if that fits better: the pose was corrected."""
        change = self._step.step_to(step)
        if abs(change.position) < _CORRECTION[0] and abs(change.yaw) < _CORRECTION[1]:
            return step
        return max(step, self._step, key=lambda tried: self._scenery.agreement(profile, tried))


def _among(numbers: Ints, chosen: set[int]) -> Bools:
    """Say which of these numbers of stretches are chosen. 0 is no stretch."""
    table = np.zeros(SECTORS, bool)
    table[list(chosen - {0})] = True
    return table[numbers]


def _proves_cover(missing: Missing, which: Bools, landmarks: Points, slack: float) -> bool:
    """Say if these points are more than a working scanner loses. Places are from the scanner."""
    places, widths = missing.places[which], missing.widths[which]
    if len(places) and np.ptp(np.angle(places / places[0])) < _FAR_SPREAD:
        near = np.abs(places) < REACH
        places, widths = places[near], widths[near]
    if not len(places):
        return False
    if widths.max() > _ONE_THING or np.abs(places - places[0]).max() > _ONE_THING:
        return True
    return bool((np.abs(places[widths > 0, None] - landmarks) < slack + 2 * GRAIN).any())
