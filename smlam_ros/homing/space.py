"""The memory of free space: past scans, of which the newest that saw a place speaks for it."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..geometry import Array, Pose
from .body import Body
from .sight import FREE, GRAIN, OCCUPIED, REACH, UNKNOWN, Fan
from .ties import Tied

CAPACITY = 1_000  # scans, of 6 kB each
_STEP, _TURN = 0.75, 0.6  # m or rad from one kept scan to the next
_NEWEST, _MOST_ASKED = 4, 40  # scans for one question: the newest, one a viewpoint, the rest
_VIEWPOINT = 2.0  # m
_REFRESHED = 10  # scans follow the map for each new one, so that a far one is found where it is


class Space:
    def __init__(self, body: Body, margin: float) -> None:
        self._body, self._margin = body, margin
        self.scans: deque[tuple[Tied, Fan]] = deque(maxlen=CAPACITY)  # the newest first
        self._passing = False  # the newest gives way to the next
        self._turn = 0

    def add(self, place: Tied, fan: Fan) -> None:
        if self._passing:
            self.scans.popleft()
        step = self.scans[0][0].now().step_to(place.pose) if self.scans else Pose(math.inf)
        self._passing = abs(step.position) < _STEP and abs(step.yaw) < _TURN
        self.scans.appendleft((place, fan))
        for _ in range(_REFRESHED):
            self._turn = (self._turn + 1) % len(self.scans)
            self.scans[self._turn][0].now()

    def verdicts(self, points: Array) -> Array:
        """Return FREE, OCCUPIED or UNKNOWN for each point. Where the body stood was free."""
        verdicts, undecided = np.full(points.size, UNKNOWN), np.arange(points.size)
        for place, fan in self._witnesses(points) if points.size else ():
            local = place.now().from_parent(points.ravel()[undecided])
            found = fan.verdicts(local)
            found[self._body.distance(local) <= 0] = FREE
            verdicts[undecided] = found
            if not len(undecided := undecided[found == UNKNOWN]):
                break
        return verdicts.reshape(points.shape)

    def is_clear(self, start: complex, end: complex, from_vehicle: bool = False) -> bool:
        """Say if a lane as wide as the body was seen free, with no echo in its margins.

        A scanner does not see beside its own vehicle, so there only an echo counts against it.
        """
        lane, inner = self._lane(start, end)
        if from_vehicle:
            inner &= abs(lane - start) > math.hypot(self._body.front, self._body.width / 2) + GRAIN
        verdicts = self.verdicts(lane)
        return bool((verdicts != OCCUPIED).all() and (verdicts[inner] == FREE).all())

    def is_blocked(self, start: complex, end: complex) -> bool:
        return bool((self.verdicts(self._lane(start, end)[0]) == OCCUPIED).any())

    def _lane(self, start: complex, end: complex) -> tuple[Array, Array]:
        """Return points within the margin of a line, and which of them the body would cover."""
        length, half = abs(end - start), self._body.width / 2
        wide = half + self._margin - GRAIN / 2  # echoes are thickened already
        across = np.linspace(-wide, wide, 2 * math.ceil(wide / GRAIN) + 1)
        points = (np.arange(0, length + wide, GRAIN)[:, None] + 1j * across).ravel()
        aside = abs(points - points.real.clip(0, length))
        direction = (end - start) / length if length else 1
        return start + direction * points[aside <= wide], aside[aside <= wide] < half

    def _witnesses(self, points: Array) -> list[tuple[Tied, Fan]]:
        centre = complex(points.mean())
        reach = REACH + abs(points - centre).max()
        ranked, viewpoints = [], set()
        for age, (place, _) in enumerate(self.scans):
            x, y, yaw = place.pose
            if (distance := abs(complex(x, y) - centre)) < reach:
                viewpoint = (x // _VIEWPOINT, y // _VIEWPOINT, yaw // (math.pi / 2))
                ranked.append(
                    (0 if age < _NEWEST else 1 + (viewpoint in viewpoints), distance, age)
                )
                viewpoints.add(viewpoint)
        ages = sorted(age for *_, age in sorted(ranked)[:_MOST_ASKED])
        return [self.scans[age] for age in ages]
