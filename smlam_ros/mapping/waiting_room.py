"""The waiting room: things that may be landmarks, with scores and ages (Pradalier §4.4.4)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..association.correspondence import LIKELY, match
from ..geometry import independent
from ..map.landmarks import Landmarks
from ..map.saved_map import SavedHypothesis
from ..settings import Settings
from .scene import Scene

_MAX_AGE = 120.0  # s without a sighting; longer maps rarely seen poles, and more glints
_EXPIRY_PERIOD = 2.0  # s
_CAPACITY, _SPARE = 200, 10  # hypotheses, which bounds the work however many things shine
_DRIFT = 0.1**2  # m²; how far the map may move under a hypothesis that has no track
# Where things have moved, one that seems still may be someone who is turning round. It is watched
# for so many seconds first, in cells of so many metres and their neighbours. More maps less.
_WATCH, _CELL = 3.0, 2.0
_GLANCE = 0.25  # s of that for one sighting, at most
_AROUND = [complex(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)]


@dataclass(eq=False)
class Hypothesis:
    position: complex  # in the map
    variance: float  # of each axis
    last_seen: float | None  # None until the clock is known
    score: int = 0  # distinct viewpoints; staring from one spot earns nothing
    credited: int = 0  # of the viewpoints of its present track are in the score
    watched: float = 0.0  # s


class WaitingRoom:
    def __init__(
        self, settings: Settings, landmarks: Landmarks, saved: Sequence[SavedHypothesis]
    ) -> None:
        self._settings, self._landmarks = settings, landmarks
        self._followed: dict[int, Hypothesis] = {}  # by the id of their track
        self._idle = [  # those that have no track now
            Hypothesis(complex(x, y), stddev**2, None, score)
            for x, y, stddev, score in saved[:_CAPACITY]
        ]
        self._traffic: dict[complex, float] = {}  # when something last moved in each cell
        self._next_expiry = -math.inf

    @property
    def hypotheses(self) -> list[Hypothesis]:
        return [*self._idle, *self._followed.values()]

    def update(self, scene: Scene) -> None:
        """Do steps 4, 5, 6 and 8 of the paper's Table 1."""
        local_map, landmarks, followed = scene.local_map, scene.identities.landmarks, self._followed
        due = not 0 < self._next_expiry - local_map.stamp <= _EXPIRY_PERIOD
        if due and (self._idle or self._traffic):
            self._expire(local_map.stamp)
        for track in local_map.sighting.caught:
            followed.pop(track, None)
        for track in [key for key in followed if key not in local_map.rows or key in landmarks]:
            hypothesis = followed.pop(track)
            if track not in landmarks:
                hypothesis.variance = max(hypothesis.variance, _DRIFT)
                self._idle.append(hypothesis)
        seen = local_map.sighting.tracks.values()
        new = [track for track in seen if track not in landmarks and track not in followed]
        if moving := [track for track in new if local_map.track(track).moving]:
            for place in scene.fix.pose.to_parent(local_map.at(moving)).tolist():
                self._traffic[_cell_of(place)] = local_map.stamp
        if new := [track for track in new if track not in moving]:
            self._admit(new, [track for track in seen if track in landmarks][:4], scene)
        if followed:
            places = scene.fix.pose.to_parent(local_map.at(followed)).tolist()
            variances = local_map.variances(followed).tolist()
            for key, place, variance in zip(followed, places, variances, strict=True):
                hypothesis, current = followed[key], local_map.track(key)
                hypothesis.position, hypothesis.variance = place, variance / 2
                hypothesis.score += current.viewpoints - hypothesis.credited
                since = current.last_seen - (hypothesis.last_seen or current.last_seen)
                hypothesis.watched += min(max(since, 0.0), _GLANCE)
                hypothesis.last_seen, hypothesis.credited = current.last_seen, current.viewpoints

    def let_go(self) -> None:
        """Part from the tracks, and keep what was known before they appeared."""
        self._followed.clear()
        for hypothesis in self._idle:
            hypothesis.last_seen = None

    def saved(self) -> tuple[SavedHypothesis, ...]:
        return tuple(
            SavedHypothesis(each.position.real, each.position.imag, each.variance**0.5, each.score)
            for each in self.hypotheses
        )

    def ready(self) -> list[tuple[int, Hypothesis]]:
        """Return the hypotheses that have proved themselves, each with its track."""
        return [pair for pair in self._followed.items() if self._is_proven(pair[1])]

    def dismiss(self, track: int) -> None:
        del self._followed[track]

    def _is_proven(self, hypothesis: Hypothesis) -> bool:
        if hypothesis.score < self._settings.min_score:
            return False
        cell = _cell_of(hypothesis.position)
        return hypothesis.watched >= _WATCH or all(cell + n not in self._traffic for n in _AROUND)

    def _expire(self, stamp: float) -> None:
        self._next_expiry, waiting = stamp + _EXPIRY_PERIOD, []
        for hypothesis in self._idle:
            hypothesis.last_seen = stamp if hypothesis.last_seen is None else hypothesis.last_seen
            if stamp - hypothesis.last_seen <= _MAX_AGE:
                waiting.append(hypothesis)
        self._idle, traffic = waiting, self._traffic.items()
        self._traffic = {cell: then for cell, then in traffic if abs(stamp - then) <= _MAX_AGE}

    def _admit(self, new: list[int], matched: list[int], scene: Scene) -> None:
        """Extend the clique of verified matches to the hypotheses (§4.5); the rest are new."""
        local_map, identities, fix = scene
        positions = np.array([hypothesis.position for hypothesis in self._idle], complex)
        gaps = abs(positions[:, None] - fix.pose.to_parent(local_map.at(new))).min(1)
        if len(near := (gaps < self._settings.position_bound).nonzero()[0]):
            idle, landmarks = [self._idle[row] for row in near], self._landmarks
            rows = landmarks.rows(identities.landmarks[track] for track in matched)
            points = fix.pose.from_parent(np.append(landmarks.points[rows], positions[near]))
            variances = np.append(landmarks.variances[rows], [each.variance for each in idle])
            seen, known = local_map.shape(matched + new), independent(points, variances)
            keep = [(index, index) for index in range(len(matched))]
            found = match(seen, known, fix.covariance, LIKELY, keep, self._settings.matcher)
            for row, column in found.pairs:
                hypothesis = self._followed[new[row - len(keep)]] = idle[column - len(keep)]
                hypothesis.credited = 1  # it may be seen from the same spot as before
                self._idle.remove(hypothesis)
        for track in new:
            self._followed.setdefault(track, Hypothesis(0j, 0.0, local_map.stamp))
        if len(self._idle) + len(self._followed) > _CAPACITY:
            self._idle.sort(key=lambda each: (-each.score, -(each.last_seen or 0)))
            del self._idle[_CAPACITY - _SPARE - len(self._followed) :]


def _cell_of(place: complex) -> complex:
    return complex(place.real // _CELL, place.imag // _CELL)
