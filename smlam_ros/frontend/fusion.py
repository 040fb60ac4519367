"""Weighs the wheels' step against the scan's, each by what it knows in each direction.

A Kalman filter holds the pose in the local map of surfaces. That map stays put while the vehicle
stands, so the pose does too, and any match may be left out: the next one makes up for it.
All matrices are along the axes of the step's end.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgesv

from ..arrays import Floats
from ..geometry import Pose, chi_squared_limit
from ..sensing.view import View
from .calibration import COUNT, EXACT
from .scan_matcher import FEWEST, Match, fit, refit
from .surface_map import SurfaceMap
from .surfels import Surfels, surfels_in

_KEYFRAME = (0.25, 0.15)  # m and rad between viewpoints; nearer ones would confirm moving things
_FLOOR = np.diag((0.002, 0.002, 0.0005)) ** 2  # m² and rad² that no number of surfels beats
_POOR = 0.8  # of the usual share of fitting surfels; below it, other guesses are tried
_TURNS = (-0.45, -0.3, -0.15, 0.15, 0.3, 0.45)  # rad by which wheels may slip in a step
_CONVINCING = 0.4  # of a scan's surfels must fit, for it to overrule the wheels
_MAJORITY = (3.0, 2.0)  # times as many surfels, and so many more, must side with it as with them
_NEW_GROUND = 0.25  # of the fitting surfels; if fewer are confirmed, the others may have to count
_ENCLOSED = 0.12  # of the surfels must face each way for that
# A scene has changed at a stroke if this share of its surfels used to fit, this share now does, and
# this share lies beside its surfaces, with no turn to explain it. A looser test stops real drives.
_BREAK = (0.9, 0.7, 0.1)
_DISTRUST = (0.3, 0.5)  # of a slip's square is expected again, fading over so many seconds
_PERIOD = 0.07  # s between one scanner's matches in `auto`; faster ones cost more than they tell
_TELLING = 20  # confirmed surfels; `auto` rests where matches have fewer
_PATIENCE = 25  # such matches in a row, after which it does
_RESTING_PERIOD = 1.0  # s; longer saves time, and notices later that surfaces are back
_IDENTITY = np.eye(3)
_NOTHING = np.zeros((3, 3))
_GATE = chi_squared_limit(3)


class Odometric(NamedTuple):
    """A step with its errors, before or after the scan has had its say."""

    step: Pose
    noise: Floats  # (3, 3) covariance, if the calibration is right and the odometry has no fault
    doubt: Floats  # (3, 3) covariance from such a fault
    jacobian: Floats  # (3, COUNT), with respect to the calibration
    duration: float
    match: Match | None = None  # the one that went into the step
    overruled: bool = False  # it contradicted the wheels, and won


@dataclass
class _Scanner:
    keyframe: Pose | None = None
    usual_fit: float = 1.0  # the share of its surfels that have been fitting
    tried: float = -math.inf  # when its last scan was looked at
    idle: int = 0  # scans in a row that told little


class Fusion:
    def __init__(self, always: bool = False) -> None:
        """Unless `always`, scans that would tell little are left out."""
        self._always = always
        self._surfaces = SurfaceMap()
        self._scanners: dict[tuple[str, int], _Scanner] = {}
        self._keyframes = self._clock = self._matched = 0.0
        self._pose = Pose()  # in the local map
        self._covariance, self._jacobian = _NOTHING, np.zeros((3, COUNT))  # of that pose
        self._velocity = np.zeros(3)  # over the last step
        self._slipping = _NOTHING  # covariance of the wheels' speeds, from recent slips
        self._last_slip = np.zeros(3)  # of those speeds, if the last match overruled them
        self.scene_changed = False  # in the last scan
        self.slip = Pose()  # what the last two matches agree to add to them

    def update(self, wheels: Odometric, view: View | None, unknown: Floats = EXACT) -> Odometric:
        """Return the step to believe. `view` is the scan at its end, if one is to be used.

        `unknown` is the calibration's covariance. An error that it explains is no slip.
        """
        before, carry, duration = self._pose, step_carry(wheels.step), wheels.duration
        self._clock, self.scene_changed = self._clock + duration, False
        self._slipping = self._slipping * math.exp(-duration / _DISTRUST[1])
        earlier = carry.dot(self._covariance).dot(carry.T)
        self._pose = before.then(wheels.step)
        self._jacobian = carry.dot(self._jacobian) + wheels.jacobian
        fused = wheels._replace(noise=wheels.noise + self._slipping * duration**2)
        self._covariance = earlier + fused.noise + fused.doubt

        if view and (scanner := self._due(view, wheels)):
            seen = surfels_in(view)
            scanner.tried, scanner.idle = self._clock, scanner.idle + 1
            if len(seen.points) >= FEWEST:
                if scanner.keyframe and (match := self._match(seen, scanner, before, wheels)):
                    stated = wheels.noise + self._jacobian.dot(unknown).dot(self._jacobian.T)
                    matched = self._fuse(match, fused, before, earlier, stated)
                    # A resting scanner's match spans many steps, which landmarks have told better.
                    resting = scanner.idle > _PATIENCE and not (self._always or wheels.doubt.any())
                    fused = fused if resting and not matched.overruled else matched
                self._remember(seen, scanner)
            self._follow_slip(wheels.step, fused)
        if duration > 0:
            share = min(duration / _PERIOD, 1.0)
            self._velocity += share * (np.array(fused.step) / duration - self._velocity)
        return fused

    def support_for(self, view: View, step: Pose) -> float:
        """Return how many of a scan's surfels would lie on confirmed surfaces. Nothing changes."""
        match = fit(surfels_in(view), self._surfaces, self._pose.then(step))
        return float(match.support[0, 0] + match.support[1, 1]) if match else 0.0

    def _due(self, view: View, wheels: Odometric) -> _Scanner | None:
        """Return the scan's scanner if it is time for a match. A sweep may come in sectors."""
        key = view.scan.frame, round(4 * view.scan.angle_min)
        scanner = self._scanners.setdefault(key, _Scanner())
        period = _RESTING_PERIOD if scanner.idle > _PATIENCE else _PERIOD
        if self._always or self._clock - scanner.tried >= period or wheels.doubt.any():
            return scanner
        return None

    def _match(
        self, seen: Surfels, scanner: _Scanner, before: Pose, wheels: Odometric
    ) -> Match | None:
        usual, count = scanner.usual_fit, len(seen.points)
        match = self._best_fit(seen, before, wheels, usual, confirmed=True)
        if match and match.counted >= _TELLING:
            scanner.idle = 0
        if match and count >= _TELLING and match.counted < _NEW_GROUND * match.share * count:
            # At the start and in a fast turn, nothing has been confirmed yet. What travels with
            # the vehicle would say that it stands, so such surfaces may say anything but that.
            bold = self._best_fit(seen, before, wheels, usual, confirmed=False)
            if bold and bold.share >= _CONVINCING:
                start = scanner.keyframe or before
                found, told = start.step_to(bold.pose), start.step_to(self._pose)
                moves = abs(found.position) >= abs(told.position) / 2
                turns = abs(before.step_to(bold.pose).yaw) > _KEYFRAME[1]
                if turns or (moves and bold.weakest >= _ENCLOSED * count):
                    match = bold
        turn = before.step_to(match.pose if match else self._pose).yaw
        if usual >= _BREAK[0] and abs(turn) < _KEYFRAME[1] / 3:
            self.scene_changed = _is_another_place(match, count)
        scanner.usual_fit += 0.3 * ((match.share if match else 0.0) - usual)
        return match if match and match.counted else None

    def _best_fit(
        self, seen: Surfels, before: Pose, wheels: Odometric, usual: float, confirmed: bool
    ) -> Match | None:
        """Fit from the wheels' guess and, if that goes poorly, from the ways that wheels fail."""
        match = fit(seen, self._surfaces, self._pose, confirmed)
        if match and match.share >= _POOR * usual and not wheels.doubt.any():
            return match
        x, y, yaw = wheels.step
        steady = Pose(*(self._velocity * wheels.duration).tolist())
        steps = [steady, Pose(), Pose(-x, -y, yaw), Pose(x, -y, -yaw)]
        steps += [Pose(x, y, yaw + turn) for turn in _TURNS]
        return refit(seen, self._surfaces, match, [before.then(step) for step in steps], confirmed)

    def _fuse(
        self, match: Match, wheels: Odometric, before: Pose, earlier: Floats, stated: Floats
    ) -> Odometric:
        """Do the Kalman update. `earlier` is the covariance that the pose had before the step."""
        innovation = -np.array(match.pose.step_to(self._pose))
        information = _loosened(match.information, _FLOOR)
        noise, prior, unmatched = wheels.noise, self._covariance, _NOTHING
        expected = earlier + stated + wheels.doubt
        overruled = bool(_loosened(information, expected).dot(innovation).dot(innovation) > _GATE)
        if overruled or wheels.doubt.any():
            surprise = _loosened(information, prior - wheels.doubt).dot(innovation).dot(innovation)
            if surprise > _GATE and not self._convinces(match):
                return wheels
        if overruled:
            x, y, yaw = innovation.tolist()
            slip = np.diag((x * x + y * y, x * x + y * y, yaw * yaw))
            span = max(self._clock - self._matched, _PERIOD)
            self._slipping = np.maximum(self._slipping, _DISTRUST[0] * slip / span**2)
            noise, prior = noise + slip, prior + 10 * slip
            # Landmarks may already have told of the slip in the steps that had no match.
            unmatched = slip * max(1 - wheels.duration / span, 0.0) ** 2

        # This form needs no covariance of the match, which is infinite where the scan is blind.
        posterior = _loosened(prior, information)
        gain = posterior.dot(information)
        rest = _IDENTITY - gain
        noise = gain.dot(posterior) + rest.dot(noise).dot(rest.T)
        doubt, taken = rest.dot(wheels.doubt).dot(rest.T), gain.dot(self._jacobian)
        self._pose = match.pose.then(Pose(*rest.dot(-innovation).tolist()))
        self._covariance = noise + doubt + rest.dot(earlier).dot(rest.T)
        self._jacobian = self._jacobian - taken
        noise = noise + gain.dot(earlier + unmatched).dot(gain.T)  # it takes back an earlier error
        step, jacobian = before.step_to(self._pose), wheels.jacobian - taken
        noise = (noise + noise.T) / 2
        return Odometric(step, noise, doubt, jacobian, wheels.duration, match, overruled)

    def _follow_slip(self, told: Pose, fused: Odometric) -> None:
        """One overruled step may be a jump. Two alike show that the wheels' speeds are wrong."""
        slip, last = np.zeros(3), self._last_slip
        if fused.overruled:
            slip = np.array(told.step_to(fused.step)) / max(self._clock - self._matched, _PERIOD)
        if fused.overruled or any(self.slip):
            shared = np.clip(slip, np.minimum(last, 0.0), np.maximum(last, 0.0))
            self.slip = Pose(*shared.tolist())
        self._last_slip = slip
        if fused.match:
            self._matched = self._clock

    def _convinces(self, match: Match) -> bool:
        """Say if the scan is a better witness than the wheels, where the two disagree."""
        ayes, noes = match.votes(self._pose)
        return match.share >= _CONVINCING and ayes > _MAJORITY[0] * noes + _MAJORITY[1]

    def _remember(self, seen: Surfels, scanner: _Scanner) -> None:
        if scanner.keyframe:
            x, y, yaw = scanner.keyframe.step_to(self._pose)
            if math.hypot(x, y) < _KEYFRAME[0] and abs(yaw) < _KEYFRAME[1]:
                return
        scanner.keyframe = self._pose
        self._keyframes += 1 / len(self._scanners)
        self._surfaces.add(seen, self._pose, self._keyframes)
        # The new surfels share the pose's error, so the pose is now better known among them.
        self._covariance, self._jacobian = self._covariance / 2, self._jacobian / math.sqrt(2)


def _is_another_place(match: Match | None, count: int) -> bool:
    """Say if next to none of so many surfels fit, or many lie beside their surfaces."""
    if match is None or match.share < _CONVINCING / 2:
        return count >= _TELLING
    many = max(_BREAK[2] * count, _TELLING / 2)  # a few may be the ground, as the vehicle pitches
    return match.share < _BREAK[1] and match.displaced >= many


def _loosened(matrix: Floats, added: Floats) -> Floats:
    """Return (matrix⁻¹ + added)⁻¹. Either may be singular."""
    solution: Floats = dgesv(_IDENTITY + matrix.dot(added), matrix)[2]
    return solution


def step_carry(step: Pose) -> Floats:
    """Return the Jacobian of a step's end with respect to its start, each along its own axes."""
    cos, sin = math.cos(step.yaw), math.sin(step.yaw)
    x, y = cos * step.x + sin * step.y, cos * step.y - sin * step.x
    return np.array((cos, sin, -y, -sin, cos, x, 0.0, 0.0, 1.0)).reshape(3, 3)
