"""Markers in the map's frame, from points in the plane."""

from __future__ import annotations

from typing import Any

from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from ...arrays import Points
from ..common import messages
from .styles import Colour

_SPACE = 0.6  # of a text's height; RViz 2 takes the width of a space from `scale.x`
_LETTER = 0.47  # of a text's height is about the mean width of a letter


def width_of(text: str, height: float) -> float:
    """Estimate a line's width. RViz centres every text, and tells nobody how wide it is."""
    return _LETTER * height * len(text)


class Canvas:
    """Keeps its messages and changes them: making thousands of points anew takes over 10 ms.

    Each method returns a list of one marker or of none, since RViz complains of an empty one.
    """

    def __init__(self, frame: str, lifetime: int = 0) -> None:
        """RViz drops a marker after `lifetime` seconds, or never if that is 0."""
        self.frame, self._lifetime = frame, lifetime
        self._markers: dict[tuple[str, int], Any] = {}
        self._points: dict[tuple[str, int], tuple[list[Any], list[complex]]] = {}

    def dots(self, name: str, places: Points, size: float, colour: Colour, z: float) -> list[Any]:
        return self.listed(name, Marker.SPHERE_LIST, places, size, colour, z)

    def lines(self, name: str, ends: Points, width: float, colour: Colour, z: float) -> list[Any]:
        return self.listed(name, Marker.LINE_LIST, ends, width, colour, z)

    def faces(self, name: str, corners: Points, colour: Colour, z: float) -> list[Any]:
        """Fill triangles, whose corners must run anticlockwise."""
        return self.listed(name, Marker.TRIANGLE_LIST, corners, 1.0, colour, z)

    def text(
        self, name: str, text: str, place: complex, height: float, colour: Colour, z: float
    ) -> list[Any]:
        marker = self._marker(name, Marker.TEXT_VIEW_FACING, height, colour, z)
        marker.text, marker.scale.x = text, _SPACE * height
        marker.pose.position.x, marker.pose.position.y = float(place.real), float(place.imag)
        return [marker]

    def listed(
        self, name: str, kind: int, places: Points, size: float, colour: Colour, z: float
    ) -> list[Any]:
        if not len(places):
            return []
        marker = self._marker(name, kind, size, colour, z)
        points, before = self._points.setdefault((marker.ns, marker.id), ([], []))
        for _ in range(len(places) - len(points)):
            points.append(Point())
            before.append(0j)
        for number, place in enumerate(places.astype(complex).tolist()):
            if place != before[number]:
                points[number].x, points[number].y, before[number] = place.real, place.imag, place
        marker.points[:] = points[: len(places)]
        return [marker]

    def forget(self, namespace: str) -> None:
        self._markers = {key: one for key, one in self._markers.items() if key[0] != namespace}

    def _marker(self, name: str, kind: int, size: float, colour: Colour, z: float) -> Any:
        """A name is a namespace, and may end in /ID."""
        namespace, _, number = name.partition("/")
        if (key := (namespace, int(number or 0))) not in self._markers:
            header = messages.header(0, self.frame)  # stamp 0: the newest transform
            self._markers[key] = Marker(header=header, ns=namespace, id=key[1], type=kind)
            self._markers[key].lifetime.sec = self._lifetime
        marker = self._markers[key]
        marker.scale.x = marker.scale.y = marker.scale.z = float(size)
        marker.color.r, marker.color.g, marker.color.b, marker.color.a = colour
        marker.pose.position.z = float(z)
        return marker


def marker_array(frame: str, markers: list[Any]) -> Any:
    """Begin by deleting all, so that nothing lingers. Only an empty namespace means all of them."""
    wipe = Marker(header=messages.header(0, frame), action=Marker.DELETEALL)
    return MarkerArray(markers=[wipe, *markers])
