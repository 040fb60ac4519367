"""The whole of homing: poses, scans and requests in, commands out. It knows no ROS."""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable, Mapping

from ..arrays import Floats
from ..errors import SmlamError
from ..geometry import Pose
from ..sensing.inputs import Scan, is_sound
from .body import STOP, Command
from .driver import Driver
from .guard import Guard
from .roadmap import Roadmap
from .senses import Senses
from .settings import HomingSettings
from .sight import Sight
from .space import Space
from .ties import Anchors, Tied
from .trip import Trip

_SETTLING = 0.5  # s after a jump, in which the anchors catch up with the pose
_MATURITY = 10.0  # m from home; by then its anchors have been seen from enough sides to hold it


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
        self.senses.add_scan(scan, mount, clock)

    def add_pose(self, stamp: float, pose: Pose, covariance: Floats, clock: float) -> None:
        senses = self.senses
        if senses.add_pose(stamp, pose, covariance, clock):
            self.stop("the pose jumped")
            if self._anchors.places:
                self._jumped_at = stamp
            else:  # nothing ties what was recorded to the new pose
                self.forget_map()
        placed = list(senses.placed())
        if senses.certain and not 0 <= senses.stamp - self._jumped_at < _SETTLING:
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
            self.reason = self.senses.fault(clock)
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
        if fault := self.senses.fault(clock):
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
