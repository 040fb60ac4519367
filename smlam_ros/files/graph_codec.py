"""The keyframes in a `map.json`: tables of rounded numbers, compressed and written as text."""

from __future__ import annotations

import base64
import binascii
import math
import zlib
from typing import Any

import numpy as np

from ..arrays import Floats
from ..map.database import ORIGIN, Kind
from ..map.saved_map import SavedGraph
from ..models.motion import COUNT
from ..sensing.inputs import MAX_COORDINATE

# For each table: the shape of a row, and what its numbers are rounded to.
_TABLES: dict[str, tuple[tuple[int, ...], float]] = {
    "poses": ((3,), 1e-6),
    "step_ends": ((3,), 1),
    "steps": ((3,), 1e-5),
    "step_jacobians": ((3, COUNT), 1e-4),
    "calibration": ((), 1e-7),
    "step_roots": ((3, 3), 1e-4),
    "sighting_keys": ((3,), 1),
    "sightings": ((5,), 1e-5),
    "sighting_roots": ((2, 2), 1e-4),
    "surfel_counts": ((), 1),
    "surfel_noises": ((), 1e-4),
    "surfels": ((4,), 1e-3),
}
_MOST_ROWS = 20_000_000
_WIDTH = 8  # bytes of a number


def encoded(graph: SavedGraph) -> dict[str, dict[str, Any]]:
    return {name: _packed(getattr(graph, name) / unit) for name, (_, unit) in _TABLES.items()}


def decoded(tree: Any) -> SavedGraph:
    """Raise a ValueError that names the table, if one is damaged or does not fit the others."""
    graph = SavedGraph(**{name: _table(tree, name) for name in _TABLES})
    count, (first, second, kind) = len(graph.poses), graph.step_ends.T
    viewers, chain = graph.sighting_keys[:, 0], kind <= Kind.GIVEN
    _require(count and not graph.poses[ORIGIN].any(), "poses", "must begin with the origin")
    for name, rows in (
        ("steps", len(kind)),
        ("step_jacobians", len(kind)),
        ("calibration", COUNT),
        ("step_roots", len(kind)),
        ("sightings", len(viewers)),
        ("sighting_roots", len(viewers)),
        ("surfel_counts", count),
        ("surfel_noises", count),
        ("surfels", graph.surfel_counts.sum()),
    ):
        _require(len(getattr(graph, name)) == rows, name, f"must have {rows} rows")
    known = (first >= 0) & (first < second) & (second < count) & np.isin(kind, list(Kind))
    _require(known.all(), "step_ends", "names a keyframe or a kind that there is not")
    whole = np.array_equal(second[chain], np.arange(1, count))
    _require(whole, "step_ends", "must lead to each keyframe once, and in order")
    for name, roots in (
        ("step_roots", graph.step_roots[chain]),
        ("sighting_roots", graph.sighting_roots),
    ):
        _require(np.linalg.det(roots).all(), name, "has a singular matrix")
    in_order = (np.diff(np.r_[ORIGIN, viewers, count - 1]) >= 0).all()
    valid = in_order and (graph.sighting_keys[:, 2] >= 0).all()
    _require(valid, "sighting_keys", "must follow the order of the keyframes")
    _require((graph.surfel_counts >= 0).all(), "surfel_counts", "must not be negative")
    return graph


def _packed(values: Floats) -> dict[str, Any]:
    """Like bytes of one column lie together, which compresses far better than the numbers do."""
    if not np.isfinite(values).all():
        raise ValueError("a keyframe holds NaN")
    numbers = np.ascontiguousarray(np.rint(values).T.ravel(), "<i8")
    numbers = (numbers << 1) ^ (numbers >> 63)  # zigzag: small negative numbers get zero bytes too
    planes = numbers.view(np.uint8).reshape(-1, _WIDTH).T.tobytes()
    return {"rows": len(values), "data": base64.b64encode(zlib.compress(planes, 5)).decode()}


def _table(tree: Any, name: str) -> Any:
    entry: Any = tree.get(name) if isinstance(tree, dict) else None
    shape, unit = _TABLES[name]
    whole = isinstance(entry, dict) and isinstance(entry.get("data"), str)
    _require(whole and type(entry.get("rows")) is int, name, "needs 'rows' and 'data'")
    _require(0 <= entry["rows"] <= _MOST_ROWS, name, f"must have from 0 to {_MOST_ROWS} rows")
    size, stream = _WIDTH * entry["rows"] * math.prod(shape), zlib.decompressobj()
    try:
        planes = stream.decompress(base64.b64decode(entry["data"]), size + 1)
    except (binascii.Error, ValueError, zlib.error):
        planes = b""
    _require(stream.eof and len(planes) == size, name, "is damaged")
    numbers = np.frombuffer(planes, np.uint8).reshape(_WIDTH, -1).T.copy().view("<i8")
    numbers = (numbers >> 1) ^ -(numbers & 1)
    values = np.ascontiguousarray(numbers.reshape(*shape[::-1], entry["rows"]).T * unit)
    _require(abs(values).max(initial=0) < MAX_COORDINATE, name, "holds a huge number")
    return values


def _require(holds: object, name: str, complaint: str) -> None:
    if not holds:
        raise ValueError(f"{name!r} of its keyframes {complaint}")
