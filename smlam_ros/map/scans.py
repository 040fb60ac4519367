"""A bounded choice of the keyframes' scans, from which the occupancy grid is drawn."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..geometry import Pose
from ..sensing.view import View
from .database import Database
from .speckle import solid_echoes
from .ties import Tie

_Views = Sequence[tuple[Pose, View]]  # scans, each with where it was taken

_CAPACITY = 1_500
_SPACING = 1.5  # m between scans of one heading; it doubles whenever the capacity is reached
_REFRESH = 60.0  # s until a new scan from the same place replaces the old
_MOST_ECHOES = 600  # of one scanner


@dataclass(eq=False, frozen=True)
class Beams:
    """The thinned beams of all scanners, in a keyframe's frame."""

    stamp: float
    origins: Points  # one for each echo
    echoes: Points


class Scenery(NamedTuple):
    """All that a grid is drawn from. It is a copy, which another thread may read."""

    scans: Sequence[tuple[Beams, Tie]]
    keyframe_ids: Ints
    keyframe_poses: Floats
    landmarks: Points

    def placed(self) -> dict[Beams, Pose]:
        rows = self.keyframe_ids.searchsorted([tie.keyframe for _, tie in self.scans])
        pairs = zip(self.scans, self.keyframe_poses[rows].tolist(), strict=True)
        return {beams: Pose(*pose).then(tie.step) for (beams, tie), pose in pairs}


class Scans:
    def __init__(self, database: Database) -> None:
        self._database, self._spacing = database, _SPACING
        self._chosen: dict[tuple[int, int, int], tuple[Beams, Tie]] = {}

    def offer(self, stamp: float, views: _Views, earlier: _Views = ()) -> None:
        """Keep the newest keyframe's scans if they show a new place, or an old one anew.

        The `earlier` ones came just before them.
        """
        key = self._key(self._database.pose(self._database.newest))
        if not views or (
            key in self._chosen and 0 <= stamp - self._chosen[key][0].stamp < _REFRESH
        ):
            return
        beams = np.hstack([_thinned(*one, earlier) for one in views]).astype(np.complex64)
        self._chosen[key] = Beams(stamp, *beams), Tie(self._database.keyframes.id.item(-1))
        while len(self._chosen) > _CAPACITY:
            self._spacing *= 2
            scenery = self.scenery(np.zeros(0, complex))
            keys = map(self._key, scenery.placed().values())
            self._chosen = dict(zip(keys, scenery.scans, strict=True))

    def retie(self, ties: Mapping[int, Tie]) -> None:
        """Move the scans of dropped keyframes to the ties that replace those."""
        for key, (beams, tie) in self._chosen.items():
            self._chosen[key] = beams, ties.get(tie.keyframe, tie)

    def scenery(self, landmarks: Points) -> Scenery:
        keyframes = self._database.keyframes
        scans = list(self._chosen.values())
        return Scenery(scans, keyframes.id.copy(), keyframes.pose.copy(), landmarks)

    def _key(self, pose: Pose) -> tuple[int, int, int]:
        quadrant = round(pose.yaw / (math.pi / 2)) % 4
        return round(pose.x / self._spacing), round(pose.y / self._spacing), quadrant


def _thinned(pose: Pose, view: View, earlier: _Views) -> Points:
    """Return (2, n): where each beam starts, and where it ends."""
    echoes = solid_echoes(
        pose, view, [one for one in earlier if one[1].scan.frame == view.scan.frame]
    )
    echoes = echoes[:: len(echoes) // _MOST_ECHOES + 1]
    return np.stack([np.full(len(echoes), pose.to_parent(view.origin)), echoes])
