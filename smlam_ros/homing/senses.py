"""The newest pose and scan, and whether they can be driven by."""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Iterator

from ..geometry import Array, Pose, interpolate
from ..localization.estimate import State
from ..sensing.inputs import Scan, fault_of, is_sound
from .settings import HomingSettings
from .sight import Sight

_HISTORY, _UNPLACED = 500, 50  # poses, and scans that wait for theirs
_EARLY = 0.05  # s by which a scan may precede the first pose, and count as taken there
_BASELINE = 0.3  # s over which the velocity is measured
_TURN_JUMP = 0.35  # rad
_RESTART = 1.0  # s; a stamp this far back means that time began anew, not that it came late


class Senses:
    """A `clock` is steady seconds, so that inputs go stale even if ROS time stands still."""

    def __init__(self, settings: HomingSettings) -> None:
        self._settings = settings
        self._history: deque[tuple[float, Pose]] = deque(maxlen=_HISTORY)
        self.state: State | None = None
        self.stamp, self.pose, self.stddev = -math.inf, Pose(), math.inf
        self.velocity = Pose()  # a second's motion, in the base's frame
        self.sight: Sight | None = None
        self._unplaced: deque[Sight] = deque(maxlen=_UNPLACED)
        self._pose_heard = self._scan_heard = -math.inf
        self._scan_fault = ""

    @property
    def certain(self) -> bool:
        return self.state is not State.LOST and self.stddev <= self._settings.max_pose_stddev

    def add_pose(self, stamp: float, pose: Pose, covariance: Array, clock: float) -> bool:
        """Take a pose, unless it is old or no number. Say if it jumped."""
        elapsed = stamp - self.stamp
        if not is_sound(pose) or not (elapsed > 0 or elapsed < -_RESTART):
            return False
        jumped = elapsed < 0
        if len(self._history) > 1 and not jumped:
            surprise = self.pose.then(_scaled(self.velocity, elapsed)).step_to(pose)
            jumped = abs(surprise.position) > self._settings.max_pose_jump
            jumped |= abs(surprise.yaw) > _TURN_JUMP
        if jumped:
            self._history.clear()
            self._unplaced.clear()
        self._history.append((stamp, pose))
        self.stamp, self.pose, self._pose_heard = stamp, pose, clock
        variance = covariance[0, 0] + covariance[1, 1]
        self.stddev = math.sqrt(variance) if variance >= 0 else math.inf
        if (span := min(_BASELINE, stamp - self._history[0][0])) > 0:
            self.velocity = _scaled(self.pose_at(stamp - span).step_to(pose), 1 / span)
        return jumped

    def add_scan(self, scan: Scan, mount: Array | None, clock: float) -> None:
        if self.sight and 0 <= self.sight.stamp - scan.stamp <= _RESTART:
            return
        self._scan_fault = fault_of(scan)
        if mount is None:
            self._scan_fault = (
                f"TF does not join {scan.frame!r} to {self._settings.base_frame!r}; "
                "set base_frame or laser_mount"
            )
        if self._scan_fault:
            return
        sight = Sight(scan, mount, self.velocity)
        if sight.blind:
            self._scan_fault = "hardly a beam holds a range"
        else:
            self.sight, self._scan_heard = sight, clock
            self._unplaced.append(sight)

    def placed(self) -> Iterator[tuple[Pose, Sight]]:
        """Yield each scan once, when the poses have caught up with it. Either may be the later."""
        while self._unplaced and self._unplaced[0].stamp <= self.stamp:
            sight = self._unplaced.popleft()
            if sight.stamp >= self._history[0][0] - _EARLY:
                yield self.pose_at(sight.stamp), sight

    def pose_at(self, stamp: float) -> Pose:
        """Return the pose at that time, or the nearest in time that is known."""
        later, after = self.stamp, self.pose
        for earlier, before in reversed(self._history):
            if earlier <= stamp < later:
                return interpolate(before, after, (stamp - earlier) / (later - earlier))
            if earlier <= stamp:
                break
            later, after = earlier, before
        return after

    def fault(self, clock: float) -> str:
        """Return why the vehicle must not move, or nothing."""
        timeout = self._settings.input_timeout
        if self.state is State.LOST:
            return "the pose is lost"
        if self.state is None:
            return "no state has come; is the SLAM node running in this namespace?"
        if not self._history:
            return "no pose has come"
        lag = self.stamp - self.sight.stamp if self.sight else 0.0  # of the scan behind the pose
        if clock - self._pose_heard > timeout or -lag > timeout:
            return "the pose is stale"
        if clock - self._scan_heard > timeout or lag > timeout:
            if self._scan_fault:
                return f"the scans cannot be used: {self._scan_fault}"
            return "the scans are stale" if self.sight else "no scan has come"
        if self.state is State.INITIALIZING:
            return "landmarks have not confirmed the pose yet"
        return ""


def _scaled(step: Pose, factor: float) -> Pose:
    """Return the step along the same arc that is `factor` times as long."""
    chord = step.position * factor * cmath.rect(1.0, step.yaw * (factor - 1) / 2)
    return Pose(chord.real, chord.imag, step.yaw * factor)
