"""The topic `landmarks`: the map, and what the last scan has matched in it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.spatial import Delaunay, QhullError
from visualization_msgs.msg import Marker

from ...arrays import Points, among
from ...health import Standing
from ...map.links import loop_links
from ...map.map import Landmarks, Map
from ...models import motion
from ...pipeline import Pipeline
from . import styles
from .canvas import Canvas, marker_array, width_of
from .styles import AMBER, BLUE, CYAN, GREEN, INK, SIGNS, VIOLET, YELLOW, faint

# Only the nearest are shown; more of them make each message slower to send.
_MOST_LANDMARKS, _MOST_LABELS, _MOST_SIGNS, _MOST_KEYFRAMES, _MOST_LOOPS = 1_000, 30, 60, 300, 30
_PARTNERS = 4  # segments from each labelled landmark
_DOT = 0.014  # of the view's width is a landmark's size, unless landmarks stand closer together
_JUST_SEEN = 2.0  # s for which a landmark stays among the matched triangles


class MapPainter:
    def __init__(self, frame: str, view_width: float) -> None:
        self._canvas, self._largest = Canvas(frame), _DOT * view_width
        self._size = self._largest  # m, of a landmark
        self._map: list[Any] = []

    def draw_map(self, pipeline: Pipeline) -> None:
        estimator, last, canvas = pipeline.estimator, pipeline.last, self._canvas
        views, centre = estimator.map.views, last.pose.position if last and last.pose else 0j
        rows = abs(views.landmarks.points - centre).argsort()[:_MOST_LANDMARKS]
        nearest = views.landmarks.select(rows[:_MOST_LABELS])
        gaps = np.sort(abs(nearest.points[:, None] - nearest.points), 1)
        spacing = float(np.median(gaps[:, 1])) if len(gaps) > 1 else np.inf
        size = self._size = min(max(spacing / 4, self._largest / 2), self._largest)

        drawn = canvas.dots("verified", views.landmarks.points[np.sort(rows)], size, GREEN, 0.3)
        drawn += canvas.lines("segments", _segments(nearest.points), size / 20, faint(INK, 0.3), 0)
        covariances = styles.MAGNIFIED**2 * estimator.map.covariances_of(nearest)
        outlines = styles.ellipses(nearest.points, covariances)
        drawn += canvas.lines("ellipses", outlines, size / 9, GREEN, 0.3)
        drawn += self._labels(nearest, pipeline.labels)
        for status, places in estimator.census.troubled().items():
            drawn += self._signs(status, np.array(places, complex), centre)
        ends, verified = views.walls.lines.ends(), views.walls.verified
        drawn += canvas.lines("walls", ends[verified].ravel(), size / 3.5, GREEN, 0.1)
        drawn += canvas.lines("hypothesized_walls", ends[~verified].ravel(), size / 5, AMBER, 0.1)
        self._map = drawn + self._graph(estimator.map, centre)

    def message(self, pipeline: Pipeline, standing: Standing) -> Any:
        """Return the map as last drawn, with the last scan unless that is stale."""
        markers, last, canvas, size = list(self._map), pipeline.last, self._canvas, self._size
        if last is None or last.pose is None:
            return marker_array(canvas.frame, markers)
        views, here = pipeline.estimator.map.views, last.pose.position
        markers += self._signs("hypothesized", views.waiting.points, here)
        caption = f"{standing.state.value} {standing.quality:.2f}"
        markers += canvas.text("quality", caption, here, size, INK, 1.5)
        if not standing.stale:
            place, matched = last.pose.to_parent, np.array([key for _, key in last.matches], int)
            hits, ends = place(last.detections), place(np.ravel(last.segments))
            markers += canvas.listed("detections", Marker.CUBE_LIST, hits, size / 2, YELLOW, 1.0)
            markers += canvas.lines("detected_walls", ends, size / 6, YELLOW, 0.4)
            seen = views.landmarks.points[among(views.landmarks.ids, matched)]
            rays = np.c_[np.full(len(seen), place(pipeline.sensor_position)), seen].ravel()
            markers += canvas.lines("matches", rays, size / 16, faint(CYAN, 0.5), 0.1)
            markers += self._triangles(pipeline)
        return marker_array(canvas.frame, markers)

    def _labels(self, landmarks: Landmarks, labels: dict[int, str]) -> list[Any]:
        self._canvas.forget("ids")
        drawn, height = [], 1.2 * self._size
        for key, place in zip(landmarks.ids.tolist(), landmarks.points.tolist(), strict=True):
            text = labels.get(key) or str(key)
            beside = place + complex(self._size + width_of(text, height) / 2, 0.8 * self._size)
            drawn += self._canvas.text(f"ids/{key}", text, beside, height, INK, 0.9)
        return drawn

    def _signs(self, status: str, places: Points, centre: complex) -> list[Any]:
        """Mark landmarks by a dot in their status's colour, and the nearest by a sign too."""
        (colour, sign, _), size = SIGNS[status], self._size
        places = places[abs(places - centre).argsort()[:_MOST_LANDMARKS]]
        ends = (places[:_MOST_SIGNS, None] + size * sign).ravel()
        dots = self._canvas.dots(status, places, size / 2.5, colour, 0.8)
        return dots + self._canvas.lines(f"{status}_signs", ends, size / 5, colour, 0.8)

    def _graph(self, world: Map, centre: complex) -> list[Any]:
        keyframes, size = world.database.keyframes, self._size
        places = motion.positions(keyframes.pose)
        kept = places[1:][keyframes.kept[1:]]
        nearest = kept[np.sort(abs(kept - centre).argsort()[:_MOST_KEYFRAMES])]
        links = loop_links(world.database)
        loops = places[links[keyframes.kept[links].all(1)]]
        loops = loops[abs(loops - centre).max(1, initial=0).argsort()[:_MOST_LOOPS]].ravel()
        drawn = self._canvas.dots("keyframes", nearest, size / 3, BLUE, 0.1)
        return drawn + self._canvas.lines("loops", loops, size / 9, VIOLET, 0.2)

    def _triangles(self, pipeline: Pipeline) -> list[Any]:
        """Show the constellation that has been matched, as Pradalier's figures do."""
        if (located := pipeline.estimator.last) is None:
            return []
        recent = located.local_map.tracks.last_seen >= located.local_map.stamp - _JUST_SEEN
        landmarks = pipeline.estimator.map.views.landmarks
        points = landmarks.points[among(landmarks.ids, located.belief.landmarks[recent])]
        if len(points) < 3:
            return []
        try:
            corners = points[Delaunay((points - points[0]).view(float).reshape(-1, 2)).simplices]
        except QhullError:  # they stand in one line
            return []
        drawn = self._canvas.faces("triangles", corners.ravel(), faint(CYAN, 0.13), 0.02)
        edges = styles.closed(corners)
        return drawn + self._canvas.lines("triangles/1", edges, self._size / 10, CYAN, 0.05)


def _segments(points: Points) -> Points:
    """Return the ends of the segments from each point to its nearest partners."""
    nearest = abs(points[:, None] - points).argsort(1)[:, 1 : 1 + _PARTNERS].tolist()
    pairs = {(min(row, n), max(row, n)) for row, partners in enumerate(nearest) for n in partners}
    return points[[row for pair in sorted(pairs) for row in pair]]
