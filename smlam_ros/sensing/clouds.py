"""Reads `PointCloud2` messages, without copying their points."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .inputs import frame_of, seconds_of

Column = NDArray[Any]

_MOST_POINTS = 5_000_000
FIELD_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
# Ouster's `reflectivity` does not fall with the range. sick_scan_xd's newer scanners write `i`.
_BRIGHTNESS = "reflectivity", "intensity", "i"
# All count from the stamp. Velodyne's `time` and SICK's `ts` are seconds in a float, and Ouster's
# and SICK's `t` is nanoseconds in an integer.
_TIME = "time", "t", "ts"


class Cloud(NamedTuple):
    """Each column has one value for each point. A point that is no echo is NaN, or at 0."""

    stamp: float
    frame: str
    coordinates: tuple[Column, ...] = ()  # x, y and, unless it is planar, z
    intensities: Column | None = None
    times: Column | None = None  # after the stamp, or before it if negative
    seconds_a_tick: float = 1.0  # the unit of those
    fault: str = ""  # why it cannot be used


def read_cloud(message: Any) -> Cloud:
    cloud = Cloud(seconds_of(message.header.stamp), frame_of(message.header.frame_id))
    height, width, size = message.height, message.width, message.point_step
    if not height * width:
        return cloud._replace(coordinates=(np.zeros(0),) * 2)
    data, fields = memoryview(message.data), {field.name: field for field in message.fields}
    row = max(message.row_step, width * size) if height > 1 else width * size
    if height * width > _MOST_POINTS:
        return cloud._replace(fault=f"it has {height * width} points; the limit is {_MOST_POINTS}")
    if (needed := row * (height - 1) + width * size) > data.nbytes:
        return cloud._replace(fault=f"its points take {needed} bytes, and it has {data.nbytes}")

    def column(*names: str) -> Column | None:
        for field in (fields[name] for name in names if name in fields):
            if field.datatype in FIELD_TYPES:
                kind = np.dtype("<>"[bool(message.is_bigendian)] + FIELD_TYPES[field.datatype])
                if field.offset + kind.itemsize <= size:
                    rows = np.ndarray((height, width), kind, data, field.offset, (row, size))
                    return rows.reshape(-1)  # a copy only if the rows are padded
        return None

    axes = [column(name) for name in ("xyz" if "z" in fields else "xy")]
    coordinates = tuple(axis for axis in axes if axis is not None and axis.dtype.kind == "f")
    if len(coordinates) < len(axes):
        listing = ", ".join(
            f"{name} ({np.dtype(FIELD_TYPES.get(field.datatype, 'V')).name} at byte {field.offset})"
            for name, field in fields.items()
        )
        wanted = f"it needs x, y and z as floats, within the {size} bytes of a point"
        return cloud._replace(fault=f"{wanted}. Its fields are {listing or 'none'}")
    times = column(*_TIME)
    unit = 1.0 if times is None or times.dtype.kind == "f" else 1e-9
    return Cloud(cloud.stamp, cloud.frame, coordinates, column(*_BRIGHTNESS), times, unit)
