"""An executor with a fast lane.

For each message, rclpy's own executor builds a wait set of all that a node has, twice. That costs
more than the mapping does. So only the urgent subscriptions are waited on, with the calls that
`rclpy.wait_for_message` makes, and the rest get a turn five times a second. If it can, the turn
follows a message on the first urgent topic, when the next is farthest off.
"""

from __future__ import annotations

import contextlib
import functools
import time
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.impl.implementation_singleton import rclpy_implementation

_TURN = 0.2  # s between the turns of the rest; shorter answers services sooner, and costs CPU
_LEEWAY = 0.04  # s by which a turn may come early, to follow a scan


class Spinner:
    """A node without a method `urgent_subscriptions` is spun as usual."""

    def __init__(self, node: Any, stopping: Callable[[], bool]) -> None:
        """`stopping` is asked after each callback, so that no backlog holds up the exit."""
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._stopping = stopping
        self._urgent: Callable[[], list[Any]] = getattr(node, "urgent_subscriptions", list)
        self._wait_set = functools.cache(
            lambda size: rclpy_implementation.WaitSet(size, 0, 0, 0, 0, 0, node.context.handle)
        )

    def spin(self) -> None:
        while not self._stopping():
            if urgent := self._urgent():
                self._serve_urgent(urgent)
                self._serve_the_rest()
            else:
                self._executor.spin_once(_TURN)

    def _serve_urgent(self, urgent: list[Any]) -> None:
        end, waiting = time.monotonic() + _TURN, self._wait_set(len(urgent))
        while (left := end - time.monotonic()) > 0 and not self._stopping():
            waiting.clear_entities()
            places = [waiting.add_subscription(subscription.handle) for subscription in urgent]
            waiting.wait(round(left * 1e9))
            for subscription, place in zip(urgent, places, strict=True):
                if waiting.is_ready("subscription", place) and (
                    taken := subscription.handle.take_message(subscription.msg_type, False)
                ):
                    subscription.callback(taken[0])
                    if subscription is urgent[0] and left < _LEEWAY:
                        end = 0.0
        waiting.clear_entities()

    def _serve_the_rest(self) -> None:
        with contextlib.suppress(TimeoutException):
            while not self._stopping():
                task = self._executor.wait_for_ready_callbacks(timeout_sec=0)[0]
                task()
                task.result()  # raises what the callback raised
