"""What an estimator is given, and what it answers."""

from __future__ import annotations

import enum
from typing import NamedTuple, Protocol

from ..geometry import Array, Pose
from ..sensing.odometry import Motion
from ..sensing.view import Sensed
from .saved_map import SavedMap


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


class Estimator(Protocol):
    @property
    def odometry_frozen(self) -> bool | None:
        """Whether the last scan showed motion that the odometry denied. None: it did not tell."""

    def update(self, stamp: float, motion: Motion, sensed: Sensed) -> Estimate: ...

    def carry(self, estimate: Estimate, motion: Motion) -> tuple[Pose, Array]:
        """Return the pose and its covariance after further motion."""

    def set_pose(self, pose: Pose, covariance: Array) -> None: ...

    def trust_pose(self) -> None:
        """Map from the given pose without waiting for landmarks to confirm it."""

    def forget_pose(self) -> None: ...

    def set_mode(self, mode: str) -> None: ...

    def snapshot(self) -> SavedMap: ...
