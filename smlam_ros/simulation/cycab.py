"""The paper's Cycab, driving its route with drifting odometry."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..geometry import Pose
from ..homing.body import Body
from ..sensing.inputs import Odometry, Transform
from . import scanner
from .vehicle import START, TICK, TICKS_A_SCAN, Tick, Vehicle, limited, moved
from .world import World, car_park

__all__ = ["MOUNT", "START", "TICK", "Cycab", "Tick"]

_WHEELBASE, _MAX_STEERING = 1.2, 0.55
_TOP_SPEED, _STEERING_RATE = 5.0, 1.5  # m/s and rad/s, under command
_LOOK_AHEAD, _ACCELERATION = 2.0, 1.0
_LASER = Pose(1.5, 0.0, 0.0)
MOUNT = Transform(
    START, "base_link", scanner.FRAME, (_LASER.x, _LASER.y, 0.5), (0.0, 0.0, 0.0, 1.0)
)


class Cycab(Vehicle):
    body, mount = Body(1.5, 0.4, 1.2), MOUNT

    def __init__(self, seed: int, world: World | None = None, start: float = START) -> None:
        super().__init__(world or car_park(seed), start)
        self.cruise_speed = 2.0  # m/s
        self._random = random = np.random.default_rng([seed, 1])
        self._speed_scale, self._steering_scale = 1 + random.normal(0, (0.015, 0.02))
        self._steering_offset = random.normal(0, 0.004)
        self._mount_error = Pose(yaw=random.normal(0, 0.007))
        self._delay = random.normal(0, 0.008)  # s by which a scan is older than its stamp
        self._speed = self._steering = 0.0

    def tick(self) -> Tick:
        random, stamp = self._random, self._start + self._ticks * TICK
        self._actuate()
        steering = self._steering
        turn_rate = self._speed * math.tan(steering) / _WHEELBASE
        speed_read = self._speed * (self._speed_scale + random.normal(0, 0.08))
        steering_read = steering * self._steering_scale + random.normal(
            self._steering_offset, 0.035
        )
        turn_rate_read = speed_read * math.tan(steering_read) / _WHEELBASE

        tick = Tick(self.pose, Odometry(stamp, self._odometry), speed_read, turn_rate_read)
        if self._ticks % TICKS_A_SCAN == 0:
            then = self.pose.then(moved(self._speed, turn_rate, -self._delay))
            laser = then.then(_LASER).then(self._mount_error)
            velocity = (self._speed + 1j * turn_rate * _LASER.position) * cmath.rect(
                1, self.pose.yaw
            )
            scan, hits = scanner.scan(self.world, stamp, laser, velocity, turn_rate, random)
            tick = tick._replace(scan=scan, hits=hits, laser=laser)
        slip = Pose(y=self._speed * TICK * random.normal(0, 0.08))
        self.pose = self.pose.then(moved(self._speed, turn_rate)).then(slip)
        self._odometry = self._odometry.then(moved(speed_read, turn_rate_read))
        self._ticks += 1
        return tick

    def _actuate(self) -> None:
        """Set the speed and the steering: as commanded, or else by pure pursuit of the route."""
        order = self._order()
        speed = limited(order.speed, _TOP_SPEED) if order else self.cruise_speed
        self._speed += limited(speed - self._speed, _ACCELERATION * TICK)
        if order is None:
            goal = self._pursued(_LOOK_AHEAD)
            steering = math.atan(2 * _WHEELBASE * goal.imag / abs(goal) ** 2)
            self._steering = limited(steering, _MAX_STEERING)
        elif order.speed:  # a turn rate alone says nothing to a car
            steering = limited(math.atan(_WHEELBASE * order.turn_rate / order.speed), _MAX_STEERING)
            self._steering += limited(steering - self._steering, _STEERING_RATE * TICK)
