"""A ring of corridors with door recesses, driven by a small robot with poor wheels."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smlam_ros import Odometry, Pose, Scan
from smlam_ros.arrays import Points
from smlam_ros.geometry import pose_at
from smlam_ros.simulation import scanner
from smlam_ros.simulation.world import World, open_field

from .field import poses_along

_PERIOD, _STEP = 0.25, 0.2  # s and m between scans
_SWEEP = scanner.Sweep(np.radians(np.arange(-90.0, 90.1)), 0.0)
_HALF_WIDTH, _BEND = 1.2, 1.0  # m
_CORNERS = np.array([1 - 1j, 1 + 1j, -1 + 1j, -1 - 1j])


def ring(seed: int, half_size: complex, spacing: float = 6.0, moved: float = 0.0) -> World:
    """Return corridors round a block. Recesses are about `spacing` m apart on each side.

    The share `moved` of them is 1 to 1.5 m farther on than the seed has it.
    """
    random, changes, faces = np.random.default_rng(seed), np.random.default_rng([seed, 2]), []
    for side in (1, -1):
        half = half_size + side * _HALF_WIDTH * (1 + 1j)
        corners = _CORNERS.real * half.real + 1j * _CORNERS.imag * half.imag
        outline = []
        for start, end in zip(corners, np.roll(corners, -1), strict=True):
            along, length = (end - start) / abs(end - start), abs(end - start)
            outline.append(start)
            at = random.uniform(2, spacing + 2)
            while at < length - 4:
                width, depth = random.uniform(0.9, 1.8), -1j * side * random.uniform(0.6, 1.2)
                recess = at + changes.uniform(1, 1.5) * (changes.random() < moved)
                outline += list(
                    start + along * (recess + np.array([0, depth, depth + width, width]))
                )
                at += width + random.uniform(0.4, 1.6) * spacing
        faces.append(np.stack([outline, np.roll(outline, -1)], 1))
    walls = np.concatenate(faces)
    world = open_field(_route(half_size), np.zeros(0, complex))
    return world._replace(faces=walls, shiny=np.zeros(len(walls), bool))


def _route(half_size: complex) -> Points:
    """Return points along the corridors' middle, from the middle of the lowest, anticlockwise."""
    inner = half_size - _BEND * (1 + 1j)
    centres = _CORNERS.real * inner.real + 1j * _CORNERS.imag * inner.imag
    arcs = centres[:, None] + _BEND * np.exp(
        0.5j * math.pi * (np.arange(4)[:, None] + np.linspace(-1, 0, 9))
    )
    line = np.concatenate([[-1j * half_size.imag], arcs.ravel(), [-1j * half_size.imag]])
    distances = np.append(0, abs(np.diff(line)).cumsum())
    return np.asarray(np.interp(np.arange(0, distances[-1], _STEP), distances, line))


def drive(
    world: World, seed: int, laps: float, range_step: float = 0.0
) -> Iterator[tuple[Pose, Odometry, Scan]]:
    """Yield the true pose and the inputs. A `range_step` rounds the ranges, as old scanners do."""
    random, route = np.random.default_rng([seed, 1]), world.route
    path = poses_along(np.resize(route, round(laps * len(route))))
    scale, pull, odometry = 1 + random.normal(0, 0.02), random.normal(0, 0.01), Pose()
    for number, (before, pose) in enumerate(zip([path[0], *path], path, strict=False)):
        step, errors = before.step_to(pose), random.normal(0, 0.03, 2) * math.sqrt(_STEP)
        turn = 1.03 * step.yaw + pull * step.x + errors[1] * bool(number)
        odometry = odometry.then(pose_at(scale * step.position + errors[0] * bool(number), turn))
        stamp = 1_000 + number * _PERIOD
        scan = scanner.scan(world, stamp, pose, 0j, 0.0, random, noise=(0.01, 0.01), sweep=_SWEEP)[
            0
        ]
        ranges = np.round(scan.ranges / range_step) * range_step if range_step else scan.ranges
        yield pose, Odometry(stamp, odometry), scan._replace(frame="base_link", ranges=ranges)
