"""Matching and localization: steps 1 and 2 of Pradalier's Table 1."""

from __future__ import annotations

import math

from ..association.correspondence import bound_covariance
from ..geometry import Array, Pose
from ..settings import Settings
from .anchoring import Fix, locate, plant_datum
from .backend import Backend
from .chart import Chart
from .confidence import Confidence, is_adrift
from .constellation import Constellation
from .identification import Identities, identify, unheld_tracks
from .recovery import Recovery
from .tracking import Sighting

_FEW = 6  # landmarks; in so small a map relocation may never see enough, so the bound is tried too
_SEARCH_PERIOD = 1.0  # s at most between two searches for tracks that are out of view
_SHARP = (0.15**2, 0.15**2, 0.03**2)  # variances of x, y and yaw


class Locator:
    def __init__(
        self, settings: Settings, constellation: Constellation, chart: Chart, backend: Backend
    ) -> None:
        self._backend = backend
        self._settings, self._constellation, self._chart = settings, constellation, chart
        self.confidence = Confidence(settings)
        self.recovery = Recovery(constellation, chart)
        self._fix: Fix | None = None
        self.reset()

    def reset(self) -> None:
        self._fix, self._found, self._next_search = None, Identities({}), -math.inf
        self.recovery.reset()
        self.confidence.lose(-math.inf, "searching the map for the reflectors in view")

    def start_at(self, pose: Pose, covariance: Array) -> None:
        plant_datum(self._constellation, pose, covariance, -math.inf)
        sharp = bool((covariance.diagonal() <= _SHARP).all())
        self.confidence.restart(-math.inf, sharp)

    def match(self, stamp: float, sighting: Sighting, slam: bool) -> Identities:
        """Name unknown tracks: near the pose, else in the whole map, else at a loop's other end."""
        confidence = self.confidence
        if sighting.upset:
            confidence.doubt(stamp, "the odometry disagrees with the scans")
        due = not 0 < self._next_search - stamp <= _SEARCH_PERIOD
        if self._fix and confidence.sure and not (sighting.counts or due):  # the vehicle stands
            self._fix = self._fix._replace(pose=self._fix.pose.then(sighting.step))
            return self._found
        fix = self._fix = self._consistent_fix(stamp)
        if confidence.lost or not fix:
            return self._match_while_lost(fix)
        adrift = is_adrift(fix.covariance, self._settings)
        # The cheap check: if the last scan's identities explain this one, nothing is sought.
        news = any(track.landmark is None for track in sighting.tracks.values())
        if news or adrift or due or not confidence.sure:
            self._next_search = stamp + _SEARCH_PERIOD
            self._found = self._search(fix, adrift)
            if self._found.landmarks:
                self._next_search = -math.inf
                return self._found
        if slam and confidence.sure and not self._backend.awaited:
            loop = self.recovery.find_loop(stamp, fix.pose)
            if loop.landmarks:
                return loop
        return self._found

    def _search(self, fix: Fix, adrift: bool) -> Identities:
        unheld = unheld_tracks(self._constellation, self._chart)
        found = identify(self._constellation, self._chart, fix, self._settings, unheld)
        held = self.confidence.sure and not adrift and sum(one.steady for one in unheld) < 4
        if found.landmarks or self._backend.awaited or held:
            return found
        anywhere = self.recovery.relocate(None if adrift else fix.pose)
        if anywhere.landmarks:
            return anywhere
        return found._replace(ambiguous=found.ambiguous or anywhere.ambiguous)

    def localize(self, stamp: float, found: Identities, slam: bool, exploring: bool) -> Fix | None:
        """Take the identities on, and return the pose that follows."""
        if found.landmarks:
            self._adopt(found, slam)
            self._fix = self._consistent_fix(stamp)
        tracks, mapped = self._constellation.tracks, len(self._chart.landmarks)
        self.confidence.update(stamp, tracks, mapped, exploring)
        return self._fix

    def _match_while_lost(self, fix: Fix | None) -> Identities:
        anywhere = self.recovery.relocate()
        if anywhere.landmarks or anywhere.ambiguous or not fix or len(self._chart.landmarks) > _FEW:
            return anywhere
        unheld = unheld_tracks(self._constellation, self._chart)
        nearby = identify(self._constellation, self._chart, fix, self._settings, unheld)
        return nearby if nearby.overrules else anywhere

    def _adopt(self, found: Identities, slam: bool) -> None:
        chart, named = self._chart, found.landmarks
        fix = self._fix if slam and self.confidence.sure else None
        if fix and chart.loose(chart.landmarks.rows(named.values())).any():
            self._backend.close_loop(named, fix)
            return
        if found.overrules:
            self._cut_loose(slam)
        for track, landmark in named.items():
            track.landmark = landmark
        if fix and not found.overrules:
            self._backend.identified(named, fix)

    def _cut_loose(self, slam: bool) -> None:
        """Let go of what held the pose before: the odometry since then was false."""
        old = [track for track in self._constellation.tracks if track.anchored]
        if slam:
            self._chart.record(old)
        self._constellation.remove(old)
        for track in old:
            track.landmark = None  # one that is in this scan is no match any more
        self._chart.forget_drift()
        self._backend.pause()
        self.recovery.reset()
        self.confidence.confirm()

    def _consistent_fix(self, stamp: float) -> Fix | None:
        """Locate, and take identities back until one pose explains the rest."""
        constellation, landmarks = self._constellation, self._chart.landmarks
        fix = locate(constellation, landmarks)
        last = fix or self._fix
        while fix and (track := fix.misfit):
            if track.landmark is None:
                constellation.remove([t for t in constellation.tracks if t.datum is not None])
            else:
                track.refused.add(track.landmark)
                track.landmark = None
            fix = locate(constellation, landmarks)
        if fix is None and last is not None:
            wide = bound_covariance(self._settings.position_bound, self._settings.heading_bound)
            plant_datum(constellation, last.pose, last.covariance + wide, stamp)
            self.confidence.doubt(stamp, "the landmarks in view contradict each other")
            fix = locate(constellation, landmarks)
        return fix
