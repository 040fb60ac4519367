"""The paper's Cycab, driving its route with drifting odometry."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..geometry import Array, Pose, pose_at
from ..sensing.inputs import Odometry, Scan, Transform
from . import scanner
from .world import World, car_park

TICK = 0.025  # s between odometry readings
START = 1_000.0  # the first stamp
_TICKS_A_SCAN = 4
_WHEELBASE, _MAX_STEERING = 1.2, 0.55
_LOOK_AHEAD, _ACCELERATION = 2.0, 1.0
_LASER = Pose(1.5, 0.0, 0.0)
MOUNT = Transform(
    START, "base_link", scanner.FRAME, (_LASER.x, _LASER.y, 0.5), (0.0, 0.0, 0.0, 1.0)
)


class Tick(NamedTuple):
    truth: Pose  # of the base, at the odometry's stamp
    odometry: Odometry
    speed: float  # as the odometry reads them
    turn_rate: float
    scan: Scan | None = None
    hits: Array | None = None  # for each beam, the pole that it hit, or -1
    laser: Pose = Pose()  # where the sweep truly began


class Cycab:
    def __init__(self, seed: int, world: World | None = None, start: float = START) -> None:
        self.world = world or car_park(seed)
        self.cruise_speed = 2.0  # m/s
        self._random = random = np.random.default_rng([seed, 1])
        self._speed_scale, self._steering_scale = 1 + random.normal(0, (0.015, 0.02))
        self._steering_offset = random.normal(0, 0.004)
        self._mount_error = Pose(yaw=random.normal(0, 0.007))
        self._delay = random.normal(0, 0.008)  # s by which a scan is older than its stamp
        self._start, self._ticks, self._speed = start, 0, 0.0
        self._odometry = Pose()
        self.place(0)

    def place(self, waypoint: int) -> None:
        """Put the vehicle on its route. The odometry does not notice."""
        route = self.world.route
        self._waypoint = waypoint
        heading = cmath.phase(route[(waypoint + 1) % len(route)] - route[waypoint])
        self.pose = pose_at(route[waypoint], heading)

    def drive(self, seconds: float) -> Iterator[Tick]:
        for _ in range(round(seconds / TICK)):
            yield self.tick()

    def tick(self) -> Tick:
        random, stamp = self._random, self._start + self._ticks * TICK
        change = _ACCELERATION * TICK
        self._speed += min(max(self.cruise_speed - self._speed, -change), change)
        steering = self._steering()
        turn_rate = self._speed * math.tan(steering) / _WHEELBASE
        speed_read = self._speed * (self._speed_scale + random.normal(0, 0.08))
        steering_read = steering * self._steering_scale + random.normal(
            self._steering_offset, 0.035
        )
        turn_rate_read = speed_read * math.tan(steering_read) / _WHEELBASE

        tick = Tick(self.pose, Odometry(stamp, self._odometry), speed_read, turn_rate_read)
        if self._ticks % _TICKS_A_SCAN == 0:
            then = self.pose.then(_arc(self._speed, turn_rate, -self._delay))
            laser = then.then(_LASER).then(self._mount_error)
            velocity = (self._speed + 1j * turn_rate * _LASER.position) * cmath.rect(
                1, self.pose.yaw
            )
            scan, hits = scanner.scan(self.world, stamp, laser, velocity, turn_rate, random)
            tick = tick._replace(scan=scan, hits=hits, laser=laser)
        slip = Pose(y=self._speed * TICK * random.normal(0, 0.08))
        self.pose = self.pose.then(_arc(self._speed, turn_rate)).then(slip)
        self._odometry = self._odometry.then(_arc(speed_read, turn_rate_read))
        self._ticks += 1
        return tick

    def _steering(self) -> float:
        """Steer by pure pursuit."""
        route = self.world.route
        while abs(route[self._waypoint] - self.pose.position) < _LOOK_AHEAD:
            self._waypoint = (self._waypoint + 1) % len(route)
        goal = self.pose.from_parent(complex(route[self._waypoint]))
        steering = math.atan(2 * _WHEELBASE * goal.imag / abs(goal) ** 2)
        return min(max(steering, -_MAX_STEERING), _MAX_STEERING)


def _arc(speed: float, turn_rate: float, time: float = TICK) -> Pose:
    return pose_at(cmath.rect(speed * time, turn_rate * time / 2), turn_rate * time)
