"""Homing: poses, scans and requests in, commands out. It knows no ROS."""

from __future__ import annotations

import contextlib
import enum
import math
from collections.abc import Iterable, Mapping

import numpy as np

from ..arrays import Floats
from ..errors import SmlamError
from ..geometry import Pose
from ..localization.estimate import State
from ..sensing.inputs import Scan, fault_of, is_sound
from ..sensing.scanners import corrected, corrected_mount
from .body import STOP, Command
from .car import NO_ROOM, steer
from .guard import UNSEEN, Guard
from .roadmap import Link, Roadmap
from .senses import Senses
from .settings import HomingSettings
from .space import Sight, Space
from .ties import Anchors, Tied
from .trip import Trip
from .turn_and_go import turn_and_go

_SETTLING = 0.5  # s after a jump, in which the anchors catch up with the pose
_MATURITY = 10.0  # m from home at which it is tied; until then its anchors are too inexact
_CONTROLLERS = {"car": steer, "differential": turn_and_go}
_DETOUR_AFTER = 5.0  # s of waiting; most people have moved on by then
_MOST_DETOURS = 20  # so that two blocked ways are not tried in turn for ever
_HEADWAY = (0.3, 0.5)  # m or rad that count as progress
_ALLOWANCE = 30.0  # turning radii, or m on the spot, that it may drive beyond twice the route
_DEAD_RECKONING = 0.5  # share of the top speed, while no landmark checks the pose


class Phase(str, enum.Enum):
    IDLE = "idle"  # nothing was asked yet; the reason is why it would refuse
    PLANNED = "planned"  # there is a path, and driving is not enabled
    DRIVING = "driving"
    WAITING = "waiting"  # it stands, and drives on by itself when it can
    ARRIVED = "arrived"
    STOPPED = "stopped"  # it stands until the next request


class Pilot:
    """Add inputs as they come, and ask for a `command` at least ten times a second."""

    def __init__(self, settings: HomingSettings) -> None:
        self.settings, self.senses = settings, Senses(settings)
        self.enabled = settings.drive
        self.phase, self.reason = Phase.IDLE, ""
        self.trip: Trip | None = None
        self._driver: Driver | None = None
        self.forget_map()

    def forget_map(self) -> None:
        """Begin anew, home included: the map was reset or replaced."""
        self.stop("the map was reset or replaced")
        self._anchors = Anchors()
        self.space = Space(self.settings)
        self.roadmap = Roadmap(self.space, self._anchors, self.settings.marker_spacing)
        self.home: Tied | None = None
        self._jumped_at = -math.inf

    def set_anchors(self, places: Mapping[int, complex], holding: Iterable[int]) -> None:
        self._anchors.update(places, holding)

    def add_scan(self, scan: Scan, mount: Floats | None, clock: float) -> None:
        """`mount` is (4, 4), from the sensor to the base; None if it is unknown."""
        righted = scan if fault_of(scan) else corrected(scan, self.settings)
        assert isinstance(righted, Scan)
        mount = None if mount is None else corrected_mount(mount, self.settings, scan.frame)
        self.senses.add_scan(righted, mount, clock, self._anchors if self._is_placed() else None)

    def add_pose(self, stamp: float, pose: Pose, covariance: Floats, clock: float) -> None:
        senses = self.senses
        if senses.add_pose(stamp, pose, covariance, clock):
            self.stop("the pose jumped")
            if self._anchors.places:
                self._jumped_at = stamp
            else:  # nothing ties what was recorded to the new pose
                self.forget_map()
        placed = list(senses.placed())
        if self._is_placed():
            self._record(placed)

    def return_home(self, clock: float) -> None:
        """Set out, or raise SmlamError with the reason. Either way an earlier trip ends."""
        self._set_out(self.home, clock)

    def go_to(self, goal: Pose, clock: float) -> None:
        """Like `return_home`, for a pose in the map."""
        if not is_sound(goal):
            raise self.refuse("the goal holds NaN or a huge number, or is no rotation")
        tied = Tied(goal, self._anchors)
        tied.fasten()
        self._set_out(tied, clock)

    def refuse(self, reason: str) -> SmlamError:
        """End any trip, since another was wanted, and return the error to raise."""
        self._end(Phase.STOPPED, f"refused: {reason}")
        return SmlamError(reason)

    def stop(self, reason: str) -> None:
        if self.trip:
            self._end(Phase.STOPPED, reason)

    def command(self, clock: float) -> Command | None:
        """Return what to drive now; None if the vehicle is not homing's to drive."""
        if self.phase is Phase.IDLE:
            self.reason = self.senses.fault(clock) or self.senses.cover_ahead()
        if self._driver is None:
            return None
        try:
            if fault := self.senses.fault(clock) if self.enabled else "driving was disabled":
                raise SmlamError(fault)
            command, self.reason = self._driver.step()
        except SmlamError as error:
            self._end(Phase.STOPPED, str(error))
            return STOP
        if command is None:
            self._end(Phase.ARRIVED, "")
            return STOP
        self.phase = Phase.WAITING if self.reason else Phase.DRIVING
        return command

    def _is_placed(self) -> bool:
        """Say if the pose can be trusted among the anchors."""
        return self.senses.certain and not 0 <= self.senses.stamp - self._jumped_at < _SETTLING

    def _record(self, placed: list[tuple[Pose, Sight]]) -> None:
        senses = self.senses
        for pose, sight in placed:
            self.space.add(Tied(pose, self._anchors), sight)
        if self.home is None:
            first = Pose(*self.settings.home) if self.settings.home else senses.pose
            self.home = Tied(first, self._anchors, loose=True)
            if not self.settings.home:
                self.roadmap.begin(self.home)
        elif self.home.loose and abs(senses.pose.position - self.home.pose.position) > _MATURITY:
            self.home.fasten()
        self.roadmap.visit(senses.pose)

    def _set_out(self, goal: Tied | None, clock: float) -> None:
        if fault := self.senses.fault(clock) or self.senses.cover_ahead():
            raise self.refuse(fault)
        if goal is None or not self.senses.certain:
            raise self.refuse("the pose is less certain than max_pose_stddev")
        try:
            waypoints = self.roadmap.route(self.senses.pose, goal)
        except SmlamError as error:
            raise self.refuse(str(error)) from None
        guard = Guard(self.settings, self.senses, self.space)
        self.trip = Trip(self.settings, self.senses, self.space, guard, waypoints)
        self._driver = Driver(self.trip, self.roadmap) if self.enabled else None
        self.phase = Phase.DRIVING if self.enabled else Phase.PLANNED
        self.reason = "" if self.enabled else "the parameter drive is off"

    def _end(self, phase: Phase, reason: str) -> None:
        self.phase, self.reason, self.trip, self._driver = phase, reason, None, None


class Driver:
    """Runs one trip's controller under the guard, and waits or detours when the way is blocked.

    Its times are the poses' stamps, so it behaves the same at any rate of simulated time.
    """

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
        hindrance = senses.cover_ahead() or ("" if senses.certain else "the pose is too uncertain")
        wish = hindrance or next(self._controller, None)
        if wish is None:
            return None, ""
        if isinstance(wish, str):
            command, reason = STOP, wish
        else:
            command, reason = trip.guard.permitted(wish)
        if reason in (UNSEEN, NO_ROOM) and (cover := senses.cover()):
            reason = f"{reason}; {cover}"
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
