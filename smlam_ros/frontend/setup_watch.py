"""Watches a drive for the signs of a wrong set-up."""

from __future__ import annotations

from collections import deque

from ..arrays import Floats
from ..geometry import Pose
from ..sensing.odometry import Motion
from ..sensing.view import View
from .calibration import LIMITS, NAMES
from .fusion import Fusion, Odometric
from .mismatch import Mismatch, PairedStep, mismatch_in

_KEPT = 300  # steps; more outvote a long slip, and take longer to look through
_SPAN = (0.07, 0.6)  # s that a step lasts; shorter ones are noise, and longer ones hide a delay
_SURE = (0.5, 2.0)  # the share of fitting surfels, and the weakest support, of a match that is used
_REST = (0.002, 15)  # m and rad in a step at rest, and how many such steps in a row are kept
_REVIEW = 100  # steps between looks at them all
_URGENT = 20  # an overruled step counts for so many, so that a fault is named soon
_SKEWED = 0.02  # rad of turn in a sweep, from which the order of its beams shows
_BETTER = 1.25  # times as many surfels must fit in one order as in the other, to make a vote
_VERDICT = 3  # votes by which an order must lead
_TRIALS = (6, 60)  # scans at the start of each turn, and in all, that are tried in both orders
_REVERSED = (
    "in turns, the scans fit better if their last beam is the oldest: the driver may reverse the "
    "beams of a clockwise scanner, and leave time_increment positive. Run `smlam check` on a "
    "recording"
)
_AT_LIMIT = 0.99
_SUSPECTS = {
    "speed_scale": "the wheels' radius",
    "turn_scale": "the track or the wheelbase",
    "steering_offset": "the steering's zero, or the wheels' radii",
    "travel_angle": "the yaw of the scanner's mount",
    "turn_slip": "the place of the scanner's mount",
    "scanner_yaw": "the yaw of the scanner's mount",
    "scanner_delay": "the clocks of the scanner and the odometry",
}


class SetupWatch:
    def __init__(self) -> None:
        self.steps: deque[PairedStep] = deque(maxlen=_KEPT)
        self.fault = ""  # one that makes any pose wrong
        self.warnings: dict[str, str] = {}  # by kind
        self._turning = self._trials = self._votes = 0
        self._mismatch, self._at_limit = Mismatch(), ""
        self._wheels, self._duration = Pose(), 0.0  # since the last paired step
        self._start: Pose | None = None  # where the scans put the start of this one
        self._resting = self._news = 0

    def review(self, values: Floats) -> None:
        """Look at the calibration's values."""
        if (at_limit := _at_limit(values)) != self._at_limit:
            self._at_limit = at_limit
            self._conclude()

    def update(self, wheels: Motion, fused: Odometric) -> None:
        self._wheels = self._wheels.then(wheels.step)
        self._duration += wheels.duration
        if wheels.position_doubt or wheels.heading_doubt:
            self._start = None
        match = fused.match
        sure = match and match.share >= _SURE[0] and match.weakest >= _SURE[1]
        if self._duration < _SPAN[0 if sure else 1]:
            return
        end = match.pose if match and sure else None
        scans = self._start.step_to(end) if self._start and end else None
        moved = max(map(abs, (*self._wheels, *(scans or ())))) > _REST[0]
        self._resting = 0 if moved else self._resting + 1
        if self._resting <= _REST[1]:
            self.steps.append(PairedStep(self._duration, self._wheels, scans))
            self._news += bool(scans) * (_URGENT if fused.overruled else 1)
        self._wheels, self._duration, self._start = Pose(), 0.0, end
        if self._news >= _REVIEW:
            self._news, self._mismatch = 0, self._mismatch.updated(mismatch_in(self.steps))
            self._conclude()

    def try_beam_order(self, view: View, step: Pose, fusion: Fusion) -> None:
        """See if a scan would fit better with its beams' times reversed.

        That shows at the start of a turn, while the surfaces are still those of straight scans.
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
        stated = fusion.support_for(view, step)
        other = fusion.support_for(view._replace(scan=backwards), step)
        self._votes += (other > _BETTER * stated + 5) - (stated > _BETTER * other + 5)
        self._conclude()

    def _conclude(self) -> None:
        self.fault, self.warnings = self._mismatch.fault(), self._mismatch.warnings()
        # A mirror reverses the order too, so the scans must be known to turn the right way.
        if self._votes >= _VERDICT and self._mismatch.mirrored is False:
            self.warnings["beam_order"] = _REVERSED
        if self._at_limit and not (self.fault or self.warnings):  # those would be its cause
            self.warnings["calibration_limit"] = self._at_limit


def _at_limit(values: Floats) -> str:
    """Return a warning if a value of the calibration can go no further."""
    for name, value, limit in zip(NAMES, values.tolist(), LIMITS.tolist(), strict=True):
        if abs(value) >= _AT_LIMIT * limit:
            return (
                f"the calibration's {name} is at its limit of {value:+.3g}, so a larger error is "
                f"left: look at {_SUSPECTS[name]}. Run `smlam check` on a recording"
            )
    return ""
