"""Finds the things that a scan should show and does not: those seen lately, and mapped ones."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.spatial import cKDTree

from ..arrays import Bools, Floats, Ints, Points
from ..geometry import Pose, as_rows, pose_at
from .profile import CLOSE, SECTOR, Profile, sector_of
from .space import GRAIN, REACH

_SAME = 0.4  # m between two echoes of one place: three deviations, if each has a noise of 0.1 m
_BEARING_ERROR = math.radians(1.5)  # of a remembered point, from the pose's drift and the sweep
_TIMING_ERROR = 0.05  # s between a scan and its pose, which a turn makes an error of bearing
_STOOD = 0.5  # s in one place; rain, dust and the ground under a pitching vehicle last less
_MEMORY = 5.0  # s for which a point is kept unseen; longer joins departures that are unrelated
_SNAPSHOT = 1.0  # s between the past scans that show what has moved
_STRIDE = 1.0  # m from a moving thing within which it may have stood a moment ago
_SURE_SHARE = 0.8  # of the farthest echo so far; beyond that, things fade as they are left behind
_POINT = np.dtype(
    [
        ("place", complex),  # in the frame that follows the vehicle's steps
        ("width", float),  # m, the least of its thing
        ("first_range", float),  # m from which it was first seen
        ("landmark", int),  # its id if it comes from the map and was not yet seen, or else -1
        ("slack", float),  # m by which the map's place for it may be wrong
        ("first_seen", float),
        ("last_seen", float),
        ("missed_since", float),  # +inf unless it is missing
    ]
)


class Missing(NamedTuple):
    """Points in view, around which no beam has an echo."""

    places: Points  # from the scanner, along the base's axes
    widths: Floats  # m; 0 for a mapped point that was not seen
    since: Floats  # the time of the first scan that missed each


class Scenery:
    """Remembers where things stand. One that moves, or that a beam passes through, is forgotten."""

    def __init__(self) -> None:
        self._points = np.zeros(0, _POINT)
        self._missed: Ints = np.zeros(0, int)  # the rows of those that the last scan missed
        self._pose = Pose()  # the sum of the steps, so it does not jump with the map
        # Past scans: the time, the scanner's place, and how far each sector was surely free.
        self._past: deque[tuple[float, Pose, Floats]] = deque(maxlen=round(_MEMORY / _SNAPSHOT))
        self._farthest = REACH  # m, of any echo so far
        self._landmarks: set[int] = set()  # the ids of those that were in view at the last scan

    def agreement(self, profile: Profile, step: Pose) -> int:
        """Count the points that would lie on an echo after this step."""
        places = self._pose.then(step).from_parent(self._points["place"])
        return int((_distances(profile.echoes, places) < _SAME).sum())

    def move(self, step: Pose) -> None:
        self._pose = self._pose.then(step)

    def expect(self, profile: Profile, landmarks: Mapping[int, complex], slack: float) -> None:
        """Add the landmarks that have come into view. They are in the base's frame."""
        ids, places = np.array(list(landmarks), int), np.array(list(landmarks.values()), complex)
        sectors, ranges = profile.polar(places)
        # Its width is not known, so it counts only where the beams are at most GRAIN apart.
        reach = min(REACH, GRAIN / profile.spacing, _SURE_SHARE * profile.range_max)
        in_view = profile.in_view[sectors] & (ranges < reach) & (ranges > CLOSE + slack)
        new = in_view & ~np.isin(ids, list(self._landmarks))
        self._landmarks = set(ids[in_view].tolist())
        self._points = self._points[np.isin(self._points["landmark"], [-1, *self._landmarks])]
        self._add(places[new], landmark=ids[new], slack=slack + GRAIN, first_range=reach)

    def missing(self, profile: Profile, time: float, turn_rate: float) -> Missing:
        """Compare the points with a scan, and add those of its echoes that are new."""
        points, moving = self._points, self._moving(profile)
        places, mapped = self._pose.from_parent(points["place"]), points["landmark"] >= 0
        sectors, ranges = profile.polar(places)
        error = _BEARING_ERROR + _TIMING_ERROR * abs(turn_rate) + profile.spacing
        windows = error + (GRAIN + points["slack"]) / ranges  # rad to either side
        distances = _distances(profile.echoes, places)
        silent = ~_any_within(profile.echoed | profile.close | ~profile.in_view, sectors, windows)
        seen = ~silent & (distances < np.maximum(_SAME, windows * ranges))
        self._farthest = profile.polar(profile.echoes)[1].max(initial=self._farthest)
        missed = silent & self._is_expected(profile, ranges)

        # An echo from behind a point shows that its thing has left, and so does one that moves
        # nearby. Any echo from where it was missing shows that the beam works.
        vacated = np.where(mapped, ~seen, silent | (distances > _SAME))
        passed = (profile.clear[sectors] > ranges) | np.isfinite(points["missed_since"])
        gone = vacated & passed & profile.echoed[sectors]
        vacated &= ~mapped
        gone[vacated] |= _distances(profile.echoes[moving], places[vacated]) < _STRIDE

        points["missed_since"][seen] = math.inf
        points["missed_since"][missed] = np.minimum(points["missed_since"][missed], time)
        points["last_seen"][seen | _any_within(profile.close, sectors, windows)] = time
        kept = profile.in_view[sectors] & ~gone & (ranges < profile.range_max - _SAME)
        kept &= np.where(mapped, ~seen, time - points["last_seen"] < _MEMORY)
        missed &= kept
        self._points, self._missed = points[kept], np.flatnonzero(missed[kept])
        self._remember(profile, time, places[kept & seen], moving)
        offsets = places[missed] - profile.origin
        return Missing(offsets, points["width"][missed], points["missed_since"][missed])

    def keep(self, which: Bools, time: float) -> None:
        """Go on expecting these of the points that were just missing."""
        self._points["last_seen"][self._missed[which]] = time

    def _is_expected(self, profile: Profile, ranges: Floats) -> Bools:
        """Say which points a working scanner would surely hit from here."""
        points = self._points
        sure = _SURE_SHARE * min(self._farthest, profile.range_max)
        near = ranges < np.maximum(sure, points["first_range"] + GRAIN)
        wide = (ranges - _SAME) * profile.spacing < points["width"]
        stood = points["last_seen"] - points["first_seen"] >= _STOOD
        expected: Bools = near & ((wide & stood) | (points["landmark"] >= 0))
        return expected

    def _remember(self, profile: Profile, time: float, known: Points, moving: Bools) -> None:
        """Add the echoes that no point stands for yet. A lone echo may be between beams next."""
        new = (profile.widths > 0) & ~moving & (_distances(known, profile.echoes) > _SAME)
        if new.any():
            cells = np.round(profile.echoes[new] / GRAIN)
            rows = np.flatnonzero(new)[np.unique(cells, return_index=True)[1]]
            places, widths = profile.echoes[rows], profile.widths[rows]
            ranges = profile.polar(places)[1]
            self._add(places, width=widths, first_range=ranges, first_seen=time, last_seen=time)
        if not self._past or abs(time - self._past[0][0]) >= _SNAPSHOT:
            width = 2 * round(_BEARING_ERROR / SECTOR) + 1
            clear = minimum_filter1d(profile.clear, width, mode="wrap").clip(0, profile.range_max)
            self._past.appendleft((time, self._pose.then(pose_at(profile.origin, 0.0)), clear))

    def _add(self, places: Points, **fields: Floats | Ints | float) -> None:
        points = np.zeros(len(places), _POINT)
        points["place"] = self._pose.to_parent(places)
        points["landmark"], points["missed_since"] = -1, math.inf
        for name, values in fields.items():
            points[name] = values
        self._points = np.concatenate([self._points, points])

    def _moving(self, profile: Profile) -> Bools:
        """Say which echoes belong to a thing that reaches into space which was lately free."""
        arrived = np.zeros(len(profile.echoes), bool)
        for _, scanner, clear in self._past:
            offsets = scanner.step_to(self._pose).to_parent(profile.echoes)
            arrived |= np.abs(offsets) + _SAME < clear[sector_of(offsets)]
        moving: Bools = np.bincount(profile.things, arrived)[profile.things] > 0
        return moving


def _distances(targets: Points, points: Points) -> Floats:
    """Return each point's distance to the nearest target, or +inf if there is none."""
    if not (len(targets) and len(points)):
        return np.full(len(points), math.inf)
    distances: Floats = cKDTree(as_rows(targets)).query(as_rows(points))[0]
    return distances


def _any_within(marked: Bools, sectors: Ints, windows: Floats) -> Bools:
    """Say for each sector if one is marked within its window, in radians to either side."""
    counts = np.append(0, np.tile(marked, 3).cumsum())
    middles = sectors + len(marked)
    halves = np.rint(np.minimum(windows, math.pi) / SECTOR).astype(int)
    found: Bools = counts[middles + halves + 1] > counts[middles - halves]
    return found
