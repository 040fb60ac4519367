"""The pilot on a simulated vehicle. It is told the true pose, so that only homing is tested."""

import itertools
import math

import numpy as np

from smlam_ros import Pose
from smlam_ros.homing.body import Command
from smlam_ros.homing.pilot import Phase, Pilot
from smlam_ros.homing.settings import HomingSettings
from smlam_ros.localization.estimate import State
from smlam_ros.sensing.frames import matrix_from_angles, matrix_of
from smlam_ros.simulation import scanner
from smlam_ros.simulation.cycab import Cycab
from smlam_ros.simulation.hall import Rover
from smlam_ros.simulation.vehicle import TICK
from smlam_ros.simulation.world import open_field, outline

ROUND = {"body_front": 0.26, "body_rear": 0.26, "body_width": 0.52, "corner_radius": 0.26}
ROVER = {"base": "differential", "speed": 0.5, "margin": 0.15, "position_tolerance": 0.01, **ROUND}
ANCHORS = {-1: -5 - 5j, -2: 20 - 4j, -3: 18 + 9j, -4: -3 + 8j}  # below 0: nothing stands there
LINE = (0, 60)


def box(centre, half):
    return centre + outline(half)


def world_of(corners, *boxes):
    route = [
        np.linspace(a, b, round(abs(b - a) * 10), False)
        for a, b in np.c_[corners[:-1], corners[1:]]
    ]
    return with_boxes(open_field(np.concatenate(route) + 0j, np.zeros(0, complex)), *boxes)


def with_boxes(world, *boxes):
    faces = np.concatenate([world.faces, *boxes])
    return world._replace(faces=faces, shiny=np.zeros(len(faces), bool))


class Rig:
    def __init__(self, kind, corners=LINE, *boxes, **settings):
        world = world_of(corners, *boxes)
        self.vehicle = Rover(0, world, people=0) if kind == "rover" else Cycab(0, world)
        defaults = {"drive": True} | (ROVER if kind == "rover" else {})
        self.pilot = Pilot(HomingSettings(**defaults | settings))
        self.pilot.senses.state = State.TRACKING
        self.shift, self.stddev = Pose(), 0.01  # of the map from the truth; of the pose
        self.poses = self.scans = True
        self.spoil, self.mount = lambda scan: scan, matrix_of(self.vehicle.mount)
        self.scanners = {}  # more of them, by frame: the pose on the base
        self.anchors = ANCHORS
        self._random, self._anchored = np.random.default_rng(0), None
        self.ticks, self.least_gap, self.commands = 0, math.inf, []

    @property
    def clock(self):
        return self.ticks * TICK

    def tick(self):
        tick, pilot = self.vehicle.tick(), self.pilot
        self.ticks += 1
        if tick.scan:
            self.least_gap = min(self.least_gap, self.vehicle.gap())
            if self._anchored != (self.shift, self.anchors):
                self._anchored = self.shift, self.anchors
                places = {key: self.shift.to_parent(place) for key, place in self.anchors.items()}
                pilot.set_anchors(places, ANCHORS)
            if self.scans:
                pilot.add_scan(self.spoil(tick.scan), self.mount, self.clock)
                for frame, place in self.scanners.items():
                    self._scan_from(frame, place, tick)
        if self.poses:
            pose, covariance = self.shift.then(tick.truth), np.eye(3) * self.stddev**2
            pilot.add_pose(tick.odometry.stamp, pose, covariance, self.clock)
        if self.ticks % 2 == 0 and (command := pilot.command(self.clock)):
            self.commands.append(command)
            self.vehicle.command(command)

    def _scan_from(self, frame, place, tick):
        world, laser = self.vehicle.world, tick.truth.then(place)
        scan, _ = scanner.scan(world, tick.scan.stamp, laser, 0j, 0.0, self._random, noise=(0, 0))
        mount = matrix_from_angles((place.x, place.y, 0, 0, 0, place.yaw))
        self.pilot.add_scan(self.spoil(scan._replace(frame=frame)), mount, self.clock)

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.tick()
        return self

    def until(self, condition):
        deadline = self.clock + 200
        while not condition():
            assert self.clock < deadline, self.pilot.reason
            self.tick()
        return self

    def explore_to(self, point):
        return self.until(lambda: abs(self.vehicle.pose.position - point) < 0.5)

    def set_out(self):
        self.pilot.return_home(self.clock)
        return self.until(lambda: self.commands and abs(self.commands[-1].speed) > 0.3)

    def hold(self, speed, turn_rate, seconds):
        """Put a reckless controller in the trip's place, so that only the guard protects it."""
        self.pilot._driver._controller = itertools.repeat(Command(speed, turn_rate))
        return self.run(seconds)

    def finish(self):
        return self.until(lambda: not self.pilot.trip).run(1)

    def put(self, *boxes):
        self.vehicle.world = with_boxes(self.vehicle.world, *boxes)

    def plant(self, *poles, mapped=True):
        world = self.vehicle.world
        self.vehicle.world = world._replace(poles=np.append(world.poles, poles))
        return self.map(*poles) if mapped else self

    def map(self, *poles):
        """Add landmarks to the anchors, whether or not they stand in the world."""
        self.anchors = self.anchors | dict(enumerate(poles, len(self.anchors)))
        return self

    def assert_at(self, goal):
        error, settings = goal.step_to(self.vehicle.pose), self.pilot.settings
        assert (self.pilot.phase, self.pilot.reason) == (Phase.ARRIVED, "")
        assert abs(error.position) <= 1.2 * settings.position_tolerance
        assert abs(error.yaw) <= 1.2 * settings.heading_tolerance
        assert self.least_gap > 0.1
