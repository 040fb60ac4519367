"""What a controller works from. A controller is a generator of commands, which ends on arrival."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from ..errors import SmlamError
from ..geometry import Pose, pose_at
from .body import STOP, Command
from .guard import Guard
from .senses import Senses
from .settings import HomingSettings
from .space import Space
from .ties import Tied

Controller = Iterator[Command | str]  # text is the reason why it cannot go on for now
TRIES = 6  # to park within the tolerances
_AT_REST = Command(0.15, 0.15)  # less than this is the pose's noise
_SETTLE, _LOOK = 0.4, 1.0  # s to stand, and then to average the pose


@dataclass
class Trip:
    settings: HomingSettings
    senses: Senses
    space: Space
    guard: Guard
    waypoints: list[Tied]  # those still ahead; the last is the goal
    manoeuvre: list[Pose] = field(default_factory=list)  # a car's curve towards them
    scouted: bool = False  # a car has been to look at the goal

    @property
    def goal(self) -> Pose:
        return self.waypoints[-1].now()

    def path(self) -> list[Pose]:
        """Return the way that is left, with each marker headed for the next."""
        start = self.manoeuvre or [self.senses.pose]
        points = [waypoint.now().position for waypoint in self.waypoints]
        if self.manoeuvre:
            end = start[-1].position
            points = points[int(abs(np.array(points[:15]) - end).argmin()) :][1:] or points[-1:]
        headings = np.angle(np.diff(points)).tolist()
        return [*start, *map(pose_at, points, headings), self.goal]

    def halt(self) -> Controller:
        """Come to rest: the vehicle may be under way when it is handed over."""
        yield STOP
        while (
            abs(self.senses.velocity.position) > _AT_REST.speed
            or abs(self.senses.velocity.yaw) > _AT_REST.turn_rate
        ):
            yield "the vehicle is coming to rest"

    def look(self) -> Generator[Command, None, Pose]:
        """Stand still, and return the mean pose as the goal sees it."""
        start = self.senses.stamp
        poses: list[Pose] = []
        while not poses or self.senses.stamp < start + _SETTLE + _LOOK:
            yield STOP
            if self.senses.stamp >= start + _SETTLE:
                poses.append(self.goal.step_to(self.senses.pose))
        x, y, yaws = np.array(poses).T
        return pose_at(complex(x.mean(), y.mean()), float(np.angle(np.exp(1j * yaws).sum())))

    def is_parked(self, error: Pose) -> bool:
        near = abs(error.position) <= self.settings.position_tolerance
        return near and abs(error.yaw) <= self.settings.heading_tolerance


def missed(error: Pose) -> SmlamError:
    return SmlamError(
        f"after {TRIES} tries it is {abs(error.position):.3f} m and "
        f"{abs(math.degrees(error.yaw)):.1f}° from the goal; widen position_tolerance or "
        "heading_tolerance"
    )
