"""The topic `anchors`: points that move with the map, for other nodes to tie things to."""

from __future__ import annotations

import array
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

_RECORD = np.dtype([("x", "<f8"), ("y", "<f8"), ("id", "<i4"), ("holding", "<i4")])
_FIELDS = [
    PointField(name="x", offset=0, datatype=PointField.FLOAT64, count=1),
    PointField(name="y", offset=8, datatype=PointField.FLOAT64, count=1),
    PointField(name="id", offset=16, datatype=PointField.INT32, count=1),
    PointField(name="holding", offset=20, datatype=PointField.INT32, count=1),
]


def anchors_message(header: Any, places: Mapping[int, complex], holding: Collection[int]) -> Any:
    """`holding` are those that the pose was last measured against."""
    rows = [(place.real, place.imag, key, key in holding) for key, place in places.items()]
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=_FIELDS,
        point_step=_RECORD.itemsize,
        row_step=_RECORD.itemsize * len(rows),
        data=array.array("B", np.array(rows, _RECORD).tobytes()),
        is_dense=True,
    )


def read_anchors(message: Any) -> tuple[dict[int, complex], list[int]]:
    rows = np.frombuffer(message.data, _RECORD).tolist()
    places = {key: complex(x, y) for x, y, key, _ in rows}
    return places, [key for _, _, key, holding in rows if holding]
