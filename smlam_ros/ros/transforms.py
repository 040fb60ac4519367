"""TF: through `tf2_ros` where it is installed, else on `tf2_msgs` and our own frame tree."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from ..geometry import Array
from ..sensing.frames import FrameTree, matrix_of
from ..sensing.inputs import Transform, read_transform
from .common import LATCHED, messages

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_DEPTH = 100


class Broadcaster:
    def __init__(self, node: Any, static: bool = False) -> None:
        self._send: Callable[[Any], None]
        if tf2_ros is not None:
            kind = tf2_ros.StaticTransformBroadcaster if static else tf2_ros.TransformBroadcaster
            broadcaster = kind(node)
            self._send = broadcaster.sendTransform
        else:
            topic, qos = ("/tf_static", LATCHED) if static else ("/tf", _DEPTH)
            publisher = node.create_publisher(TFMessage, topic, qos)
            self._send = lambda link: publisher.publish(TFMessage(transforms=[link]))

    def send(self, link: Transform) -> None:
        self._send(messages.transform(link))


class Listener:
    """Answers look-ups, and hands each link on: the pipeline may need TF as its odometry."""

    def __init__(self, node: Any, on_link: Callable[[Transform], None]) -> None:
        self._on_link = on_link
        self.frames = FrameTree()
        self._buffer = tf2_ros.Buffer() if tf2_ros is not None else None
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        for topic, qos, static in (("/tf", _DEPTH, False), ("/tf_static", latched, True)):
            node.create_subscription(TFMessage, topic, functools.partial(self._take, static), qos)

    def lookup(self, target: str, source: str) -> Array | None:
        if self._buffer is None or target == source:
            return self.frames.lookup(target, source)
        try:
            found = self._buffer.lookup_transform_core(target, source, Time())
        except tf2_ros.TransformException:
            return None
        return _cached_matrix(read_transform(found, True)._replace(stamp=0.0))

    def _take(self, static: bool, message: Any) -> None:
        for stamped in message.transforms:
            link = read_transform(stamped, static)
            before = self.frames.link(link.parent, link.child)
            self.frames.add(link)
            if self._buffer is not None:
                if before and not static and link.stamp < before.stamp - 1.0:
                    self._buffer.clear()  # time jumped back; tf2 keeps its static links
                store = self._buffer.set_transform_static if static else self._buffer.set_transform
                store(stamped, "tf")
            self._on_link(link)


_cached_matrix = functools.lru_cache(maxsize=16)(matrix_of)
