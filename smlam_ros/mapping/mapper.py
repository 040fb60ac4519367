"""Which landmarks the map has: those that the waiting room verifies, until they are gone."""

from __future__ import annotations

import math
from collections.abc import Collection

from ..map.landmarks import MIN_SEPARATION
from ..sensing.view import View
from ..settings import Settings
from .anchoring import Fix
from .chart import Chart
from .constellation import Constellation, Track
from .tracking import Sighting
from .upkeep import Absences, duplicates
from .waiting_room import WaitingRoom

_MERGE_PERIODS = (10.0, 3.0)  # s
_MOST_CHECKED = 100  # landmarks at a time
_SHARP = (0.1**2, 0.01**2)  # m² and rad²; a miss counts only from a pose known this well


class Mapper:
    def __init__(self, settings: Settings, constellation: Constellation, chart: Chart) -> None:
        self._chart, self._reach = chart, settings.max_range
        self.waiting_room = WaitingRoom(settings, constellation, chart.landmarks)
        self._absences = Absences()
        self._merged_at = -math.inf, 0

    @property
    def missing(self) -> bool:
        return self._absences.missing

    def reset(self) -> None:
        """Drop what depends on the pose, which is no longer sure."""
        self.waiting_room.let_go()
        self._absences.forget_pose()
        self._merged_at = -math.inf, 0

    def verify(self, suspects: Collection[Track], leaving: Collection[Track]) -> None:
        """Move hypotheses with a high enough score into the map. A suspect waits till it leaves."""
        for track, one in self.waiting_room.ready():
            if track in suspects and track not in leaving:
                continue
            if not len(self._chart.landmarks.near(one.position, MIN_SEPARATION)):
                self._chart.add(track, one.position, one.variance)
                self.waiting_room.dismiss(track)

    def tend(self, fix: Fix, sighting: Sighting, view: View | None) -> None:
        """Retire landmarks that are gone."""
        if view is None or not view.usable:
            return
        seen = {t.landmark for t in sighting.tracks.values() if t.landmark is not None}
        position, heading = fix.covariance.item(0) + fix.covariance.item(4), fix.covariance.item(8)
        sure = len(seen) >= 2 and position < _SHARP[0] and heading < _SHARP[1]
        absences = self._absences
        for one in absences.update(self._chart, fix.pose, view, sighting.viewpoint, seen, sure):
            self._chart.remove(one)

    def merge_duplicates(self, stamp: float, fix: Fix) -> None:
        """Look around after new landmarks, and now and then for those that the map has moved."""
        grown = self._merged_at[1] != self._chart.landmarks.next_id
        if stamp >= self._merged_at[0] + _MERGE_PERIODS[grown]:
            landmarks = self._chart.landmarks
            self._merged_at = stamp, landmarks.next_id
            ids = landmarks.ids[landmarks.near(fix.pose.position, self._reach)].tolist()
            for duplicate, heir in duplicates(landmarks, ids[-_MOST_CHECKED:]):
                self._chart.remove(duplicate, heir)
