"""A wall's life: it waits, is verified, grows, merges with its double, and may be retired."""

from __future__ import annotations

import math

import numpy as np

from ..geometry import coordinates_of
from ..mapping.tracking import VIEWPOINT_SPACING
from ..settings import Settings
from .association import TIGHT, choose, overlapping
from .backend import WallEkf
from .evidence import Beams
from .locator import Pairing, Sight
from .structure import Structure
from .wall_map import Wall, as_segments

_PERIOD = 1.0  # s between two rounds of merging and clearing
_WAIT = 5.0  # s that a waiting wall may go unseen
_MOST_WAITING = 60
_RECENT = 20  # the walls last seen, which are sought among the older ones
_LOOP_ODDS = 1e3
_MISSES_TO_RETIRE = 10  # viewpoints in a row; one is enough for a waiting wall
_DOUBLE = (
    0.1,
    0.1,
)  # m and rad within which two overlapping walls are one, whatever the filter says


class WallMapper:
    def __init__(self, settings: Settings, backend: WallEkf) -> None:
        self._settings, self._backend = settings, backend
        self._structure = Structure(backend) if settings.wall_structure else None
        self._next_round = -math.inf

    def update(self, stamp: float, sight: Sight, found: Pairing) -> None:
        backend, segments = self._backend, sight.segments
        pose = backend.vehicle.pose
        placed, viewpoint = segments.moved(pose), pose.to_parent(sight.origin)
        ends, variances = placed.ends(), segments.variances.tolist()
        for row, wall in found.walls.items():
            wall.grow(ends[row])
            wall.last_seen, wall.misses = stamp, 0
            wall.variances = min(wall.variances, tuple(variances[row]), key=lambda v: v[1])
            if abs(viewpoint - wall.viewpoint) >= VIEWPOINT_SPACING:
                wall.score, wall.viewpoint = wall.score + 1, viewpoint
                wall.verified |= wall.score >= self._settings.min_score

        room = _MOST_WAITING - sum(not one.verified for one in backend.nearby)
        new = [row for row in range(len(ends)) if row not in found.explained][: max(room, 0)]
        if new and not backend.trouble:
            ids = [backend.walls.new_id() for _ in new]
            backend.vehicle.add_walls(ids, segments.select(new), sight[1:3])
            for one, row in zip(ids, new, strict=True):
                place, direction = backend.vehicle.references[one]
                start, end = segments.extents[row].tolist()
                wall = Wall(
                    one, place, direction, start, end, tuple(variances[row]), stamp, viewpoint, 1
                )
                backend.walls[one] = wall
                backend.nearby.append(wall)

        if not 0 < self._next_round - stamp <= _PERIOD:
            self._next_round = stamp + _PERIOD
            waiting = [one for one in backend.walls.values() if not one.verified]
            backend.remove([one for one in waiting if not 0 <= stamp - one.last_seen <= _WAIT])
            self._merge()
            if self._structure:
                self._structure.browse()

    def retire(self, walls: list[Wall], beams: Beams) -> None:
        """Count a miss for the walls that the beams pass through, as they do where a person was."""
        gone = []
        for wall, ended, passed in zip(
            walls, beams.ended.tolist(), beams.passed.tolist(), strict=True
        ):
            if passed > 2 * ended + 1:
                wall.misses += 1
                if wall.misses >= (_MISSES_TO_RETIRE if wall.verified else 1):
                    gone.append(wall)
        self._backend.remove(gone)

    def let_go(self) -> None:
        """Drop the waiting walls: the pose from which they were seen is in doubt."""
        self._backend.remove([one for one in self._backend.walls.values() if not one.verified])

    def _merge(self) -> None:
        """Find walls that are mapped twice. Where drift has parted the two, that closes a loop."""
        backend, vehicle = self._backend, self._backend.vehicle
        walls = [one for one in backend.nearby if one.verified]
        recent = sorted(walls, key=lambda one: -one.last_seen)[:_RECENT]
        pairs = self._pairs(recent, walls)
        if not pairs:
            return
        at = np.array([_meeting(old, new) for old, new in pairs])
        variances = np.array([np.add(old.variances, new.variances) for old, new in pairs])
        equations = vehicle.relations([(old.id, new.id) for old, new in pairs], at, variances)
        spread = vehicle.core.spread(equations.columns, equations.slopes, equations.noise)
        chosen = choose(
            [new.id for _, new in pairs], equations.innovation, spread, _LOOP_ODDS
        ).pairs
        if chosen:
            vehicle.core.update(*equations.rows(coordinates_of(chosen)))
            backend.refresh()
        close = (abs(equations.innovation.reshape(-1, 2)) < _DOUBLE).all(1)
        close &= spread.diagonal()[::2] <= TIGHT
        gone: list[Wall] = []
        for old, new in (pairs[pair] for pair in [*chosen, *np.flatnonzero(close)]):
            along = old.along(new.ends())
            if old not in gone and new not in gone and along[1] > old.start and along[0] < old.end:
                old.grow(new.ends())
                old.last_seen = max(old.last_seen, new.last_seen)
                gone.append(new)
        backend.remove(gone)

    def _pairs(self, recent: list[Wall], walls: list[Wall]) -> list[tuple[Wall, Wall]]:
        """Return overlapping walls, the older of each two first."""
        whole = self._backend.vehicle.core.covariance
        reach = 0.3 + 4 * math.sqrt(whole[0, 0] + whole[1, 1])
        found = overlapping(as_segments(recent), as_segments(walls), 0.0, reach, 0.25)
        pairs = [(walls[column], recent[row]) for row, column in zip(*found, strict=True)]
        ordered = [(a, b) if a.id > b.id else (b, a) for a, b in pairs if a is not b]
        return list(dict.fromkeys(ordered))


def _meeting(old: Wall, new: Wall) -> complex:
    """Return the point of the new wall in the middle of their overlap."""
    start, end = new.along(old.ends()).clip(new.start, new.end)
    return complex(new.place + new.direction * (start + end) / 2)
