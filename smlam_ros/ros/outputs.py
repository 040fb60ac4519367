"""Everything that the node publishes."""

from __future__ import annotations

import array
import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import OccupancyGrid, Odometry, Path
from sensor_msgs.msg import LaserScan, PointCloud2
from std_msgs.msg import Float32, String
from visualization_msgs.msg import MarkerArray

from ..geometry import pose_at
from ..health import Report, Standing
from ..localization.estimate import Estimate, State
from ..map.occupancy import Grid
from ..pipeline import Now, Pipeline
from ..sensing import inputs
from ..sensing.frames import link_at
from .clouds import anchors_message, landmarks_message
from .common import LATCHED, messages
from .trail import Trail
from .transforms import Broadcaster
from .view.map_painter import MapPainter
from .view.vehicle_painter import VehiclePainter

_VEHICLE_PERIOD = 0.06  # s; with a longer one the caption jerks under a camera that follows
_MAP_MARKER_PERIOD, _UNWATCHED_PERIOD = 1.0, 5.0  # s; a fresher map in RViz costs CPU
_PAUSE_A_LANDMARK, _LONGEST_PAUSE = 0.0018, 2.0  # s between two messages of markers


class Outputs:
    def __init__(self, node: Any) -> None:
        self._node = node
        self._pose = node.create_publisher(PoseWithCovarianceStamped, "pose", 50)
        self._state = node.create_publisher(String, "state", LATCHED)
        self._quality = node.create_publisher(Float32, "quality", 50)
        self._markers = node.create_publisher(MarkerArray, "landmarks", LATCHED)
        self._vehicle = node.create_publisher(MarkerArray, "vehicle", 1)
        self._cloud = node.create_publisher(PointCloud2, "landmark_cloud", LATCHED)
        self._cloud_scan = node.create_publisher(LaserScan, "cloud_scan", 5)
        self._laser_odometry = node.create_publisher(Odometry, "laser_odom", 50)
        self._path = node.create_publisher(Path, "path", LATCHED)
        self._grid = node.create_publisher(OccupancyGrid, "map", LATCHED)
        self._anchors = node.create_publisher(PointCloud2, "anchors", LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.broadcaster = Broadcaster(node)
        self.spare_broadcasters = Broadcaster(node), Broadcaster(node)  # for links that TF lacks
        self._pose_message = PoseWithCovarianceStamped()
        self._tf_stamp, self._repeats = -math.inf, 0
        self._last_state: State | None = None
        self._last_quality: float | None = None
        self._camera = 0j  # where TF last had the base
        self.clear()

    def clear(self) -> None:
        """Forget what was drawn of an earlier map."""
        self._anchors.publish(anchors_message(self._header(""), {}, ()))
        self._trail, self._standing = Trail(), Standing(State.INITIALIZING)
        self._painter: MapPainter | None = None
        self._vehicle_painter: VehiclePainter | None = None
        self._drawn_at, self._drawn_count = 0.0, -1
        self._sent_at = self._vehicle_at = -math.inf
        self._drawn_scan: Estimate | None = None
        self.last_grid: Any = None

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
        if not lost:
            self._camera = now.pose.position
            self._trail.add(
                now.stamp, now.pose, settings.map_frame, pipeline.estimator.map.database
            )
        self._draw_vehicle(pipeline, now)

    def state(self, state: State, repeat: bool = False) -> None:
        if repeat or state is not self._last_state:
            self._last_state = state
            self._state.publish(String(data=state.value))

    def quality(self, quality: float) -> None:
        self._last_quality = quality
        self._quality.publish(Float32(data=float(quality)))

    def cloud_scan(self, scan: inputs.Scan) -> None:
        if self._cloud_scan.get_subscription_count():
            self._cloud_scan.publish(messages.scan(scan))

    def laser_odometry(self, pipeline: Pipeline) -> Any:
        """Publish the tracker's path as the odometry that the vehicle lacks. Return the message."""
        queue, (ahead, left, turn) = pipeline.inputs, pipeline.inputs.history.velocity
        reading = queue.history.newest, queue.history.raw, queue.odom_frame, queue.base_frame
        message = messages.odometry(inputs.Odometry(*reading), ahead, turn)
        message.twist.twist.linear.y = float(left)
        self._laser_odometry.publish(message)
        return message

    def path(self, pipeline: Pipeline) -> None:
        if self._path.get_subscription_count():
            self._trail.follow(pipeline.estimator.map.database)
            if self._trail.changed:
                self._trail.changed, header = False, self._header(pipeline.settings.map_frame)
                self._path.publish(Path(header=header, poses=self._trail.poses()))

    def standing(self, pipeline: Pipeline, standing: Standing) -> None:
        """Bring up to date all that says how far to trust the pose. Scans may have stopped."""
        self.state(standing.state)
        if self._last_quality is not None and (
            standing.stale or standing.quality != self._last_quality
        ):
            self.quality(standing.quality)
        changed, self._standing = standing.state is not self._standing.state, standing
        self._draw_vehicle(pipeline, pipeline.now(), at_once=changed)
        self._draw_map(pipeline, at_once=changed)

    def _draw_vehicle(self, pipeline: Pipeline, now: Now | None, at_once: bool = False) -> None:
        due = at_once or time.monotonic() - self._vehicle_at >= _VEHICLE_PERIOD
        if due and self._vehicle.get_subscription_count():
            self._vehicle_at = time.monotonic()
            painter = self._vehicle_painter = self._vehicle_painter or VehiclePainter(
                pipeline.settings
            )
            sensor = pipeline.sensor_position
            self._vehicle.publish(painter.message(now, sensor, self._standing, self._camera))

    def _draw_map(self, pipeline: Pipeline, at_once: bool) -> None:
        """Every message holds all, for a late subscriber. So a large map is sent less often."""
        now, count, settings = time.monotonic(), pipeline.estimator.size, pipeline.settings
        age, watched = now - self._drawn_at, self._markers.get_subscription_count() > 0
        if not at_once and now - self._sent_at < min(count * _PAUSE_A_LANDMARK, _LONGEST_PAUSE):
            return
        self._painter = self._painter or MapPainter(settings.map_frame, settings.view_width)
        period = _MAP_MARKER_PERIOD if watched else _UNWATCHED_PERIOD
        if outdated := count != self._drawn_count or age > period:
            self._painter.draw_map(pipeline)
            self._drawn_at, self._drawn_count = now, count
            estimator, header = pipeline.estimator, messages.header(0, settings.map_frame)
            troubled = estimator.census.troubled()
            self._cloud.publish(landmarks_message(header, estimator.map.views.landmarks, troubled))
        if outdated or at_once or (watched and pipeline.last is not self._drawn_scan):
            self._drawn_scan, self._sent_at = pipeline.last, now
            self._markers.publish(self._painter.message(pipeline, self._standing))

    def repeat(self) -> None:
        """Send again what is latched and may never change. RViz drops it if time jumps back."""
        if self.last_grid is not None:
            self._grid.publish(self.last_grid)
        self._trail.changed, self._drawn_count = True, -1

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
        self.last_grid = message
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
