"""The waiting room: things that may be landmarks, with scores and ages (Pradalier §4.4.4)."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..association.correspondence import LIKELY, match
from ..geometry import independent
from ..map.landmarks import AbsoluteMap
from ..map.saved_map import SavedHypothesis
from ..settings import Settings
from .anchoring import Fix
from .constellation import Constellation, Track

_MAX_AGE = 120.0  # s without a sighting
_EXPIRY_PERIOD = 2.0  # s
_CAPACITY, _SPARE = 200, 10
_DRIFT = 0.1**2  # m²; how far the map may move under a hypothesis that has no track


@dataclass(eq=False)
class Hypothesis:
    position: complex  # in the map
    variance: float  # of each axis
    last_seen: float | None  # None until the clock is known
    score: int = 0  # distinct viewpoints; staring from one spot earns nothing


class WaitingRoom:
    def __init__(
        self, settings: Settings, constellation: Constellation, landmarks: AbsoluteMap
    ) -> None:
        self._settings, self._constellation, self._landmarks = settings, constellation, landmarks
        self._followed: dict[Track, Hypothesis] = {}
        self._idle: list[Hypothesis] = []  # those that have no track now
        self._next_expiry = -math.inf

    @property
    def hypotheses(self) -> list[Hypothesis]:
        return [*self._idle, *self._followed.values()]

    def update(self, stamp: float, seen: Collection[Track], fix: Fix) -> None:
        """Do steps 4, 5, 6 and 8 of the paper's Table 1."""
        constellation, followed = self._constellation, self._followed
        if self._idle and not 0 < self._next_expiry - stamp <= _EXPIRY_PERIOD:
            self._expire(stamp)
        if not followed and all(track.landmark is not None for track in seen):
            return
        indices = {track: index for index, track in enumerate(constellation.tracks)}
        for track in [one for one in followed if one not in indices or one.anchored]:
            one = followed.pop(track)
            if not track.anchored:
                one.variance = max(one.variance, _DRIFT)
                self._idle.append(one)
        if new := [t for t in seen if not t.anchored and t not in followed and t in indices]:
            matched = [track for track in seen if track.landmark is not None][:4]
            self._admit(new, matched, fix, stamp)
        if followed:
            places = fix.pose.to_parent(constellation.points).tolist()
            variances = constellation.all().variances().tolist()
            for track, one in followed.items():
                one.position, one.variance = places[indices[track]], variances[indices[track]] / 2
                one.last_seen, one.score, track.views = track.last_seen, one.score + track.views, 0

    def let_go(self) -> None:
        """Part from the tracks, and keep what was known before they appeared."""
        self._followed.clear()
        for one in self._idle:
            one.last_seen = None

    def saved(self) -> tuple[SavedHypothesis, ...]:
        return tuple(
            SavedHypothesis(one.position.real, one.position.imag, one.variance**0.5, one.score)
            for one in self.hypotheses
        )

    def restore(self, saved: Sequence[SavedHypothesis]) -> None:
        self._idle = [Hypothesis(complex(x, y), s**2, None, score) for x, y, s, score in saved]
        del self._idle[_CAPACITY:]

    def ready(self) -> list[tuple[Track, Hypothesis]]:
        least = self._settings.min_score
        return [(track, one) for track, one in self._followed.items() if one.score >= least]

    def dismiss(self, track: Track) -> None:
        del self._followed[track]

    def _expire(self, stamp: float) -> None:
        self._next_expiry, waiting = stamp + _EXPIRY_PERIOD, []
        for one in self._idle:
            one.last_seen = stamp if one.last_seen is None else one.last_seen
            if stamp - one.last_seen <= _MAX_AGE:
                waiting.append(one)
        self._idle = waiting

    def _admit(self, new: list[Track], matched: list[Track], fix: Fix, stamp: float) -> None:
        """Extend the clique of verified matches to the hypotheses (§4.5); the rest are new."""
        constellation, landmarks = self._constellation, self._landmarks
        indices = [constellation.tracks.index(track) for track in matched + new]
        places = fix.pose.to_parent(constellation.points.take(indices[len(matched) :]))
        gaps = abs(np.array([one.position for one in self._idle], complex)[:, None] - places).min(1)
        if idle := [self._idle[row] for row in (gaps < self._settings.position_bound).nonzero()[0]]:
            rows = landmarks.rows(track.landmark for track in matched)
            points = np.append(landmarks.points[rows], [one.position for one in idle])
            variances = np.append(landmarks.variances[rows], [one.variance for one in idle])
            seen, known = (
                constellation.shape(indices),
                independent(fix.pose.from_parent(points), variances),
            )
            keep = [(index, index) for index in range(len(matched))]
            found = match(seen, known, fix.covariance, LIKELY, keep, self._settings.matcher)
            for row, column in found.pairs:
                track, one = new[row - len(keep)], idle[column - len(keep)]
                track.views = max(track.views - 1, 0)  # it may be seen from the same spot as before
                self._followed[track] = one
                self._idle.remove(one)
        for track in new:
            self._followed.setdefault(track, Hypothesis(0j, 0.0, stamp))
        if len(self._idle) + len(self._followed) > _CAPACITY:
            self._idle.sort(key=lambda one: (-one.score, -(one.last_seen or 0)))
            del self._idle[_CAPACITY - _SPARE - len(self._followed) :]
