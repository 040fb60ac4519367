"""Poses that are tied to the map's anchors, so that they follow its corrections."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Mapping

import numpy as np

from ..arrays import Ints, Points
from ..geometry import Pose, fit_pose

_NEAREST = 6  # anchors that a pose is tied to anew; more average better, but are less local


class Anchors:
    def __init__(self) -> None:
        self.places: Mapping[int, complex] = {}
        self.holding: list[int] = []  # those that the vehicle's pose is measured against
        self._ids: Ints = np.zeros(0, int)
        self._points: Points = np.zeros(0, complex)

    def update(self, places: Mapping[int, complex], holding: Iterable[int]) -> None:
        self.places, self.holding = places, [anchor for anchor in holding if anchor in places]
        self._ids = np.fromiter(places, int, len(places))
        self._points = np.fromiter(places.values(), complex, len(places))

    def landmarks_around(self, pose: Pose, reach: float) -> dict[int, complex]:
        """Return the landmarks in this pose's frame. An anchor with an id below 0 is no thing."""
        near = (self._ids >= 0) & (np.abs(self._points - pose.position) < reach)
        places = pose.from_parent(self._points[near])
        return dict(zip(self._ids[near].tolist(), places.tolist(), strict=True))

    def nearest(self, point: complex) -> list[int]:
        return heapq.nsmallest(
            _NEAREST, self.places, lambda anchor: abs(self.places[anchor] - point)
        )


class Tied:
    """`now` applies the anchors' motion, and caches it in `pose`. A `loose` pose never moves."""

    def __init__(self, pose: Pose, anchors: Anchors, loose: bool = False) -> None:
        self.pose, self.loose, self._anchors = pose, loose, anchors
        self._places, self._tied_pose = anchors.places, pose
        self._ties: list[tuple[int, complex]] = []
        self._tie([] if loose else anchors.holding)

    def now(self) -> Pose:
        places = self._anchors.places
        if places is not self._places and not self.loose:
            self._places = places
            pairs = [(then, places[anchor]) for anchor, then in self._ties if anchor in places]
            if len(pairs) >= 2:
                self.pose = fit_pose(*np.array(pairs).T).then(self._tied_pose)
            else:  # it had no anchors yet, or they were merged or retired
                self._tie(self._anchors.nearest(self.pose.position))
        return self.pose

    def fasten(self) -> None:
        """Tie it, where it is, to the nearest anchors."""
        self.loose = False
        self._tie(self._anchors.nearest(self.pose.position))

    def _tie(self, ids: list[int]) -> None:
        self._places, self._tied_pose = self._anchors.places, self.pose
        self._ties = [(anchor, self._places[anchor]) for anchor in ids]
