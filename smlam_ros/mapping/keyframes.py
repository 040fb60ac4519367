"""A bounded choice of scans for the occupancy grid."""

from __future__ import annotations

import math

import numpy as np

from ..geometry import Pose
from ..localization.estimate import Estimate
from ..map.keyframes import Keyframe
from ..sensing.view import View

_CAPACITY = 1_500
_SPACING = 1.5  # m between keyframes of one heading; it doubles whenever the capacity is reached
_REFRESH = 60.0  # s until a new scan from the same place replaces the old
_MOST_ECHOES = 600
_BLURRED = 0.025  # rad of doubt in the heading; more would smear the walls


class Keyframes:
    def __init__(self) -> None:
        self._spacing = _SPACING
        self._frames: dict[tuple[int, int, int], Keyframe] = {}

    def all(self) -> list[Keyframe]:
        return list(self._frames.values())

    def offer(self, estimate: Estimate, view: View | None) -> None:
        """Keep the scan if it shows a new place. This costs next to nothing if it does not."""
        if view is None or estimate.pose is None or not estimate.sure:
            return
        if estimate.covariance[2, 2] > _BLURRED**2:
            return
        key = self._key(estimate.pose)
        if key in self._frames and 0 <= estimate.stamp - self._frames[key].stamp < _REFRESH:
            return
        echoes = view.echoes()[view.returns()]
        echoes = echoes[:: len(echoes) // _MOST_ECHOES + 1].astype(np.complex64)
        self._frames[key] = Keyframe(
            estimate.stamp, estimate.pose, view.origin, echoes, estimate.anchors
        )
        while len(self._frames) > _CAPACITY:
            self._spacing *= 2
            self._frames = {self._key(frame.pose): frame for frame in self._frames.values()}

    def _key(self, pose: Pose) -> tuple[int, int, int]:
        quadrant = round(pose.yaw / (math.pi / 2)) % 4
        return round(pose.x / self._spacing), round(pose.y / self._spacing), quadrant
