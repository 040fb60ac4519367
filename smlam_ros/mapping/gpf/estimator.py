"""The Geometric Projection Filter: the absolute map is projected from the relative database.

A scan's own projection moves only the landmarks around the vehicle. Projections of the whole map
are jobs that advance by a few slices in each scan, so that the pose never waits for one.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import Future, wait
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ...arrays import Bools, Floats, Ints, Points
from ...frontend.local_map import LocalMap
from ...geometry import as_rows, chi_squared_limit
from ...jobs import Job
from ...localization.integrity import Evidence
from ...map import patches
from ...map.map import Map
from ...map.patches import Patch
from ...matching.matches import Matches
from ..estimator import LOOP_TOLERANCE
from ..projection import SLICE, Projection, projecting
from ..scene import Scene
from ..upkeep import merge_duplicates
from .window import Window

# Shorter periods keep the map fresher, and cost time.
_PERIOD = 1.0  # s between routine projections
_CALM_PERIOD = 5.0  # and while the window is calm
_RELAX_PERIOD = 5.0  # s at least between two of the whole map
_LARGE, _REST = 600, 0.08  # and s more for each landmark beyond so many, to bound its share
_URGENT_SLICES = 8  # in a scan while a loop is being closed; otherwise one
_SMALL_LOOP = 0.7  # m; a loop that arrives less far off is closed by the nearby landmarks alone
_SURPRISE = 4.0  # squared standard deviations; a match within this needs no projection at once
_ZIP = 200  # of the newest landmarks are searched for duplicates after a projection of the whole


class Projector:
    trouble = ""

    def __init__(self, world: Map) -> None:
        self._map, self._window = world, Window(world)
        self._loop: Mapping[int, int] = {}  # the identities that the job is trying
        self._job: Job[bool] | None = None  # it says if it has moved the map
        self._waiting_for: Future[Any] | None = None
        self._news = True  # the vehicle has not just stood since the last routine projection
        self._strained = False  # a loop has been closed since the whole map was last projected
        self._projected_at = self._next_whole = -math.inf

    @property
    def awaited(self) -> Collection[int]:
        return self._loop

    def predict(self, local_map: LocalMap) -> None:
        """The relative database knows no vehicle."""

    def revisit(self, scene: Scene, matches: Matches) -> Scene:
        loop = matches.loop
        if not loop:
            if matches.overruled is not None or not self._surprises(scene, matches.new):
                return scene
        elif self._gaps(scene, loop).max() <= _SMALL_LOOP:
            self._strained |= self._surprises(scene, loop)
            scene = scene.merging(loop, self._map)
        else:
            if not self._loop:
                self._job, self._waiting_for, self._loop = self._closing(scene, loop), None, loop
            return scene
        self._window.project(scene)
        return scene.refitted(self._map)

    def update(self, scene: Scene, matches: Matches, evidence: Evidence) -> Scene:
        stamp = scene.local_map.stamp
        if self._job is None and self._strained and stamp >= self._next_whole:
            self._job, self._strained = self._relaxing(scene), False
            beyond = max(len(self._map.landmarks) - _LARGE, 0)
            self._next_whole = stamp + _RELAX_PERIOD + beyond * _REST
        if self._job and (moved := self._advance(self._job)) is not None:
            return self._finish(scene, moved)
        period = _CALM_PERIOD if self._window.is_calm(scene.fix.pose.position) else _PERIOD
        self._news |= scene.local_map.sighting.informative
        if self._news and stamp >= self._projected_at + period:
            self._projected_at, self._news = stamp, False
            self._window.project(scene)
        return scene

    def pause(self) -> None:
        self._strained |= self._job is not None
        self._job, self._waiting_for, self._loop, self._news = None, None, {}, True
        self._projected_at = self._next_whole = -math.inf

    def settle(self) -> None:
        if self._waiting_for is not None:
            wait([self._waiting_for])

    def positions(self) -> Points:
        return self._map.landmarks.points

    def _gaps(self, scene: Scene, named: Mapping[int, int]) -> Floats:
        seen = scene.fix.pose.to_parent(scene.local_map.at(named))
        return np.abs(seen - self._map.landmarks.at(named.values()))

    def _surprises(self, scene: Scene, named: Mapping[int, int]) -> bool:
        landmarks = self._map.landmarks
        variances = landmarks.variances.take(landmarks.rows(named.values()))
        variances += scene.local_map.variances(named) / 2
        return bool((self._gaps(scene, named) ** 2 > _SURPRISE * variances + 0.05**2).any())

    def _advance(self, job: Job[bool]) -> bool | None:
        """Work on the job. Return its result if that finished it."""
        for _ in range(_URGENT_SLICES if self._loop else 1):
            if self._waiting_for and not self._waiting_for.done():
                break
            try:
                self._waiting_for = next(job)
            except StopIteration as end:
                self._job = self._waiting_for = None
                return bool(end.value)
            if self._waiting_for:
                break
        return None

    def _finish(self, scene: Scene, moved: bool) -> Scene:
        world, loop, self._loop = self._map, self._loop, {}
        if not moved:
            return scene.refusing(loop)
        scene = scene.merging(loop, world)
        # Each merge draws the next duplicates together, like a zip.
        if merge_duplicates(world, world.landmarks.ids[-_ZIP:].tolist()) or loop:
            self._strained, self._next_whole = True, -math.inf
        self._window.project(scene := scene.following(world))
        return scene.refitted(world)

    def _all_patches(self, scene: Scene) -> list[Patch]:
        return [*self._map.relative_database.patches.values(), *scene.live_patches()]

    def _whole(
        self, some: Sequence[Patch], ids: Ints, points: Points, fixed: Bools
    ) -> Job[Projection]:
        order = fixed.argsort(kind="stable")
        homes, free = dict(self._map.landmarks.homes), int((~fixed).sum())
        result = yield from projecting(some, ids[order].tolist(), points[order], free, homes)
        return result._replace(points=result.points[order.argsort()])

    def _relaxing(self, scene: Scene) -> Job[bool]:
        landmarks = self._map.landmarks
        ids, start = landmarks.ids, landmarks.points.copy()
        result = yield from self._whole(self._all_patches(scene), ids, start, landmarks.surveyed)
        self._apply(ids, start, result.points)
        return True

    def _closing(self, scene: Scene, loop: Mapping[int, int]) -> Job[bool]:
        """Project with and without the loop, and accept it if it adds little to the cost."""
        landmarks, present = self._map.landmarks, scene.identities.landmarks
        ids, start, fixed = landmarks.ids, landmarks.points.copy(), landmarks.surveyed
        merged = {present[track]: landmark for track, landmark in loop.items() if track in present}
        before, trial = self._all_patches(scene), list[Patch]()
        for number, patch in enumerate(self._all_patches(scene.naming({**loop, **present}))):
            changed: Patch | None = patch
            for old in merged.keys() & patch.ids:
                changed = changed and patches.renamed(changed, old, merged[old])
            trial += [changed] if changed else []
            if number % (10 * SLICE) == 0:
                yield None

        open_loop = yield from self._whole(before, ids, start, fixed)
        closed = yield from self._whole(trial, ids, open_loop.points, fixed)
        if not closed.cost - open_loop.cost <= LOOP_TOLERANCE * chi_squared_limit(2 * len(loop)):
            return False
        for old, new in merged.items():
            closed.points[ids == old] = closed.points[ids == new]
        self._apply(ids, start, closed.points)
        return True

    def _apply(self, ids: Ints, start: Points, points: Points) -> None:
        """Take a projection of the whole map on. Newer landmarks move with their neighbours."""
        landmarks = self._map.landmarks
        known, kept = np.isin(landmarks.ids, ids), np.isin(ids, landmarks.ids)
        if not known.all():
            tree = cKDTree(as_rows(start), balanced_tree=False)
            nearest = tree.query(as_rows(landmarks.points[~known]))[1]
            landmarks.points[~known] += (points - start)[nearest]
        landmarks.points[known] = points[kept]
