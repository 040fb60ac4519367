"""The topics `anchors` and `landmark_cloud`: points of the map as data for other nodes."""

from __future__ import annotations

import array
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sensor_msgs.msg import PointCloud2, PointField

from ..map.map import Landmarks

_ANCHOR = np.dtype([("x", "<f8"), ("y", "<f8"), ("id", "<i4"), ("holding", "<i4")])
_LANDMARK = np.dtype(
    [("x", "<f4"), ("y", "<f4"), ("z", "<f4"), ("id", "<i4"), ("stddev", "<f4"), ("status", "<i4")]
)
_DATATYPES = {"<f8": PointField.FLOAT64, "<f4": PointField.FLOAT32, "<i4": PointField.INT32}
_STATUSES = {"moved": 1, "missing": 2, "new": 3}  # 0 is ok


def anchors_message(header: Any, places: Mapping[int, complex], holding: Collection[int]) -> Any:
    """`holding` are those that the pose was last measured against."""
    rows = [(place.real, place.imag, key, key in holding) for key, place in places.items()]
    return _cloud(header, np.array(rows, _ANCHOR))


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
    return _cloud(header, rows)


def _cloud(header: Any, rows: NDArray[np.void]) -> Any:
    fields = [
        PointField(name=name, offset=offset, datatype=_DATATYPES[kind.str], count=1)
        for name, (kind, offset, *_) in (rows.dtype.fields or {}).items()
    ]
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=fields,
        point_step=rows.itemsize,
        row_step=rows.nbytes,
        data=array.array("B", rows.tobytes()),
        is_dense=True,
    )
