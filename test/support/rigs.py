"""Vehicles with any scanners and any odometry, which weave through a world."""

import math
from typing import NamedTuple

import numpy as np

from smlam_ros import Odometry, Pose
from smlam_ros.sensing.frames import link_at
from smlam_ros.simulation import scanner
from smlam_ros.simulation.world import open_field

from .floor import outline

TICK = 0.02  # s


class Mounted(NamedTuple):
    frame: str = "laser"
    mount: Pose = Pose(0.3)  # as TF has it
    degrees: float = 270.0
    knock: float = 0.0  # rad by which it is really turned
    knocked_at: float = 0.0  # s
    late: float = 0.0  # s by which its stamps are
    turn_time: float = 0.1  # s for a whole turn of its mirror


def world_of(outlines=(), poles=()):
    """Each outline is a closed list of corners."""
    faces = [face for corners in outlines for face in outline(*corners)]
    world = open_field(np.array([0, 1], complex), np.array(poles, complex))
    faces = np.array(faces, complex).reshape(-1, 2)
    return world._replace(faces=faces, shiny=np.zeros(len(faces), bool))


def box(low, high):
    return [low, complex(high.real, low.imag), high, complex(low.real, high.imag)]


POLES = [-3 + 4j, 2 - 4j, 4 + 7j, 9 - 3j, 11 + 8j, 15 - 2j, 19 + 6j, 22 + 1j, -4 - 2j]
HALL = world_of([box(-6 - 6j, 24 + 11j)], POLES)
FIELD = world_of(poles=POLES)


def weave(seconds, swing=0.5):
    """Return a pose for each TICK. The speed rises from 0 and the heading swings."""
    times = np.arange(0, seconds + 1, TICK)
    yaws = swing * np.sin(times / 2) ** 2 * np.sign(np.sin(times / 2))
    return _path_of(np.minimum(times, 1) * (0.9 + 0.3 * np.sin(times)), yaws)


def round_room(recesses=()):
    """Return a room of 8 m across. Each recess begins at one of the wall's 180 corners."""
    radii = np.full(180, 4.0)
    for first in recesses:
        radii[first : first + 6] = 6.0
    return world_of([list(1.5j + radii * np.exp(2j * np.radians(np.arange(180))))])


def turning(seconds, turn_rate):
    """Return a pose for each TICK of a slow drive. `turn_rate` is a function of the times."""
    times = np.arange(0, seconds, TICK)
    return _path_of(0.35 * np.minimum(times, 1), TICK * turn_rate(times).cumsum())


def _path_of(speeds, yaws):
    places = TICK * np.cumsum(speeds * np.exp(1j * yaws))
    return [Pose(place.real, place.imag, yaw) for place, yaw in zip(places, yaws, strict=True)]


def inputs_along(path, world, scanners=(Mounted(),), odometry_every=1, scan_every=5):  # noqa: B008
    """Return the inputs in order. The periods are in ticks, and with 0 there is no odometry."""
    random, inputs = np.random.default_rng(1), []
    for number, pose in enumerate(path[:-50]):
        if odometry_every and number % odometry_every == 0:
            inputs.append(Odometry(number * TICK, pose))
        for phase, one in enumerate(scanners):
            if number % scan_every == 2 * phase:
                inputs.append(_scan(world, one, number * TICK, pose, path[number + 2], random))
    mounts = [link_at(0.0, "base_link", one.frame, one.mount) for one in scanners]
    mounts = [link._replace(static=True) for link in mounts]
    return mounts + sorted(inputs, key=lambda value: value.stamp)


def _scan(world, one, time, pose, later, random):
    mount = one.mount.then(Pose(yaw=one.knock * (time >= one.knocked_at)))
    start, end = pose.then(mount), later.then(mount)
    speeds = (end.position - start.position) / (2 * TICK), start.step_to(end).yaw / (2 * TICK)
    angles = np.radians(np.arange(-one.degrees / 2, one.degrees / 2, 0.5))
    sweep = scanner.Sweep(angles, one.turn_time / 720)
    scan, _ = scanner.scan(world, time, start, *speeds, random, noise=(0.01, 0.01), sweep=sweep)
    return scan._replace(frame=one.frame, stamp=time + one.late)


def errors_of(steps, path):
    """Return each scan's error in m."""
    return np.array(
        [
            abs(step.estimate.pose.position - path[round(step.estimate.stamp / TICK)].position)
            if step.estimate.pose
            else math.inf
            for step in steps
        ]
    )
