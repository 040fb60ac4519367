"""How far a scan has seen in each direction, in a byte for every two degrees."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Bools, Points
from ..sensing.view import View

Horizons = NDArray[np.uint8]

SECTORS = 180
_UNIT = 0.25  # m


def horizon_of(view: View, yaw: float) -> Horizons:
    """Return the shortest free beam of each sector, for a base that is turned by `yaw`."""
    units = np.minimum(view.clear_ranges() / _UNIT, 254).astype(np.uint8)
    found = np.full(SECTORS, 255, np.uint8)
    np.minimum.at(found, _sectors(view.directions() * np.exp(1j * yaw)), units)
    found[found == 255] = 0  # no beam went there
    return found


def sees_through(horizons: Horizons, rays: Points) -> Bools:
    """Say if the beams reach beyond the ends of (m, n) rays. Each column has its own horizon."""
    clear: Bools = _UNIT * horizons[np.arange(len(horizons)), _sectors(rays)] > abs(rays) + _UNIT
    return clear


def _sectors(rays: Points) -> NDArray[np.intp]:
    return np.floor(np.angle(rays) * SECTORS / math.tau).astype(np.intp) % SECTORS
