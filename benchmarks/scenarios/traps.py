"""Short drives that tempt the product to say `tracking` at a wrong pose.

Each returns its estimates with the true poses, or with None where no pose in the map is true.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from smlam_ros import Odometry, Pipeline, Pose, Scan, Settings
from smlam_ros.arrays import Floats, Points
from smlam_ros.files.parameters import load_settings
from smlam_ros.localization.estimate import Estimate
from smlam_ros.map.saved_map import SavedMap, SavedWall
from smlam_ros.simulation.world import World

from ..common import ROOT
from . import corridors, field
from .trial import survey

Outcomes = Iterator[tuple[Estimate, Pose | None]]
_SENSOR = Settings(detector="external", range_stddev=0.03, bearing_stddev=0.005, max_range=9.0)
_SCANNER_HEIGHT, _ALONG_A_BEAM = 0.3, np.arange(0.2, 20.0, 0.02)  # m


def wrong_aisle(seed: int) -> Outcomes:
    """The given pose is one aisle off. The aisles differ only at their end."""
    random = np.random.default_rng(seed)
    bay, pitch = random.uniform(3, 5), random.uniform(4, 6)
    racks = (bay * np.arange(9)[:, None] + 1j * pitch * (np.arange(4) - 0.5)).ravel()
    poles = np.append(racks, 8 * bay + 6 + 1j * pitch + field.scattered(random, 10, 3 + 9j))
    path = field.poses_along(np.arange(5 * bay, 8 * bay + 4, 0.4) + 0j)
    settings = replace(_SENSOR, mode="localization", initial_pose=(5 * bay, pitch, 0))
    return _driven(Pipeline(settings, survey(poles)), poles, path, random)


def another_site(seed: int) -> Outcomes:
    """A pose is given, on the map of another field of poles."""
    random = np.random.default_rng(seed)
    poles, mapped = (field.scattered(random, 40, 20 + 12j) for _ in range(2))
    path = field.poses_along(np.arange(-10, 10, 0.4) + 0j)
    settings = replace(_SENSOR, mode="localization", initial_pose=tuple(path[0]))
    outcomes = _driven(Pipeline(settings, survey(mapped)), poles, path, random)
    return ((estimate, None) for estimate, _ in outcomes)


def near_regular_rows(seed: int) -> Outcomes:
    """New ground between two rows, seen ahead within 3.5 m, and now and then not at all."""
    random = np.random.default_rng(seed)
    poles = np.append(np.arange(24) + 0.7j, np.arange(24) + 0.4 - 0.7j)
    poles += random.normal(0, 0.15, 48) + 1j * random.normal(0, 0.05, 48)
    path = field.poses_along(np.arange(0, 20, 0.2) + 0j)
    settings = replace(_SENSOR, range_stddev=0.05, bearing_stddev=0.02, max_range=3.5)
    pipeline, inputs = (
        Pipeline(settings),
        field.viewpoints(poles, path, settings, field.Wheels(), random),
    )
    for number, ((odometry, seen), true) in enumerate(zip(inputs, path, strict=True)):
        ahead = abs(np.arctan2(seen.points[:, 1], seen.points[:, 0])) < (number % 40 < 28)
        for step in field.cross(
            pipeline, iter([(odometry, seen._replace(points=seen.points[ahead]))])
        ):
            yield step.estimate, true


def another_avenue(seed: int) -> Outcomes:
    """With no pose, among bushes on an avenue whose trees are planted like those of the map."""
    random = np.random.default_rng(seed)

    def trees(count: int) -> Points:
        rows = (7.0 * np.arange(count) + np.array([[4j], [-4j]])).ravel()
        rows += random.normal(0, 0.08, 2 * len(rows)).view(complex)
        standing: Points = rows.compress(random.random(len(rows)) < 0.7)
        return standing

    mapped = np.append(trees(14), 70 + 60j + field.scattered(random, 60, 70 + 40j))
    bushes = 50 + field.scattered(random, 70, 50 + 2j) + random.choice([7j, -7j], 70)
    settings = replace(_SENSOR, mode="localization", range_stddev=0.1, max_range=15.0)
    path = field.poses_along(np.arange(10, 90, 0.75) + 0j)
    inputs = field.viewpoints(np.append(trees(15), bushes), path, settings, field.Wheels(), random)
    for step in field.cross(Pipeline(settings, survey(mapped)), inputs):
        yield step.estimate, None


def walkers(seed: int) -> Outcomes:
    """Six people who shine walk among the poles while they are mapped."""
    random = np.random.default_rng(seed)
    poles, people = field.scattered(random, 30, 18 + 8j), field.scattered(random, 6, 12 + 5j)
    strides = (
        random.uniform(0.05, 1.3, 6) * field.PERIOD * np.exp(1j * random.uniform(0, math.tau, 6))
    )
    path = field.poses_along(np.arange(-10, 10, 0.3) + 0j)
    pipeline = Pipeline(replace(_SENSOR, initial_pose=tuple(path[0])))
    inputs = field.viewpoints(poles, path, _SENSOR, field.Wheels(), random)
    for number, ((odometry, seen), true) in enumerate(zip(inputs, path, strict=True)):
        near = true.from_parent(people + number * strides) + random.normal(0, 0.02, 12).view(
            complex
        )
        points = np.vstack([seen.points, np.c_[near.real, near.imag, 0 * near.real]])
        for step in field.cross(pipeline, iter([(odometry, seen._replace(points=points))])):
            yield step.estimate, true


def another_building(seed: int) -> Outcomes:
    """No pose is given, on the walls of other corridors of the same width."""
    here, mapped = (corridors.ring(seed + offset, 20 + 12j, 4.0) for offset in (0, 10**6))
    pipeline = Pipeline(_indoors(mode="localization"), _plan_of(mapped))
    outcomes = _scanned(pipeline, corridors.drive(here, seed, 0.25))
    return ((estimate, None) for estimate, _ in outcomes)


def changed_scenery(seed: int) -> Outcomes:
    """The right pose is given, but a third of the recesses have moved along their corridor."""
    here, mapped = (corridors.ring(seed, 20 + 12j, 4.0, moved) for moved in (1 / 3, 0.0))
    inputs = list(corridors.drive(here, seed, 0.2))
    settings = _indoors(mode="localization", initial_pose=tuple(inputs[0][0]))
    return _scanned(Pipeline(settings, _plan_of(mapped)), inputs)


def ramp(seed: int) -> Outcomes:
    """A corridor is mapped that rises by 4 to 12% for some metres. The scanner sees the ground."""
    random = np.random.default_rng(seed)
    foot, length, slope = random.uniform((3, 3, 0.04), (6, 7, 0.12))
    terrain = np.array([foot, foot + length]), np.array([0.0, slope * length])
    inputs = [
        (true, odometry, _with_ground(scan, true, terrain))
        for true, odometry, scan in corridors.drive(corridors.ring(seed, 25 + 12j), seed, 0.12)
    ]
    return _scanned(Pipeline(_indoors(initial_pose=tuple(inputs[0][0]))), inputs)


def _with_ground(scan: Scan, pose: Pose, terrain: tuple[Floats, Floats]) -> Scan:
    """`terrain` has places along x, and their heights. The vehicle pitches with it."""
    rear, front = np.interp([pose.x - 0.3, pose.x + 0.3], *terrain)
    angles = pose.yaw + scan.angle_min + scan.angle_increment * np.arange(len(scan.ranges))
    ahead = np.cos(angles)[:, None] * _ALONG_A_BEAM
    heights = (rear + front) / 2 + _SCANNER_HEIGHT + ahead * (front - rear) / 0.6
    below = heights <= np.interp(pose.x + ahead, *terrain)
    ground = np.where(below.any(1), _ALONG_A_BEAM[below.argmax(1)], np.inf)
    return scan._replace(ranges=np.minimum(scan.ranges, ground))


def _indoors(**changes: Any) -> Settings:
    return load_settings(ROOT / "config/indoor.yaml", [], **changes)


def _plan_of(world: World) -> SavedMap:
    both_sides = np.concatenate([world.faces, world.faces[:, ::-1]]).tolist()
    return SavedMap(walls=tuple(SavedWall(start, end, 0.01, 0.005) for start, end in both_sides))


def _scanned(pipeline: Pipeline, inputs: Iterable[tuple[Pose, Odometry, Scan]]) -> Outcomes:
    for true, odometry, scan in inputs:
        pipeline.add(odometry)
        pipeline.add(scan)
        yield from ((step.estimate, true) for step in pipeline.process())


def _driven(
    pipeline: Pipeline, poles: Points, path: list[Pose], random: np.random.Generator
) -> Outcomes:
    inputs = field.viewpoints(poles, path, pipeline.settings, field.Wheels(), random)
    return zip((step.estimate for step in field.cross(pipeline, inputs)), path, strict=True)
