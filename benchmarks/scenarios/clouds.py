"""A planar scan of upright things, as the point clouds that three drivers would send of them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from smlam_ros import Scan


def _layout(size: int, **fields: tuple[str, int]) -> np.dtype[np.void]:
    fields = {"x": ("f4", 0), "y": ("f4", 4), "z": ("f4", 8), **fields}
    formats, offsets = zip(*fields.values(), strict=True)
    return np.dtype({"names": [*fields], "formats": formats, "offsets": offsets, "itemsize": size})


LAYOUTS = {
    "velodyne": _layout(22, intensity=("f4", 12), ring=("u2", 16), time=("f4", 18)),
    "ouster": _layout(48, intensity=("f4", 16), t=("u4", 20), reflectivity=("u2", 24)),
    "sick": _layout(20, i=("f4", 12), t=("u4", 16)),
}
_POLE_TOP = 1.2  # m above the scanner


def cloud_of(
    scan: Scan, driver: str, elevations: list[float], height: float = 0.5
) -> tuple[float, NDArray[np.void]]:
    """Return the stamp and the points. The rings, in degrees, may meet the ground."""
    slopes, angles = np.tan(np.radians(elevations))[:, None], scan.angles()
    ranges = np.where(scan.returns(0.0, np.inf), scan.ranges, np.inf)
    ranges = np.where(
        (scan.intensities > 0) & (ranges * (slopes + 1e-9) > _POLE_TOP), np.inf, ranges
    )
    reach = np.minimum(ranges, np.where(slopes < 0, height / abs(slopes + 1e-9), np.inf))
    levels = np.where(reach < ranges, 0, scan.intensities)
    reach[np.isinf(reach)] = 0.0 if driver == "sick" else np.nan
    points, times = (
        np.zeros(reach.shape, LAYOUTS[driver]),
        np.arange(len(angles)) * scan.time_increment,
    )
    points["x"], points["y"] = reach * np.cos(angles), reach * np.sin(angles)
    points["z"] = reach * slopes
    if driver == "velodyne":  # firing by firing, only the echoes, and stamped at the sweep's end
        points["intensity"], points["time"] = levels, times - scan.duration
        return scan.stamp + scan.duration, points.T[np.isfinite(reach.T)]
    points["t"], points["i" if driver == "sick" else "reflectivity"] = 1e9 * times, levels
    return scan.stamp, points.ravel() if driver == "sick" else points
