"""The newest poses and scans, and whether they can be driven by."""

from __future__ import annotations

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Points
from ..geometry import Pose, interpolate
from ..localization.estimate import State
from ..sensing.inputs import Scan, fault_of, is_sound
from .cover import Cover
from .profile import sector_of
from .settings import HomingSettings
from .space import FREE, Fan, Sight
from .ties import Anchors

_HISTORY, _UNPLACED = 500, 50  # poses, and scans that wait for theirs
_FRESH = 5  # scans of each scanner; more bridge more dropped beams, and slow the guard
_MOST_SCANNERS = 8  # so that ever new frame names cannot fill the memory
_EARLY = 0.05  # s by which a scan may precede the first pose, and count as taken there
_BASELINE = 0.3  # s over which the velocity is measured
_TURN_JUMP = 0.35  # rad; a larger unforeseen turn is a jump of the pose
_LANDMARK_REACH = 50.0  # m; thin landmarks are hardly seen from farther off
_RESTART = 1.0  # s; a stamp this far back means that time began anew, not that it came late


class Senses:
    """A `clock` is steady seconds, so that inputs go stale even if ROS time stands still.

    A `time` is a stamp, shifted so that it runs on when the stamps begin anew.
    """

    def __init__(self, settings: HomingSettings) -> None:
        self._settings = settings
        self._history: deque[tuple[float, Pose]] = deque(maxlen=_HISTORY)
        self.state: State | None = None
        self.stamp, self.pose, self.stddev = -math.inf, Pose(), math.inf
        self.velocity = Pose()  # a second's motion, in the base's frame
        self._shift = 0.0  # s from a stamp to its time
        self._sights: dict[str, deque[Sight]] = {}  # by frame, the newest first
        self._covers: dict[str, Cover] = defaultdict(Cover)  # by frame
        self._unplaced: deque[Sight] = deque(maxlen=_UNPLACED)
        self._pose_heard = self._scan_heard = -math.inf
        self._scan_fault = ""

    @property
    def time(self) -> float:
        return self.stamp + self._shift

    @property
    def certain(self) -> bool:
        return self.state is not State.LOST and self.stddev <= self._settings.max_pose_stddev

    def add_pose(self, stamp: float, pose: Pose, covariance: Floats, clock: float) -> bool:
        """Take a pose, unless it is old or no number. Say if it jumped."""
        elapsed = stamp - self.stamp
        if not is_sound(pose) or not (elapsed > 0 or elapsed < -_RESTART):
            return False
        if jumped := elapsed < 0:
            self._shift += self._settings.input_timeout - elapsed  # no earlier scan stays fresh
        if len(self._history) > 1 and not jumped:
            surprise = self.pose.then(_scaled(self.velocity, elapsed)).step_to(pose)
            jumped = abs(surprise.position) > self._settings.max_pose_jump
            jumped |= abs(surprise.yaw) > _TURN_JUMP
        if jumped:
            self._history.clear()
            self._unplaced.clear()
            for cover in self._covers.values():
                cover.forget_pose()
        self.stamp, self.pose, self._pose_heard = stamp, pose, clock
        self._history.append((self.time, pose))
        variance = covariance[0, 0] + covariance[1, 1]
        self.stddev = math.sqrt(variance) if variance >= 0 else math.inf
        if (span := min(_BASELINE, self.time - self._history[0][0])) > 0:
            self.velocity = _scaled(self._pose_at(self.time - span).step_to(pose), 1 / span)
        return jumped

    def add_scan(
        self, scan: Scan, mount: Floats | None, clock: float, anchors: Anchors | None = None
    ) -> None:
        """Give the `anchors` only while the pose can be trusted among them."""
        time, sights = scan.stamp + self._shift, self._sights.get(scan.frame)
        if sights and 0 <= sights[0].fan.time - time <= _RESTART:
            return
        self._scan_fault = fault_of(scan) or self._mount_fault(scan.frame, mount)
        if self._scan_fault or mount is None:
            return
        sight = Sight(scan, mount, self.velocity, self._settings.body, time)
        self._check_cover(sight, anchors)
        self._sights.setdefault(scan.frame, deque(maxlen=_FRESH)).appendleft(sight)
        self._unplaced.append(sight)
        if sight.blind:
            self._scan_fault = "hardly a beam holds a range; is the scanner covered?"
        else:
            self._scan_heard = clock

    def placed(self) -> Iterator[tuple[Pose, Sight]]:
        """Yield each scan once, when the poses have caught up with it. Either may be the later."""
        waiting, self._unplaced = self._unplaced, deque(maxlen=_UNPLACED)
        for sight in waiting:
            if sight.fan.time > self.time:
                self._unplaced.append(sight)
            elif sight.fan.time >= self._history[0][0] - _EARLY:
                yield self._pose_at(sight.fan.time), sight

    def newest_fans(self) -> list[tuple[Pose, Fan]]:
        """Return each scanner's last fan. A silent scanner's moves along with the vehicle."""
        fans = [sights[0].fan for sights in self._sights.values()]
        return [
            (self._pose_at(fan.time) if self._is_fresh(fan) else self.pose, fan) for fan in fans
        ]

    def fresh_fans(self) -> list[list[tuple[Pose, Fan]]]:
        """Return each scanner's last few fans within `input_timeout`, the newest first.

        The earlier ones bridge dropped beams. They must not bridge a cover.
        """
        scanners = (
            [sight.fan for sight in sights][: 1 if self._covers[frame].covered.any() else None]
            for frame, sights in self._sights.items()
        )
        return [
            [(self._pose_at(fan.time), fan) for fan in fans if self._is_fresh(fan)]
            for fans in scanners
        ]

    def cover(self) -> str:
        """Return which scanner seems covered in any direction, or nothing."""
        return _seem_covered([name for name, cover in self._covers.items() if cover.covered.any()])

    def cover_ahead(self) -> str:
        """Return which scanner seems covered straight ahead, unless another shows that free."""
        ahead, frames = np.array([self._settings.body_front + 1.0 + 0j]), []
        for frame, (sight, *_) in self._sights.items():
            if self._covers[frame].covered[sector_of(ahead - sight.fan.origin)].any():
                frames.append(frame)
            elif self._is_fresh(sight.fan) and (sight.fan.verdicts(ahead) == FREE).all():
                return ""
        return _seem_covered(frames)

    def fresh_echoes(self) -> Points:
        """Return the echoes of each scanner's last scan, in the base's present frame."""
        echoes = [
            self.pose.step_to(self._pose_at(sight.fan.time)).to_parent(sight.echoes)
            for sight, *_ in self._sights.values()
            if self._is_fresh(sight.fan)
        ]
        return np.concatenate([np.zeros(0, complex), *echoes])

    def fault(self, clock: float) -> str:
        """Return why the vehicle must not move, or nothing."""
        timeout = self._settings.input_timeout
        if self.state is State.LOST:
            return "the pose is lost"
        if self.state is None:
            return "no state has come; is the SLAM node running in this namespace?"
        if not self._history:
            return "no pose has come"
        if self._settings.laser_mount and len(self._sights) > 1:
            frames = " and ".join(map(repr, self._sights))
            return f"laser_mount cannot be right for {frames}; leave it empty, and use TF"
        lags = [self.time - sights[0].fan.time for sights in self._sights.values()]
        lag = min(lags, key=abs, default=0.0)  # of the timeliest scanner behind the pose
        if clock - self._pose_heard > timeout or -lag > timeout:
            return "the pose is stale"
        if clock - self._scan_heard > timeout or lag > timeout:
            if self._scan_fault:
                return f"the scans cannot be used: {self._scan_fault}"
            return "the scans are stale" if self._sights else "no scan has come"
        if self.state is State.INITIALIZING:
            return "landmarks have not confirmed the pose yet"
        return ""

    def _check_cover(self, sight: Sight, anchors: Anchors | None) -> None:
        cover, time, pose = self._covers[sight.frame], sight.fan.time, None
        if self._history and self._is_fresh(sight.fan):
            pose = self._pose_at(time).then(_scaled(self.velocity, max(time - self.time, 0.0)))
        landmarks = anchors.landmarks_around(pose, _LANDMARK_REACH) if anchors and pose else {}
        cover.update(sight.profile, time, pose, landmarks, 3 * self.stddev)
        sight.fan.distrust(cover.suspect)

    def _mount_fault(self, frame: str, mount: Floats | None) -> str:
        if mount is None:
            base = self._settings.base_frame
            return f"TF does not join {frame!r} to {base!r}; set base_frame or laser_mount"
        if frame not in self._sights and len(self._sights) == _MOST_SCANNERS:
            return f"they come in more than {_MOST_SCANNERS} frames"
        return ""

    def _is_fresh(self, fan: Fan) -> bool:
        return abs(self.time - fan.time) <= self._settings.input_timeout

    def _pose_at(self, time: float) -> Pose:
        """Return the pose at that time, or the nearest in time that is known."""
        later, after = self.time, self.pose
        for earlier, before in reversed(self._history):
            if earlier <= time < later:
                return interpolate(before, after, (time - earlier) / (later - earlier))
            if earlier <= time:
                break
            later, after = earlier, before
        return after


def _seem_covered(frames: list[str]) -> str:
    if not frames:
        return ""
    return f"the scanner {frames[0]!r} seems covered, as things in its view return no echo"


def _scaled(step: Pose, factor: float) -> Pose:
    """Return the step along the same arc that is `factor` times as long."""
    chord = step.position * factor * cmath.rect(1.0, step.yaw * (factor - 1) / 2)
    return Pose(chord.real, chord.imag, step.yaw * factor)
