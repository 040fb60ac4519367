"""The second witness of the pose: whether all that is in view agrees with the map there."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..frontend.local_map import VIEWPOINT_SPACING, LocalMap
from ..map.map import Map
from ..map.ray_casting import Beams, beams_at
from ..map.walls import nearest_points
from ..matching.matches import Fix, Matches, Prediction
from ..matching.spmap import JointState
from ..matching.wall_pairing import TIGHT
from ..settings import Settings

_SHARP = (0.1**2, 0.01**2)  # m² and rad²; a miss shows a pole gone only from a pose this good
_PLAIN = 1.5  # beams; a pole that is this wide cannot slip between them
_LIKELY = 0.7  # and one this wide does not do so again and again
_MISSES_TO_NOTICE = 3  # viewpoints; fewer would take a passing fault for a wrong pose
_MOST_TRACED = 50  # walls, which bounds the work
_FIRM, _SUDDEN = 4.0, 0.3  # m and s: so much wall does not leave the view so fast
_MEMORY = 0.8  # of a share's counts are kept at each viewpoint; more is steadier, and slower
_GRID_ECHOES = 40  # on known cells, before the grid has a say
_GRID_FIT = (0.25, 0.5)  # of them must fit: if the features agree fully, and if they do not at all


class Evidence(NamedTuple):
    agreement: float = 1.0  # from 0 to 1, by the witness that agrees least
    seen: frozenset[int] = frozenset()  # landmarks
    missed: tuple[int, ...] = ()  # landmarks whose place the beams passed through, at a sharp pose
    landmarks_absent: bool = False  # they are not where the pose expects them
    new_viewpoint: bool = False
    faulty: tuple[int, ...] = ()  # landmarks that the census has found missing or moved
    walls_vanished: bool = False  # at a stroke
    contradiction: str = ""  # what does not fit the map at this pose
    traced: Ints = np.zeros(0, int)  # the ids of the walls that `beams` has columns for
    beams: Beams | None = None  # from a new viewpoint only


class _Share:
    """A running share of what agrees."""

    def __init__(self) -> None:
        self.value, self.count, self._agreeing = 1.0, 0.0, 0.0

    def add(self, agreeing: float, disagreeing: float) -> None:
        self._agreeing = _MEMORY * self._agreeing + agreeing
        self.count = _MEMORY * self.count + agreeing + disagreeing
        self.value = (self._agreeing + 1) / (self.count + 1)


class Witness:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.reset()

    def reset(self) -> None:
        self._viewpoint = complex("inf")
        self._misses: Counter[int] = Counter()  # since two landmarks last held the pose
        self._last_firm: dict[str, float] = {}  # when each scanner last saw much mapped wall
        self._explained, self._present, self._solid, self._on_grid = (_Share() for _ in range(4))
        self.absent = False

    def examine(
        self, fix: Fix, matches: Matches, local_map: LocalMap, world: Map, prediction: Prediction
    ) -> Evidence:
        landmarks, sighting = matches.identities.landmarks, local_map.sighting
        seen = frozenset([landmarks[key] for key in sighting.tracks.values() if key in landmarks])
        for landmark in list(self._misses) if len(seen) >= 2 else seen if self._misses else ():
            self._misses.pop(landmark, None)
        missed: tuple[int, ...] = ()
        if moved := abs(sighting.viewpoint - self._viewpoint) >= VIEWPOINT_SPACING:
            self._viewpoint = sighting.viewpoint
            missed = self._missed(fix, seen, local_map, world)
            if not prediction.mapping:  # while mapping, new things are expected
                self._count_explained(matches, local_map)
        if (moved or not prediction.sure) and not (prediction.mapping and prediction.sure):
            self._count_on_grid(fix, local_map, world)
        self.absent = sum(count >= _MISSES_TO_NOTICE for count in self._misses.values()) >= 2

        features = min(self._explained.value, self._present.value, self._solid.value)
        evidence = Evidence(min(features, self._on_grid.value), seen, missed, self.absent, moved)
        if prediction.mapping and prediction.sure and self._on_grid.count:
            self._on_grid = _Share()  # the map now moves on from its saved grid
        least = _GRID_FIT[1] + features * (_GRID_FIT[0] - _GRID_FIT[1])
        if self._on_grid.count >= _GRID_ECHOES and self._on_grid.value < least:
            return evidence._replace(contradiction="the echoes do not fit the map's grid")
        if prediction.joint is None or matches.overruled is not None:
            return evidence
        return self._with_walls(evidence, fix, matches, local_map, prediction.joint, moved)

    def _count_explained(self, matches: Matches, local_map: LocalMap) -> None:
        """Count the steady tracks in view that are mapped, and the metres of wall."""
        landmarks, lengths = matches.identities.landmarks, local_map.lines.lengths
        steady = [key for key in local_map.sighting.tracks.values() if local_map.track(key).steady]
        known = (
            sum(key in landmarks for key in steady) + lengths[list(matches.walls.explained)].sum()
        )
        self._explained.add(float(known), len(steady) + float(lengths.sum() - known))

    def _count_on_grid(self, fix: Fix, local_map: LocalMap, world: Map) -> None:
        if world.grid_fit and local_map.view and abs(fix.covariance).max() < _SHARP[0]:
            self._on_grid.add(*world.grid_fit.count(fix.pose.to_parent(local_map.view.echoes())))

    def _missed(
        self, fix: Fix, seen: frozenset[int], local_map: LocalMap, world: Map
    ) -> tuple[int, ...]:
        view, landmarks, pose = local_map.view, world.landmarks, fix.pose
        if view is None or not view.usable or not self._settings.point_detector:
            return ()
        xx, yy, zz = fix.covariance.diagonal().tolist()
        sharp = len(seen) >= 2 and xx + yy < _SHARP[0] and zz < _SHARP[1]
        if len(seen) >= 2 and not sharp:
            return ()
        reach = view.range_for(_PLAIN if sharp else _LIKELY)
        rows = landmarks.near(pose.to_parent(view.origin), reach)
        missed = tuple(
            key
            for key in landmarks.ids[rows if world.all_tight else rows[~world.loose(rows)]].tolist()
            if key not in seen and view.sees_through(pose.from_parent(landmarks.position(key)))
        )
        if sharp:
            self._present.add(len(seen), len(missed))
            return missed
        self._misses.update(missed)
        return ()

    def _with_walls(
        self,
        evidence: Evidence,
        fix: Fix,
        matches: Matches,
        local_map: LocalMap,
        joint: JointState,
        moved: bool,
    ) -> Evidence:
        """The walls contradict a pose if most of the beams that reach them pass through."""
        assert local_map.view is not None
        found, stamp, frame = matches.walls, local_map.stamp, local_map.view.scan.frame
        lengths = local_map.lines.lengths
        if not len(found.ids) and stamp - self._last_firm.get(frame, -np.inf) <= _SUDDEN:
            # A tie between duplicate walls explains the lines, and is no change of scene.
            vanished = lengths[list(found.explained)].sum() <= lengths.sum() / 2
            evidence = evidence._replace(walls_vanished=bool(vanished))
        if found.length > _FIRM and len(found.held_by) > 1:
            self._last_firm[frame] = stamp
        if not moved and found.length >= lengths.sum() / 2:
            return evidence
        rows = self._well_placed(joint)
        beams = beams_at(fix.pose.then(joint.shift), local_map.view, joint.walls.lines.select(rows))
        verified = joint.walls.verified[rows]
        ended, passed = int(beams.ended[:, verified].sum()), int(beams.passed[:, verified].sum())
        self._solid.add(ended, passed)
        if passed > max(2 * ended, 0.2 * len(beams.ended), 10) and not found.crossing:
            return evidence._replace(contradiction="the walls in view do not fit the map")
        return evidence._replace(traced=joint.walls.ids[rows], beams=beams) if moved else evidence

    def _well_placed(self, joint: JointState) -> Ints:
        """Return the rows of the nearest walls whose place is well known from here."""
        sensor = joint.pose.to_parent(joint.origin)
        distances = abs(nearest_points(joint.walls.lines, sensor) - sensor)
        rows = distances.argsort()[:_MOST_TRACED]
        placed: Ints = rows[joint.offset_variances()[rows] <= TIGHT]
        return placed
