"""The memory of free space: past scans, of which the newest that saw a place decides."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np

from ..arrays import Bools, Ints, Points
from ..geometry import Pose
from .settings import HomingSettings
from .sight import FREE, GRAIN, OCCUPIED, REACH, UNKNOWN, Fan, Sight, last_seen
from .ties import Tied

CAPACITY = 1_000  # scans of each scanner, of 7 kB each
_KEPT_STEP = (0.75, 0.6)  # m or rad between kept scans; less sees more, but not as far back
_TRAIL_STEP, _TRAIL = (0.1, 0.15), 8  # the same for the last few, which show the body's flanks
_MOST_ASKED = 40  # kept scans for one query; more leave less unknown, and take longer
_NEWEST = 4  # kept scans that are preferred even if they share a viewpoint
_VIEWPOINT = 2.0  # m; scans taken within a square of this size show much the same
_REFRESHED = 10  # kept scans that follow the map for each new scan, to be found where they are


class _Memory:
    """One scanner's past scans, the newest first."""

    def __init__(self) -> None:
        self.kept: deque[tuple[Tied, Fan]] = deque(maxlen=CAPACITY)
        self._trail: deque[tuple[Tied, Fan]] = deque(maxlen=_TRAIL)
        self._turn = 0

    def add(self, place: Tied, fan: Fan) -> None:
        trail, kept = self._trail, self.kept
        if len(trail) > 1 and _is_near(trail[1][0], trail[0][0], _TRAIL_STEP):
            trail.popleft()
        trail.appendleft((place, fan))
        if not (kept and _is_near(kept[0][0], place, _KEPT_STEP)):
            kept.appendleft((place, fan))
        for _ in range(_REFRESHED):
            self._turn = (self._turn + 1) % len(kept)
            kept[self._turn][0].now()

    def fans_around(self, points: Points) -> Iterator[tuple[Pose, Fan]]:
        """Yield the trail, then the nearest kept scans, preferring each viewpoint's newest."""
        yield from ((place.now(), fan) for place, fan in self._trail)
        centre = complex(points.mean())
        reach = REACH + np.abs(points - centre).max()
        ranked, viewpoints = [], set()
        for age, (place, _) in enumerate(self.kept):
            x, y, yaw = place.pose
            if (distance := abs(complex(x, y) - centre)) < reach:
                viewpoint = (x // _VIEWPOINT, y // _VIEWPOINT, yaw // (math.pi / 2))
                ranked.append((age >= _NEWEST and viewpoint in viewpoints, distance, age))
                viewpoints.add(viewpoint)
        for age in sorted(age for *_, age in sorted(ranked)[:_MOST_ASKED]):
            place, fan = self.kept[age]
            yield place.now(), fan


def _is_near(first: Tied, second: Tied, limits: tuple[float, float]) -> bool:
    step = first.now().step_to(second.now())
    return abs(step.position) < limits[0] and abs(step.yaw) < limits[1]


class Space:
    def __init__(self, settings: HomingSettings) -> None:
        self._body, self._margin = settings.body, settings.margin
        self._timeout = settings.free_space_timeout
        self._scanners: dict[str, _Memory] = defaultdict(_Memory)  # by frame

    @property
    def scan_count(self) -> int:
        return sum(len(memory.kept) for memory in self._scanners.values())

    def add(self, place: Tied, sight: Sight) -> None:
        self._scanners[sight.frame].add(place, sight.fan)

    def survey(self, points: Points, now: float) -> tuple[Ints, Bools]:
        """Return each point's verdict, and if it is free and recently enough seen to drive into.

        One scanner may look over what another hit, so it clears the other's echo only once that
        is older than the timeout.
        """
        scanners = (memory.fans_around(points) for memory in self._scanners.values())
        free_at, occupied_at = last_seen(points, scanners, self._body)
        occupied = occupied_at > free_at - self._timeout
        verdicts = np.where(occupied, OCCUPIED, np.where(np.isfinite(free_at), FREE, UNKNOWN))
        return verdicts, ~occupied & (free_at >= now - self._timeout)

    def verdicts(self, points: Points) -> Ints:
        """Return FREE, OCCUPIED or UNKNOWN for each point, however long ago it was seen."""
        return self.survey(points, 0.0)[0]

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

    def _lane(self, start: complex, end: complex) -> tuple[Points, Bools]:
        """Return points within the margin of a line, and which of them the body would cover."""
        length, half = abs(end - start), self._body.width / 2
        wide = half + self._margin - GRAIN / 2  # echoes are thickened already
        across = np.linspace(-wide, wide, 2 * math.ceil(wide / GRAIN) + 1)
        points = (np.arange(0, length + wide, GRAIN)[:, None] + 1j * across).ravel()
        aside = abs(points - points.real.clip(0, length))
        direction = (end - start) / length if length else 1
        return start + direction * points[aside <= wide], aside[aside <= wide] < half
