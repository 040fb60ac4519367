"""Puts scans and odometry in time order, whatever order they arrive in (Newman et al. §III)."""

from __future__ import annotations

import bisect
import functools
import math
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import SmlamError
from ..geometry import Pose
from ..settings import Settings
from .clouds import Cloud
from .flattening import Flattener
from .frames import FrameTree, matrix_from_angles, planar
from .frames import Lookup as Lookup
from .inputs import Detections, Odometry, Scan, Transform, fault_of
from .no_odometry import ScanFeed
from .odometry import HISTORY, Motion, OdometryHistory, Sample, motion_between, needed_for
from .odometry_feed import STEP_BACK, OdometryFeed
from .scanners import MOST_SCANNERS, Scanner, corrected, corrected_mount
from .tally import Tally

_QUEUE = 100  # scans
_CLOUDS = 10  # that may wait for their mount; each takes megabytes
_LONGEST_VEHICLE = 50.0  # m
_PATIENCE = 0.3  # s that a scan waits for another scanner or a moving mount; more adds latency
_SILENCE = (20, 2.0)  # scans of the others, and seconds, until a scanner counts as silent


class Ready(NamedTuple):
    """A scan with all that is needed to use it."""

    sweep: Scan | Detections
    mount: Floats  # (4, 4), sensor to base, at the scan's stamp
    velocity: Pose  # during the sweep, with that of a moving mount
    odometry: Sample
    bends: tuple[Pose, ...] = ()  # what that velocity misses, at times that divide the sweep evenly
    lag_velocity: Pose = Pose()  # the mean over the scanner's delay


class InputQueue:
    def __init__(self, settings: Settings, tally: Tally, lookup: Lookup | None = None) -> None:
        """The live node gives a `lookup`, and replaces `frames` by the tree that it fills."""
        self.delay = 0.0  # s by which the scans are older than their stamps, as far as is known
        self._settings, self._tally = settings, tally
        self.frames = FrameTree()
        self._live = lookup is not None
        self._lookup = lookup or self.frames.lookup
        self._mount = matrix_from_angles(settings.laser_mount) if settings.laser_mount else None
        feed = OdometryFeed if settings.has_wheels else ScanFeed
        self._feed = feed(settings, tally, self._lookup)
        self._sensor = ""  # the frame of the newest scan
        self._clouds: deque[Cloud] = deque()  # that wait for their mount
        self._flattener_of = functools.lru_cache(MOST_SCANNERS)(
            lambda frame: Flattener(settings.cloud_band)
        )
        self._start_over()

    def _start_over(self) -> None:
        self.restarts = self._feed.restarts  # how often time has jumped back
        self._waiting: list[Scan | Detections] = []
        self._scanners: dict[str, Scanner] = {}
        self._used: Sample | None = None
        self._last: Ready | None = None

    @property
    def history(self) -> OdometryHistory:
        return self._feed.history

    @property
    def odom_frame(self) -> str:
        return self._feed.odom_frame

    @property
    def base_frame(self) -> str:
        return self._feed.base_frame

    def map_to_odom(self, pose: Pose) -> Pose:
        """Return the link that gives the users of TF this pose at the newest odometry."""
        return pose.then(self._feed.pose_on_tf().inverse())

    def add_scan(self, message: Scan | Detections) -> None:
        self._tally.count("scans", message.stamp)
        if fault := fault_of(message):
            self._tally.drop("malformed_scans", f"a scan is malformed: {fault}")
            return
        self._sensor, message = message.frame, corrected(message, self._settings)
        self._feed.add_sweep(message.stamp, message.duration)
        if self.restarts != self._feed.restarts:
            self._start_over()
        scanner = self._scanner_of(message.frame)
        scanner.heard = self._tally.received["scans"], self._feed.clock
        for sweep in scanner.take(message):
            self._enqueue(sweep, scanner)

    def add_cloud(self, cloud: Cloud) -> None:
        """It becomes a scan once its mount is known, which tells what is up."""
        self._sensor = cloud.frame
        self._clouds.append(cloud)
        self._flatten_clouds(_CLOUDS)

    def add_odometry(self, odometry: Odometry) -> bool:
        """Take a reading from the topic. Say if it was used."""
        return self._feed.add_odometry(odometry) and self._moved_on()

    def add_transform(self, link: Transform) -> bool:
        """Take a link of TF. Say if it was used as odometry, for want of the topic."""
        self.frames.add(link)
        return self._feed.add_transform(link, self.frames, self._sensor) and self._moved_on()

    def ready(self) -> Iterator[Ready]:
        """Yield the scans that odometry now brackets, oldest first."""
        if self._clouds:
            self._flatten_clouds(_CLOUDS)
        history, clock = self.history, self._feed.clock
        while self._waiting:
            sweep = self._waiting[0]
            needed = needed_for(sweep.stamp, sweep.duration)
            if needed > clock:
                return
            mount = self._mount_of(sweep.frame)
            if mount is None and sweep.stamp > clock - HISTORY / 2:
                return  # TF may yet come
            if clock < needed + _PATIENCE and self._awaits_more(sweep, needed):
                return
            del self._waiting[0]
            if mount is None:
                self._give_up(sweep)
            elif abs(mount[:3, 3]).max() > _LONGEST_VEHICLE:
                far = f"the mount puts {sweep.frame} over {_LONGEST_VEHICLE:g} m from the base"
                self._tally.drop("no_mount", f"{far}; it must be in metres")
            elif sweep.stamp < history.oldest - 1e-6:
                self._too_old(sweep)
            elif self._last and sweep.stamp < self._last.sweep.stamp:
                self._tally.drop("scans_out_of_order", "scans arrive out of order")
            else:
                self._scanner_of(sweep.frame).released = sweep.stamp
                ready = self._completed(sweep, mount, needed)
                if not (self._last and _is_further_echo(ready, self._last)):
                    self._note_troubles()
                    self._last = ready
                    yield ready

    def motion_to(self, sample: Sample) -> Motion:
        """Return the motion since the last scan that was used, and mark this one as used."""
        motion = motion_between(self._used or sample, sample)
        self._used = sample
        return motion

    def follow(self, stamp: float, step: Pose, velocity: Pose) -> None:
        """Take the tracker's step up to the last scan, on a vehicle that has no odometry."""
        self._feed.follow(stamp, step, velocity)
        self._used = self.history.last

    def motion_since_scan(self) -> Motion:
        now = self.history.last
        return motion_between(self._used or now, now)

    def odometry_hint(self) -> str:
        """Return advice if TF has moving links that are not taken as odometry."""
        moving = sorted({link.parent for link in self.frames.links() if not link.static})
        return f"If its frame is {' or '.join(moving[:5])}, set odom_frame" * bool(moving)

    def abandon(self) -> None:
        """Count the scans that still wait for odometry or a mount as dropped, with the cause."""
        self._flatten_clouds(0)
        for sweep in self._waiting:
            self._give_up(sweep)
        self._waiting = []

    def _flatten_clouds(self, may_wait: int) -> None:
        while self._clouds:
            mount = self._mount_of(self._clouds[0].frame)
            if mount is None and len(self._clouds) <= may_wait:
                return
            cloud, mount = self._clouds.popleft(), np.eye(4) if mount is None else mount
            try:
                self.add_scan(self._flattener_of(cloud.frame).scan_of(cloud, mount))
            except SmlamError as error:
                self._tally.drop("malformed_scans", f"a point cloud cannot be used: {error}")

    def _moved_on(self) -> bool:
        if self.restarts != self._feed.restarts:
            self._start_over()
        self._used = self._used or self.history.first
        return True

    def _scanner_of(self, frame: str) -> Scanner:
        if frame not in self._scanners:
            if len(self._scanners) >= MOST_SCANNERS:
                del self._scanners[min(self._scanners, key=lambda name: self._scanners[name].heard)]
            self._scanners[frame] = Scanner()
        return self._scanners[frame]

    def _enqueue(self, sweep: Scan | Detections, scanner: Scanner) -> None:
        waiting, stamp = self._waiting, sweep.stamp
        place = bisect.bisect_left(waiting, stamp, key=lambda other: other.stamp)
        twins = [other for other in waiting[place:] if other.stamp == stamp]
        repeated = stamp == scanner.released or any(twin.frame == sweep.frame for twin in twins)
        if repeated or (self._last and stamp < self._last.sweep.stamp - STEP_BACK):
            self._tally.drop("scans_out_of_order", "scan stamps repeat or step back")
            return
        # Of a sweep's echoes, the first has the most returns, and must come first.
        waiting.insert(place + sum(_returns(twin) >= _returns(sweep) for twin in twins), sweep)
        if len(waiting) > _QUEUE:
            self._give_up(waiting.pop(0))

    def _awaits_more(self, sweep: Scan | Detections, needed: float) -> bool:
        """Say if another scanner owes an earlier sweep, or TF the mount during this one."""
        if len(self._scanners) > 1 and any(
            frame != sweep.frame and scanner.is_due_before(sweep.stamp)
            for frame, scanner in self._scanners.items()
        ):
            return True
        return self._mount_known_until(sweep.frame) < max(needed, sweep.stamp)

    def _mount_known_until(self, frame: str) -> float:
        """It is infinite unless the mount moves."""
        fixed = self._mount is not None
        return math.inf if fixed else self.frames.known_until(self.base_frame, frame)

    def _completed(self, sweep: Scan | Detections, mount: Floats, needed: float) -> Ready:
        start, velocity, bends, lag = self.history.sweep(sweep.stamp, sweep.duration, self.delay)
        if self._mount_known_until(sweep.frame) < math.inf:
            mount = self.frames.lookup_at(self.base_frame, sweep.frame, sweep.stamp)
            span = needed - sweep.stamp if sweep.duration > 0 else sweep.duration
            if abs(span) > 0.005:
                later = self.frames.lookup_at(self.base_frame, sweep.frame, sweep.stamp + span)
                swing = planar(later @ np.linalg.inv(mount))
                velocity = Pose(*(a + b / span for a, b in zip(velocity, swing, strict=True)))
        mount = corrected_mount(mount, self._settings, sweep.frame)
        return Ready(sweep, mount, velocity, start, bends, lag)

    def _mount_of(self, frame: str) -> Floats | None:
        parents, map_frame = self.frames.parents(frame), self._settings.map_frame
        if len(parents) > 1 or map_frame in parents:
            self._tally.note(
                "second_parent",
                f"in TF, the frame {frame} hangs from {' and '.join(parents)}; it must hang from "
                "the vehicle alone. sick_scan_xd hangs it from map unless tf_publish_rate:=0",
            )
        beside_vehicle = frame != self.base_frame and parents == [self.odom_frame]
        if self._mount is not None or parents == [map_frame] or beside_vehicle:
            return self._mount
        if len(parents) > 1:  # tf2 would follow whichever parent spoke last
            return self.frames.lookup(self.base_frame, frame)
        return self._lookup(self.base_frame, frame)

    def _note_troubles(self) -> None:
        """Report what drops no scan, and would still mislead the user."""
        settings, tally = self._settings, self._tally
        # Live, the node's own broadcasts come back on TF, so it looks for rivals itself.
        rival = self.frames.link(settings.map_frame, self.odom_frame)
        if rival and settings.tf_broadcast and not self._live:
            tally.note(
                "rival_transform",
                f"{rival.parent}→{rival.child} is on {'/tf_static' if rival.static else '/tf'} "
                "already. It is ignored here; on the vehicle, only the node may publish it",
            )
        for frame, scanner in self._scanners.items() if len(self._scanners) > 1 else ():
            count, stamp = scanner.heard
            missed = tally.received["scans"] - count > _SILENCE[0]
            if missed and scanner.period < math.inf and self._feed.clock - stamp > _SILENCE[1]:
                tally.note(f"silent/{frame}", f"the scanner {frame} has fallen silent")

    def _give_up(self, sweep: Scan | Detections) -> None:
        ahead = sweep.stamp - self._feed.clock
        if self.base_frame and self._mount_of(sweep.frame) is None:
            self._tally.drop(
                "no_mount",
                f"TF has no transform from {self.base_frame} to {sweep.frame or 'an empty frame'}. "
                "Publish it (playback from an offset skips /tf_static), or set laser_mount",
            )
        elif math.isinf(ahead):
            hint = self.odometry_hint() or "If the vehicle has none, set odometry: none"
            cause = f"there is no odometry, neither as a topic nor on TF. {hint}"
            self._tally.drop("no_odometry", cause)
        elif needed_for(sweep.stamp, sweep.duration) > self._feed.clock:
            cause = (
                f"a scan is {ahead:.1f} s ahead of the odometry, which stopped or has another clock"
            )
            self._tally.drop("no_odometry", cause)
        else:
            self._tally.dropped["unprocessed_scans"] += 1  # as at the end of a recording

    def _too_old(self, sweep: Scan | Detections) -> None:
        behind = self.history.newest - sweep.stamp
        if behind < HISTORY:
            self._tally.dropped["scans_before_odometry"] += 1  # normal at the start
        else:
            cause = f"a scan is {behind:.1f} s behind the odometry: it is late or has another clock"
            self._tally.drop("late_scans", cause)


def _returns(sweep: Scan | Detections) -> int:
    return int(sweep.returns(0.0, math.inf).sum()) if isinstance(sweep, Scan) else len(sweep.points)


def _is_further_echo(ready: Ready, first: Ready) -> bool:
    """Say if these are the same beams again. Later echoes are mostly empty, as if all were free."""
    scan, other = ready.sweep, first.sweep
    if not (scan.stamp == other.stamp and isinstance(scan, Scan) and isinstance(other, Scan)):
        return False
    same_beams = (scan.angle_min, scan.span) == (other.angle_min, other.span)
    return same_beams and np.allclose(ready.mount, first.mount, atol=1e-3)
