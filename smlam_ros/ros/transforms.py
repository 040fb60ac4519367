"""TF: through `tf2_ros` where it is installed, else on `tf2_msgs` and our own frame tree."""

from __future__ import annotations

import functools
import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from ..arrays import Floats
from ..sensing.frames import FrameTree, matrix_of
from ..sensing.inputs import Transform, read_transform
from .common import LATCHED, messages

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_DEPTH = 100
_NEED = 2.0  # s that `/tf` stays urgent after a look-up needed it; longer costs CPU
# s between two readings of all that waits on `/tf`. A rival is found within one; each costs the
# CPU of a hundred messages.
_AUDIT_PERIOD = 4.0
_LIVE = 2.2 * _AUDIT_PERIOD  # s that a link counts as published, so one audit may miss it


class Broadcaster:
    def __init__(self, node: Any, static: bool = False) -> None:
        self._send: Callable[[Any], None]
        self._message = TransformStamped()
        # A listener in this process lags by at most its own queue and the publisher's.
        self._sent: deque[tuple[Any, ...]] = deque(maxlen=4 * _DEPTH)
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
        self._sent.append(_fingerprint(message))
        self._send(message)

    def is_echo(self, stamped: Any) -> bool:
        """Recognize one by its content: rclpy does not tell who published a message.

        Each comes once. A second like it is another node's, as a driver's odom→base would be.
        """
        if stamped.child_frame_id != self._message.child_frame_id:
            return False
        try:
            self._sent.remove(_fingerprint(stamped))
        except ValueError:
            return False
        return True


def _fingerprint(stamped: Any) -> tuple[Any, ...]:
    stamp, shift = stamped.header.stamp, stamped.transform.translation
    return stamp.nanosec, stamp.sec, stamped.header.frame_id, shift.x, shift.y


class Listener:
    """Answers look-ups, and hands each link on: the pipeline may need TF as its odometry."""

    def __init__(self, node: Any, on_link: Callable[[Transform], None], *own: Broadcaster) -> None:
        """What the node's `own` broadcasters send is ignored."""
        self._node, self._on_link, self._own = node, on_link, own
        self._heard_at: dict[tuple[str, str], float] = {}  # by parent and child
        self.frames = FrameTree()
        self._buffer = tf2_ros.Buffer() if tf2_ros is not None else None
        latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self.subscriptions = [
            node.create_subscription(TFMessage, topic, functools.partial(self._take, static), qos)
            for topic, qos, static in (("/tf", _DEPTH, False), ("/tf_static", latched, True))
        ]
        self._needed_until = self._next_audit = 0.0

    @property
    def needed(self) -> bool:
        """Whether a recent look-up took more than `/tf_static`."""
        return time.monotonic() < self._needed_until

    def audit_is_due(self) -> bool:
        """Say, now and then, that `/tf` should be read in full: a sample may always miss a link."""
        if due := (now := time.monotonic()) >= self._next_audit:
            self._next_audit = now + _AUDIT_PERIOD
        return due

    def lookup(self, target: str, source: str) -> Floats | None:
        if not self.frames.is_fixed(target, source):
            self._needed_until = time.monotonic() + _NEED
        if self._buffer is None or target == source:
            return self.frames.lookup(target, source)
        try:
            found = self._buffer.lookup_transform_core(target, source, Time())
        except tf2_ros.TransformException:
            return None
        return _cached_matrix(read_transform(found, True)._replace(stamp=0.0))

    def live_parents(self, frame: str) -> list[str]:
        """Return the parents that others give this frame now. A static link lasts for ever."""
        since = time.monotonic() - _LIVE
        return [
            parent
            for parent in self.frames.parents(frame)
            if self._heard_at.get((parent, frame), 0) > since
        ]

    def publishers(self) -> list[str]:
        """Return the other nodes that publish on the TF topics."""
        names = {
            f"{info.node_namespace.rstrip('/')}/{info.node_name}"
            for subscription in self.subscriptions
            for info in self._node.get_publishers_info_by_topic(subscription.topic_name)
        }
        return sorted(names - {self._node.get_fully_qualified_name()})

    def _take(self, static: bool, message: Any) -> None:
        for stamped in message.transforms:
            if any(one.is_echo(stamped) for one in self._own):
                continue
            link = read_transform(stamped, static)
            before = self.frames.link(link.parent, link.child)
            self.frames.add(link)
            if link.parent in self.frames.parents(link.child):  # unless it was refused
                self._heard_at[link.parent, link.child] = math.inf if static else time.monotonic()
            if self._buffer is not None:
                if before and not static and link.stamp < before.stamp - 1.0:
                    self._buffer.clear()  # time jumped back; tf2 keeps its static links
                store = self._buffer.set_transform_static if static else self._buffer.set_transform
                store(stamped, "tf")
            self._on_link(link)


_cached_matrix: Callable[[Transform], Floats] = functools.lru_cache(maxsize=16)(matrix_of)
