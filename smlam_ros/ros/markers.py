"""The map and the last scan as RViz markers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from ..geometry import Pose, pose_at
from ..mapping.chart import Chart
from ..pipeline import Pipeline
from ..walls.slam import WallSlam
from .common import messages

_MOST_LANDMARKS, _MOST_LABELS, _MOST_SEGMENTS = 2_000, 40, 300  # the nearest are shown
_STYLES = {  # by namespace: the type, the size in metres, and the colour
    "verified": (Marker.SPHERE_LIST, 0.4, (0.1, 0.8, 0.2, 1.0)),
    "hypothesized": (Marker.SPHERE_LIST, 0.3, (1.0, 0.65, 0.0, 0.8)),
    "ids": (Marker.TEXT_VIEW_FACING, 0.7, (1.0, 1.0, 1.0, 1.0)),
    "segments": (Marker.LINE_LIST, 0.02, (0.5, 0.6, 0.9, 0.5)),
    "detections": (Marker.CUBE_LIST, 0.2, (1.0, 0.2, 0.2, 1.0)),
    "matches": (Marker.LINE_LIST, 0.04, (0.2, 0.9, 0.9, 0.9)),
    "walls": (Marker.LINE_LIST, 0.08, (0.1, 0.8, 0.2, 1.0)),
    "hypothesized_walls": (Marker.LINE_LIST, 0.06, (1.0, 0.65, 0.0, 0.8)),
    "detected_walls": (Marker.LINE_LIST, 0.04, (1.0, 0.2, 0.2, 1.0)),
}


def map_markers(pipeline: Pipeline) -> list[Any]:
    chart, last, frame = pipeline.estimator.chart, pipeline.last, pipeline.settings.map_frame
    centre = last.pose.position if last and last.pose else 0j
    rows = abs(chart.landmarks.points - centre).argsort()[:_MOST_LANDMARKS]
    ids, points = chart.landmarks.ids[rows].tolist(), chart.landmarks.points[rows].tolist()
    found = _listed(frame, "verified", points) + _listed(frame, "segments", _segments(chart, ids))
    for one, point in zip(ids[:_MOST_LABELS], points, strict=False):
        label = _marker(frame, "ids", pose_at(point, 0.0), 0.9)
        label.id, label.text = one, str(one)
        found.append(label)
    if isinstance(pipeline.estimator, WallSlam):
        for namespace, verified in (("walls", True), ("hypothesized_walls", False)):
            walls = [one for one in pipeline.estimator.walls.values() if one.verified == verified]
            found += _listed(frame, namespace, [end for one in walls for end in one.ends()])
    return found


def scan_markers(pipeline: Pipeline) -> list[Any]:
    last, frame, landmarks = (
        pipeline.last,
        pipeline.settings.map_frame,
        pipeline.estimator.chart.landmarks,
    )
    if last is None or last.pose is None:
        return []
    sensor = last.pose.to_parent(pipeline.sensor_position)
    seen = [landmarks.position(one) for _, one in last.matches if one in landmarks]
    hypotheses = pipeline.estimator.mapper.waiting_room.hypotheses
    return [
        *_listed(frame, "hypothesized", [one.position for one in hypotheses]),
        *_listed(frame, "detections", last.pose.to_parent(last.detections).tolist(), 0.3),
        *_listed(frame, "detected_walls", last.pose.to_parent(np.ravel(last.segments)), 0.3),
        *_listed(frame, "matches", [end for point in seen for end in (sensor, point)]),
    ]


def marker_array(frame: str, markers: list[Any]) -> Any:
    """Begin by deleting all, so that nothing lingers. Only an empty namespace means all of them."""
    return MarkerArray(
        markers=[Marker(header=messages.header(0, frame), action=Marker.DELETEALL), *markers]
    )


def _segments(chart: Chart, ids: list[int]) -> list[complex]:
    """Return the ends of the segments from each patch's owner to its nearest partners."""
    pairs: set[tuple[int, int]] = set()
    for owner in ids:
        if len(pairs) >= _MOST_SEGMENTS:
            break
        if (patch := chart.relative_database.patches.get(owner)) is not None:
            nearest = abs(patch.shape - patch.shape[patch.ids.index(owner)]).argsort()[1:5]
            pairs |= {(min(owner, patch.ids[n]), max(owner, patch.ids[n])) for n in nearest}
    return [chart.landmarks.position(one) for pair in pairs for one in pair]


def _listed(frame: str, namespace: str, points: Iterable[complex], z: float = 0.0) -> list[Any]:
    """Return one list marker, or none: RViz complains of an empty one."""
    marker = _marker(frame, namespace, Pose(), z)
    marker.points = [messages.vector(p.real, p.imag, 0, "Point") for p in points if np.isfinite(p)]
    return [marker] if marker.points else []


def _marker(frame: str, namespace: str, pose: Pose, z: float) -> Any:
    kind, size, (r, g, b, a) = _STYLES[namespace]
    return Marker(
        header=messages.header(0, frame),  # stamp 0: the newest transform
        ns=namespace,
        type=kind,
        pose=messages.pose(pose, z),
        scale=messages.vector(size, size, size),
        color=ColorRGBA(r=r, g=g, b=b, a=a),
    )
