"""A changing world: landmarks that are gone, and landmarks that are mapped twice."""

from __future__ import annotations

from collections import Counter

import numpy as np

from ..association.invariants import spans
from ..geometry import Pose
from ..map.landmarks import MIN_SEPARATION, AbsoluteMap
from ..sensing.view import View
from .chart import Chart
from .tracking import VIEWPOINT_SPACING

_MISSES_TO_RETIRE = 20  # viewpoints in a row
_PLAIN = 1.5  # beams; a pole that is this wide cannot slip between them
_LIKELY = 0.7  # and one this wide does not do so again and again
_MISSES_TO_NOTICE = 3


class Absences:
    """Counts how often the beams have passed through the place of each landmark."""

    def __init__(self) -> None:
        self._misses: Counter[int] = Counter()  # from a sure pose, since it was last seen
        self._blind_misses: Counter[int] = Counter()  # since the pose was last held by two poles
        self._viewpoint = complex("inf")

    @property
    def missing(self) -> bool:
        """Whether the landmarks are not where the pose expects them."""
        counts = self._blind_misses.values()
        return len(counts) >= 2 and sum(count >= _MISSES_TO_NOTICE for count in counts) >= 2

    def forget_pose(self) -> None:
        self._blind_misses.clear()

    def update(
        self, chart: Chart, pose: Pose, view: View, viewpoint: complex, seen: set[int], sure: bool
    ) -> list[int]:
        """Return the landmarks to retire. A miss counts for that only while the pose is `sure`."""
        for one in seen if self._misses or self._blind_misses else ():
            self._misses.pop(one, None)
            self._blind_misses.pop(one, None)
        if len(seen) >= 2:
            self._blind_misses.clear()
        if abs(viewpoint - self._viewpoint) < VIEWPOINT_SPACING or (len(seen) >= 2 and not sure):
            return []
        self._viewpoint, landmarks = viewpoint, chart.landmarks
        sensor = pose.to_parent(view.origin)
        rows = landmarks.near(sensor, view.range_for(_PLAIN if sure else _LIKELY))
        if not len(rows):
            return []
        missed = [
            one
            for one in landmarks.ids[rows if chart.all_tight else rows[~chart.loose(rows)]].tolist()
            if one not in seen and view.sees_through(pose.from_parent(landmarks.position(one)))
        ]
        for one in missed:
            (self._misses if sure else self._blind_misses)[one] += 1
        gone = [one for one in missed if self._misses[one] >= _MISSES_TO_RETIRE]
        for one in gone:
            del self._misses[one]
        return gone


def duplicates(landmarks: AbsoluteMap, ids: list[int]) -> list[tuple[int, int]]:
    """Return pairs of a duplicate and its heir, the surveyed or else the older of the two."""
    if not ids:
        return []
    rows = np.array(landmarks.rows(ids))
    points = landmarks.points[rows]
    others = landmarks.near(points[0], float(abs(points - points[0]).max()) + MIN_SEPARATION)
    others = others[landmarks.points[others].real.argsort()]  # only neighbours in x can be near
    across, reach = landmarks.points[others].real, 0.7 * MIN_SEPARATION
    asked, hits = spans(
        across.searchsorted(points.real - reach), across.searchsorted(points.real + reach)
    )
    first, second = rows[asked], others[hits]
    close = (first != second) & (abs(points[asked] - landmarks.points[second]) < reach)
    found, taken = [], set[int]()
    for pair in zip(first[close].tolist(), second[close].tolist(), strict=True):
        duplicate, heir = sorted(
            pair, key=lambda row: (landmarks.surveyed[row], -landmarks.ids[row])
        )
        if taken.isdisjoint(pair) and not landmarks.surveyed[duplicate]:
            taken.update(pair)
            found.append((int(landmarks.ids[duplicate]), int(landmarks.ids[heir])))
    return found
