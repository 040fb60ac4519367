"""The matcher alone, with the prior off by 2 m and 10° and half the detections false."""

from __future__ import annotations

import cmath
import math

import numpy as np

from smlam_ros import Pose, Settings
from smlam_ros.association.correspondence import CERTAIN, bound_covariance, match
from smlam_ros.geometry import independent, pose_at
from smlam_ros.sensing.inputs import Detections
from smlam_ros.sensing.observations import ExternalDetector, in_base_frame
from smlam_ros.simulation.world import car_park

from .common import in_parallel, table
from .scenarios.field import poses_along


def trials(seed: int, count: int, method: str) -> tuple[int, int, int]:
    """Return the scans with three or more poles, the scans matched, and the wrong pairs."""
    random, world, settings = np.random.default_rng(seed), car_park(seed), Settings()
    poses, bound = poses_along(world.route), bound_covariance(2.0, math.radians(10))
    possible = matched = wrong = 0
    for _ in range(count):
        pose = poses[random.integers(len(poses))]
        poles = pose.from_parent(world.poles)
        ids = np.flatnonzero(
            (poles.real > 0) & (abs(poles) < 29) & (random.random(len(poles)) < 0.8)
        )
        false = (
            29
            * np.sqrt(random.random(len(ids)))
            * np.exp(1j * np.pi * (random.random(len(ids)) - 0.5))
        )
        points = np.append(poles[ids], false)
        points *= 1 + random.normal(0, settings.range_stddev, len(points)) / abs(points)
        points *= np.exp(1j * random.normal(0, settings.bearing_stddev, len(points)))
        detections = Detections(
            0.0, "", np.column_stack([points.real, points.imag, 0 * points.real])
        )
        found = ExternalDetector(Settings(min_range=0.0)).detect(detections).observations
        seen = in_base_frame(found, np.eye(4), Pose())

        error = pose_at(
            cmath.rect(2, random.uniform(0, math.tau)), random.choice([-1, 1]) * math.radians(10)
        )
        known = independent(pose.then(error).from_parent(world.poles), np.full(len(poles), 0.01**2))
        pairs = match(seen, known, bound, CERTAIN, method=method).pairs
        possible += len(ids) >= 3
        matched += bool(pairs)
        # A false detection that lies on a pole is that pole, to any method.
        wrong += sum(abs(points[row] - poles[column]) > 0.5 for row, column in pairs)
    return possible, matched, wrong


def main() -> dict[str, str]:
    rows = []
    for method in ("graph", "jcbb"):
        runs = in_parallel(trials, [(seed, 500, method) for seed in range(40)])
        possible, matched, wrong = np.sum(runs, 0)
        rows.append((f"`{method}`", f"{matched / possible:.1%} of {possible:,}", wrong))
    return {
        "matcher": table(("matcher", "matched, of scans with three poles", "wrong pairs"), rows)
    }
