"""What the estimator answers."""

from __future__ import annotations

import enum
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Points
from ..geometry import Pose
from ..models import motion as model
from ..sensing.odometry import Motion
from ..settings import Settings


class State(str, enum.Enum):
    """How far a controller may trust the pose."""

    INITIALIZING = "initializing"  # landmarks have not yet confirmed a pose
    TRACKING = "tracking"  # landmarks hold the pose
    DEAD_RECKONING = "dead_reckoning"  # odometry carries it; the covariance says how well
    LOST = "lost"  # it may be anywhere


class Estimate(NamedTuple):
    """The outcome of one scan."""

    stamp: float
    pose: Pose | None  # of the base in the map; None until there is one
    covariance: Floats  # (3, 3) of x, y and yaw, along the map's axes
    state: State
    reason: str  # why the state is not `tracking`
    detections: Points  # complex, in the base's frame
    matches: tuple[tuple[int, int], ...] = ()  # a detection's index and its landmark's id
    residual: float = 0.0  # m, root mean square over the matches
    scanner_shift: Pose = Pose()  # corrects the scan's echoes as the detections are corrected
    sure: bool = False  # the pose is good enough to map from
    anchors: tuple[tuple[int, complex], ...] = ()  # ids and places of what last held the pose
    segments: (
        Points | tuple[()]
    ) = ()  # (n, 2) ends of the straight pieces in the scan, if those are sought
    quality: float = 0.0  # 0.5 to 1 while tracking, less while dead reckoning, and else 0
    global_stddev: float = math.inf  # m, of the position in the map as a whole


def carried(
    estimate: Estimate, motion: Motion, step: Pose, settings: Settings
) -> tuple[Pose, Floats]:
    """Return a scan's pose and covariance after more odometry, which is this `step` calibrated."""
    assert estimate.pose is not None
    pose = estimate.pose.then(step)
    x, y = estimate.pose.y - pose.y, pose.x - estimate.pose.x  # how it moves with the heading
    (a, b, c), (_, d, e), (_, _, f) = estimate.covariance.tolist()
    position, _, heading = model.variances(step, settings)
    position += motion.position_doubt**2
    xz, yz, zz = c + x * f, e + y * f, f + heading + motion.heading_doubt**2
    xx, xy, yy = a + x * (c + xz) + position, b + x * e + y * xz, d + y * (e + yz) + position
    return pose, np.array((xx, xy, xz, xy, yy, yz, xz, yz, zz)).reshape(3, 3)
