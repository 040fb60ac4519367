"""Relocation put to use: finding a lost vehicle, and closing loops."""

from __future__ import annotations

import numpy as np

from ..geometry import Array, Pose, chi_squared_limit
from ..matching.relocation import Relocator
from ..matching.triangle_index import TriangleIndex
from ..settings import Settings
from . import patches
from .chart import Chart
from .constellation import Constellation, Track
from .identification import Identities
from .upkeep import duplicates

_MAX_DRIFT = 40.0  # m that a loop may arrive off
_LOOP_PERIOD = 0.5  # s between searches for a loop's other end
_LOOP_TOLERANCE = 4.0  # times the chi-squared limit, as odometry errs more than its model says
_MAP_ERROR = 0.015**2  # m²; a landmark's own variance covers its nearest neighbours only
_ZIP_ROUNDS = 5


class _Search:
    def __init__(self, chart: Chart, rows: Array, order: str) -> None:
        landmarks = chart.landmarks
        self.ids = landmarks.ids[rows].tolist()
        index = TriangleIndex(landmarks.points[rows], landmarks.variances[rows] + _MAP_ERROR)
        self._relocator = Relocator(index, order)

    def run(self, constellation: Constellation, indices: list[int]) -> Identities:
        tracks = [constellation.tracks[index] for index in indices]
        found = self._relocator.update(tracks, constellation.shape(indices))
        named = {tracks[row]: self.ids[column] for row, column in found.pairs}
        return Identities(named, bool(named), found.ambiguous)


class Recovery:
    order = "hybrid"

    def __init__(self, settings: Settings, constellation: Constellation, chart: Chart) -> None:
        self._settings, self._constellation, self._chart = settings, constellation, chart
        self._whole: _Search | None = None
        self._whole_of = (0, 0)  # tells when landmarks have come or gone
        self._loop: _Search | None = None
        self._next_loop_search = -np.inf

    def reset(self) -> None:
        self._whole = self._loop = None
        self._next_loop_search = -np.inf

    def relocate(self) -> Identities:
        """Seek the unknown tracks in the whole map."""
        landmarks, tracks = self._chart.landmarks, self._constellation.tracks
        if len(landmarks) < 4:
            return Identities({})
        if self._whole is None or self._whole_of != (len(landmarks), landmarks.next_id):
            self._whole_of = len(landmarks), landmarks.next_id
            self._whole = _Search(self._chart, np.arange(len(landmarks)), self.order)
        indices = [i for i in self._constellation.strangers() if tracks[i].sightings > 1]
        return self._whole.run(self._constellation, indices)

    def find_loop(self, stamp: float, pose: Pose) -> Identities:
        """Seek the constellation among old landmarks that drift has put outside the gate."""
        if stamp < self._next_loop_search:
            return Identities({})
        self._next_loop_search = stamp + _LOOP_PERIOD
        constellation, chart = self._constellation, self._chart
        tracks = constellation.tracks
        indices = [i for i, track in enumerate(tracks) if track.steady and track.datum is None]
        if len(indices) < 4:
            return Identities({})
        reach = float(abs(constellation.points[indices]).max()) + _MAX_DRIFT
        rows = chart.landmarks.near(pose.position, reach)
        rows = rows[chart.loose(rows)]
        rows = rows[abs(chart.landmarks.points[rows] - pose.position).argsort()[:300]]
        if len(rows) < 4:
            self._loop = None
            return Identities({})
        ids = set(chart.landmarks.ids[rows].tolist())
        if self._loop is None or len(ids.symmetric_difference(self._loop.ids)) > 0.1 * len(ids):
            self._loop = _Search(chart, rows, self.order)
        found = self._loop.run(constellation, indices)
        named = {t: one for t, one in found.landmarks.items() if one in ids and one != t.landmark}
        return Identities(named if len(named) >= 4 else {})

    def close_loop(self, named: dict[Track, int]) -> bool:
        """Bend the map so that these tracks are these landmarks, unless drift cannot explain it."""
        chart, landmarks = self._chart, self._chart.landmarks
        heirs = {t.landmark: one for t, one in named.items() if t.landmark is not None}
        strangers = {track: one for track, one in named.items() if track.landmark is None}
        if landmarks.surveyed[landmarks.rows(heirs)].any() or set(heirs) & set(heirs.values()):
            return False
        cost_before = chart.projected_whole(chart.all_patches())[1]
        for track, one in strangers.items():
            track.landmark = one
        trial = chart.all_patches()
        for old, new in heirs.items():
            changed = (patches.renamed(p, old, new) if old in p.ids else p for p in trial)
            trial = [patch for patch in changed if patch is not None]
        points, cost = chart.projected_whole(trial)
        if not cost - cost_before <= _LOOP_TOLERANCE * chi_squared_limit(2 * len(named)):
            for track, one in strangers.items():
                track.landmark = None
                track.refused.add(one)
            self._next_loop_search += 10 * _LOOP_PERIOD
            return False

        landmarks.points, merges = points, list(heirs.items())
        for old, new in merges:
            landmarks.points[landmarks.rows([old])] = landmarks.position(new)
        for _ in range(_ZIP_ROUNDS):  # each merge draws the next duplicates together
            for old, new in merges:
                chart.remove(old, new)
            if merges:
                landmarks.points = chart.projected_whole(chart.all_patches())[0]
            if not (merges := duplicates(landmarks, landmarks.ids[-200:].tolist())):
                break
        self.reset()
        return True
