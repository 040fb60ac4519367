"""A changing world: landmarks that are gone, and landmarks that are mapped twice."""

from __future__ import annotations

from ..geometry import Pose
from ..sensing.view import View
from .chart import Chart
from .landmarks import MIN_SEPARATION, AbsoluteMap
from .tracking import VIEWPOINT_SPACING

_MISSES_TO_RETIRE = 20  # viewpoints in a row


class Absences:
    """Counts how often the beams have passed through the place of each landmark."""

    def __init__(self) -> None:
        self._misses: dict[int, int] = {}
        self._viewpoint: complex | None = None
        self.missing = 0  # landmarks that are plainly not where the pose expects them

    def update(
        self, chart: Chart, pose: Pose, view: View, viewpoint: complex, seen: set[int], sure: bool
    ) -> list[int]:
        """Return the landmarks to retire. A miss counts for that only while the pose is `sure`."""
        for one in seen:
            self._misses.pop(one, None)
        if self._viewpoint is not None and abs(viewpoint - self._viewpoint) < VIEWPOINT_SPACING:
            return []
        self._viewpoint, landmarks = viewpoint, chart.landmarks
        rows = landmarks.near(pose.to_parent(view.origin), view.plain_range)
        rows = rows[~chart.loose(rows)]
        missed = [
            one
            for one in landmarks.ids[rows].tolist()
            if one not in seen and view.sees_through(pose.from_parent(landmarks.position(one)))
        ]
        self.missing = len(missed)
        for one in missed if sure else ():
            self._misses[one] = self._misses.get(one, 0) + 1
        gone = [one for one in missed if self._misses.get(one, 0) >= _MISSES_TO_RETIRE]
        for one in gone:
            del self._misses[one]
        return gone


def duplicates(landmarks: AbsoluteMap, ids: list[int]) -> list[tuple[int, int]]:
    """Return pairs of a duplicate and its heir, the surveyed or else the older of the two."""
    found: list[tuple[int, int]] = []
    for one in ids:
        for row in landmarks.near(landmarks.position(one), 0.7 * MIN_SEPARATION).tolist():
            pair = sorted(
                (one, int(landmarks.ids[row])),
                key=lambda other: (landmarks.surveyed[landmarks.rows([other])[0]], -other),
            )
            taken = any(set(pair) & set(earlier) for earlier in found)
            if pair[0] != pair[1] and not taken and not landmarks.surveyed[landmarks.rows(pair)[0]]:
                found.append((pair[0], pair[1]))
    return found
