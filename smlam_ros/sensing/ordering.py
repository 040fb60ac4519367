"""Puts scans and odometry in time order, whatever order they arrive in (Newman et al. §III)."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from ..geometry import Array, Pose
from ..settings import Settings
from .frames import FrameTree, matrix_from_angles, planar
from .inputs import Detections, Odometry, Scan, Transform, fault_of, is_sound, yaw_of
from .odometry import HISTORY, Motion, OdometryHistory, Sample, motion_between, needed_for
from .tally import Tally

Lookup = Callable[[str, str], "Array | None"]  # target and source frame to a (4, 4) matrix

_QUEUE = 100  # scans
_LONGEST_VEHICLE = 50.0  # m
_STEP_BACK = 1.0  # s; a stamp farther back than this is a jump in time
_JUMP_PROOF = 3  # readings in a row that make a jump real; fewer are bad stamps
_TOPIC_PATIENCE = 1.0  # s of odometry on TF alone before that is used


class Ready(NamedTuple):
    """A scan with all that is needed to use it."""

    sweep: Scan | Detections
    mount: Array
    velocity: Pose
    odometry: Sample


class InputQueue:
    def __init__(self, settings: Settings, tally: Tally, lookup: Lookup | None = None) -> None:
        self._settings, self._tally = settings, tally
        self.frames = FrameTree()
        self._lookup = lookup or self.frames.lookup
        self._mount = matrix_from_angles(settings.laser_mount) if settings.laser_mount else None
        self.odom_frame, self.base_frame = settings.odom_frame, settings.base_frame
        self.restarts = 0  # how often time has jumped back
        self._from_tf: list[Odometry] = []
        self._tf_child, self._tf_in_use = "", False
        self._start_over()

    def _start_over(self) -> None:
        self.history = OdometryHistory(self._settings.max_speed)
        self._waiting: list[Scan | Detections] = []
        self._used: Sample | None = None
        self._released, self._released_frame, self._jumps = -math.inf, "", 0

    def add_scan(self, sweep: Scan | Detections) -> None:
        self._tally.count("scans", sweep.stamp)
        place = bisect.bisect_left(self._waiting, sweep.stamp, key=lambda one: one.stamp)
        twins = self._waiting[place : place + 2]
        if fault := fault_of(sweep):
            self._tally.drop("malformed_scans", f"a scan is malformed: {fault}")
        elif sweep.stamp < self._released - _STEP_BACK or self._is_repeat(sweep, twins):
            self._tally.drop("scans_out_of_order", "scan stamps repeat or step back")
        else:
            self._waiting.insert(place, sweep)
            if len(self._waiting) > _QUEUE:
                self._give_up(self._waiting.pop(0))

    def add_odometry(self, odometry: Odometry) -> bool:
        """Take a reading from the topic. Say if it was used."""
        if self._tf_in_use and odometry.stamp <= self.history.newest:
            return False  # the topic has fallen behind TF, which is no jump in time
        self._from_tf, self._tf_in_use = [], False
        return self._take(odometry)

    def add_transform(self, transform: Transform) -> bool:
        """Take a link of TF. Say if it was used as odometry, for want of the topic."""
        self.frames.add(transform)
        if transform.static or transform.parent != (self.odom_frame or "odom"):
            return False
        if not self._tf_child or ("base" in transform.child and "base" not in self._tf_child):
            self._tf_child, self._from_tf = transform.child, []
        outdated = not self._tf_in_use and transform.stamp <= self.history.newest
        if transform.child != self._tf_child or outdated:
            return False
        pose = Pose(*transform.translation[:2], yaw_of(*transform.rotation))
        self._from_tf.append(Odometry(transform.stamp, pose, transform.parent, transform.child))
        waited = abs(transform.stamp - self._from_tf[0].stamp)
        if not (self._tf_in_use or waited >= _TOPIC_PATIENCE or len(self._from_tf) > 1_000):
            return False
        readings, self._from_tf, self._tf_in_use = self._from_tf, [], True
        return [self._take(reading) for reading in readings][-1]

    def ready(self) -> Iterator[Ready]:
        """Yield the scans that odometry now brackets, oldest first."""
        history = self.history
        while self._waiting:
            sweep = self._waiting[0]
            duration = sweep.duration if isinstance(sweep, Scan) else 0.0
            if needed_for(sweep.stamp, duration) > history.newest:
                return
            mount = self._mount_of(sweep.frame)
            if mount is None and sweep.stamp > history.newest - HISTORY / 2:
                return  # TF may yet come
            del self._waiting[0]
            if mount is None:
                self._give_up(sweep)
            elif abs(mount[:3, 3]).max() > _LONGEST_VEHICLE:
                far = f"the mount puts {sweep.frame} over {_LONGEST_VEHICLE:g} m from the base"
                self._tally.drop("no_mount", f"{far}; it must be in metres")
            elif sweep.stamp < history.oldest - 1e-6:
                self._too_old(sweep)
            elif sweep.stamp < self._released:
                self._tally.drop("scans_out_of_order", "scans arrive out of order")
            else:
                self._released, self._released_frame = sweep.stamp, sweep.frame
                start, velocity = history.sweep(sweep.stamp, duration)
                yield Ready(sweep, mount, velocity, start)

    def motion_to(self, sample: Sample) -> Motion:
        """Return the motion since the last scan that was used, and mark this one as used."""
        motion = motion_between(self._used or sample, sample)
        self._used = sample
        return motion

    def motion_since_scan(self) -> Motion:
        now = self.history.last
        return motion_between(self._used or now, now)

    def abandon(self) -> None:
        """Count the scans that still wait as dropped, each with its cause."""
        for sweep in self._waiting:
            self._give_up(sweep)
        self._waiting = []

    def _is_repeat(self, sweep: Scan | Detections, twins: list[Scan | Detections]) -> bool:
        """Two scanners may share a stamp; one may not."""
        if sweep.stamp == self._released and sweep.frame == self._released_frame:
            return True
        return any(one.stamp == sweep.stamp and one.frame == sweep.frame for one in twins)

    def _take(self, odometry: Odometry) -> bool:
        tally, stamp, pose = self._tally, odometry.stamp, odometry.pose
        tally.count("odometry", stamp)
        if not (is_sound(pose) and math.isfinite(stamp)):
            tally.drop("bad_odometry", "the odometry holds NaN, or a quaternion of no rotation")
            return False
        self.odom_frame = self._settings.odom_frame or odometry.frame
        self.base_frame = self._settings.base_frame or odometry.child_frame
        if self.base_frame != odometry.child_frame:
            offset = self._lookup(odometry.child_frame, self.base_frame)
            if offset is None:
                missing = f"TF has no transform from {odometry.child_frame} to {self.base_frame}"
                tally.drop("no_base_transform", f"{missing}, the base_frame")
                return False
            pose = pose.then(planar(offset))

        newest = self.history.newest
        jumped = math.isfinite(newest) and not newest - _STEP_BACK <= stamp <= newest + HISTORY
        self._jumps = self._jumps + 1 if jumped else 0
        if self._jumps < _JUMP_PROOF and (jumped or stamp <= newest):
            tally.drop("odometry_out_of_order", "odometry stamps repeat or step back")
            return False
        if stamp < newest:
            self._start_over()
            self.restarts += 1
            tally.note("time_jump", "time jumped back, as when a bag loops; the map is kept")
        self.history.add(stamp, pose)
        self._used = self._used or self.history.last
        if self.history.fault:
            tally.note("odometry_fault", self.history.fault)
        return True

    def _mount_of(self, frame: str) -> Array | None:
        parents, map_frame = self.frames.parents(frame), self._settings.map_frame
        if len(parents) > 1 or map_frame in parents:
            self._tally.note(
                "second_parent",
                f"in TF, the frame {frame} hangs from {' and '.join(parents)}; it must hang from "
                "the vehicle alone. sick_scan_xd hangs it from map unless tf_publish_rate:=0",
            )
        if self._mount is not None or parents == [map_frame]:
            return self._mount
        if len(parents) > 1:  # tf2 would follow whichever parent spoke last
            return self.frames.lookup(self.base_frame, frame)
        return self._lookup(self.base_frame, frame)

    def _give_up(self, sweep: Scan | Detections) -> None:
        if self.base_frame and self._mount_of(sweep.frame) is None:
            self._tally.drop(
                "no_mount",
                f"TF has no transform from {self.base_frame} to {sweep.frame or 'an empty frame'}. "
                "Publish it (playback from an offset skips /tf_static), or set laser_mount",
            )
        elif math.isinf(self.history.newest):
            self._tally.drop("no_odometry", "there is no odometry, neither as a topic nor on TF")
        else:
            ahead = sweep.stamp - self.history.newest
            cause = (
                f"a scan is {ahead:.1f} s ahead of the odometry, which stopped or has another clock"
            )
            self._tally.drop("no_odometry", cause)

    def _too_old(self, sweep: Scan | Detections) -> None:
        behind = self.history.newest - sweep.stamp
        if behind < HISTORY:
            self._tally.dropped["scans_before_odometry"] += 1  # normal at the start
        else:
            cause = f"a scan is {behind:.1f} s behind the odometry: it is late or has another clock"
            self._tally.drop("late_scans", cause)
