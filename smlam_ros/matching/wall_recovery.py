"""The search among walls put to use: finding a lost vehicle, and a loop's other end."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..frontend.local_map import LocalMap
from ..geometry import Pose, chi_squared_limit
from ..jobs import Job, finish
from ..map.map import Map
from ..map.ray_casting import beams_at
from ..map.walls import Walls, nearest_points
from ..sensing.detectors.segments import Segments
from ..settings import Settings
from .relocation.trail import Trail
from .relocation.wall_search import Overlay, overlay_at, overlays
from .spmap import JointState


class _Proof(NamedTuple):
    """What an overlay must have. More of each is safer, and finds the place later."""

    walls: int
    length: float  # m
    weakest: float  # m
    lead: float  # the share of its length that no rival may come within

    def met_by(self, best: Overlay) -> bool:
        enough = len(set(best.columns.tolist())) >= self.walls and best.length >= self.length
        return enough and best.weakest >= self.weakest

    def rivalled(self, best: Overlay, rival: Overlay) -> bool:
        return rival.length > min((1 - self.lead) * best.length, best.length - 2.0)


_ANYWHERE = _Proof(walls=7, length=15.0, weakest=2.0, lead=0.2)
_LOOP = _Proof(walls=6, length=10.0, weakest=2.0, lead=0.25)  # the covariance has a say too
_ON_WALLS = 0.6  # of the lines seen must lie on mapped walls; the rest may be furniture
_THROUGH_WALLS = 0.15  # of the beams that reach a wall may pass it, as doors open
_SLICES = 3  # of a search of the whole map in one scan
_LOOP_SPACING = 1.0  # m between two searches for a loop's other end; it trades delay for time
_RIGID = 0.2**2  # m²; walls known this well from the vehicle are sought as one rigid piece
_MOST_TURN = 0.4  # rad; the filter is linear, and a larger correction would distort the map
_RECENT = 25  # walls that are sought there
_LOOP_GATE = 2 * chi_squared_limit(3)  # drift exceeds its model, but a look-alike lies farther off
DRIFT = np.array([0.05, 0.02]) ** 2  # of a wall's offset and angle, among those seen with it


class Relocation(NamedTuple):
    pose: Pose
    lines: Segments  # in the base's frame
    ids: Ints  # of their walls


class WallLoop(NamedTuple):
    """The ids of walls that drift has mapped twice."""

    old: Ints
    new: Ints


class WallRecovery:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._looked_from = complex("inf")
        self.reset()

    def reset(self) -> None:
        self._trail = Trail(self._settings.range_stddev)
        self._search: Job[Relocation | None] | None = None
        self._news = self.ambiguous = False

    def follow(self, local_map: LocalMap) -> None:
        """Take a scan in while the pose is not believed."""
        if local_map.step.faulty or local_map.sighting.disrupted:
            self.reset()
        self._news |= self._trail.update(local_map)

    def supports(self, pose: Pose, world: Map) -> bool:
        """Say if all that has been seen of late fits the map, with the base at this pose."""
        seen, known = self._trail.lines(), _verified(world.walls).lines
        return self._fits(
            overlay_at(seen, known, pose.then(self._trail.pose.inverse()), 0.2), seen, known
        )

    def relocate(self, world: Map) -> Relocation | None:
        """Do a scan's share of searching the whole map."""
        if self._search is None and self._news:
            self._search, self._news = self._searching(_verified(world.walls)), False
        try:
            for _ in range(_SLICES):
                if self._search:
                    next(self._search)
        except StopIteration as end:
            self._search = None
            found: Relocation | None = end.value
            return found
        return None

    def find_loop(self, local_map: LocalMap, joint: JointState) -> WallLoop | None:
        """Seek the walls last seen among those that drift has parted from the vehicle."""
        position, walls = joint.pose.position, joint.walls
        if abs(position - self._looked_from) < _LOOP_SPACING:
            return None
        self._looked_from, variances = position, joint.offset_variances()
        recent = np.flatnonzero(walls.verified & (variances <= _RIGID))
        recent = recent[(-walls.last_seen[recent]).argsort()[:_RECENT]]
        if len(recent) < _LOOP.walls:
            return None
        seen = walls.lines.select(recent)
        gaps = abs(nearest_points(walls.lines, position) - position)
        reach = gaps[recent].max() + 6 * np.sqrt(variances)
        old = np.flatnonzero(walls.verified & (variances > _RIGID) & (gaps <= reach))
        if len(old) < _LOOP.walls:
            return None

        known, turn = (
            walls.lines.select(old),
            min(0.05 + 6 * math.sqrt(joint.covariance[2, 2]), _MOST_TURN),
        )
        possible = []
        for overlay in finish(overlays(seen, known, turn)):
            # Any slide along a corridor fits its long walls, so a rival must fit those across too.
            if overlay.length >= _LOOP.length / 2 and overlay.weakest >= _LOOP.weakest / 2:
                beams = beams_at(overlay.pose.then(joint.pose), local_map.view, known)
                clear = beams.passed.sum() <= _THROUGH_WALLS * (beams.ended | beams.passed).sum()
                if clear and self._may_close(old[overlay.columns], recent[overlay.rows], joint):
                    possible.append(overlay)
        if not possible or not _LOOP.met_by(best := possible[0]):
            return None
        if any(_LOOP.rivalled(best, rival) for rival in possible[1:]):
            return None
        return WallLoop(walls.ids[old[best.columns]], walls.ids[recent[best.rows]])

    @staticmethod
    def _may_close(old: Ints, new: Ints, joint: JointState) -> bool:
        """Say if the filter's covariance allows for these pairs."""
        equations = joint.relations(old, new, DRIFT)
        covariance = equations.predicted(joint.covariance) + equations.noise
        cost = equations.innovation @ np.linalg.solve(covariance, equations.innovation)
        return bool(cost <= _LOOP_GATE + len(covariance))

    def _searching(self, walls: Walls) -> Job[Relocation | None]:
        seen, best = self._trail.lines(), None
        if seen.lengths.sum() < _ANYWHERE.length or not len(walls.ids):
            return None
        for overlay in (yield from overlays(seen, walls.lines)):
            if not (_ANYWHERE.rivalled(best, overlay) if best else _ANYWHERE.met_by(overlay)):
                break
            # A rival needs less: an open door must not rule the true place out.
            if self._fits(overlay, seen, walls.lines, 2.0 if best else 1.0):
                self.ambiguous = best is not None
                if best:
                    return None
                best = overlay
            elif not best:
                return None
            yield None
        if best is None:
            return None
        lines = seen.select(best.rows).moved(self._trail.pose.inverse())
        lines = lines._replace(variances=lines.variances + DRIFT)
        return Relocation(best.pose.then(self._trail.pose), lines, walls.ids[best.columns])

    def _fits(self, overlay: Overlay, seen: Segments, known: Segments, slack: float = 1.0) -> bool:
        if overlay.length * slack < _ON_WALLS * seen.lengths.sum():
            return False
        return self._trail.passed_share(overlay.pose, known) <= _THROUGH_WALLS * slack


def _verified(walls: Walls) -> Walls:
    return walls.select(np.flatnonzero(walls.verified))
