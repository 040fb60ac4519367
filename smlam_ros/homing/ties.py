"""Poses that are tied to the map's anchors, so that they follow its corrections."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Mapping

from ..geometry import Pose
from ..map.keyframes import map_motion

_NEAREST = 6  # anchors take over a pose that has lost its own


class Anchors:
    def __init__(self) -> None:
        self.places: Mapping[int, complex] = {}
        self.holding: list[int] = []  # those that the vehicle's pose is measured against

    def update(self, places: Mapping[int, complex], holding: Iterable[int]) -> None:
        self.places, self.holding = places, [one for one in holding if one in places]

    def nearest(self, point: complex) -> list[int]:
        return heapq.nsmallest(_NEAREST, self.places, lambda one: abs(self.places[one] - point))


class Tied:
    """`pose` is where it was when last asked; `now` asks again. A `loose` one stays as given."""

    def __init__(self, pose: Pose, anchors: Anchors, loose: bool = False) -> None:
        self.pose, self.loose, self._anchors = pose, loose, anchors
        self._asked, self._then = anchors.places, pose
        self._ties: list[tuple[int, complex]] = []
        self._tie([] if loose else anchors.holding)

    def now(self) -> Pose:
        places = self._anchors.places
        if places is not self._asked and not self.loose:
            self._asked = places
            if (motion := map_motion(self._ties, places)) is not None:
                self.pose = motion.then(self._then)
            else:  # it had no anchors yet, or they were merged or retired
                self._tie(self._anchors.nearest(self.pose.position))
        return self.pose

    def fasten(self) -> None:
        """Tie it, where it is, to the nearest anchors."""
        self.loose = False
        self._tie(self._anchors.nearest(self.pose.position))

    def _tie(self, ids: list[int]) -> None:
        self._asked, self._then = self._anchors.places, self.pose
        self._ties = [(one, self._asked[one]) for one in ids]
