"""What the ranges alone tell: their noise, and which of them end on the vehicle itself."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..sensing.inputs import Scan
from .drive import Drive

_TURN = 1.0  # rad; after less, a wall beside the vehicle may have stayed put as well
_LARGEST_BODY = 2.0  # m from the scanner
_STEADY = 0.1  # m within which a beam's echoes from the body lie
_OFTEN = 0.25  # of the scans must have that echo; a dark body does not always give one


def range_noise(scans: Sequence[Scan]) -> float | None:
    """Return one beam's standard deviation on smooth surfaces, in m. None if there are none."""
    ranges = [np.where(scan.returns(0.0, math.inf), scan.ranges, np.nan) for scan in scans]
    bends = abs(np.concatenate([np.diff(part, 2) for part in ranges]))
    bends = bends[bends < 0.5]
    if len(bends) < 100:
        return None
    # Ranges come in steps, which makes a median jump. A trimmed mean square does not.
    limit = 4.5 * max(float(np.median(bends)), float(bends[bends > 1e-4].min(initial=0.01)))
    return math.sqrt(float(np.mean(bends[bends <= limit] ** 2)) / 6)


def body_reach(drive: Drive) -> float | None:
    """Return the range of the farthest echo that stays put in the vehicle's frame as it turns.

    It is 0 if there is no such echo, and None if the vehicle has not turned enough to tell.
    """
    turned = drive.travelled()[1]
    if not len(turned) or turned[-1] < _TURN:
        return None
    by_scanner = defaultdict(list)
    for index in np.unique(turned.searchsorted(np.linspace(0, turned[-1], 200))).tolist():
        if isinstance(scan := drive.sweeps[index].sweep, Scan):
            ranges = np.where(scan.returns(0.0, math.inf), scan.ranges, np.nan)
            by_scanner[scan.frame, len(ranges)].append(ranges)
    reach = 0.0
    for rows in by_scanner.values():
        table = np.array(rows)
        often = np.isfinite(table).mean(0) >= _OFTEN
        if len(rows) >= 10 and often.any():
            low, high = np.nanpercentile(table[:, often], (10, 90), axis=0)
            steady = high - low < _STEADY
            body = steady & (high < _LARGEST_BODY)
            if (steady & ~body).sum() < len(high) / 4 and body.sum() < table.shape[1] / 2:
                reach = max(reach, float(high[body].max(initial=0)))  # else only the wheels turned
    return reach
