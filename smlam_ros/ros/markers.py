"""The map and the last scan as RViz markers."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..arrays import Points, among
from ..geometry import Pose
from ..pipeline import Pipeline
from .common import messages

# Only the nearest are shown; more of them make each message slower to send.
_MOST_LANDMARKS, _MOST_LABELS = 2_000, 30
_PARTNERS = 4  # segments from each labelled landmark
_STYLES = {  # by namespace: the type, the size in metres, and the colour
    "verified": (Marker.SPHERE_LIST, 0.4, (0.1, 0.8, 0.2, 1.0)),
    "hypothesized": (Marker.SPHERE_LIST, 0.3, (1.0, 0.65, 0.0, 0.8)),
    "moved": (Marker.SPHERE_LIST, 0.55, (0.9, 0.1, 0.9, 1.0)),
    "missing": (Marker.SPHERE_LIST, 0.55, (0.9, 0.1, 0.1, 1.0)),
    "new": (Marker.SPHERE_LIST, 0.55, (0.2, 0.4, 1.0, 1.0)),
    "quality": (Marker.TEXT_VIEW_FACING, 0.5, (1.0, 1.0, 0.4, 1.0)),
    "ids": (Marker.TEXT_VIEW_FACING, 0.7, (1.0, 1.0, 1.0, 1.0)),
    "segments": (Marker.LINE_LIST, 0.02, (0.5, 0.6, 0.9, 0.5)),
    "detections": (Marker.CUBE_LIST, 0.2, (1.0, 0.2, 0.2, 1.0)),
    "matches": (Marker.LINE_LIST, 0.04, (0.2, 0.9, 0.9, 0.9)),
    "walls": (Marker.LINE_LIST, 0.08, (0.1, 0.8, 0.2, 1.0)),
    "hypothesized_walls": (Marker.LINE_LIST, 0.06, (1.0, 0.65, 0.0, 0.8)),
    "detected_walls": (Marker.LINE_LIST, 0.04, (1.0, 0.2, 0.2, 1.0)),
}


class Painter:
    """Keeps its messages and changes them: making thousands of points anew takes over 10 ms."""

    def __init__(self, frame: str) -> None:
        self._frame = frame
        self._lists: dict[str, Any] = {}  # by namespace
        self._points: dict[str, tuple[list[Any], list[complex]]] = {}  # messages, and their places
        self._labels: list[Any] = []
        self._caption = self._marker("quality", 1.5)
        self._map: list[Any] = []

    def draw_map(self, pipeline: Pipeline) -> None:
        estimator, last = pipeline.estimator, pipeline.last
        views, centre = estimator.map.views, last.pose.position if last and last.pose else 0j
        rows = abs(views.landmarks.points - centre).argsort()[:_MOST_LANDMARKS]
        nearest = views.landmarks.select(rows[:_MOST_LABELS])
        self._map = self._listed("verified", views.landmarks.points[np.sort(rows)].tolist())
        self._map += self._listed("segments", _segments(nearest.points))
        for number, key in enumerate(nearest.ids.tolist()):
            if number == len(self._labels):
                self._labels.append(self._marker("ids", 0.9))
            label, place = self._labels[number], nearest.points.item(number)
            label.id, label.text = key, pipeline.labels.get(key) or str(key)
            label.pose.position.x, label.pose.position.y = place.real, place.imag
            self._map.append(label)
        for status, places in estimator.census.troubled().items():
            self._map += self._listed(status, places[:_MOST_LANDMARKS])
        ends, verified = views.walls.lines.ends(), views.walls.verified
        self._map += self._listed("walls", ends[verified].ravel().tolist())
        self._map += self._listed("hypothesized_walls", ends[~verified].ravel().tolist())

    def message(self, pipeline: Pipeline) -> Any:
        """Return the map as last drawn, with the last scan."""
        markers, last, estimator = list(self._map), pipeline.last, pipeline.estimator
        if last is not None and last.pose is not None:
            views, place = estimator.map.views, last.pose.to_parent
            sensor, matched = place(pipeline.sensor_position), [key for _, key in last.matches]
            seen = views.landmarks.points[among(views.landmarks.ids, np.array(matched))].tolist()
            markers += self._listed("hypothesized", views.waiting.points.tolist())
            markers += self._listed("detections", place(last.detections).tolist(), 0.3)
            markers += self._listed("detected_walls", place(np.ravel(last.segments)).tolist(), 0.3)
            markers += self._listed("matches", [end for point in seen for end in (sensor, point)])
            self._caption.text, at = (
                f"{last.state.value} {last.quality:.2f}",
                self._caption.pose.position,
            )
            at.x, at.y = float(last.pose.x), float(last.pose.y)
            markers.append(self._caption)
        return marker_array(self._frame, markers)

    def _listed(self, namespace: str, places: list[complex], z: float = 0.0) -> list[Any]:
        """Return one list marker, or none: RViz complains of an empty one."""
        if not places:
            return []
        if namespace not in self._lists:
            self._lists[namespace], self._points[namespace] = self._marker(namespace, z), ([], [])
        marker, (points, before) = self._lists[namespace], self._points[namespace]
        for _ in range(len(places) - len(points)):
            points.append(Point())
            before.append(0j)
        for number, place in enumerate(places):
            if place != before[number]:
                points[number].x, points[number].y, before[number] = place.real, place.imag, place
        marker.points[:] = points[: len(places)]
        return [marker]

    def _marker(self, namespace: str, z: float) -> Any:
        kind, size, (r, g, b, a) = _STYLES[namespace]
        return Marker(
            header=messages.header(0, self._frame),  # stamp 0: the newest transform
            ns=namespace,
            type=kind,
            pose=messages.pose(Pose(), z),
            scale=messages.vector(size, size, size),
            color=ColorRGBA(r=r, g=g, b=b, a=a),
        )


def marker_array(frame: str, markers: list[Any]) -> Any:
    """Begin by deleting all, so that nothing lingers. Only an empty namespace means all of them."""
    wipe = Marker(header=messages.header(0, frame), action=Marker.DELETEALL)
    return MarkerArray(markers=[wipe, *markers])


def _segments(points: Points) -> list[complex]:
    """Return the ends of the segments from each point to its nearest partners."""
    nearest = abs(points[:, None] - points).argsort(1)[:, 1 : 1 + _PARTNERS].tolist()
    pairs = {(min(row, n), max(row, n)) for row, partners in enumerate(nearest) for n in partners}
    return [points.item(row) for pair in sorted(pairs) for row in pair]
