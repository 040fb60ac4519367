"""Free-space markers along the drive, linked where the way between them is clear."""

from __future__ import annotations

import itertools
from collections.abc import Collection

import networkx as nx  # type: ignore[import-untyped, unused-ignore]
import numpy as np

from ..errors import SmlamError
from ..geometry import Pose
from .space import Space
from .ties import Anchors, Tied

CAPACITY = 10_000  # markers
GOAL_REACH = 10.0  # m; the longest straight line off the roadmap
_STRIDE = 0.25  # m driven between checks for a new marker; less follows corners better
_LINK_REACH = 3.0  # marker spacings; longer links make straighter routes, and cost more checks
_MOST_TRIED = 8  # nearest markers tried for a link; more find more links, and take longer
_STRAIGHT = 0.1  # m by which a drive may stray from the link that stands for it
_AT = 0.1  # m; this near a marker is on it
_IN_SIGHT = 5.0  # m around the vehicle in which a detour looks for blocked links
_REFRESHED = 50  # markers that follow the map at each stride, to be found where they are
_START, _GOAL = -1, -2
Link = frozenset[int]


class Roadmap:
    def __init__(self, space: Space, anchors: Anchors, spacing: float) -> None:
        self._space, self._anchors, self._spacing = space, anchors, spacing
        self.markers: list[Tied] = []
        self.graph = nx.Graph()  # of indices into `markers`
        self._last: int | None = None  # the marker that the vehicle came from
        self._joined_place: Tied | None = None  # the last place known to be joined to that marker
        self._trail: list[complex] = []  # since that marker was dropped, in its frame
        self._refreshed = 0

    @property
    def full(self) -> bool:
        return len(self.markers) >= CAPACITY

    def begin(self, root: Tied) -> None:
        """Make this, where the vehicle stands, the first marker."""
        self._drop(root)
        self._joined_place = root

    def visit(self, pose: Pose) -> None:
        """Drop a marker, unless one within the spacing can be reached from here."""
        here = pose.position
        stride = abs(self._joined_place.now().position - here) if self._joined_place else np.inf
        if stride < _STRIDE:
            return
        self._refresh_some()
        if stride > _LINK_REACH * self._spacing or (
            stride > 3 * _STRIDE and self._joined_place and self._is_cut(self._joined_place, here)
        ):
            self._last, self._trail = None, []  # the pose was lost or jumped in between
        place, driven = Tied(pose, self._anchors), self._drove_straight_to(here)
        near = self.near(here, self._spacing)
        reached = (
            index
            for index in near
            if (driven and index == self._last)
            or (self._space.is_clear(self._at(index), here) and self._join(index))
        )
        if (marker := next(reached, None)) is not None:
            if marker != self._last or not driven:
                self._last, self._trail = marker, []
            else:
                self._trail.append(self.markers[marker].now().from_parent(here))
        elif self.full:
            self._last, self._trail = None, []
        else:
            joined = (
                self._last is None or driven or self._space.is_clear(self._at(self._last), here)
            )
            if self._joined_place and not joined:
                self._drop(self._joined_place)  # so that the link goes round the corner
            self._drop(place)
        self._joined_place = place

    def route(self, pose: Pose, goal: Tied, closed: Collection[Link] = ()) -> list[Tied]:
        """Return the markers on the shortest way, and then the goal."""
        places = {index: marker.now().position for index, marker in enumerate(self.markers)}
        here, there = places[_START], places[_GOAL] = pose.position, goal.now().position
        entries = self._in_line(here, from_vehicle=True)
        if self._last is not None and not entries and not closed:
            entries = [self._last]  # it came that way, and what is in between may move on
        links = [(_START, index) for index in entries]
        links += [(index, _GOAL) for index in self._in_line(there, from_vehicle=False)]
        distance = abs(there - here)
        if distance < _AT or (distance < GOAL_REACH and self._space.is_clear(here, there, True)):
            links.append((_START, _GOAL))

        def length(first: int, second: int, _: object) -> float | None:
            shut = frozenset((first, second)) in closed
            return None if shut else abs(places[first] - places[second])

        self.graph.add_nodes_from((_START, _GOAL))
        self.graph.add_edges_from(links)
        try:
            way = nx.dijkstra_path(self.graph, _START, _GOAL, length)
        except nx.NetworkXNoPath:
            raise SmlamError(self._why_not()) from None
        finally:
            self.graph.remove_nodes_from((_START, _GOAL))
        return [*(self.markers[index] for index in way[1:-1]), goal]

    def blocked_links(self, pose: Pose) -> set[Link]:
        """Return the links around the vehicle that something stands on."""
        near = self.near(pose.position, _IN_SIGHT, 2 * _MOST_TRIED)
        return {
            frozenset(link)
            for link in self.graph.edges(near)
            if self._space.is_blocked(*map(self._at, link))
        }

    def _why_not(self) -> str:
        if not self.graph[_GOAL]:
            return f"no line that was seen free joins the goal to a marker within {GOAL_REACH:g} m"
        if self.full and not self.graph[_START]:
            return f"the roadmap is full at {CAPACITY} markers, and the vehicle has left it"
        return "no chain of markers joins the vehicle to the goal; drive it to where it has been"

    def _drop(self, place: Tied) -> None:
        here, new = place.now().position, len(self.markers)
        near = self.near(here, _LINK_REACH * self._spacing)
        if self._last is not None and abs(self._at(self._last) - here) < _AT:
            return
        self.markers.append(place)
        self.graph.add_node(new)
        clear = (
            other
            for other in near
            if other != self._last and self._space.is_clear(self._at(other), here)
        )
        for index in itertools.chain(clear, [] if self._last is None else [self._last]):
            self.graph.add_edge(index, new)
        self._last, self._trail = new, [0j]

    def _join(self, marker: int) -> bool:
        """Link a marker to the last if the line is clear. Say if the two are joined in any way."""
        last = self._last
        if last is None or last == marker or self.graph.has_edge(last, marker):
            return True
        if self._space.is_clear(self._at(last), self._at(marker)):
            self.graph.add_edge(last, marker)
        return bool(nx.has_path(self.graph, last, marker))

    def _drove_straight_to(self, point: complex) -> bool:
        if self._last is None or not self._trail:
            return False
        chord = self.markers[self._last].now().from_parent(point) or 1e-9
        local = np.array(self._trail) / chord
        return bool((abs(local - local.real.clip(0, 1)) * abs(chord) < _STRAIGHT).all())

    def _is_cut(self, place: Tied, point: complex) -> bool:
        return self._space.is_blocked(place.now().position, point)

    def _in_line(self, point: complex, from_vehicle: bool) -> list[int]:
        def is_clear(marker: complex) -> bool:
            ends = (point, marker) if from_vehicle else (marker, point)
            return abs(marker - point) < _AT or self._space.is_clear(*ends, from_vehicle)

        near = self.near(point, GOAL_REACH, 2 * _MOST_TRIED)
        return [index for index in near if is_clear(self._at(index))]

    def near(self, point: complex, reach: float, most: int = _MOST_TRIED) -> list[int]:
        distances = abs(
            np.array([marker.pose.position for marker in self.markers], complex) - point
        )
        nearest = distances.argsort()[:most].tolist()
        return [index for index in nearest if abs(self._at(index) - point) <= reach]

    def _at(self, marker: int) -> complex:
        return self.markers[marker].now().position

    def _refresh_some(self) -> None:
        for _ in range(min(_REFRESHED, len(self.markers))):
            self._refreshed = (self._refreshed + 1) % len(self.markers)
            self._at(self._refreshed)
