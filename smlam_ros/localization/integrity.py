"""The second witness of the pose: whether all that is in view agrees with the map there."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..geometry import Pose
from ..map.map import Map
from ..map.ray_casting import beams_at
from ..matching.hypotheses import Hypotheses, Trust
from ..models.lines import nearest_points
from ..settings import Settings
from ..tracking.local_map import VIEWPOINT_SPACING, LocalMap
from .belief import Belief

_SHARP = (0.1**2, 0.01**2)  # m² and rad²; a miss shows a pole gone only from a pose this good
_PLAIN = 1.5  # beams; a pole that is this wide cannot slip between them
_LIKELY = 0.7  # and one this wide does not do so again and again
_MISSES_TO_NOTICE = 3  # viewpoints; fewer would take a passing fault for a wrong pose
_UNSEEN = 0.5  # s for which tracks may be hidden; longer notices a kidnapping later
_MOST_TRACED = 50  # walls, which bounds the work
_PLACED = 0.08**2  # m²; beams are traced against walls whose offset is known this well
_FIRM, _SUDDEN = 4.0, 0.3  # m and s: so much wall does not leave the view so fast
_MEMORY = 0.8  # of a share's counts are kept at each viewpoint; more is steadier, and slower
_GRID_BEAMS = 40  # that reach an obstacle of the grid, before it has a say
_GRID_FIT = (0.25, 0.5)  # of them must end there: if the features agree fully, and if not at all


class Evidence(NamedTuple):
    agreement: float = 1.0  # from 0 to 1, by the witness that agrees least
    seen: frozenset[int] = frozenset()  # landmarks
    missed: tuple[int, ...] = ()  # landmarks whose place the beams passed through, at a sharp pose
    landmarks_absent: bool = False  # they are not where the pose expects them
    new_viewpoint: bool = False
    walls_vanished: bool = False  # from one scan to the next
    contradiction: str = ""  # what does not fit the map at this pose


class _Share:
    """A running share of what agrees."""

    def __init__(self) -> None:
        self.value, self.count, self._agreeing = 1.0, 0.0, 0.0

    def add(self, agreeing: float, disagreeing: float) -> None:
        self._agreeing = _MEMORY * self._agreeing + agreeing
        self.count = _MEMORY * self.count + agreeing + disagreeing
        self.value = (self._agreeing + 1) / (self.count + 1)


class ConsistencyCheck:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        self._viewpoint = complex("inf")
        self._misses: Counter[int] = Counter()  # since two landmarks last held the pose
        self._last_firm: dict[str, float] = {}  # when each scanner last saw much mapped wall
        self._explained, self._present, self._solid, self._on_grid = (_Share() for _ in range(4))
        self._stamp = self._followed_until = -np.inf
        self.absent = False

    def examine(
        self, belief: Belief, hypotheses: Hypotheses, local_map: LocalMap, world: Map, trust: Trust
    ) -> Evidence:
        seen = frozenset(belief.landmarks[local_map.in_view].tolist()) - {-1}
        for landmark in list(self._misses) if len(seen) >= 2 else seen if self._misses else ():
            self._misses.pop(landmark, None)
        missed: tuple[int, ...] = ()
        if moved := abs((viewpoint := local_map.viewpoint) - self._viewpoint) >= VIEWPOINT_SPACING:
            self._viewpoint = viewpoint
            missed = self._missed(belief, seen, local_map, world)
            if not trust.mapping:  # while mapping, new things are expected
                self._count_explained(belief, hypotheses, local_map)
        if (moved or not trust.sure) and not (trust.mapping and trust.sure):
            self._count_on_grid(belief, local_map, world)
        self.absent = sum(count >= _MISSES_TO_NOTICE for count in self._misses.values()) >= 2

        # If nothing can have moved the vehicle, the landmarks are what is wrong, as bushes may be.
        followed = self._is_followed(local_map, len(seen))
        self.absent &= not (followed and trust.mapping and trust.sure)

        features = min(self._explained.value, self._present.value, self._solid.value)
        evidence = Evidence(min(features, self._on_grid.value), seen, missed, self.absent, moved)
        if trust.mapping and trust.sure and self._on_grid.count:
            self._on_grid = _Share()  # the map now moves on from its saved grid
        least = _GRID_FIT[1] + features * (_GRID_FIT[0] - _GRID_FIT[1])
        # Scenery changes and poles do not, so the grid has no say in a pose that they have proven.
        found, lead = hypotheses.found is not None, hypotheses.lead
        unique = lead is not None and lead.clear and not lead.symmetric
        proven = self._settings.point_detector and followed and (trust.sure or found or unique)
        if not proven and self._on_grid.count >= _GRID_BEAMS and self._on_grid.value < least:
            return evidence._replace(contradiction="the beams do not fit the map's grid")
        if not self._settings.uses_walls or found:
            return evidence
        doubted = self._with_walls(evidence, belief, hypotheses, local_map, world)
        # If nothing can have moved the vehicle, the walls are what is wrong: hedges, or the ground.
        return evidence if trust.mapping and trust.sure and local_map.travel.continuous else doubted

    def _is_followed(self, local_map: LocalMap, landmarks: int) -> bool:
        """Say if scans or tracks have gone on without a break since landmarks held the pose."""
        tracks, rows, stamp = local_map.tracks, local_map.in_view, local_map.stamp
        by_scans = local_map.travel.continuous and self._followed_until == self._stamp
        if by_scans or landmarks >= 2 or (tracks.born[rows] <= self._followed_until).sum() >= 2:
            self._followed_until = stamp
        self._stamp = stamp
        return stamp - self._followed_until <= _UNSEEN

    def _count_explained(self, belief: Belief, hypotheses: Hypotheses, local_map: LocalMap) -> None:
        """Count the steady tracks in view that are mapped, and the metres of wall."""
        rows, lengths = local_map.in_view, local_map.lines.lengths
        steady = rows[local_map.tracks.steady[rows]]
        known = (belief.landmarks[steady] >= 0).sum()
        known += lengths[list(hypotheses.walls.explained)].sum()
        self._explained.add(float(known), len(steady) + float(lengths.sum() - known))

    def _count_on_grid(self, belief: Belief, local_map: LocalMap, world: Map) -> None:
        if world.grid_fit and local_map.view and abs(belief.covariance).max() < _SHARP[0]:
            echoes = belief.pose.to_parent(local_map.view.echoes())
            self._on_grid.add(
                *world.grid_fit.count(belief.pose.to_parent(local_map.origin), echoes)
            )

    def _missed(
        self, belief: Belief, seen: frozenset[int], local_map: LocalMap, world: Map
    ) -> tuple[int, ...]:
        view, nearby = local_map.view, world.views.nearby_points
        if view is None or not view.usable or not self._settings.point_detector:
            return ()
        xx, yy, zz = belief.covariance.diagonal().tolist()
        sharp = len(seen) >= 2 and xx + yy < _SHARP[0] and zz < _SHARP[1]
        if len(seen) >= 2 and not sharp:
            return ()
        places = belief.pose.from_parent(nearby.points)
        near = abs(places - view.origin) <= view.range_for(_PLAIN if sharp else _LIKELY)
        near &= nearby.tight & (nearby.ids >= 0)
        expected = zip(nearby.ids[near].tolist(), places[near].tolist(), strict=True)
        missed = tuple(key for key, at in expected if key not in seen and view.sees_through(at))
        if sharp:
            self._present.add(len(seen), len(missed))
            return missed
        self._misses.update(missed)
        return ()

    def _with_walls(
        self,
        evidence: Evidence,
        belief: Belief,
        hypotheses: Hypotheses,
        local_map: LocalMap,
        world: Map,
    ) -> Evidence:
        """The walls contradict a pose if most of the beams that reach them pass through."""
        assert local_map.view is not None
        found, stamp, frame = hypotheses.walls, local_map.stamp, local_map.view.scan.frame
        lengths = local_map.lines.lengths
        if not len(found.features) and stamp - self._last_firm.get(frame, -np.inf) <= _SUDDEN:
            # A tie between duplicate walls explains the lines, and is no change of scene.
            vanished = lengths[list(found.explained)].sum() <= lengths.sum() / 2
            evidence = evidence._replace(walls_vanished=bool(vanished))
        if found.length > _FIRM and len(found.held_by) > 1:
            self._last_firm[frame] = stamp
        traced = evidence.new_viewpoint or found.length < lengths.sum() / 2
        if not (traced and local_map.lines_are_new):
            return evidence
        walls = world.views.tight_walls
        lines = walls.lines.select(walls.verified).moved(belief.pose.inverse())
        places = nearest_points(lines, local_map.origin)
        normals = 1j * lines.directions
        modes = np.stack([normals.real, normals.imag, (places.conj() * normals).imag], 1)
        placed = np.flatnonzero((modes.dot(belief.covariance) * modes).sum(1) <= _PLACED)
        placed = placed[abs(places[placed]).argsort()[:_MOST_TRACED]]
        beams = beams_at(Pose(), local_map.view, lines.select(placed))
        ended, passed = int(beams.ended.sum()), int(beams.passed.sum())
        self._solid.add(ended, passed)
        if passed > max(2 * ended, 0.2 * len(beams.ended), 10) and not found.crossing:
            return evidence._replace(contradiction="the walls in view do not fit the map")
        return evidence
