"""Watches a drive for the signs of a wrong set-up."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..arrays import Floats
from ..geometry import Pose
from ..models.motion import LIMITS, NAMES
from ..models.scan_matcher import Match
from ..sensing.odometry import Motion
from ..sensing.view import View
from .mismatch import Mismatch, PairedStep, mismatch_in
from .scan_odometry import ScanOdometry
from .sideways import SidewaysWatch

_KEPT = 300  # steps; more are more robust to a long slip, and take longer to analyse
_SPAN = (0.07, 0.6)  # s that a step lasts; shorter ones are noise, and longer ones hide a delay
_SURE = (0.5, 20)  # least share of fitting surfels, and least count, of a match that is used
_LOCATED = 2.0  # surfels of support in its weakest direction, for its translation to be used too
_REST = (0.002, 15)  # m and rad in a step at rest, and how many such steps in a row are kept
_REVIEW = 1 / 3  # share of the steps that must be new before they are analysed again
_URGENT = 20  # an overruled step counts as this many new ones, so that a fault is named soon
_SKEWED = 0.02  # rad of turn during a sweep, above which the order of its beams can be tested
_BETTER = 1.25  # times as many surfels must fit in one order as in the other, to make a vote
_VERDICT = 3  # votes by which an order must lead
_TRIALS = (6, 60)  # scans at the start of each turn, and in all, that are tried in both orders
_REVERSED = (
    "in turns, the scans fit better if their last beam is the oldest: the driver may reverse the "
    "beams of a clockwise scanner, and leave time_increment positive"
)
_CHECK = ". Run `smlam check` on a recording"
_AT_LIMIT = 0.98 * LIMITS
_LASTING = 10.0  # m that a value must stay at its limit to be reported; a slip is shorter
# The calibration absorbs any unmodelled error, so a value at its limit is reported as a symptom and
# not as a cause.
_SYMPTOMS = {
    "speed_scale": "drives farther or less far than its odometry says",
    "turn_scale": "turns more or less than its odometry says",
    "steering_offset": "turns where its odometry goes straight",
    "travel_angle": "moves at an angle to its odometry",
    "turn_slip": "moves sideways in turns",
    "scanner_yaw": "seems turned from where it is going",
    "scanner_delay": "moves earlier or later than its odometry says",
}


class SetupWatch:
    def __init__(self) -> None:
        self.steps: deque[PairedStep] = deque(maxlen=_KEPT)
        self.fault = ""  # one that makes any pose wrong
        self.warning = ""  # any others
        self._turning = self._trials = self._votes = 0
        self._mismatch, self._sideways = Mismatch(), SidewaysWatch()
        self._pressed = np.zeros(len(NAMES))  # m driven at its limit less m off it, for each value
        self._wheels, self._duration = Pose(), 0.0  # since the last paired step
        self._start: Match | None = None  # the scan match at the start of the current step
        self._resting = self._news = 0

    def review(self, values: Floats, distance: float) -> None:
        """Check for calibration values at their limits, after driving this `distance`."""
        pressed = abs(values) >= _AT_LIMIT
        # Where scans are matched, a small delay does no harm, and a large one is named as such.
        pressed[NAMES.index("scanner_delay")] &= self._mismatch.mirrored is None
        if distance and (np.count_nonzero(pressed) or np.count_nonzero(self._pressed)):
            change = np.where(pressed, distance, -distance)
            self._pressed = (self._pressed + change).clip(0, 2 * _LASTING)
            self._conclude()

    def compare(self, wheels: Motion, step: Pose | None) -> None:
        """Compare sideways motion with the odometry. `step` is None if nothing measured it."""
        doubted = wheels.position_doubt or wheels.heading_doubt
        if self._sideways.update(wheels.step, None if doubted else step, wheels.duration):
            self._conclude()

    def update(self, wheels: Motion, match: Match | None, overruled: bool) -> None:
        self._wheels = self._wheels.then(wheels.step)
        self._duration += wheels.duration
        if wheels.position_doubt or wheels.heading_doubt:
            self._start = None
        sure = match and match.share >= _SURE[0] and match.counted >= _SURE[1]
        if self._duration < _SPAN[0 if sure else 1]:
            return
        start, end = self._start, match if sure else None
        scans, located = None, False
        if start and end:
            scans = start.pose.step_to(end.pose)
            located = min(start.weakest, end.weakest) >= _LOCATED
        moved = max(map(abs, (*self._wheels, *(scans or ())))) > _REST[0]
        self._resting = 0 if moved else self._resting + 1
        if self._resting <= _REST[1]:
            self.steps.append(PairedStep(self._duration, self._wheels, scans, located))
            self._news += bool(scans) * (_URGENT if overruled else 1)
        self._wheels, self._duration, self._start = Pose(), 0.0, end
        if self._news >= max(_REVIEW * len(self.steps), _URGENT):
            self._news, self._mismatch = 0, self._mismatch.updated(mismatch_in(self.steps))
            self._conclude()

    def try_beam_order(self, view: View, pose: Pose, scans: ScanOdometry) -> None:
        """See if a scan would fit better with its beams' times reversed.

        This can be tested at the start of a turn, while the surface map still comes from scans that
        were not skewed by turning.
        """
        scan = view.scan
        self._turning = (self._turning + 1) * (abs(view.velocity.yaw * scan.duration) > _SKEWED)
        decided = abs(self._votes) >= _VERDICT or self._trials >= _TRIALS[1]
        if decided or not 0 < self._turning <= _TRIALS[0]:
            return
        self._trials += 1
        backwards = scan._replace(
            angle_min=scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1),
            angle_increment=-scan.angle_increment,
            ranges=scan.ranges[::-1],
        )
        stated = scans.support_for(view, pose)
        other = scans.support_for(view._replace(scan=backwards), pose)
        self._votes += (other > _BETTER * stated + 5) - (stated > _BETTER * other + 5)
        self._conclude()

    def _conclude(self) -> None:
        fault, warnings = self._mismatch.fault(), self._mismatch.warnings()
        fault = fault or self._sideways.fault()
        warnings += filter(None, [self._sideways.warning()])
        # Mirrored scans also reverse the beam order, so they must have been ruled out. A delay
        # skews the scans as well, and is the likelier cause if one was found.
        if self._votes >= _VERDICT and self._mismatch.mirrored is False and not warnings:
            fault = fault or _REVERSED
        if self._pressed.max() > _LASTING and not (fault or warnings):  # those would be the cause
            index = int(self._pressed.argmax())
            warnings.append(
                f"the vehicle {_SYMPTOMS[NAMES[index]]}, by more than the calibration makes up "
                f"for: {NAMES[index]} sits at its limit of ±{LIMITS[index]:g}"
            )
        self.fault = fault and fault + _CHECK
        self.warning = "; ".join(warnings) + _CHECK if warnings else ""
