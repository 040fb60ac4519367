"""The simulated Cycab as a node."""

from __future__ import annotations

import time

from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

from ..errors import SmlamError
from ..sensing.frames import link_at
from ..simulation.cycab import MOUNT, TICK, Cycab
from .common import messages, wall_timer
from .transforms import Broadcaster


class SimulatorNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("smlam_simulator")
        seed = self._number("seed", 0, 0, 1e9, "Picks the layout and the noise.")
        rate = self._number("rate", 1.0, 0.01, 50, "Simulated seconds in each real second.")
        duration = self._number("duration", 0.0, 0, 1e9, "Seconds to drive. 0: for ever.")
        self._ticks_left = round(duration / TICK) if duration else -1
        self._cycab = Cycab(int(seed), start=float(int(time.time())))
        self._start = self._cycab.pose
        self.finished = False

        self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
        self._scan = self.create_publisher(LaserScan, "scan", 10)
        self._odometry = self.create_publisher(Odometry, "odom", 50)
        self._truth = self.create_publisher(PoseStamped, "truth", 50)
        self._tf, self._static = Broadcaster(self), Broadcaster(self, static=True)
        self._static.send(MOUNT)
        self._started = False
        wall_timer(self, TICK / rate, self._tick)

    def close(self) -> None:
        self.finished = True

    def _number(self, name: str, default: float, low: float, high: float, text: str) -> float:
        descriptor = ParameterDescriptor(description=text, dynamic_typing=True, read_only=True)
        value = self.declare_parameter(name, default, descriptor).value
        if type(value) not in (int, float) or not low <= value <= high:
            raise SmlamError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
        return float(value)

    def _tick(self) -> None:
        self._started = self._started or self._scan.get_subscription_count() > 0
        if not self._started:  # so that a map begins at the route's start, the frame of `truth`
            return
        tick = self._cycab.tick()
        stamp, pose, frame, child = tick.odometry
        self._clock_publisher.publish(Clock(clock=messages.time(stamp)))
        self._odometry.publish(messages.odometry(tick.odometry, tick.speed, tick.turn_rate))
        self._tf.send(link_at(stamp, frame, child, pose))
        if tick.scan is not None:
            self._scan.publish(messages.scan(tick.scan, 0.1))
            truth = messages.pose(self._start.step_to(tick.truth))
            self._truth.publish(PoseStamped(header=messages.header(stamp, "map"), pose=truth))
        self._ticks_left -= 1
        self.finished = self._ticks_left == 0
