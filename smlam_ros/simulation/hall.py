"""The hall of Newman's §IV: 20 m by 15 m, with pillars, people, and a rover to explore it."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ..geometry import Pose
from ..homing.body import Body, Command
from ..sensing.inputs import Odometry, Transform
from . import scanner
from .crowd import PERSON_RADIUS, Crowd
from .vehicle import START, TICK, TICKS_A_SCAN, Tick, Vehicle, limited, moved
from .world import World, open_field, outline

_HALF_SIZE = 10 + 7.5j  # m
_PILLARS, _PEOPLE = 8, 10
_RADIUS = 0.26  # m, as a B21
_LASER = Pose(0.15, 0.0, 0.0)
_RANGE_NOISE = (0.01, 0.01)  # m
_TOP = Command(1.0, 1.5)
_ACCELERATION, _TURN_ACCELERATION = 1.0, 3.0  # m/s² and rad/s²
_LOOK_AHEAD = 0.7  # m
_COURTESY = 0.45  # m; on its route, the rover brakes for a person this near its front
MOUNT = Transform(
    START, "base_link", scanner.FRAME, (_LASER.x, _LASER.y, 0.4), (0.0, 0.0, 0.0, 1.0)
)


def hall(seed: int) -> World:
    """Return bare walls and pillars, and a route of about 100 m that weaves among them."""
    random = np.random.default_rng([seed, 2])
    angles = np.linspace(0, math.tau, 1000, endpoint=False) + random.uniform(0, math.tau)
    length, width = random.uniform(7.5, 8.5), random.uniform(5.2, 6.0)
    route = length * np.sin(2 * angles) + 1j * width * np.sin(3 * angles)
    faces, centres = [outline(_HALF_SIZE)], np.zeros(0, complex)
    for _ in range(5_000):  # a layout may have no room for the last pillar
        centre = complex(random.uniform(-8, 8), random.uniform(-5.5, 5.5))
        if abs(route - centre).min() > 1.45 and (abs(centres - centre) > 3).all():
            centres = np.append(centres, centre)
            faces.append(centre + outline(complex(*random.uniform(0.45, 0.55, 2))))
            if len(centres) == _PILLARS:
                break
    bare = open_field(route[:: random.choice([1, -1])], np.zeros(0, complex))
    return bare._replace(faces=np.concatenate(faces), shiny=np.zeros(4 * len(faces), bool))


class Rover(Vehicle):
    """A round differential base with drifting odometry and an indoor SICK."""

    body, mount = Body(_RADIUS, _RADIUS, 2 * _RADIUS, _RADIUS), MOUNT

    def __init__(
        self, seed: int, world: World | None = None, start: float = START, people: int = _PEOPLE
    ) -> None:
        super().__init__(world or hall(seed), start)
        self.cruise_speed = 0.7  # m/s
        self.crowd = Crowd(seed, self.world, people, self.pose.position)
        self._random = random = np.random.default_rng([seed, 3])
        self._speed_scale, self._turn_scale = 1 + random.normal(0, (0.01, 0.02))
        self._veer = random.normal(0, 0.005)  # rad/m, from wheels of unequal size
        self._mount_error = Pose(yaw=random.normal(0, 0.005))
        self._speed = self._turn_rate = 0.0

    def gap(self) -> float:
        nearest = abs(self.crowd.positions - self.pose.position).min(initial=math.inf)
        return min(super().gap(), float(nearest) - _RADIUS - PERSON_RADIUS)

    def tick(self) -> Tick:
        random, stamp = self._random, self._start + self._ticks * TICK
        wish = self._order() or self._explore()
        self._speed += limited(limited(wish.speed, _TOP.speed) - self._speed, _ACCELERATION * TICK)
        self._turn_rate += limited(
            limited(wish.turn_rate, _TOP.turn_rate) - self._turn_rate, _TURN_ACCELERATION * TICK
        )
        speed, turn_rate = self._speed, self._turn_rate
        speed_read = speed * (self._speed_scale + random.normal(0, 0.05))
        turn_rate_read = turn_rate * (self._turn_scale + random.normal(0, 0.05))
        turn_rate_read += speed * random.normal(self._veer, 0.04)

        tick = Tick(self.pose, Odometry(stamp, self._odometry), speed_read, turn_rate_read)
        if self._ticks % TICKS_A_SCAN == 0:
            laser = self.pose.then(_LASER).then(self._mount_error)
            velocity = (speed + 1j * turn_rate * _LASER.position) * cmath.rect(1, self.pose.yaw)
            people = self.crowd.positions
            scan, hits = scanner.scan(
                self.world, stamp, laser, velocity, turn_rate, random, people, _RANGE_NOISE
            )
            tick = tick._replace(scan=scan, hits=hits, laser=laser)
        self.pose = self.pose.then(moved(speed, turn_rate))
        self._odometry = self._odometry.then(moved(speed_read, turn_rate_read))
        self.crowd.walk(TICK, self.pose.position, _RADIUS)
        self._ticks += 1
        return tick

    def _explore(self) -> Command:
        """Drive the route as an operator would: slowly in bends, and braking for people."""
        goal = self._pursued(_LOOK_AHEAD)
        curvature = 2 * goal.imag / abs(goal) ** 2
        people = self.pose.from_parent(self.crowd.positions)
        reach = _RADIUS + PERSON_RADIUS
        ahead = (people.real > 0) & (abs(people.imag) < reach + 0.15)
        if (ahead & (abs(people) < reach + _COURTESY)).any():
            return Command()
        speed = self.cruise_speed / max(1.0, abs(curvature))
        return Command(speed, speed * curvature)
