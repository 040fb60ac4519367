"""Publishes odom→base and the scanner's mount if nobody else does, so that RViz shows the scan."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

from scipy.spatial.transform import Rotation

from ..arrays import Floats
from ..sensing.frames import matrix_from_angles, matrix_of
from ..sensing.inputs import Transform, frame_of, is_sound, read_pose, seconds_of
from ..settings import Settings
from .transforms import Broadcaster, Listener

_PATIENCE = 1.0  # s for which TF is read before a link counts as missing


class MissingLinks:
    """Both go on `/tf`, since a link on `/tf_static` could not be taken back."""

    def __init__(
        self,
        settings: Settings,
        tf: Listener,
        broadcasters: tuple[Broadcaster, Broadcaster],
        log: Callable[[str], None],
    ) -> None:
        self._settings, self._tf, self._log = settings, tf, log
        self._odometry, self._mount = broadcasters
        self._mode = settings.odom_tf_broadcast
        if self._mode == "auto" and not settings.tf_broadcast:
            self._mode = "never"
        self._first_asked = math.inf
        self._sending: set[str] = set()
        self.trouble = ""

    @property
    def must_listen(self) -> bool:
        """Whether `/tf` must be read in full, so that another publisher is heard at once."""
        waiting = 0 <= time.monotonic() - self._first_asked < _PATIENCE
        return waiting or bool(self._sending)

    def on_odometry(self, message: Any) -> None:
        odom = self._settings.odom_frame or frame_of(message.header.frame_id)
        child, pose = frame_of(message.child_frame_id), message.pose.pose
        if self._mode == "never" or not (odom and child) or child == odom:
            return
        root = self._root_of(child, odom)
        taken = bool(self._tf.live_parents(root))
        if self._mode == "always":
            advice = "is published by another node too; set odom_tf_broadcast: auto"
            self.trouble = f"the parent of {root} {advice}" * taken
        sending = self._mode == "always" or (self._has_listened() and not taken)
        if self._note("odometry", f"{odom}→{root}", sending) and is_sound(read_pose(pose)):
            shift, turn = pose.position, pose.orientation
            link = Transform(
                seconds_of(message.header.stamp),
                odom,
                root,
                (shift.x, shift.y, shift.z),
                (turn.x, turn.y, turn.z, turn.w),
            )
            if root != child and (to_root := self._tf.frames.lookup(child, root)) is not None:
                link = _with_matrix(link, matrix_of(link) @ to_root)
            self._odometry.send(link)

    def on_motion(self, stamp: float, base: str, sensor: str) -> None:
        """Send `laser_mount`, up to a little after the odometry's stamp."""
        if self._mode == "never" or not (self._settings.laser_mount and sensor) or sensor == base:
            return
        missing = self._has_listened() and not self._tf.live_parents(sensor)
        if self._note("laser_mount", f"{base}→{sensor}", missing):
            until = stamp + self._settings.transform_tolerance
            link = Transform(until, base, sensor, (0, 0, 0), (0, 0, 0, 1))
            self._mount.send(_with_matrix(link, matrix_from_angles(self._settings.laser_mount)))

    def _has_listened(self) -> bool:
        self._first_asked = min(self._first_asked, now := time.monotonic())
        return now - self._first_asked >= _PATIENCE

    def _root_of(self, frame: str, odom: str) -> str:
        """A frame may have only one parent, so go up the fixed links, as to base_footprint."""
        frames, passed = self._tf.frames, {frame, odom, self._settings.map_frame}
        while len(parents := frames.parents(frame)) == 1 and parents[0] not in passed:
            if not frames.is_fixed(parents[0], frame):
                break
            passed.add(frame := parents[0])
        return frame

    def _note(self, source: str, link: str, sending: bool) -> bool:
        if sending and source not in self._sending:
            self._sending.add(source)
            self._log(f"publishing {link} from the {source}; see odom_tf_broadcast")
        elif not sending and source in self._sending:
            self._sending.remove(source)
            self._log(f"another node now publishes {link}, so this one has stopped")
        return sending


def _with_matrix(link: Transform, matrix: Floats) -> Transform:
    rotation = Rotation.from_matrix(matrix[:3, :3]).as_quat()
    return link._replace(translation=tuple(matrix[:3, 3]), rotation=tuple(rotation))
