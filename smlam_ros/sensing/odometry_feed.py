"""Makes one stream of the base's poses from the odometry topic and from TF."""

from __future__ import annotations

import math
from collections import deque

from ..geometry import Pose
from ..settings import Settings
from .frames import FrameTree, Lookup, planar
from .inputs import Odometry, Transform, is_sound, yaw_of
from .odometry import HISTORY, LONGEST_GAP, OdometryHistory
from .tally import Tally

STEP_BACK = 1.0  # s; a stamp farther back than this is a jump in time
JUMP_PROOF = 3  # readings in a row that make a jump real; fewer are bad stamps
_TOPIC_PATIENCE = 1.0  # s of odometry on TF alone before that is used
_LEVER = 3.0  # m; a turn counts as the distance that it moves a landmark this far away
_IDENTITY = Pose()


class OdometryFeed:
    def __init__(self, settings: Settings, tally: Tally, lookup: Lookup) -> None:
        self._settings, self._tally, self._lookup = settings, tally, lookup
        self.odom_frame, self.base_frame = settings.odom_frame, settings.base_frame
        self.restarts = 0  # how often time has jumped back
        self._tf_link = ("", "")  # the parent and the child of the odometry on TF
        self._tf_readings: deque[Odometry] = deque(maxlen=1_000)
        self._tf_in_use = False
        self._start_over()

    def _start_over(self) -> None:
        settings = self._settings
        self.history = OdometryHistory(
            settings.max_speed, settings.odometry_distance_scale, settings.odometry_turn_scale
        )
        self._publishers, self._bursts = _Publishers(), _Bursts()
        self._newest, self._jumps = -math.inf, 0
        self._leaps: list[tuple[Odometry, Pose]] = []  # readings far ahead, each with its base
        self._tf_offset: Pose | None = None  # takes the topic's poses to TF's

    @property
    def clock(self) -> float:
        """The time up to which scans can be used."""
        return self.history.newest

    def add_sweep(self, stamp: float, duration: float) -> None:
        """Learn that a scan has come. That matters only where there is no odometry."""

    def follow(self, stamp: float, step: Pose, velocity: Pose) -> None:
        """Learn the tracker's step up to a scan, and its velocity there. Likewise."""

    def pose_on_tf(self) -> Pose:
        """Return the newest odom→base as TF has it, which may be a filter's and not the topic's."""
        offset, raw = self._tf_offset, self.history.raw
        return offset.then(raw) if offset and not self._tf_in_use else raw

    def add_odometry(self, odometry: Odometry) -> bool:
        """Take a reading from the topic. Say if it was used."""
        if offset := self._settings.odometry_time_offset:
            odometry = odometry._replace(stamp=odometry.stamp + offset)
        if self._tf_in_use and odometry.stamp <= self._newest:
            return False  # the topic has fallen behind TF, which is no jump in time
        self._tf_in_use = False
        if odometry.child_frame == odometry.frame:
            child = self._settings.base_frame or self._tf_link[1] or "base_link"
            self._tally.note(
                "odometry_frames",
                f"the odometry's child_frame_id is {odometry.frame}, the same frame as its "
                f"frame_id; {child} is taken in its place. Fix the driver, or set base_frame",
            )
            odometry = odometry._replace(child_frame=child)
        used = self._take(odometry)
        if readings := self._tf_readings:
            self._compare_with_tf()
            if readings and not readings[-1].stamp < self._newest + LONGEST_GAP:
                readings.clear()  # they have another clock, or a stray stamp
        return used

    def add_transform(self, link: Transform, frames: FrameTree, sensor: str) -> bool:
        """Take a link of TF. Say if it was used as odometry, for want of the topic."""
        if not self._hold(link, frames, sensor):
            return False
        readings = self._tf_readings
        if not self._tf_in_use:
            waited = abs(readings[-1].stamp - readings[0].stamp) if readings else 0.0
            if waited < _TOPIC_PATIENCE and len(readings) != readings.maxlen:
                return False
            self._tf_in_use, self._tf_offset = True, None
        used = [self._take(reading) for reading in readings]
        readings.clear()
        return used[-1]

    def _hold(self, link: Transform, frames: FrameTree, sensor: str) -> bool:
        """Keep a link among TF's readings, if it is odom→base. Say if it is."""
        if link.static or not self._is_odometry(link, frames, sensor):
            return False
        stamp = link.stamp + self._settings.odometry_time_offset
        if stamp <= self.history.newest:
            self._tf_readings.clear()  # any that wait are from before time jumped back
        pose = Pose(*link.translation[:2], yaw_of(*link.rotation))
        self._tf_readings.append(Odometry(stamp, pose, link.parent, link.child))
        if not self._tf_in_use:
            self._compare_with_tf()
        return True

    def _jump_back(self) -> None:
        self._start_over()
        self.restarts += 1
        self._tally.note("time_jump", "time jumped back, as when a bag loops; the map is kept")

    def _is_odometry(self, link: Transform, frames: FrameTree, sensor: str) -> bool:
        """Several vehicles may share TF, so a prefixed frame counts only if it holds the sensor."""
        if (link.parent, link.child) == self._tf_link:
            return self.odom_frame in ("", link.parent)
        if link.parent != (self.odom_frame or "odom"):
            prefixed = not self.odom_frame and link.parent.endswith(("/odom", "_odom"))
            if not (prefixed and frames.hangs_from(sensor, link.child)):
                return False
        parent, child = self._tf_link
        if parent == link.parent and ("base" in child or "base" not in link.child):
            return False
        self._tf_link = link.parent, link.child
        self._tf_readings.clear()
        return True

    def _compare_with_tf(self) -> None:
        """Measure the offset at the newest reading of TF that the topic has caught up with."""
        readings, reading = self._tf_readings, None
        while readings and readings[0].stamp <= self.history.newest:
            reading = readings.popleft()
        if reading is None or not is_sound(reading.pose):
            return
        raw, base = self.history.raw_at(reading.stamp), self._base_on(reading.child_frame)
        if raw is not None and base is not None:
            self._tf_offset = reading.pose.then(base).then(raw.inverse())

    def _base_on(self, frame: str) -> Pose | None:
        if frame == self.base_frame:
            return _IDENTITY
        matrix = self._lookup(frame, self.base_frame)
        return None if matrix is None else planar(matrix)

    def _take(self, odometry: Odometry) -> bool:
        tally, stamp, pose = self._tally, odometry.stamp, odometry.pose
        tally.count("odometry", stamp)
        if not (is_sound(pose) and math.isfinite(stamp)):
            tally.drop("bad_odometry", "the odometry holds NaN, or a quaternion of no rotation")
            return False
        if self._publishers.is_second(odometry):
            tally.drop(
                "second_odometry",
                "the odometry alternates between two poses, so two publishers share its topic; "
                "one is ignored. Stop one of them",
            )
            return False
        self.odom_frame = self._settings.odom_frame or odometry.frame
        self.base_frame = self._settings.base_frame or odometry.child_frame
        base = self._base_on(odometry.child_frame)
        if base is None:
            missing = f"TF has no transform from {odometry.child_frame} to {self.base_frame}"
            tally.drop("no_base_transform", f"{missing}, the base_frame")
            return False
        if not (readings := self._in_order(odometry, base)):
            return False
        if stamp < self._newest:
            self._jump_back()
        for reading, base in readings:
            self._add(reading, base)
        if self._bursts.found:
            tally.note(
                "odometry_bursts",
                "the odometry comes in bursts and is stamped on reception, so its stamps are "
                "spread out evenly. Stamp each reading when it is measured",
            )
        return True

    def _add(self, reading: Odometry, base: Pose) -> None:
        ahead, self._newest = reading.stamp - self._newest, reading.stamp
        self.history.add(self._bursts.evened(reading), reading.pose, base)
        if self.history.fault:
            self._tally.note("odometry_fault", self.history.fault)
        if self.history.fault and ahead > HISTORY:
            cause = f"the odometry's stamps leap {ahead:.1f} s ahead: it paused, or a clock was set"
            self._tally.note("odometry_gap", cause)

    def _in_order(self, odometry: Odometry, base: Pose) -> list[tuple[Odometry, Pose]]:
        """Return the readings to use now. A jump in time counts once several have shown it.

        Those after a pause wait for that proof, since one alone may be a stray stamp.
        """
        ahead = odometry.stamp - self._newest
        jumped = math.isfinite(ahead) and not -STEP_BACK <= ahead <= HISTORY
        self._jumps = self._jumps + 1 if jumped else 0
        while self._leaps and self._leaps[-1][0].stamp >= odometry.stamp:
            leap = self._leaps.pop()[0].stamp - self._newest
            self._tally.drop("odometry_gap", f"a stamp of the odometry leaps {leap:.1f} s ahead")
        if self._jumps >= JUMP_PROOF or (ahead > 0 and not jumped):
            readings, self._leaps, self._jumps = [*self._leaps, (odometry, base)], [], 0
            return readings
        if ahead > 0:
            self._leaps.append((odometry, base))
        else:
            self._tally.drop("odometry_out_of_order", "odometry stamps repeat or step back")
        return []


def _distance(first: Odometry, second: Odometry) -> float:
    if first.frame != second.frame:
        return math.inf
    (x, y, yaw), (other_x, other_y, other_yaw) = first.pose, second.pose
    return math.hypot(x - other_x, y - other_y, _LEVER * math.remainder(yaw - other_yaw, math.tau))


class _Publishers:
    """Tells two publishers on one topic apart: the pose keeps hopping back to where it just was."""

    _APART = 0.1  # m; less would take a noisy pose for two, and more lets more error through
    _RECENT = 0.25  # s; a vehicle cannot leave a pose and come back to it this soon
    _PROOF = 6  # hops in a row of about one length

    def __init__(self) -> None:
        self._followed: deque[Odometry] = deque(maxlen=12)
        self._second: Odometry | None = None  # the other publisher's newest reading
        self._hops, self._hop_stamp, self._hop_length = 0, -math.inf, 0.0

    def is_second(self, reading: Odometry) -> bool:
        followed, second = self._followed, self._second
        step = _distance(reading, followed[-1]) if followed else 0.0
        if second is not None:
            stalled = abs(reading.stamp - followed[-1].stamp) > self._RECENT
            if stalled or abs(reading.stamp - second.stamp) > LONGEST_GAP:
                self._second, self._hops = None, 0
            elif _distance(reading, second) < step:
                self._second = reading
                return True
        elif step > self._APART and self._hops_back(reading, step) >= self._PROOF:
            self._second = reading
            return True
        followed.append(reading)
        return False

    def _hops_back(self, reading: Odometry, step: float) -> int:
        """Return how many hops back this reading makes in a row, or 0 if it is none."""
        since = reading.stamp - self._RECENT
        if not any(r.stamp > since and _distance(reading, r) < step / 3 for r in self._followed):
            return 0
        alike = math.isclose(step, self._hop_length, rel_tol=0.4)
        self._hops = self._hops + 1 if alike and reading.stamp - self._hop_stamp < 1.0 else 1
        self._hop_stamp, self._hop_length = reading.stamp, step
        return self._hops


class _Bursts:
    """Spreads out the stamps of readings that were measured evenly and stamped in bursts."""

    _BATCH = 12  # readings between two verdicts
    _BUNCHED = 0.2  # of the mean interval; ordinary jitter stays above it
    _CATCH_UP = 1.05  # of the mean interval; above 1, so that a lost reading leaves no lasting lag

    def __init__(self) -> None:
        self.found = False
        self._intervals: deque[float] = deque(maxlen=10 * self._BATCH)
        self._lengths: deque[float] = deque(maxlen=10 * self._BATCH)
        self._last, self._evened = Odometry(-math.inf, Pose()), -math.inf
        self._period, self._count = 0.0, 0

    def evened(self, reading: Odometry) -> float:
        """Return when the reading was probably measured. The last of a burst keeps its stamp."""
        stamp, interval = reading.stamp, reading.stamp - self._last.stamp
        if interval <= LONGEST_GAP:
            self._intervals.append(interval)
            self._lengths.append(_distance(reading, self._last))
            self._count += 1
            if self._count % self._BATCH == 0:
                self._judge()
            if self.found:
                stamp = min(stamp, self._evened + self._CATCH_UP * self._period)
        self._last, self._evened = reading, stamp
        return stamp

    def _judge(self) -> None:
        """The stamps are wrong if many intervals take next to no time and still cover ground."""
        intervals, lengths = self._intervals, self._lengths
        self._period = sum(intervals) / len(intervals)
        limit = self._BUNCHED * self._period
        steps = zip(intervals, lengths, strict=True) if min(intervals) < limit else ()
        brief = [length for interval, length in steps if interval < limit]
        self.found = len(brief) > len(lengths) / 3 and sum(brief) >= sum(lengths) / 4
