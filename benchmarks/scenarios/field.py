"""A point sensor that sees all round, in a field of landmarks: the world of Tanaka's §V."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from smlam_ros.arrays import Floats, Points
from smlam_ros.geometry import Pose, as_rows, pose_at
from smlam_ros.pipeline import Pipeline, Step
from smlam_ros.sensing.inputs import Detections, Odometry
from smlam_ros.settings import Settings

PERIOD = 0.25  # s between viewpoints


class Wheels(NamedTuple):
    noise: float = 0.01  # of each step's length and turn
    heading_noise: float = 0.0  # rad in each step


def scattered(random: np.random.Generator, count: int, half_size: complex) -> Points:
    x, y = random.uniform(-1, 1, (2, count))
    points: Points = x * half_size.real + 1j * y * half_size.imag
    return points


def poses_along(route: Points | Floats) -> list[Pose]:
    headings = np.angle(np.gradient(route))
    return [pose_at(point, heading) for point, heading in zip(route, headings, strict=True)]


def viewpoints(
    landmarks: Points | Floats,
    path: list[Pose],
    sensor: Settings,
    wheels: Wheels,
    random: np.random.Generator,
) -> Iterator[tuple[Odometry, Detections]]:
    tree, odometry = cKDTree(as_rows(landmarks.astype(complex))), Pose()
    for number, (before, pose) in enumerate(zip([path[0], *path], path, strict=False)):
        step, errors = before.step_to(pose), random.normal(size=3)
        turn = step.yaw * (1 + wheels.noise * errors[0]) + wheels.heading_noise * errors[1]
        odometry = odometry.then(pose_at(step.position * (1 + wheels.noise * errors[2]), turn))

        near = pose.from_parent(landmarks[tree.query_ball_point(pose[:2], sensor.max_range)])
        ranges = abs(near) + random.normal(0, sensor.range_stddev, len(near))
        bearings = np.angle(near) + random.normal(0, sensor.bearing_stddev, len(near))
        points = np.column_stack([ranges * np.cos(bearings), ranges * np.sin(bearings), 0 * ranges])
        stamp = 1_000 + number * PERIOD
        yield Odometry(stamp, odometry), Detections(stamp, "base_link", points)


def cross(pipeline: Pipeline, inputs: Iterator[tuple[Odometry, Detections]]) -> Iterator[Step]:
    for odometry, detections in inputs:
        pipeline.add(odometry)
        pipeline.add(detections)
        yield from pipeline.process()
