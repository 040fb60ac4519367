"""Tells the echoes of solid things from those of rain, dust and low sun.

Both a drop and a chair's leg give an echo that stands alone in front of its neighbours. Only the
leg is at the same place in the scans just before.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..arrays import Bools, Points
from ..geometry import Pose
from ..sensing.view import View

_MOST_BEAMS = 1_500  # a denser scan is thinned, which bounds the work
_NEIGHBOURS = 3  # beams to each side of an echo, some of which may have met a drop too
_IN_FRONT = 0.15  # m
_THINNEST = 0.02  # m; a thinner thing is left out of the grid
_FEWEST = 3  # other echoes needed at its place; two come by chance in heavy rain
_POSE_ERROR = (0.025, 0.005)  # m and rad between scans that follow each other


def solid_echoes(pose: Pose, view: View, earlier: Sequence[tuple[Pose, View]]) -> Points:
    """Return a scan's echoes without the speckle, in the frame that the poses are given in."""
    view, origin = _with_fewer_beams(view), pose.to_parent(view.origin)
    echoes = pose.to_parent(view.echoes())
    kept = np.isfinite(echoes)
    if len(spikes := (kept & _stand_in_front(view)).nonzero()[0]):
        others = [echoes, *(at.to_parent(_with_fewer_beams(one).echoes()) for at, one in earlier)]
        rays, spacing = echoes[spikes] - origin, abs(view.scan.angle_increment)
        ranges, pool = abs(rays), np.concatenate(others)
        gaps = (pool[np.isfinite(pool)] - echoes[spikes, None]) * (ranges / rays)[:, None]
        width = np.maximum(_POSE_ERROR[0], (spacing + _POSE_ERROR[1]) * ranges)[:, None]
        depth = _POSE_ERROR[0] + 1.5 * view.settings.range_stddev
        counts = ((abs(gaps.imag) <= width) & (abs(gaps.real) <= depth)).sum(1) - 1
        expected = len(others) * _THINNEST / (ranges * spacing)
        kept[spikes] = counts >= np.maximum(expected / 2, _FEWEST)
    solid: Points = echoes[kept]
    return solid


def _with_fewer_beams(view: View) -> View:
    stride = len(view.scan.ranges) // _MOST_BEAMS + 1
    return view._replace(scan=view.scan.thinned(stride), open_zeros=None)


def _stand_in_front(view: View) -> Bools:
    """Say which beams have a much longer beam nearby on both sides."""
    ranges = np.where(view.returns(), view.scan.ranges, np.inf)
    padded = np.pad(ranges, _NEIGHBOURS, constant_values=np.inf)
    farthest = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS).max(1)
    left, right = farthest[: len(ranges)], farthest[_NEIGHBOURS + 1 :]
    in_front: Bools = np.minimum(left, right) > ranges + _IN_FRONT
    return in_front
