"""An executor with a fast lane.

For each message, rclpy's own executor builds a wait set of all that a node has, twice. That costs
more than the mapping does. So only the urgent subscriptions are waited on, with the calls that
`rclpy.wait_for_message` makes, and the rest get a turn five times a second. If it can, the turn
follows a message on the first urgent topic, when the next is farthest off.
"""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation

_TURN, _LEEWAY = 0.2, 0.04  # s
_MOST_URGENT = 4


class Spinner:
    """A node without a method `urgent_subscriptions` is spun as usual."""

    def __init__(self, node: Any) -> None:
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._urgent: Callable[[], list[Any]] = getattr(node, "urgent_subscriptions", list)
        self._waiting = rclpy_implementation.WaitSet(
            _MOST_URGENT, 0, 0, 0, 0, 0, node.context.handle
        )

    def spin_a_while(self) -> None:
        if not (urgent := self._urgent()):
            self._executor.spin_once(_TURN)
            return
        end, waiting = time.monotonic() + _TURN, self._waiting
        while (left := end - time.monotonic()) > 0:
            waiting.clear_entities()
            places = [waiting.add_subscription(one.handle) for one in urgent]
            waiting.wait(round(left * 1e9))
            for one, place in zip(urgent, places, strict=True):
                ready = waiting.is_ready("subscription", place)
                if ready and (taken := one.handle.take_message(one.msg_type, False)):
                    one.callback(taken[0])
                    if one is urgent[0] and left < _LEEWAY:
                        end = 0.0
        waiting.clear_entities()
        with contextlib.suppress(TimeoutException):
            while True:
                task = self._executor.wait_for_ready_callbacks(timeout_sec=0)[0]
                task()
                task.result()  # raises what the callback raised
