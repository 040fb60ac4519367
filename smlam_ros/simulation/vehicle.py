"""What the simulated vehicles share: each drives its route until it is given a command."""

from __future__ import annotations

import abc
import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..geometry import Pose, pose_at
from ..homing.body import STOP, Body, Command
from ..sensing.inputs import Odometry, Scan, Transform
from .world import POLE_DIAMETER, World, nearest_on

TICK = 0.025  # s between odometry readings
START = 1_000.0  # the first stamp
TICKS_A_SCAN = 4
_WATCHDOG = 20  # ticks without a command until the vehicle brakes, as a motor controller does


class Tick(NamedTuple):
    truth: Pose  # of the base, at the odometry's stamp
    odometry: Odometry
    speed: float  # as the odometry reads them
    turn_rate: float
    scan: Scan | None = None
    hits: Ints | None = None  # for each beam, the pole that it hit, or -1
    laser: Pose = Pose()  # where the sweep truly began


class Vehicle(abc.ABC):
    body: Body
    mount: Transform

    def __init__(self, world: World, start: float) -> None:
        self.world = world
        self._start, self._ticks = start, 0
        self._odometry = Pose()
        self._command: Command | None = None
        self._commanded_at = 0
        self.place(0)

    @abc.abstractmethod
    def tick(self) -> Tick:
        """Read the sensors, then move on by TICK."""

    def drive(self, seconds: float) -> Iterator[Tick]:
        for _ in range(round(seconds / TICK)):
            yield self.tick()

    def place(self, waypoint: int) -> None:
        """Put the vehicle on its route. The odometry does not notice."""
        route = self.world.route
        self._waypoint = waypoint
        heading = cmath.phase(route[(waypoint + 1) % len(route)] - route[waypoint])
        self.pose = pose_at(route[waypoint], heading)

    def command(self, command: Command) -> None:
        """Leave the route for good, and obey as far as the vehicle can."""
        self._command = command if all(map(math.isfinite, command)) else STOP
        self._commanded_at = self._ticks

    def gap(self) -> float:
        """Return the true distance from the body to the nearest thing; 0 or less is a collision."""
        faces = self.pose.from_parent(self.world.faces)
        nearest = np.append(nearest_on(faces, np.append(self.body.outline(), 0)), faces)
        to_faces, to_poles = (
            self.body.distance(points).min(initial=math.inf)
            for points in (nearest, self.pose.from_parent(self.world.poles))
        )
        return float(min(to_faces, to_poles - POLE_DIAMETER / 2))

    def _order(self) -> Command | None:
        """Return the command in force; None while the vehicle drives its route."""
        return self._command and (
            self._command if self._ticks - self._commanded_at < _WATCHDOG else STOP
        )

    def _pursued(self, look_ahead: float) -> complex:
        """Return the point of the route to steer for, in the base's frame."""
        route = self.world.route
        while abs(route[self._waypoint] - self.pose.position) < look_ahead:
            self._waypoint = (self._waypoint + 1) % len(route)
        point = complex(route[self._waypoint])
        return complex(self.pose.from_parent(point))


def moved(speed: float, turn_rate: float, time: float = TICK) -> Pose:
    return pose_at(cmath.rect(speed * time, turn_rate * time / 2), turn_rate * time)


def limited(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
