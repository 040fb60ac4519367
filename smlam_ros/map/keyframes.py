"""A scan that is tied to landmarks, so that it moves with the map."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Points
from ..geometry import Pose, fit_pose


@dataclass(eq=False, frozen=True)
class Keyframe:
    stamp: float
    pose: Pose  # as estimated at the time
    origin: complex  # of the beams, in the base's frame
    echoes: Points  # likewise
    anchors: Sequence[tuple[int, complex]]  # landmarks' ids, and their map positions at the time

    def corrected_pose(self, positions: Mapping[int, complex]) -> Pose | None:
        """Return where the scan belongs now; None if its landmarks are gone."""
        motion = map_motion(self.anchors, positions)
        return motion and motion.then(self.pose)


def map_motion(
    anchors: Sequence[tuple[int, complex]], positions: Mapping[int, complex]
) -> Pose | None:
    """Return how the map has moved these anchors since; None if fewer than two are left."""
    pairs = [(then, positions[key]) for key, then in anchors if key in positions]
    return fit_pose(*np.array(pairs).T) if len(pairs) >= 2 else None
