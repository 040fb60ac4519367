"""What the estimator answers."""

from __future__ import annotations

import enum
from typing import NamedTuple

from ..geometry import Array, Pose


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
    covariance: Array  # (3, 3) of x, y and yaw, along the map's axes
    state: State
    reason: str  # why the state is not `tracking`
    detections: Array  # complex, in the base's frame
    matches: tuple[tuple[int, int], ...] = ()  # a detection's index and its landmark's id
    residual: float = 0.0  # m, root mean square over the matches
    scanner_shift: Pose = Pose()  # corrects the scan's echoes as the detections are corrected
    sure: bool = False  # the pose is good enough to map from
    anchors: tuple[
        tuple[int, complex], ...
    ] = ()  # the landmarks that last held it, and their places
    segments: Array = ()  # (n, 2) ends of the straight pieces in the scan, if those are sought
