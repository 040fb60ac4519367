"""One trip: its controller under the guard, and the waits and detours when the way is blocked."""

from __future__ import annotations

import contextlib
import math

import numpy as np

from ..errors import SmlamError
from ..localization.estimate import State
from .body import STOP, Command
from .car import steer
from .roadmap import Link, Roadmap
from .trip import Trip
from .turn_and_go import turn_and_go

_CONTROLLERS = {"car": steer, "differential": turn_and_go}
_DETOUR_AFTER = 5.0  # s of waiting; most people have moved on by then
_MOST_DETOURS = 20  # so that two blocked ways are not tried in turn for ever
_HEADWAY = (0.3, 0.5)  # m or rad that count as getting on
_ALLOWANCE = 30.0  # turning radii, or m on the spot, that it may drive beyond twice the route
_DEAD_RECKONING = 0.5  # share of the speed


class Driver:
    """Its times are the poses' stamps, so it behaves the same at any rate of simulated time."""

    def __init__(self, trip: Trip, roadmap: Roadmap) -> None:
        self._trip, self._roadmap, senses = trip, roadmap, trip.senses
        self._controller = _CONTROLLERS[trip.settings.base](trip)
        self._closed: set[Link] = set()
        self._detours, self._speed = 0, 0.0
        self._stamp = self._moved_at = self._headway_at = senses.stamp
        self._headway, self._allowance = senses.pose, self._distance_allowed()

    def step(self) -> tuple[Command | None, str]:
        """Return a command, or None on arrival, and why it waits. Raise SmlamError to give up."""
        trip, senses = self._trip, self._trip.senses
        wish = next(self._controller, None) if senses.certain else "the pose is too uncertain"
        if wish is None:
            return None, ""
        if isinstance(wish, str):
            command, reason = STOP, wish
        else:
            command, reason = trip.guard.permitted(wish)
        self._watch_headway(reason)
        if not reason:
            self._moved_at = senses.stamp
        elif senses.stamp - self._moved_at > _DETOUR_AFTER and senses.certain:
            self._moved_at = senses.stamp
            self._detour(reason)
        return self._eased(command), reason

    def _eased(self, command: Command) -> Command:
        """Speed up gently and keep to the limits, on the same arc. Slowing down is immediate."""
        settings, senses = self._trip.settings, self._trip.senses
        elapsed, self._stamp = senses.stamp - self._stamp, senses.stamp
        so_far = max(self._speed * math.copysign(1, command.speed), 0.0)
        top = so_far + settings.acceleration * max(elapsed, 0.01)
        if senses.state is State.DEAD_RECKONING:
            top = min(top, _DEAD_RECKONING * settings.speed)
        share = 1 / max(1, abs(command.speed) / top, abs(command.turn_rate) / settings.turn_rate)
        self._speed = command.speed * share
        return Command(self._speed, command.turn_rate * share)

    def _watch_headway(self, reason: str) -> None:
        senses, patience = self._trip.senses, self._trip.settings.patience
        step = self._headway.step_to(senses.pose)
        if abs(step.position) > _HEADWAY[0] or abs(step.yaw) > _HEADWAY[1]:
            self._headway, self._headway_at = senses.pose, senses.stamp
            self._allowance -= abs(step.position) + abs(step.yaw) * _HEADWAY[0]
        if self._allowance < 0:
            raise SmlamError("it has driven far longer than its route, and has not arrived")
        # Parking and searching make no headway for a while, so they get a detour's time more.
        if senses.stamp - self._headway_at > patience + (0 if reason else 3 * _DETOUR_AFTER):
            cause = reason or "the vehicle does not follow cmd_vel"
            raise SmlamError(f"no headway for {patience:g} s: {cause}")

    def _distance_allowed(self) -> float:
        settings, points = self._trip.settings, [pose.position for pose in self._trip.path()]
        scale = max(settings.turning_radius, 1.0) if settings.base == "car" else 1.0
        return 2 * float(abs(np.diff(points)).sum()) + _ALLOWANCE * scale

    def _detour(self, reason: str) -> None:
        """Plan again without the blocked links. If that leaves no way, keep the old one."""
        trip, pose = self._trip, self._trip.senses.pose
        blocked = self._roadmap.blocked_links(pose)
        for closed in (self._closed | blocked, blocked):  # what blocked it earlier may have left
            with contextlib.suppress(SmlamError):
                trip.waypoints = self._roadmap.route(pose, trip.waypoints[-1], closed)
                self._closed, self._detours = closed, self._detours + 1
                break
        if self._detours > _MOST_DETOURS + trip.settings.patience / _DETOUR_AFTER:
            raise SmlamError(f"{self._detours} detours did not help: {reason}")
        trip.manoeuvre = []
        self._allowance = self._distance_allowed()
        self._controller = _CONTROLLERS[trip.settings.base](trip)
