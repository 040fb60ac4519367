"""The walls and beams of the last few metres, in a frame that follows the tracker's steps."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ..arrays import Points
from ..geometry import Pose
from ..map.ray_casting import trace
from ..models.lines import concatenated, grow
from ..sensing.detectors.segments import NO_SEGMENTS, Segments
from ..tracking.local_map import LocalMap
from .relocation.wall_search import overlay_at

_SPACING = (0.6, 0.5)  # m and rad between two scans that are kept
_SCANS = 30  # a longer trail tells more places apart, until its own drift blurs it
_MOST_LINES = 60
_BEAMS = 60  # of each scan


class _Scan(NamedTuple):
    origin: complex
    echoes: Points
    lines: Segments


class Trail:
    def __init__(self, noise: float) -> None:
        self._noise = noise  # m, of a range
        self.pose = Pose()  # of the base
        self._scans: deque[_Scan] = deque(maxlen=_SCANS)
        self._kept_at: dict[str, Pose] = {}  # for each scanner

    def update(self, local_map: LocalMap) -> bool:
        """Follow the vehicle. Say if this scan was kept."""
        view, pose = local_map.view, self.pose.then(local_map.travel.step)
        self.pose = pose
        if view is None or not len(local_map.lines.centroids):
            return False
        if (last := self._kept_at.get(view.scan.frame)) is not None:
            step = last.step_to(pose)
            if abs(step.position) < _SPACING[0] and abs(step.yaw) < _SPACING[1]:
                return False
        self._kept_at[view.scan.frame], echoes = pose, view.echoes()
        echoes = pose.to_parent(echoes[:: len(echoes) // _BEAMS + 1])
        self._scans.append(_Scan(pose.to_parent(view.origin), echoes, local_map.lines.moved(pose)))
        return True

    def lines(self) -> Segments:
        """Return each wall once, on the line of its newest sighting."""
        lines = NO_SEGMENTS
        for scan in reversed(self._scans):
            _, rows, columns, _, _ = overlay_at(scan.lines, lines, Pose())
            grow(lines, columns, scan.lines.ends()[rows])
            new = np.delete(np.arange(len(scan.lines.centroids)), rows)
            lines = concatenated([lines, scan.lines.select(new)])
        return lines.select((-lines.lengths).argsort()[:_MOST_LINES])

    def passed_share(self, pose: Pose, walls: Segments) -> float:
        """Return the share of the beams that pass through these walls, of those that reach one.

        The pose takes the trail's frame to the walls'.
        """
        walls, passed, ended = walls.moved(pose.inverse()), 0, 0
        for origin, echoes, _ in self._scans:
            reach = np.fmax.reduce(abs(echoes - origin), initial=0.0) + walls.lengths / 2
            near = walls.select(np.flatnonzero(abs(walls.ends().mean(1) - origin) <= reach))
            beams = trace(near, origin, echoes, self._noise)
            through = beams.passed.any(1)
            passed, ended = passed + through.sum(), ended + (beams.ended.any(1) & ~through).sum()
        return float(passed / max(passed + ended, 1))
