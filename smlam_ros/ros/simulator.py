"""A simulated vehicle as a node."""

from __future__ import annotations

import math
import time
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

from ..errors import SmlamError
from ..homing.body import Command
from ..sensing.frames import link_at
from ..sensing.inputs import seconds_of
from ..simulation.vehicle import TICK
from ..simulation.worlds import WORLDS
from .common import messages, sensor_data, wall_timer
from .transforms import Broadcaster

_LEAD = 0.14  # simulated s by which it may run ahead of a node, in lockstep
_CRAWL = 0.1  # real s a tick while it waits; standing still would hang on one lost message
_GONE = {"pose": 3.0, "cmd_vel": 1.0}  # real s of silence, after which it waits no longer


class SimulatorNode(Node):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("smlam_simulator")
        seed = self._number("seed", 0, 0, 1e9, "Picks the layout and the noise.")
        rate = self._number("rate", 1.0, 0.01, 50, "Simulated seconds in each real second.")
        duration = self._number("duration", 0.0, 0, 1e9, "Seconds to drive. 0: for ever.")
        world = self._choice("world", tuple(WORLDS), "The Cycab's car park, or the rover's hall.")
        stamped = self._choice("stamped_cmd_vel", (False, True), "`cmd_vel` is a TwistStamped.")
        self._lockstep = self._choice("lockstep", (False, True), "Wait for `pose` and `cmd_vel`.")
        self._listeners = self._number("listeners", 1, 0, 100, "Of `scan`, before it starts.")
        standstill = self._number("standstill", 0.0, 0, 1e9, "Seconds until it drives its route.")
        self._ticks_left = round(duration / TICK) if duration else -1
        self._vehicle = WORLDS[world](int(seed), start=float(int(time.time())))
        self._start, self._cruise_speed = self._vehicle.pose, self._vehicle.cruise_speed
        self._ticks_to_stand = round(standstill / TICK)
        self.finished = False

        self._clock_publisher = self.create_publisher(Clock, "/clock", 10)
        self._scan = self.create_publisher(LaserScan, "scan", 10)
        self._odometry = self.create_publisher(Odometry, "odom", 50)
        self._truth = self.create_publisher(PoseStamped, "truth", 50)
        self._tf, self._static = Broadcaster(self), Broadcaster(self, static=True)
        self._static.send(self._vehicle.mount)
        self.create_subscription(TwistStamped if stamped else Twist, "cmd_vel", self._obey, 1)
        self._stamp = self._ticked_at = 0.0
        self._answers: dict[str, tuple[float, float]] = {}  # by topic: simulated and real time
        if self._lockstep:
            self._answers["pose"] = -math.inf, math.inf  # it waits for the first however long
            self.create_subscription(PoseWithCovarianceStamped, "pose", self._note, sensor_data(1))
        self._started = self._touching = False
        wall_timer(self, TICK / rate, self._tick)

    def close(self) -> None:
        self.finished = True

    def _number(self, name: str, default: float, low: float, high: float, text: str) -> float:
        descriptor = ParameterDescriptor(description=text, dynamic_typing=True, read_only=True)
        value = self.declare_parameter(name, default, descriptor).value
        if type(value) not in (int, float) or not low <= value <= high:
            raise SmlamError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}")
        return float(value)

    def _choice(self, name: str, choices: tuple[Any, ...], text: str) -> Any:
        descriptor = ParameterDescriptor(description=text, dynamic_typing=True, read_only=True)
        value = self.declare_parameter(name, choices[0], descriptor).value
        if value not in choices:
            raise SmlamError(
                f"{name} must be {' or '.join(map(str, choices)).lower()}, not {value!r}"
            )
        return value

    def _obey(self, message: Any) -> None:
        twist = getattr(message, "twist", message)
        self._vehicle.command(Command(twist.linear.x, twist.angular.z))
        self._answers["cmd_vel"] = self._stamp, time.monotonic()

    def _note(self, pose: Any) -> None:
        self._answers["pose"] = seconds_of(pose.header.stamp), time.monotonic()

    def _is_ahead(self) -> bool:
        now = time.monotonic()
        return now - self._ticked_at < _CRAWL and any(
            self._stamp - stamp > _LEAD and now - heard < _GONE[topic]
            for topic, (stamp, heard) in self._answers.items()
        )

    def _tick(self) -> None:
        self._started = self._started or self._scan.get_subscription_count() >= self._listeners
        if not self._started:  # so that a map begins at the route's start, the frame of `truth`
            return
        if self._lockstep and self._is_ahead():
            return
        self._vehicle.cruise_speed = 0.0 if self._ticks_to_stand > 0 else self._cruise_speed
        self._ticks_to_stand -= 1
        tick = self._vehicle.tick()
        stamp, pose, frame, child = tick.odometry
        self._stamp, self._ticked_at = stamp, time.monotonic()
        self._clock_publisher.publish(Clock(clock=messages.time(stamp)))
        self._odometry.publish(messages.odometry(tick.odometry, tick.speed, tick.turn_rate))
        self._tf.send(link_at(stamp, frame, child, pose))
        if tick.scan is not None:
            self._scan.publish(messages.scan(tick.scan, 0.1))
            truth = messages.pose(self._start.step_to(tick.truth))
            self._truth.publish(PoseStamped(header=messages.header(stamp, "map"), pose=truth))
            touched, self._touching = self._touching, self._vehicle.gap() <= 0
            if self._touching and not touched:
                self.get_logger().error("collision")
        self._ticks_left -= 1
        self.finished = self._ticks_left == 0
