"""Plain values as ROS messages, for rclpy and rosbags alike."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..geometry import Pose
from .clouds import FIELD_TYPES
from .inputs import Detections, Odometry, Scan, Transform

_PLANAR = np.array([0, 1, 5, 6, 7, 11, 30, 31, 35])  # x, y and yaw in a (6, 6) covariance


class Messages:
    """Every number goes through float(): rclpy writes an int or a float32 there as garbage."""

    def __init__(self, make: Callable[..., Any], sequence: Callable[[NDArray[Any]], Any]) -> None:
        """`make` takes a type's name and its fields. `sequence` makes such a field of an array."""
        self._make, self._sequence = make, sequence

    def time(self, seconds: float) -> Any:
        whole = math.floor(seconds)
        # A float holds a present-day stamp to a quarter of a microsecond.
        carry, micro = divmod(round((seconds - whole) * 1e6), 10**6)
        return self._make("builtin_interfaces/Time", sec=whole + carry, nanosec=micro * 1000)

    def header(self, stamp: float, frame: str) -> Any:
        return self._make("std_msgs/Header", stamp=self.time(stamp), frame_id=frame)

    def vector(self, x: float = 0, y: float = 0, z: float = 0, kind: str = "Vector3") -> Any:
        return self._make(f"geometry_msgs/{kind}", x=float(x), y=float(y), z=float(z))

    def quaternion(self, x: float, y: float, z: float, w: float) -> Any:
        return self._make(
            "geometry_msgs/Quaternion", x=float(x), y=float(y), z=float(z), w=float(w)
        )

    def pose(self, pose: Pose, z: float = 0.0) -> Any:
        turn = self.quaternion(0, 0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2))
        position = self.vector(pose.x, pose.y, z, "Point")
        return self._make("geometry_msgs/Pose", position=position, orientation=turn)

    def uncertain_pose(self, pose: Pose, covariance: Floats) -> Any:
        message = self._make(
            "geometry_msgs/PoseWithCovariance", pose=self.pose(Pose()), covariance=np.zeros(36)
        )
        self.refill(message, pose, covariance)
        return message

    @staticmethod
    def refill(message: Any, pose: Pose, covariance: Floats) -> None:
        """Change an uncertain pose in place, which takes a fifth of the time to make one."""
        position, turn = message.pose.position, message.pose.orientation
        position.x, position.y = float(pose.x), float(pose.y)
        turn.z, turn.w = math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
        message.covariance.put(_PLANAR, covariance)

    def scan(self, scan: Scan, period: float = 0.0) -> Any:
        return self._make(
            "sensor_msgs/LaserScan",
            header=self.header(scan.stamp, scan.frame),
            angle_min=float(scan.angle_min),
            angle_max=float(scan.angle_min + scan.angle_increment * (len(scan.ranges) - 1)),
            angle_increment=float(scan.angle_increment),
            time_increment=float(scan.time_increment),
            scan_time=float(period),
            range_min=float(scan.range_min),
            range_max=float(scan.range_max),
            ranges=self._sequence(np.asarray(scan.ranges, np.float32)),
            intensities=self._sequence(np.asarray(scan.intensities, np.float32)),
        )

    def cloud(self, header: Any, points: NDArray[np.void], dense: bool = True) -> Any:
        """The points' fields become the cloud's. With two axes, it is an organized one."""
        numbers = {code: number for number, code in FIELD_TYPES.items()}
        fields = [
            self._make(
                "sensor_msgs/PointField",
                name=name,
                offset=offset,
                datatype=numbers[kind.str[1:]],
                count=1,
            )
            for name, (kind, offset, *_) in (points.dtype.fields or {}).items()
        ]
        height, width = np.atleast_2d(points).shape
        return self._make(
            "sensor_msgs/PointCloud2",
            header=header,
            height=height,
            width=width,
            fields=fields,
            is_bigendian=False,
            point_step=points.itemsize,
            row_step=width * points.itemsize,
            data=self._sequence(np.frombuffer(points.tobytes(), np.uint8)),
            is_dense=dense,
        )

    def detections(self, detections: Detections) -> Any:
        poses = [self.pose(Pose(x, y), z) for x, y, z in detections.points.tolist()]
        header = self.header(detections.stamp, detections.frame)
        return self._make("geometry_msgs/PoseArray", header=header, poses=poses)

    def odometry(self, odometry: Odometry, speed: float = 0.0, turn_rate: float = 0.0) -> Any:
        twist = self._make(
            "geometry_msgs/Twist", linear=self.vector(speed), angular=self.vector(z=turn_rate)
        )
        return self._make(
            "nav_msgs/Odometry",
            header=self.header(odometry.stamp, odometry.frame),
            child_frame_id=odometry.child_frame,
            pose=self.uncertain_pose(odometry.pose, np.zeros((3, 3))),
            twist=self._make(
                "geometry_msgs/TwistWithCovariance", twist=twist, covariance=np.zeros(36)
            ),
        )

    def transform(self, link: Transform) -> Any:
        shift, turn = self.vector(*link.translation), self.quaternion(*link.rotation)
        return self._make(
            "geometry_msgs/TransformStamped",
            header=self.header(link.stamp, link.parent),
            child_frame_id=link.child,
            transform=self._make("geometry_msgs/Transform", translation=shift, rotation=turn),
        )

    def tf(self, *links: Transform) -> Any:
        return self._make("tf2_msgs/TFMessage", transforms=[self.transform(link) for link in links])
