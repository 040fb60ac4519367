"""The topics `anchors` and `landmark_cloud`: points of the map as data for other nodes."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..map.map import Landmarks
from .common import messages

_ANCHOR = np.dtype([("x", "<f8"), ("y", "<f8"), ("id", "<i4"), ("holding", "<i4")])
_LANDMARK = np.dtype(
    [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("id", "<i4"), ("stddev", "<f4"), ("status", "<i4")]
)
_STATUSES = {"moved": 1, "missing": 2, "new": 3}  # 0 is ok


def anchors_message(header: Any, places: Mapping[int, complex], holding: Collection[int]) -> Any:
    """`holding` are those that the pose was last measured against."""
    rows = [(place.real, place.imag, key, key in holding) for key, place in places.items()]
    return messages.cloud(header, np.array(rows, _ANCHOR))


def read_anchors(message: Any) -> tuple[dict[int, complex], list[int]]:
    rows = np.frombuffer(message.data, _ANCHOR).tolist()
    places = {key: complex(x, y) for x, y, key, _ in rows}
    return places, [key for _, _, key, holding in rows if holding]


def landmarks_message(
    header: Any, landmarks: Landmarks, troubled: Mapping[str, list[complex]]
) -> Any:
    """`troubled` has the places of those that are not `ok`, by their status."""
    rows = np.zeros(len(landmarks.ids), _LANDMARK)
    rows["x"], rows["y"] = landmarks.points.real, landmarks.points.imag
    rows["id"], rows["stddev"] = landmarks.ids, np.sqrt(landmarks.variances)
    for status, number in _STATUSES.items():
        rows["status"][np.isin(landmarks.points, troubled[status])] = number
    return messages.cloud(header, rows)
