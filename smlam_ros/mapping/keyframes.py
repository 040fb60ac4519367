"""A bounded choice of scans, each tied to landmarks so that it moves with the map."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry import Array, Pose, fit_pose
from ..sensing.view import View
from .estimate import Estimate

_CAPACITY = 1_500
_SPACING = 1.5  # m between keyframes of one heading; it doubles whenever the capacity is reached
_REFRESH = 60.0  # s until a new scan from the same place replaces the old
_MOST_ECHOES = 600
_BLURRED = 0.025  # rad of doubt in the heading; more would smear the walls


@dataclass(eq=False, frozen=True)
class Keyframe:
    stamp: float
    pose: Pose  # as estimated at the time
    origin: complex  # of the beams, in the base's frame
    echoes: Array  # likewise
    anchors: Sequence[tuple[int, complex]]  # landmarks' ids, and their map positions at the time

    def corrected_pose(self, positions: Mapping[int, complex]) -> Pose | None:
        """Return where the scan belongs now; None if its landmarks are gone."""
        motion = map_motion(self.anchors, positions)
        return motion and motion.then(self.pose)


def map_motion(
    anchors: Sequence[tuple[int, complex]], positions: Mapping[int, complex]
) -> Pose | None:
    """Return how the map has moved these anchors since; None if fewer than two are left."""
    pairs = [(then, positions[one]) for one, then in anchors if one in positions]
    return fit_pose(*np.array(pairs).T) if len(pairs) >= 2 else None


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
            self._frames = {self._key(one.pose): one for one in self._frames.values()}

    def _key(self, pose: Pose) -> tuple[int, int, int]:
        quadrant = round(pose.yaw / (math.pi / 2)) % 4
        return round(pose.x / self._spacing), round(pose.y / self._spacing), quadrant
