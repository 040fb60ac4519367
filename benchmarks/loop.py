"""A loop of 1 km among sparse poles, with odometry so poor that it arrives metres off."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smlam_ros import Pipeline, Settings
from smlam_ros.files.picture import Drawing, draw_map

from .common import PLOTS, in_parallel, table
from .scenarios import field

_RADIUS = 1_000 / math.tau
_SETTINGS = Settings(
    detector="external", max_range=12.0, bearing_stddev=0.01, odometry_heading_stddev=0.02
)


class Loop(NamedTuple):
    arrived: float  # m off, 20 m before the start
    ended: float  # m off, 100 m after it
    duplicates: int
    worst_ms: float


def loop(seed: int, estimator: str = "gpf", draw: bool = False) -> Loop:
    random = np.random.default_rng(seed)
    along = np.arange(0, 1_000, 6.0)
    along += random.uniform(-2, 2, len(along))
    poles = (
        _RADIUS + random.choice([-1, 1], len(along)) * random.uniform(2, 8, len(along))
    ) * np.exp(1j * along / _RADIUS)
    path = field.poses_along(_RADIUS * np.exp(1j * np.arange(0, 1_100, 0.5) / _RADIUS))
    pipeline = Pipeline(replace(_SETTINGS, estimator=estimator, initial_pose=tuple(path[0])))
    inputs = field.viewpoints(poles, path, _SETTINGS, field.Wheels(0.02, 0.014), random)
    steps = list(field.cross(pipeline, inputs))
    route = np.array([step.estimate.pose.position for step in steps if step.estimate.pose])
    errors, saved = abs(route - [pose.position for pose in path]), pipeline.snapshot()
    if draw:
        draw_map(PLOTS / "loop.png", Drawing(route, saved, np.zeros(0, complex)))
    worst_ms = 1e3 * max(step.seconds for step in steps)
    return Loop(errors[1_960], errors[-1], len(saved.landmarks) - len(poles), worst_ms)


def main() -> dict[str, str]:
    rows = []
    for estimator in ("gpf", "cekf"):
        runs = in_parallel(loop, [(seed, estimator, seed == 2) for seed in range(20)])
        arrived, ended, duplicates, _ = np.array(runs).T
        left = f"{np.maximum(duplicates, 0).sum():.0f}"
        rows.append((f"`{estimator}`", f"{arrived.max():.0f}", f"{ended.max():.1f}", left))
    head = "estimator", "arrives off by up to, m", "ends off by up to, m", "duplicates left"
    return {"loop": table(head, rows)}
