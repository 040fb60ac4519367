"""A wall's life: it waits, is verified, grows, and is cut or retired where beams pass through.

A waiting wall is in the filter already, so that it holds the pose in a room never seen before.
"""

from __future__ import annotations

import math

import numpy as np

from ...arrays import Ints
from ...frontend.local_map import VIEWPOINT_SPACING, LocalMap
from ...localization.integrity import Evidence
from ...map.map import Map
from ...map.ray_casting import Beams
from ...map.walls import grow
from ...matching.walls import WallMatches
from ...sensing.detectors.segments import Segments
from ...settings import Settings
from .wall_filter import WallFilter
from .wall_merging import close_loop, merge_duplicate_walls
from .wall_structure import Structure

_PERIOD = 1.0  # s between two rounds of merging and clearing; it trades delay for time
_WAIT = 5.0  # s that a waiting wall may go unseen
_MOST_WAITING = 60  # walls, which bounds the work in clutter
_MISSES = 5  # viewpoints until a verified wall gives way; one is enough for a waiting wall
_OPENING, _STUB = 0.3, 0.45  # m: the least opening, and the least that is kept beside it


class WallMapper:
    def __init__(self, settings: Settings, walls: WallFilter, world: Map) -> None:
        self._settings, self._filter, self._map = settings, walls, world
        self._structure = Structure() if settings.wall_structure else None
        self._next_round = -math.inf

    def update(
        self, local_map: LocalMap, matches: WallMatches, evidence: Evidence, full: bool
    ) -> None:
        """Learn from a scan. No wall is added to a map that is `full`."""
        stamp, lines, joint = local_map.stamp, local_map.lines, self._filter.state(local_map)
        ids, rows = matches.ids, matches.rows
        room = 0 if full else max(_MOST_WAITING - int((~joint.walls.verified).sum()), 0)
        unexplained = [row for row in range(len(lines.centroids)) if row not in matches.explained]
        if len(new := np.array(unexplained[:room], int)):
            ids, rows = (
                np.append(ids, self._filter.add(joint, lines.select(new))),
                np.append(rows, new),
            )
        viewpoint = joint.pose.to_parent(local_map.origin)
        self._credit(ids, joint.placed(lines.select(rows)), viewpoint, stamp)
        if evidence.beams is not None and len(matches.ids):
            self._carve(evidence.traced, evidence.beams, full)

        if matches.loop:
            close_loop(self._filter, matches.loop, local_map)
        if matches.loop or not 0 < self._next_round - stamp <= _PERIOD:
            self._next_round, walls = stamp + _PERIOD, self._map.walls
            stale = ~walls.verified & (abs(stamp - walls.last_seen) > _WAIT)
            self._filter.remove(walls.ids[stale].tolist())
            merge_duplicate_walls(self._filter, self._map, local_map)
            if self._structure:
                self._structure.browse(self._filter, local_map)

    def _credit(self, ids: Ints, seen: Segments, viewpoint: complex, stamp: float) -> None:
        walls = self._map.walls
        rows, lines = walls.rows(ids), walls.lines
        better = seen.variances[:, 1] < lines.variances[rows, 1]
        lines.variances[rows[better]] = seen.variances[better]
        curvature, variance = lines.bends[rows].T
        gain = variance / (variance + seen.bends[:, 1])
        lines.bends[rows, 0] = curvature + gain * (seen.bends[:, 0] - curvature)
        lines.bends[rows, 1] = (1 - gain) * variance
        grow(lines, rows, seen.ends())
        walls.last_seen[rows] = stamp
        if len(rows := rows[abs(viewpoint - walls.viewpoints[rows]) >= VIEWPOINT_SPACING]):
            walls.scores[rows] += 1
            walls.viewpoints[rows] = viewpoint
            walls.verified[rows] |= walls.scores[rows] >= self._settings.min_score

    def _carve(self, ids: Ints, beams: Beams, full: bool) -> None:
        """Take out what the beams pass through: an opened door, a car that left, a queue."""
        gone, rows = [], self._map.walls.rows(ids)
        pierced, hit = beams.passed.sum(0) >= 3, beams.ended.sum(0) > 0
        for column in np.flatnonzero(pierced | (hit & (self._map.walls.misses[rows] > 0))).tolist():
            walls, row = self._map.walls, int(rows[column])
            start, end = beams.opening(column) if pierced[column] else (0.0, 0.0)
            if end - start < min(_OPENING, float(np.ptp(walls.lines.extents[row])) / 4):
                walls.misses[row] -= bool(walls.misses[row] and hit[column])
                continue
            walls.misses[row] += 1
            due = walls.misses[row] >= _MISSES
            if not walls.verified[row] or (due and not self._cut(row, start, end, full)):
                gone.append(int(ids[column]))
        self._filter.remove(gone)

    def _cut(self, row: int, start: float, end: float, full: bool) -> bool:
        """Keep what lies to both sides of an opening. Say if anything does."""
        first, last = self._map.walls.lines.extents[row].tolist()
        sides = [(low, high) for low, high in ((first, start), (end, last)) if high - low >= _STUB]
        if sides:
            self._map.walls.lines.extents[row], self._map.walls.misses[row] = sides[0], 0
        if len(sides) == 2 and not full:
            self._filter.copy(row)
            self._map.walls.lines.extents[-1] = sides[1]
        return bool(sides)
