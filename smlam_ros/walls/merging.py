"""Walls that are mapped twice. Where drift has parted the two, finding them closes a loop."""

from __future__ import annotations

import math

import numpy as np

from ..geometry import coordinates_of
from ..mapping.backend import LOOP_TOLERANCE
from .association import TIGHT, choose, overlapping
from .backend import WallEkf
from .wall_map import Wall, as_segments

_RECENT = 20  # the walls last seen, which are sought among all
_ODDS = 1e3
_SAME = (0.1, 0.1)  # m and rad within which overlapping walls are one, whatever the filter says
_SHADOW = (0.35, 0.2)  # and within which both cannot be real, as one would hide the other
_COVERED = 0.6  # of its length


def merge_doubles(backend: WallEkf) -> None:
    pairs, vehicle = _overlapping_pairs(backend), backend.vehicle
    if not pairs:
        return
    at = np.array([_meeting(old, new) for old, new in pairs])
    variances = np.add(*(as_segments(side).noise() for side in zip(*pairs, strict=True)))
    equations = vehicle.relations([(old.id, new.id) for old, new in pairs], at, variances)
    spread = vehicle.core.spread(equations.columns, equations.slopes, 0.0)
    wider = LOOP_TOLERANCE * spread + equations.noise
    chosen = choose([new.id for _, new in pairs], equations, wider, _ODDS).pairs
    if chosen:
        vehicle.core.update(*equations.rows(coordinates_of(chosen)))
        backend.refresh()

    gaps, tight = abs(equations.innovation.reshape(-1, 2)), spread.diagonal()[::2] <= TIGHT
    gone: list[Wall] = []
    for pair, (old, new) in enumerate(pairs):
        if old in gone or new in gone:
            continue
        stale, fresh = sorted((old, new), key=lambda one: one.last_seen)
        if (pair in chosen or (tight[pair] and (gaps[pair] < _SAME).all())) and _cover(new, old):
            old.grow(new.ends())
            old.last_seen = fresh.last_seen
            if _cover(new, old) > _COVERED:  # a bent wall may not grow
                gone.append(new)
        elif tight[pair] and (gaps[pair] < _SHADOW).all() and _cover(stale, fresh) > _COVERED:
            gone.append(stale)
    backend.remove(gone)


def _overlapping_pairs(backend: WallEkf) -> list[tuple[Wall, Wall]]:
    """Return the older of each two first."""
    walls, whole = [one for one in backend.nearby if one.verified], backend.vehicle.core.covariance
    recent = sorted(walls, key=lambda one: -one.last_seen)[:_RECENT]
    reach = _SHADOW[0] + 6 * math.sqrt(whole[0, 0] + whole[1, 1])
    found = overlapping(as_segments(recent), as_segments(walls), 0.0, reach, 0.25)
    pairs = [(walls[column], recent[row]) for row, column in zip(*found, strict=True)]
    return list(dict.fromkeys((a, b) if a.id > b.id else (b, a) for a, b in pairs if a is not b))


def _cover(wall: Wall, other: Wall) -> float:
    """Return the share of a wall's length that the other runs along."""
    start, end = wall.along(other.ends()).clip(wall.start, wall.end)
    return float(end - start) / (wall.end - wall.start)


def _meeting(old: Wall, new: Wall) -> complex:
    """Return the point of the new wall in the middle of their overlap."""
    start, end = new.along(old.ends()).clip(new.start, new.end)
    return complex(new.place + new.direction * (start + end) / 2)
