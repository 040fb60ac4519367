"""TF: through `tf2_ros` where it is installed, else on `tf2_msgs` and our own frame tree."""

from __future__ import annotations

import functools
import time
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import TransformStamped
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
_NEED = 2.0  # s


class Broadcaster:
    def __init__(self, node: Any, static: bool = False) -> None:
        self._send: Callable[[Any], None]
        self._message = TransformStamped()
        if tf2_ros is not None:
            kind = tf2_ros.StaticTransformBroadcaster if static else tf2_ros.TransformBroadcaster
            broadcaster = kind(node)
            self._send = broadcaster.sendTransform
        else:
            topic, qos = ("/tf_static", LATCHED) if static else ("/tf", _DEPTH)
            publisher = node.create_publisher(TFMessage, topic, qos)
            self._send = lambda link: publisher.publish(TFMessage(transforms=[link]))

    def send(self, link: Transform) -> None:
        message = self._message  # changing one takes a fifth of the time to make one
        message.header.stamp, message.header.frame_id = messages.time(link.stamp), link.parent
        message.child_frame_id, shift, turn = (
            link.child,
            message.transform.translation,
            message.transform.rotation,
        )
        shift.x, shift.y, shift.z = map(float, link.translation)
        turn.x, turn.y, turn.z, turn.w = map(float, link.rotation)
        self._send(message)


class Listener:
    """Answers look-ups, and hands each link on: the pipeline may need TF as its odometry."""

    def __init__(self, node: Any, on_link: Callable[[Transform], None]) -> None:
        self._on_link = on_link
        self.frames = FrameTree()
        self._buffer = tf2_ros.Buffer() if tf2_ros is not None else None
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.subscriptions = [
            node.create_subscription(TFMessage, topic, functools.partial(self._take, static), qos)
            for topic, qos, static in (("/tf", _DEPTH, False), ("/tf_static", latched, True))
        ]
        self._needed_until = 0.0

    @property
    def needed(self) -> bool:
        """Whether a recent look-up took more than `/tf_static`."""
        return time.monotonic() < self._needed_until

    def lookup(self, target: str, source: str) -> Array | None:
        if not self.frames.is_fixed(target, source):
            self._needed_until = time.monotonic() + _NEED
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
