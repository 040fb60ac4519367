"""The pipeline's inputs as plain values. Stamps are seconds.

The readers take a message from rclpy or from rosbags alike: both name the fields as ROS does.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..geometry import Pose

MAX_BEAMS = 250_000
MAX_DETECTIONS = 1_000
MAX_COORDINATE = 1e8  # m; ten times the largest UTM northing


class Scan(NamedTuple):
    stamp: float  # of the first beam
    frame: str
    angle_min: float
    angle_increment: float
    ranges: Floats
    intensities: Floats
    time_increment: float = 0.0
    range_min: float = 0.0
    range_max: float = math.inf

    @property
    def duration(self) -> float:
        return self.time_increment * len(self.ranges)

    @property
    def span(self) -> float:
        return self.angle_increment * len(self.ranges)

    def thinned(self, stride: int) -> Scan:
        """Return the scan with every `stride`th beam."""
        if stride <= 1:
            return self
        return self._replace(
            angle_increment=self.angle_increment * stride,
            time_increment=self.time_increment * stride,
            ranges=self.ranges[::stride].copy(),
            intensities=self.intensities[::stride].copy(),
        )

    def angles(self) -> Floats:
        return self.angle_min + self.angle_increment * np.arange(len(self.ranges))

    def returns(self, min_range: float, max_range: float) -> Bools:
        """Say which beams hit something. Drivers write no return as 0, NaN, inf or range_max."""
        highest = self.range_max if self.range_max > 0 else math.inf
        low = max(min_range, self.range_min, 1e-3)
        high = min(max_range, highest - 1e-4, MAX_COORDINATE)
        return (self.ranges >= low) & (self.ranges <= high)

    def out_of_range(self) -> Bools:
        """Say which beams the driver marks as having met nothing: +inf, or range_max and more."""
        return self.ranges >= (self.range_max - 1e-4 if self.range_max > 0 else math.inf)


class Detections(NamedTuple):
    stamp: float
    frame: str
    points: Floats  # (n, 3) in the sensor's frame

    @property
    def duration(self) -> float:
        return 0.0


class Odometry(NamedTuple):
    stamp: float
    pose: Pose
    frame: str = "odom"
    child_frame: str = "base_link"


class Transform(NamedTuple):
    stamp: float
    parent: str
    child: str
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float, float]  # x, y, z, w
    static: bool = True


def fault_of(sweep: Scan | Detections) -> str:
    """Return why a scan cannot be used, or nothing."""
    if not math.isfinite(sweep.stamp):
        return "its stamp is not a number"
    if isinstance(sweep, Detections):
        count = len(sweep.points)
        return f"{count} detections; the limit is {MAX_DETECTIONS}" * (count > MAX_DETECTIONS)
    beams = len(sweep.ranges)
    if not 0 < beams <= MAX_BEAMS:
        return f"{beams} beams; it must have 1 to {MAX_BEAMS}"
    if not (abs(sweep.angle_min) < 7 and 1e-6 < abs(sweep.angle_increment) < 14 / beams):
        return f"angle_min {sweep.angle_min:g} and angle_increment {sweep.angle_increment:g} rad"
    if not abs(sweep.time_increment) * beams < 1:
        return f"time_increment {sweep.time_increment:g} makes a sweep last over 1 s"
    return ""


def is_sound(pose: Pose) -> bool:
    return all(abs(part) < MAX_COORDINATE for part in pose)


def yaw_of(x: float, y: float, z: float, w: float) -> float:
    """Return a quaternion's heading; NaN if it is no rotation."""
    if not 0.25 < x * x + y * y + z * z + w * w < 4:
        return math.nan
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def seconds_of(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def frame_of(name: str) -> str:
    return name.lstrip("/")


def read_pose(pose: Any) -> Pose:
    turn = pose.orientation
    return Pose(pose.position.x, pose.position.y, yaw_of(turn.x, turn.y, turn.z, turn.w))


def read_scan(message: Any) -> Scan:
    with np.errstate(invalid="ignore"):  # some drivers send signalling NaNs
        ranges, intensities = np.array(message.ranges, float), np.array(message.intensities, float)
    return Scan(
        seconds_of(message.header.stamp),
        frame_of(message.header.frame_id),
        message.angle_min,
        message.angle_increment,
        ranges,
        intensities,
        message.time_increment,
        message.range_min,
        message.range_max,
    )


def read_detections(message: Any) -> Detections:
    points = [(pose.position.x, pose.position.y, pose.position.z) for pose in message.poses]
    stamp, frame = seconds_of(message.header.stamp), frame_of(message.header.frame_id)
    return Detections(stamp, frame, np.array(points, float).reshape(-1, 3))


def read_odometry(message: Any) -> Odometry:
    return Odometry(
        seconds_of(message.header.stamp),
        read_pose(message.pose.pose),
        frame_of(message.header.frame_id) or "odom",
        frame_of(message.child_frame_id) or "base_link",
    )


def read_transform(message: Any, static: bool) -> Transform:
    shift, turn = message.transform.translation, message.transform.rotation
    return Transform(
        seconds_of(message.header.stamp),
        frame_of(message.header.frame_id),
        frame_of(message.child_frame_id),
        (shift.x, shift.y, shift.z),
        (turn.x, turn.y, turn.z, turn.w),
        static,
    )
