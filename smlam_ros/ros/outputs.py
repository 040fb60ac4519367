"""Everything that the node publishes."""

from __future__ import annotations

import array
import math
import time
from collections import deque
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float32, String
from visualization_msgs.msg import MarkerArray

from ..geometry import pose_at
from ..health import Report
from ..localization.estimate import Estimate, State
from ..map.occupancy import Grid
from ..pipeline import Pipeline
from ..sensing.frames import link_at
from .anchors import anchors_message
from .common import LATCHED, messages
from .markers import Painter
from .transforms import Broadcaster

_PATH_LENGTH, _PATH_SPACING = 2_000, 0.25  # poses, m; a longer path is slower to send
_MAP_MARKER_PERIOD, _UNWATCHED_PERIOD = 1.0, 5.0  # s; a fresher map in RViz costs CPU
_PAUSE_A_LANDMARK, _LONGEST_PAUSE = 0.0018, 2.0  # s between two messages of markers


class Outputs:
    def __init__(self, node: Any) -> None:
        self._node = node
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", 50)
        self._state = node.create_publisher(String, "state", LATCHED)
        self._quality = node.create_publisher(Float32, "quality", 50)
        self._markers = node.create_publisher(MarkerArray, "landmarks", LATCHED)
        self._path = node.create_publisher(Path, "path", LATCHED)
        self._grid = node.create_publisher(OccupancyGrid, "map", LATCHED)
        self._anchors = node.create_publisher(PointCloud2, "anchors", LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.broadcaster = Broadcaster(node)
        self._trail: deque[Any] = deque(maxlen=_PATH_LENGTH)
        self._pose_message = PoseWithCovarianceStamped()
        self._tf_stamp, self._repeats = -math.inf, 0
        self._last_state: State | None = None
        self.clear()

    def clear(self) -> None:
        """Forget what was drawn of an earlier map."""
        self._trail.clear()
        self._anchors.publish(anchors_message(self._header(""), {}, ()))
        self._trail_end, self._trail_changed = complex("inf"), True
        self._painter: Painter | None = None
        self._drawn_at, self._sent_at, self._drawn_count = 0.0, -math.inf, -1
        self._drawn_scan: Estimate | None = None

    def pose(self, pipeline: Pipeline, moved: bool, stamp: Any = None) -> None:
        """Publish map→odom, and the pose if the odometry has `moved` on to this exact `stamp`."""
        now, settings = pipeline.now(), pipeline.settings
        if now is None:
            return
        if now.state is not self._last_state:
            self.state(now.state)
        # TF has no covariance to warn with, and a stale TF stops Nav2.
        lost = now.state is State.LOST
        if settings.tf_broadcast and not lost:
            # tf2 ignores a stamp that it has already, so a scan's correction is a little later.
            self._repeats = self._repeats + 1 if now.stamp == self._tf_stamp else 0
            self._tf_stamp = now.stamp
            until = now.stamp + settings.transform_tolerance + 2e-6 * self._repeats
            odom = pipeline.inputs.odom_frame
            self.broadcaster.send(link_at(until, settings.map_frame, odom, now.map_to_odom))
        if not moved:
            return
        message = self._pose_message
        message.header.stamp, message.header.frame_id = (
            stamp or messages.time(now.stamp),
            settings.map_frame,
        )
        messages.refill(message.pose, now.pose, now.covariance)
        self._pose.publish(message)
        if not lost and abs(now.pose.position - self._trail_end) >= _PATH_SPACING:
            header = messages.header(now.stamp, settings.map_frame)
            self._trail.append(PoseStamped(header=header, pose=messages.pose(now.pose)))
            self._trail_end, self._trail_changed = now.pose.position, True

    def state(self, state: State, repeat: bool = False) -> None:
        if repeat or state is not self._last_state:
            self._last_state = state
            self._state.publish(String(data=state.value))

    def quality(self, quality: float) -> None:
        self._quality.publish(Float32(data=float(quality)))

    def path(self, frame: str) -> None:
        if self._trail_changed and self._path.get_subscription_count():
            self._trail_changed = False
            self._path.publish(Path(header=self._header(frame), poses=list(self._trail)))

    def markers(self, pipeline: Pipeline) -> None:
        """Every message holds all, for a late subscriber. So a large map is sent less often."""
        now, count = time.monotonic(), pipeline.estimator.size
        age, watched = now - self._drawn_at, self._markers.get_subscription_count() > 0
        if now - self._sent_at < min(count * _PAUSE_A_LANDMARK, _LONGEST_PAUSE):
            return
        self._painter = self._painter or Painter(pipeline.settings.map_frame)
        period = _MAP_MARKER_PERIOD if watched else _UNWATCHED_PERIOD
        if stale := count != self._drawn_count or age > period:
            self._painter.draw_map(pipeline)
            self._drawn_at, self._drawn_count = now, count
        if stale or (watched and pipeline.last is not self._drawn_scan):
            self._drawn_scan, self._sent_at = pipeline.last, now
            self._markers.publish(self._painter.message(pipeline))

    def anchors(self, pipeline: Pipeline) -> None:
        if (last := pipeline.last) and last.anchors and self._anchors.get_subscription_count():
            header, holding = (
                messages.header(last.stamp, pipeline.settings.map_frame),
                dict(last.anchors),
            )
            self._anchors.publish(anchors_message(header, pipeline.estimator.anchors(), holding))

    def grid(self, grid: Grid, frame: str) -> None:
        message = OccupancyGrid(
            header=self._header(frame), data=array.array("b", grid.cells.tobytes())
        )
        message.info.map_load_time, message.info.resolution = (
            message.header.stamp,
            float(grid.resolution),
        )
        message.info.height, message.info.width = grid.cells.shape
        message.info.origin = messages.pose(pose_at(grid.origin, 0.0))
        self._grid.publish(message)

    def diagnostics(self, report: Report, error: bool) -> None:
        healthy = report.state is State.TRACKING and not report.causes
        level = DiagnosticStatus.OK if healthy else DiagnosticStatus.WARN
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if error or report.state is State.LOST else level,
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: localization",
            message="; ".join([report.state.value, *report.causes]),
            hardware_id="none",
            values=[KeyValue(key=key, value=value) for key, value in report.figures.items()],
        )
        self._diagnostics.publish(DiagnosticArray(header=self._header(""), status=[status]))

    def _header(self, frame: str) -> Any:
        return messages.header(self._node.get_clock().now().nanoseconds * 1e-9, frame)
