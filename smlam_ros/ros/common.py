"""What the nodes' parts share: message building, QoS and timers."""

from __future__ import annotations

import array
import functools
import importlib
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..sensing.messages import Messages

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@functools.cache
def _message_type(kind: str) -> Any:
    package, name = kind.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


messages = Messages(
    lambda kind, **fields: _message_type(kind)(**fields),
    lambda values: array.array(values.dtype.char, values.tobytes()),
)


def sensor_data(depth: int) -> QoSProfile:
    """Return a QoS that hears both best-effort and reliable drivers."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def wall_timer(node: Any, period: float, callback: Callable[[], None]) -> Any:
    """Make a timer that runs even if sim time is on and stands still."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))
