"""The compressed filter's whole state, which the global update changes (Guivant et al. §4.1).

That update touches every entry of the covariance, which on a large map would delay the pose. The
rows can be updated independently, so each is updated when it is next needed, or at a later
keyframe.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...arrays import Bools, Floats, Ints
from ...geometry import coordinates_of

_SLICE = 600_000  # entries updated per `catch_up`; more take longer, and fewer leave a backlog
_MOST_WAITING = 6  # updates; each holds some rows of the covariance in memory
# Rows to make room for, so that a large covariance is never copied. Unused room takes no memory.
_ROOMS = (250, 6_400)


class Accumulated(NamedTuple):
    """The updates that have accumulated since the active points were chosen."""

    phi: Floats
    psi: Floats
    theta: Floats
    cross: Floats  # their rows of the covariance at that time


class _Update(NamedTuple):
    due: Bools  # the rows to which it has not been applied yet
    # The rows whose variance changes noticeably. The block among the others is not updated (§5.2),
    # which is conservative.
    gaining: Bools
    weighted: Floats  # ψ P_ab
    cross: Floats  # P_ab
    active: Ints  # the rows of the active points
    carried: Floats  # Φ P_ab


class WholeState:
    def __init__(
        self, head: int, ids: list[int], mean: Floats, covariance: Floats, negligible: float
    ) -> None:
        self._head, self._negligible, self.mean = head, negligible, mean
        self.places = {key: place for place, key in enumerate(ids)}
        self._vacant: list[int] = []  # the places of dropped points, which new ones take
        self._matrix = covariance
        self._make_room(len(mean) + 1)
        self._waiting: list[_Update] = []

    def rows(self, ids: Iterable[int]) -> Ints:
        """Return the state rows of the head and of these points."""
        places = coordinates_of(self.places[key] for key in ids)
        return np.append(np.arange(self._head), self._head + places)

    def covariance(self, rows: Ints) -> Floats:
        """Return these rows of the covariance, brought up to date."""
        self._refresh(rows)
        return self._matrix[rows, : len(self.mean)]

    def drop(self, ids: Iterable[int]) -> None:
        self._vacant += [self.places.pop(key) for key in ids if key in self.places]

    def update(self, ids: list[int], mean: Floats, covariance: Floats, piled: Accumulated) -> None:
        """Take the new state of the head and the active points, some of which may be new."""
        size, cross = len(self.mean), piled.cross
        beyond = itertools.count((size - self._head) // 2)
        for key in ids:
            if key not in self.places:
                self.places[key] = self._vacant.pop() if self._vacant else next(beyond)
        rows, grown = self.rows(ids), self._head + 2 * next(beyond)
        self._make_room(grown)
        self.mean = np.append(self.mean + piled.theta @ cross, np.zeros(grown - size))
        self.mean[rows] = mean

        weighted, carried = piled.psi @ cross, piled.phi @ cross
        least = self._negligible * self._matrix.diagonal()[:size]
        gaining = abs(np.einsum("ij,ij->j", cross, weighted)) >= least
        self._waiting.append(_Update(np.ones(size, bool), gaining, weighted, cross, rows, carried))
        for update in self._waiting:
            update.due[rows[rows < len(update.due)]] = False
        self._matrix[rows, :size] = carried
        self._matrix[np.ix_(rows, rows)] = (covariance + covariance.T) / 2
        if len(self._waiting) > _MOST_WAITING:
            self._refresh(np.flatnonzero(self._waiting[0].due))

    def catch_up(self) -> None:
        """Apply a bounded part of the pending updates."""
        if self._waiting:
            self._refresh(np.flatnonzero(self._waiting[0].due)[: _SLICE // len(self.mean) + 1])

    def _refresh(self, rows: Ints) -> None:
        matrix = self._matrix
        for due, gaining, weighted, cross, active, carried in self._waiting:
            some = rows[rows < len(due)]
            some = some[due[some]]
            due[some], full, rest = False, some[gaining[some]], some[~gaining[some]]
            matrix[full, : len(due)] -= weighted[:, full].T @ cross
            if len(rest) and len(columns := np.flatnonzero(gaining)):
                matrix[np.ix_(rest, columns)] -= weighted[:, rest].T @ cross[:, columns]
            matrix[np.ix_(some, active)] = carried[:, some].T
        self._waiting = [update for update in self._waiting if update.due.any()]

    def _make_room(self, size: int) -> None:
        if size > (before := len(self._matrix)):
            room = next((room for room in _ROOMS if room >= size), 2 * size)
            old, self._matrix = self._matrix, np.zeros((room, room))
            self._matrix[:before, :before] = old
