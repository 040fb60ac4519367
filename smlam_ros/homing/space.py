"""Free space: what one scan shows, and the memory of past scans."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.ndimage import minimum_filter1d

from ..arrays import Bools, Floats, Ints, Points
from ..geometry import Pose
from ..sensing.inputs import Scan
from ..sensing.view import View
from ..settings import Settings
from .body import Body
from .profile import SECTOR, SECTORS, Profile, aimed_at, beam_width, sector_of
from .settings import HomingSettings
from .ties import Tied

UNKNOWN, FREE, OCCUPIED = 0, 1, 2
REACH = 12.0  # m; farther off, beams are too far apart to show that nothing lies between them
GRAIN = 0.1  # m; an echo is thickened so that points this far apart cannot miss it
_BLIND = 0.1  # with a smaller share of valid beams, the scanner is covered or broken
_EVERY_ECHO = Settings(min_range=0.0, max_range=2 * REACH)
CAPACITY = 1_000  # scans of each scanner, of 7 kB each
_KEPT_STEP = (0.75, 0.6)  # m or rad between kept scans; less sees more, but not as far back
_TRAIL_STEP, _TRAIL = (0.1, 0.15), 8  # the same for the last few, which show the body's flanks
_MOST_ASKED = 40  # kept scans for one query; more leave less unknown, and take longer
_NEWEST = 4  # kept scans that are preferred even if they share a viewpoint
_VIEWPOINT = 2.0  # m; scans taken within a square of this size show much the same
_REFRESHED = 10  # kept scans that follow the map for each new scan, to be found where they are


class Sight:
    """A scan's echoes and free space, in the base's frame.

    As in REP 117, +inf is free and -inf is an echo too near to measure. NaN, 0, a range below
    `range_min` and an echo from within the body are not valid, and show nothing.
    """

    def __init__(self, scan: Scan, mount: Floats, velocity: Pose, body: Body, time: float) -> None:
        reach = min(REACH, scan.range_max - 1e-4) if scan.range_max > 0 else REACH
        measured, too_near = scan.ranges >= max(1e-3, scan.range_min), scan.ranges == -math.inf
        ranges = np.where(measured, np.minimum(scan.ranges, reach), reach)
        ranges[too_near] = max(0.01, scan.range_min)
        every_beam = scan._replace(ranges=ranges, range_min=0.0, range_max=math.inf)
        view = View(every_beam, mount, velocity, _EVERY_ECHO)
        ends = view.echoes()
        outside = body.distance(ends) > 0
        valid, hit = measured & outside, (ranges < reach) & outside
        self.frame, self.blind = scan.frame, bool(valid.mean() < _BLIND)
        self.echoes: Points = ends[hit]
        spacing = abs(scan.angle_increment)
        self.fan = Fan(time, view.origin, ends, valid, hit, spacing)
        rays = np.exp(1j * np.angle(ends - view.origin))
        level = np.abs(ends - view.origin) / ranges  # less than 1 if the scanner is tilted
        full = np.where(scan.returns(0.0, math.inf), scan.ranges * level, math.inf)
        range_max = scan.range_max if scan.range_max > 0 else math.inf
        self.profile = Profile(view.origin, rays, np.where(valid, full, np.nan), spacing, range_max)


class Fan:
    """For each direction around the scanner, how far it is free, and if an echo ends that."""

    def __init__(
        self, time: float, origin: complex, ends: Points, valid: Bools, hit: Bools, spacing: float
    ) -> None:
        self.time, self.origin = time, origin
        free, echo = np.full((2, SECTORS), math.inf, np.float32)
        sectors, ranges = sector_of(ends - origin), np.abs(ends - origin)
        np.minimum.at(free, sectors[valid], ranges[valid])
        np.minimum.at(echo, sectors[hit], ranges[hit])
        width, self._in_view = beam_width(spacing), aimed_at(sectors, spacing)
        free = np.where(np.isinf(free), minimum_filter1d(free, width, mode="wrap"), free)
        self._echo = minimum_filter1d(echo, width, mode="wrap")
        for half in (2, 4, 8, 16):  # the nearer an echo, the more sectors GRAIN spans
            near = np.where(echo * half * SECTOR < 1.2 * GRAIN, echo, math.inf)
            self._echo = np.minimum(self._echo, minimum_filter1d(near, 2 * half + 1, mode="wrap"))
        self._free = np.where(np.isinf(free), 0, np.minimum(free, self._echo))

    def distrust(self, sectors: Bools) -> None:
        """Let these directions free nothing."""
        self._free[sectors] = 0

    def in_view(self, points: Points) -> Bools:
        """Say which points a beam was aimed at, whether or not that beam was valid."""
        return self._in_view[sector_of(points - self.origin)]

    def verdicts(self, points: Points) -> Ints:
        offsets = points - self.origin
        sectors, ranges = sector_of(offsets), np.abs(offsets)
        free = np.where(ranges < self._free[sectors], FREE, UNKNOWN)
        return np.where(abs(ranges - self._echo[sectors]) <= GRAIN, OCCUPIED, free)


def last_seen(
    points: Points, scanners: Iterable[Iterable[tuple[Pose, Fan]]], body: Body
) -> tuple[Floats, Floats]:
    """Return the times at which each point was seen free and seen occupied, or else -inf.

    Each scanner's fans come newest first, and only the first that shows a point counts.
    Where the body stood was free.
    """
    free_at, occupied_at = np.full((2, points.size), -math.inf)
    for fans in scanners if points.size else ():
        undecided = np.arange(points.size)
        for pose, fan in fans:
            local = pose.from_parent(points.ravel()[undecided])
            verdicts = fan.verdicts(local)
            verdicts[body.distance(local) <= 0] = FREE
            for times, verdict in ((free_at, FREE), (occupied_at, OCCUPIED)):
                shown = undecided[verdicts == verdict]
                times[shown] = np.maximum(times[shown], fan.time)
            if not len(undecided := undecided[verdicts == UNKNOWN]):
                break
    return free_at.reshape(points.shape), occupied_at.reshape(points.shape)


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
