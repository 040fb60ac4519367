"""The Geometric Projection Filter: the absolute map is projected from the relative database.

A scan's own projection moves only the landmarks around the vehicle. Projections of the whole map
are jobs that advance by a few slices in each scan, so that the pose never waits for one.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from concurrent.futures import Future, wait
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..geometry import Array, chi_squared_limit
from ..map import patches
from ..map.patches import Patch
from ..matching.triangle_index import as_rows
from .anchoring import Fix, locate
from .backend import LOOP_TOLERANCE, refuse
from .chart import Chart
from .constellation import Constellation, Track
from .projection import SLICE, Job, Projection, projecting
from .tracking import Sighting
from .upkeep import duplicates
from .window import Window

_PERIOD = 1.0  # s between routine projections
_CALM_PERIOD = 5.0  # and while the window is calm
_RELAX_PERIOD = 5.0  # s at least between two of the whole map
_LARGE, _REST = 600, 0.08  # and s more for each landmark beyond so many, to bound its share
_URGENT_SLICES = 8  # in a scan while a loop is being closed; otherwise one
_SMALL_LOOP = 0.7  # m; a loop that arrives less far off is closed by the nearby landmarks alone
_SURPRISE = 4.0  # squared standard deviations; a match within this needs no projection at once
_ZIP = 200  # of the newest landmarks are searched for duplicates after a projection of the whole


class Projector:
    trouble, corrects_pose = "", False

    def __init__(self, chart: Chart, constellation: Constellation) -> None:
        self._chart, self._constellation = chart, constellation
        self.awaited: Collection[Track] = ()
        self._window = Window(chart)
        self._job: Job[None] | None = None
        self._waiting_for: Future[Any] | None = None
        self._news = True  # the vehicle has not just stood since the last routine projection
        self._strained = False  # a loop has been closed since the whole map was last projected
        self._projected_at = self._next_whole = -math.inf

    def drive(self, sighting: Sighting) -> None:
        """The constellation has done so: the relative database knows no vehicle."""

    def update(self, stamp: float, sighting: Sighting, fix: Fix) -> Fix:
        self._chart.removed.clear()
        if self._job is None and self._strained and stamp >= self._next_whole:
            self._job, self._strained = self._relaxing(), False
            beyond = max(len(self._chart.landmarks) - _LARGE, 0)
            self._next_whole = stamp + _RELAX_PERIOD + beyond * _REST
        if self._advance():  # the map has moved under the vehicle
            self._window.project(fix.pose.position)
            return locate(self._constellation, self._chart.landmarks) or fix
        period = _CALM_PERIOD if self._window.is_calm(fix.pose.position) else _PERIOD
        self._news |= sighting.counts
        if self._news and stamp >= self._projected_at + period:
            self._projected_at, self._news = stamp, False
            self._window.project(fix.pose.position)
        return fix

    def identified(self, named: dict[Track, int], fix: Fix) -> None:
        if self._surprises(named, fix):
            self._window.project(fix.pose.position)

    def _surprises(self, named: dict[Track, int], fix: Fix) -> bool:
        constellation, chart = self._constellation, self._chart
        indices = [constellation.tracks.index(track) for track in named]
        own = constellation.all().variances().take(indices) / 2
        variances = own + chart.landmarks.variances.take(chart.landmarks.rows(named.values()))
        return bool((self._gaps(named, fix) ** 2 > _SURPRISE * variances + 0.05**2).any())

    def close_loop(self, named: dict[Track, int], fix: Fix) -> None:
        if self._gaps(named, fix).max() <= _SMALL_LOOP:
            surprising = self._surprises(named, fix)
            self._adopt(named)
            self._strained |= surprising
            self._window.project(fix.pose.position)
        elif not self.awaited:
            self._job, self._waiting_for, self.awaited = self._closing(named), None, set(named)

    def pause(self) -> None:
        self._strained |= self._job is not None
        self._job, self._waiting_for, self.awaited, self._news = None, None, (), True
        self._projected_at = self._next_whole = -math.inf

    def settle(self) -> None:
        if self._waiting_for is not None:
            wait([self._waiting_for])

    def positions(self) -> Array:
        return self._chart.landmarks.points

    def _advance(self) -> bool:
        """Work on the job. Say if that finished it."""
        for _ in range(_URGENT_SLICES if self.awaited else 1):
            if self._job is None or (self._waiting_for and not self._waiting_for.done()):
                break
            try:
                self._waiting_for = next(self._job)
            except StopIteration:
                self._job, self._waiting_for, self.awaited = None, None, ()
                return True
            if self._waiting_for:
                break
        return False

    def _gaps(self, named: dict[Track, int], fix: Fix) -> Array:
        constellation = self._constellation
        seen = constellation.points[[constellation.tracks.index(track) for track in named]]
        return abs(fix.pose.to_parent(seen) - self._chart.landmarks.at(named.values()))

    def _adopt(self, named: dict[Track, int]) -> None:
        for track, landmark in named.items():
            self._chart.name(track, landmark)

    def _all_patches(self) -> list[Patch]:
        return [*self._chart.relative_database.patches.values(), *self._chart.live_patches()]

    def _whole(
        self, some: Sequence[Patch], ids: Array, points: Array, fixed: Array
    ) -> Job[Projection]:
        order = fixed.argsort(kind="stable")
        homes, free = dict(self._chart.landmarks.homes), int((~fixed).sum())
        result = yield from projecting(some, ids[order].tolist(), points[order], free, homes)
        return result._replace(points=result.points[order.argsort()])

    def _relaxing(self) -> Job[None]:
        landmarks = self._chart.landmarks
        ids, start = landmarks.ids, landmarks.points.copy()
        result = yield from self._whole(self._all_patches(), ids, start, landmarks.surveyed)
        self._apply(ids, start, result.points)

    def _closing(self, named: dict[Track, int]) -> Job[None]:
        """Project with and without the loop, and accept it if it adds little to the cost."""
        landmarks = self._chart.landmarks
        ids, start, fixed = landmarks.ids, landmarks.points.copy(), landmarks.surveyed
        heirs = {track.landmark: one for track, one in named.items() if track.landmark is not None}
        before = self._all_patches()
        strangers = [track for track in named if track.landmark is None]
        for track in strangers:
            track.landmark = named[track]
        after = self._all_patches()
        for track in strangers:
            track.landmark = None
        trial: list[Patch] = []
        for number, patch in enumerate(after):
            changed: Patch | None = patch
            for old in heirs.keys() & patch.ids:
                changed = changed and patches.renamed(changed, old, heirs[old])
            trial += [changed] if changed else []
            if number % (10 * SLICE) == 0:
                yield None

        open_loop = yield from self._whole(before, ids, start, fixed)
        closed = yield from self._whole(trial, ids, open_loop.points, fixed)
        if not closed.cost - open_loop.cost <= LOOP_TOLERANCE * chi_squared_limit(2 * len(named)):
            refuse(named)
            return
        for old, new in heirs.items():
            closed.points[ids == old] = closed.points[ids == new]
        self._apply(ids, start, closed.points)
        self._adopt({track: one for track, one in named.items() if one in landmarks})
        self._strained, self._next_whole = True, -math.inf

    def _apply(self, ids: Array, start: Array, points: Array) -> None:
        """Take a projection of the whole map on. Newer landmarks move with their neighbours."""
        landmarks = self._chart.landmarks
        known, kept = np.isin(landmarks.ids, ids), np.isin(ids, landmarks.ids)
        if not known.all():
            nearest = cKDTree(as_rows(start), balanced_tree=False).query(
                as_rows(landmarks.points[~known])
            )[1]
            landmarks.points[~known] += (points - start)[nearest]
        landmarks.points[known] = points[kept]
        for duplicate, heir in duplicates(landmarks, landmarks.ids[-_ZIP:].tolist()):
            self._chart.remove(duplicate, heir)
            self._strained, self._next_whole = True, -math.inf  # that draws the next ones together
