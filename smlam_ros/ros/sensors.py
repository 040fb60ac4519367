"""The subscriptions to the scanners, whose topics may carry scans or point clouds."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import PoseArray
from sensor_msgs.msg import LaserScan, PointCloud2

from ..sensing.clouds import read_cloud
from ..sensing.inputs import read_detections, read_scan
from ..settings import Settings
from .common import sensor_data

# By the message's type: its reader, and how many may queue. A cloud takes megabytes.
_KINDS: dict[Any, tuple[Callable[[Any], Any], int]] = {
    LaserScan: (read_scan, 50),
    PointCloud2: (read_cloud, 10),
    PoseArray: (read_detections, 50),
}


class Sensors:
    def __init__(self, node: Any, settings: Settings, take: Callable[[str, Any], None]) -> None:
        """`take` gets each topic's full name, and the value that was read from its message."""
        self._node, self._take = node, take
        kind = PointCloud2 if settings.scan_type == "point_cloud" else LaserScan
        external = settings.detector == "external"
        kind, names = (PoseArray, ("detections",)) if external else (kind, settings.scan_topics)
        self._names = {node.resolve_topic_name(name): name for name in names}
        self._undecided = set(self._names if settings.scan_type == "auto" and not external else ())
        self.subscriptions = {topic: self._subscribe(topic, kind) for topic in self._names}
        self.has_clouds = kind is PointCloud2

    def follow_publishers(self) -> None:
        """Change to clouds where only those are on offer. One node cannot ask for both types."""
        for topic in list(self._undecided):
            offered = {one.topic_type for one in self._node.get_publishers_info_by_topic(topic)}
            if offered == {"sensor_msgs/msg/PointCloud2"}:
                self._node.destroy_subscription(self.subscriptions[topic])
                self.subscriptions[topic] = self._subscribe(topic, PointCloud2)
                self._undecided.remove(topic)
                self.has_clouds = True

    def _subscribe(self, topic: str, kind: Any) -> Any:
        read, depth = _KINDS[kind]
        callback = functools.partial(self._on_message, topic, read)
        return self._node.create_subscription(
            kind, self._names[topic], callback, sensor_data(depth)
        )

    def _on_message(self, topic: str, read: Callable[[Any], Any], message: Any) -> None:
        self._undecided.discard(topic)
        self._take(topic, read(message))
