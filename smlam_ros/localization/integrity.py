"""The second witness of the pose: what the beams say of the features that should be in view."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..frontend.local_map import VIEWPOINT_SPACING, LocalMap
from ..map.map import Map
from ..map.ray_casting import Beams
from ..map.walls import nearest_points
from ..matching.matches import Fix, Matches
from ..matching.spmap import JointState
from ..matching.wall_pairing import TIGHT
from ..matching.walls import beams_at
from ..settings import Settings

_SHARP = (0.1**2, 0.01**2)  # m² and rad²; a miss shows a pole gone only from a pose this good
_PLAIN = 1.5  # beams; a pole that is this wide cannot slip between them
_LIKELY = 0.7  # and one this wide does not do so again and again
_MISSES_TO_NOTICE = 3  # viewpoints; fewer would take a passing fault for a wrong pose
_MOST_TRACED = 50  # walls, which bounds the work
_FIRM, _SUDDEN = 4.0, 0.3  # m and s: so much wall does not leave the view so fast


class Evidence(NamedTuple):
    seen: frozenset[int] = frozenset()  # landmarks
    missed: tuple[int, ...] = ()  # landmarks whose place the beams passed through, at a sharp pose
    landmarks_absent: bool = False  # they are not where the pose expects them
    walls_contradict: bool = False
    traced: Ints = np.zeros(0, int)  # the ids of the walls that `beams` has columns for
    beams: Beams | None = None  # from a new viewpoint only


class Witness:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._viewpoint = self._wall_viewpoint = complex("inf")
        self._misses: Counter[int] = Counter()  # since two landmarks last held the pose
        self._last_firm: dict[str, float] = {}  # when each scanner last saw much mapped wall

    def forget_pose(self) -> None:
        self._misses.clear()
        self._last_firm.clear()

    def examine(
        self, fix: Fix, matches: Matches, local_map: LocalMap, world: Map, joint: JointState | None
    ) -> Evidence:
        landmarks = matches.identities.landmarks
        seen = frozenset(
            [landmarks[track] for track in local_map.sighting.tracks.values() if track in landmarks]
        )
        missed = self._missed(fix, seen, local_map, world)
        absent = sum(count >= _MISSES_TO_NOTICE for count in self._misses.values()) >= 2
        evidence = Evidence(seen, missed, absent)
        return self._with_walls(evidence, fix, matches, local_map, joint) if joint else evidence

    def _missed(
        self, fix: Fix, seen: frozenset[int], local_map: LocalMap, world: Map
    ) -> tuple[int, ...]:
        view, viewpoint, landmarks = local_map.view, local_map.sighting.viewpoint, world.landmarks
        if view is None or not view.usable or not self._settings.point_detector:
            return ()
        for landmark in list(self._misses) if len(seen) >= 2 else seen:
            self._misses.pop(landmark, None)
        if abs(viewpoint - self._viewpoint) < VIEWPOINT_SPACING:
            return ()
        xx, yy, zz = fix.covariance.diagonal().tolist()
        sharp = len(seen) >= 2 and xx + yy < _SHARP[0] and zz < _SHARP[1]
        if len(seen) >= 2 and not sharp:
            return ()
        self._viewpoint, pose = viewpoint, fix.pose
        reach = view.range_for(_PLAIN if sharp else _LIKELY)
        rows = landmarks.near(pose.to_parent(view.origin), reach)
        missed = tuple(
            key
            for key in landmarks.ids[rows if world.all_tight else rows[~world.loose(rows)]].tolist()
            if key not in seen and view.sees_through(pose.from_parent(landmarks.position(key)))
        )
        if sharp:
            return missed
        self._misses.update(missed)
        return ()

    def _with_walls(
        self, evidence: Evidence, fix: Fix, matches: Matches, local_map: LocalMap, joint: JointState
    ) -> Evidence:
        """The walls contradict a pose if they vanish at a stroke, or if most beams pass through."""
        assert local_map.view is not None
        found, stamp, frame = matches.walls, local_map.stamp, local_map.view.scan.frame
        in_view = float(local_map.lines.lengths.sum())
        sudden = stamp - self._last_firm.get(frame, -np.inf) <= _SUDDEN
        if sudden and not len(found.ids):  # a tie between duplicates is no change
            explained = local_map.lines.lengths[list(found.explained)].sum()
            if explained <= in_view / 2:
                return evidence._replace(walls_contradict=True)
        if found.length > _FIRM and len(found.held_by) > 1:
            self._last_firm[frame] = stamp
        moved = abs(fix.pose.position - self._wall_viewpoint) >= VIEWPOINT_SPACING
        if not moved and found.length >= in_view / 2:
            return evidence
        rows = self._well_placed(joint)
        beams = beams_at(fix.pose.then(joint.shift), local_map, joint.walls.lines.select(rows))
        verified = joint.walls.verified[rows]
        ended, passed = beams.ended[:, verified].sum(), beams.passed[:, verified].sum()
        if passed > max(2 * ended, 0.2 * len(beams.ended), 10) and not found.crossing:
            return evidence._replace(walls_contradict=True)
        if not moved:
            return evidence
        self._wall_viewpoint = fix.pose.position
        return evidence._replace(traced=joint.walls.ids[rows], beams=beams)

    def _well_placed(self, joint: JointState) -> Ints:
        """Return the rows of the nearest walls whose place is well known from here."""
        local = joint.walls.lines.moved(joint.pose.inverse())
        local = local._replace(centroids=nearest_points(local, joint.origin))
        distances = abs(local.centroids - joint.origin)
        rows = distances.argsort()[:_MOST_TRACED]
        rows = rows[distances[rows] < self._settings.max_range]
        equations = joint.sightings(rows, local.select(rows))
        placed: Ints = rows[equations.predicted(joint.covariance).diagonal()[::2] <= TIGHT]
        return placed
