"""The waiting room: things that may be landmarks, with scores and ages (Pradalier §4.4.4)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry import independent
from ..matching.correspondence import LIKELY, match
from ..settings import Settings
from .anchoring import Fix
from .constellation import Constellation, Track
from .landmarks import AbsoluteMap
from .saved_map import SavedHypothesis

_MAX_AGE = 120.0  # s without a sighting
_CAPACITY = 200
_DRIFT = 0.1**2  # m²; how far the map may move under a hypothesis that has no track


@dataclass(eq=False)
class Hypothesis:
    position: complex  # in the map
    variance: float  # of each axis
    last_seen: float | None  # None until the clock is known
    track: Track | None
    score: int = 0  # distinct viewpoints; staring from one spot earns nothing


class WaitingRoom:
    def __init__(
        self, settings: Settings, constellation: Constellation, landmarks: AbsoluteMap
    ) -> None:
        self._settings, self._constellation, self._landmarks = settings, constellation, landmarks
        self.hypotheses: list[Hypothesis] = []

    def update(self, stamp: float, seen: Iterable[Track], fix: Fix) -> None:
        """Do steps 4, 5, 6 and 8 of the paper's Table 1."""
        constellation, seen = self._constellation, list(seen)
        indices = {track: index for index, track in enumerate(constellation.tracks)}
        waiting = []
        for one in self.hypotheses:
            if one.track and one.track.anchored:
                continue
            if one.track not in indices:
                one.track, one.variance = None, max(one.variance, _DRIFT)
            one.last_seen = stamp if one.last_seen is None else one.last_seen
            if stamp - one.last_seen <= _MAX_AGE:
                waiting.append(one)
        self.hypotheses = waiting

        followed = {one.track for one in self.hypotheses}
        new = [t for t in seen if not t.anchored and t not in followed and t in indices]
        if new:
            matched = [track for track in seen if track.landmark is not None][:4]
            self._admit(new, matched, fix, stamp)
        variances = constellation.all().variances() if self.hypotheses else np.zeros(0)
        for one in self.hypotheses:
            if one.track is not None:
                index = indices[one.track]
                one.position = fix.pose.to_parent(complex(constellation.points[index]))
                one.variance, one.last_seen = float(variances[index]) / 2, one.track.last_seen
                one.score, one.track.views = one.score + one.track.views, 0

    def let_go(self) -> None:
        """Part from the tracks, and keep what was known before they appeared."""
        self.hypotheses = [one for one in self.hypotheses if one.track is None]
        for one in self.hypotheses:
            one.last_seen = None

    def saved(self) -> tuple[SavedHypothesis, ...]:
        return tuple(
            SavedHypothesis(one.position.real, one.position.imag, one.variance**0.5, one.score)
            for one in self.hypotheses
        )

    def restore(self, saved: Sequence[SavedHypothesis]) -> None:
        self.hypotheses = [
            Hypothesis(complex(x, y), stddev**2, None, None, score) for x, y, stddev, score in saved
        ][:_CAPACITY]

    def ready(self) -> list[Hypothesis]:
        return [h for h in self.hypotheses if h.track and h.score >= self._settings.min_score]

    def _admit(self, new: list[Track], matched: list[Track], fix: Fix, stamp: float) -> None:
        """Extend the clique of verified matches to the hypotheses (§4.5); the rest are new."""
        tracks, landmarks = self._constellation.tracks, self._landmarks
        seen = self._constellation.shape([tracks.index(track) for track in matched + new])
        places = fix.pose.to_parent(seen.points[len(matched) :])
        reach = self._settings.position_bound
        idle = [
            h for h in self.hypotheses if not h.track and abs(places - h.position).min() < reach
        ]
        if idle:
            rows = landmarks.rows(track.landmark for track in matched)
            points = np.append(landmarks.points[rows], [one.position for one in idle])
            variances = np.append(landmarks.variances[rows], [one.variance for one in idle])
            known = independent(fix.pose.from_parent(points), variances)
            keep = [(index, index) for index in range(len(matched))]
            for row, column in match(
                seen, known, fix.covariance, LIKELY, keep, self._settings.matcher
            ).pairs:
                track = idle[column - len(keep)].track = new[row - len(keep)]
                track.views = max(track.views - 1, 0)  # it may be seen from the same spot as before
        followed = {one.track for one in self.hypotheses}
        self.hypotheses += [Hypothesis(0j, 0.0, stamp, t) for t in new if t not in followed]
        if len(self.hypotheses) > _CAPACITY:
            self.hypotheses.sort(
                key=lambda one: (one.track is None, -one.score, -(one.last_seen or 0))
            )
            del self.hypotheses[_CAPACITY:]
