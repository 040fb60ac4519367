"""A simulated vehicle, the pipeline and the homing pilot in one loop, on simulated time."""

from __future__ import annotations

import math
from collections.abc import Callable

from smlam_ros.geometry import Pose
from smlam_ros.homing.pilot import Phase, Pilot
from smlam_ros.homing.settings import HomingSettings
from smlam_ros.pipeline import Pipeline
from smlam_ros.sensing.frames import matrix_of
from smlam_ros.sensing.inputs import Scan
from smlam_ros.settings import Settings
from smlam_ros.simulation.vehicle import TICK, Vehicle

_TICKS_A_COMMAND, _TICKS_AN_UPDATE = 2, 8  # as the nodes: 20 Hz, and 5 Hz for the anchors


class Errand:
    def __init__(self, vehicle: Vehicle, settings: Settings, homing: HomingSettings) -> None:
        self.vehicle, self.pipeline, self.pilot = vehicle, Pipeline(settings), Pilot(homing)
        self.start = vehicle.pose
        self.track: list[Pose] = []  # the truth at each scan
        self.distance, self.least_gap = 0.0, math.inf  # m; a gap of 0 or less is a collision
        self.spoil: Callable[[Scan], Scan] = lambda scan: scan  # a fault of the scanner
        self.seemed_covered = False  # at any scan so far
        self._ticks, self._mount = 0, matrix_of(vehicle.mount)
        self.pipeline.add(vehicle.mount)

    @property
    def clock(self) -> float:
        return self._ticks * TICK

    @property
    def truth(self) -> Pose:
        """Return the true pose in the frame of the start, which is the map's."""
        return self.start.step_to(self.vehicle.pose)

    def explore(self, metres: float, away: float = 0.0) -> None:
        """Drive the route this far, and on until the start is at least `away`."""
        while self.distance < metres or abs(self.truth.position) < away:
            self.tick()

    def finish(self, seconds: float = 600.0) -> None:
        """Let the pilot drive until its trip ends, and the vehicle then come to rest."""
        deadline = self.clock + seconds
        while self.pilot.phase in (Phase.DRIVING, Phase.WAITING) and self.clock < deadline:
            self.tick()
        for _ in range(round(1 / TICK)):
            self.tick()

    def tick(self) -> None:
        vehicle, pipeline, pilot = self.vehicle, self.pipeline, self.pilot
        tick = vehicle.tick()
        self._ticks += 1
        self.distance += abs(vehicle.pose.position - tick.truth.position)
        pipeline.add(tick.odometry)
        if tick.scan is not None:
            scan = self.spoil(tick.scan)
            pipeline.add(scan)
            pilot.add_scan(scan, self._mount, self.clock)
            self.seemed_covered |= bool(pilot.senses.cover())
            self.track.append(tick.truth)
            self.least_gap = min(self.least_gap, vehicle.gap())
        pipeline.process()
        if (last := pipeline.last) and last.anchors and self._ticks % _TICKS_AN_UPDATE == 0:
            pilot.set_anchors(pipeline.estimator.anchors(), dict(last.anchors))
        if now := pipeline.now():
            pilot.senses.state = now.state
            pilot.add_pose(now.stamp, now.pose, now.covariance, self.clock)
        if self._ticks % _TICKS_A_COMMAND == 0 and (command := pilot.command(self.clock)):
            vehicle.command(command)
