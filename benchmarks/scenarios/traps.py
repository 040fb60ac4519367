"""Short drives that tempt the product to say `tracking` at a wrong pose.

Each returns its estimates with the true poses, or with None where no pose in the map is true.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from smlam_ros import Pipeline, Pose, Settings
from smlam_ros.arrays import Points
from smlam_ros.files.parameters import load_settings
from smlam_ros.localization.estimate import Estimate
from smlam_ros.map.saved_map import SavedMap, SavedWall

from ..common import ROOT
from . import corridors, field
from .trial import survey

Outcomes = Iterator[tuple[Estimate, Pose | None]]
_SENSOR = Settings(detector="external", range_stddev=0.03, bearing_stddev=0.005, max_range=9.0)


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
    both_sides = np.concatenate([mapped.faces, mapped.faces[:, ::-1]]).tolist()
    saved = SavedMap(walls=tuple(SavedWall(start, end, 0.01, 0.005) for start, end in both_sides))
    settings = load_settings(ROOT / "config/indoor.yaml", [], mode="localization")
    pipeline = Pipeline(settings, saved)
    for _, odometry, scan in corridors.drive(here, seed, 0.25):
        pipeline.add(odometry)
        pipeline.add(scan)
        yield from ((step.estimate, None) for step in pipeline.process())


def _driven(
    pipeline: Pipeline, poles: Points, path: list[Pose], random: np.random.Generator
) -> Outcomes:
    inputs = field.viewpoints(poles, path, pipeline.settings, field.Wheels(), random)
    return zip((step.estimate for step in field.cross(pipeline, inputs)), path, strict=True)
