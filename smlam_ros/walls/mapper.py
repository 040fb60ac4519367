"""A wall's life: it waits, is verified, grows, and is cut or retired where beams pass through.

A waiting wall is in the filter already, so that it holds the pose in a room never seen before.
"""

from __future__ import annotations

import dataclasses
import math

from ..mapping.tracking import VIEWPOINT_SPACING
from ..settings import Settings
from .backend import WallEkf
from .evidence import Beams
from .locator import Pairing, Sight
from .merging import merge_doubles
from .structure import Structure
from .wall_map import Wall

_PERIOD = 1.0  # s between two rounds of merging and clearing
_WAIT = 5.0  # s that a waiting wall may go unseen
_MOST_WAITING = 60
_MISSES = 5  # viewpoints until a verified wall gives way; one is enough for a waiting wall
_OPENING, _STUB = 0.3, 0.45  # m: the least opening, and the least that is kept beside it


class WallMapper:
    def __init__(self, settings: Settings, backend: WallEkf) -> None:
        self._settings, self._backend = settings, backend
        self._structure = Structure(backend) if settings.wall_structure else None
        self._next_round = -math.inf

    def update(self, stamp: float, sight: Sight, found: Pairing) -> None:
        backend, segments = self._backend, sight.segments
        pose = backend.vehicle.pose
        ends, viewpoint = pose.to_parent(segments.ends()), pose.to_parent(sight.origin)
        walls = found.walls | self._admit(sight, found)
        for row, wall in walls.items():
            wall.learn(segments.variances[row].tolist(), *segments.bends[row].tolist())
            wall.grow(ends[row])
            wall.last_seen = stamp
            if abs(viewpoint - wall.viewpoint) >= VIEWPOINT_SPACING:
                wall.score, wall.viewpoint = wall.score + 1, viewpoint
                wall.verified |= wall.score >= self._settings.min_score

        if not 0 < self._next_round - stamp <= _PERIOD:
            self._next_round = stamp + _PERIOD
            waiting = [one for one in backend.walls.values() if not one.verified]
            backend.remove([one for one in waiting if not 0 <= stamp - one.last_seen <= _WAIT])
            merge_doubles(backend)
            if self._structure:
                self._structure.browse()

    def carve(self, walls: list[Wall], beams: Beams) -> None:
        """Take out what the beams pass through: an opened door, a car that left, a queue."""
        gone = []
        for column, wall in enumerate(walls):
            start, end = (wall.start + wall.end) / 2 + beams.opening(column)
            if end - start < min(_OPENING, (wall.end - wall.start) / 4):
                wall.misses -= bool(wall.misses and beams.ended[:, column].any())
                continue
            wall.misses += 1
            if not wall.verified or (wall.misses >= _MISSES and not self._cut(wall, start, end)):
                gone.append(wall)
        self._backend.remove(gone)

    def let_go(self) -> None:
        """Drop the waiting walls: the pose from which they were seen is in doubt."""
        self._backend.remove([one for one in self._backend.walls.values() if not one.verified])

    def _admit(self, sight: Sight, found: Pairing) -> dict[int, Wall]:
        backend, segments = self._backend, sight.segments
        room = _MOST_WAITING - sum(not one.verified for one in backend.nearby)
        rows = [row for row in range(len(segments.bends)) if row not in found.explained]
        rows = rows[: max(room, 0)]
        if not rows or backend.trouble:
            return {}
        ids = [backend.walls.new_id() for _ in rows]
        backend.vehicle.add_walls(ids, segments.select(rows), sight.sweep)
        new = {}
        for one, row in zip(ids, rows, strict=True):
            start, end = segments.extents[row].tolist()
            new[row] = Wall(one, *backend.vehicle.references[one], start, end)
            backend.admit(new[row])
        return new

    def _cut(self, wall: Wall, start: float, end: float) -> bool:
        """Keep what lies to both sides of an opening. Say if anything does."""
        backend, sides = self._backend, [(wall.start, start), (end, wall.end)]
        sides = [(low, high) for low, high in sides if high - low >= _STUB]
        if not sides:
            return False
        (wall.start, wall.end), wall.misses = sides[0], 0
        if len(sides) == 2 and not backend.trouble:
            other = dataclasses.replace(wall, id=backend.walls.new_id(), start=end, end=sides[1][1])
            backend.vehicle.copy_wall(wall.id, other.id)
            backend.admit(other)
        return True
