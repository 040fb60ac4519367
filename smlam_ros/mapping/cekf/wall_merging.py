"""Walls that are mapped twice. Where drift has parted the two, finding them closes a loop."""

from __future__ import annotations

import math

import numpy as np

from ...algebra import inverse
from ...arrays import Floats, Ints
from ...frontend.local_map import LocalMap
from ...geometry import coordinates_of, submatrix
from ...map.map import Map
from ...map.walls import grow, overlaps
from ...matching.spmap import JointState
from ...matching.wall_pairing import TIGHT, choose, overlapping
from ...matching.wall_recovery import DRIFT, WallLoop
from ...sensing.detectors.segments import Segments
from ..estimator import LOOP_TOLERANCE
from .wall_filter import WallFilter

_RECENT = 20  # the walls last seen, which are sought among all; more cost time
_ODDS = 1e3  # that pairs need if they are not tight; more is safer, and closes a loop later
_SAME = (0.1, 0.1)  # m and rad within which overlapping walls are one, whatever the filter says
_SHADOW = (0.35, 0.2)  # and within which both cannot be real, as one would hide the other
_COVERED = 0.6  # of its length


def close_loop(walls: WallFilter, loop: WallLoop, local_map: LocalMap) -> None:
    """Bend the map so that these walls are one. They are then near enough to be merged."""
    joint = walls.state(local_map)
    kept = np.isin(loop, joint.walls.ids).all(0)
    if kept.any():
        old, new = (joint.walls.rows(ids[kept]) for ids in loop)
        walls.core.update(joint.relations(old, new, DRIFT))
        walls.write()


def merge_duplicate_walls(walls: WallFilter, world: Map, local_map: LocalMap) -> None:
    joint = walls.state(local_map)
    old, new = _overlapping_pairs(joint)
    if not len(old):
        return
    equations = joint.relations(old, new)
    predicted = equations.predicted(joint.covariance)
    wider = LOOP_TOLERANCE * predicted + equations.noise
    found = choose(new.tolist(), equations, wider, _ODDS).pairs
    if chosen := _corroborated(found, predicted, equations.noise):
        walls.core.update(equations.rows(coordinates_of(chosen)))
        walls.write()

    gaps, tight = abs(equations.innovation.reshape(-1, 2)), predicted.diagonal()[::2] <= TIGHT
    same, shadowed = tight & (gaps < _SAME).all(1), tight & (gaps < _SHADOW).all(1)
    same[chosen] = True
    table, gone = world.walls, set[int]()
    pairs = table.rows(joint.walls.ids[np.stack([old, new], 1)])
    for index in np.flatnonzero(same | shadowed):
        if gone.isdisjoint(pair := pairs[index]):
            gone.update(_merged(world, pair, bool(same[index]), bool(shadowed[index])))
    walls.remove(table.ids[sorted(gone)].tolist())


def _corroborated(pairs: list[int], predicted: Floats, noise: Floats) -> list[int]:
    """Keep the pairs whose offset the others predict.

    A corridor's long walls make any set of pairs likely, and one stray cross wall among them would
    then slide the map along it.
    """
    if not pairs:
        return pairs
    rows = coordinates_of(pairs)
    given_the_rest = 1 / inverse(submatrix(predicted + noise, rows)).diagonal()
    loose = (given_the_rest - noise.diagonal()[rows])[::2] > LOOP_TOLERANCE * TIGHT
    return [pair for pair, alone in zip(pairs, loose.tolist(), strict=True) if not alone]


def _merged(world: Map, pair: Ints, same: bool, shadowed: bool) -> list[int]:
    """Make one wall of an older and a newer, if they can be one. Return the row that is to go."""
    walls, lines, old, new = world.walls, world.walls.lines, pair[:1], pair[1:]
    stale, fresh = (old, new) if walls.last_seen[old] <= walls.last_seen[new] else (new, old)
    if same and _cover(lines, new, old):
        grow(lines, old, lines.select(new).ends())
        walls.last_seen[old] = walls.last_seen[fresh]
        return [int(new[0])] if _cover(lines, new, old) > _COVERED else []  # a bent one cannot grow
    return [int(stale[0])] if shadowed and _cover(lines, stale, fresh) > _COVERED else []


def _overlapping_pairs(joint: JointState) -> tuple[Ints, Ints]:
    """Return the rows of the older and of the newer wall of each pair."""
    walls, verified = joint.walls, np.flatnonzero(joint.walls.verified)
    recent = verified[(-walls.last_seen[verified]).argsort(kind="stable")[:_RECENT]]
    reach = _SHADOW[0] + 6 * math.sqrt(joint.covariance[0, 0] + joint.covariance[1, 1])
    found = overlapping(walls.lines.select(recent), walls.lines.select(verified), 0.0, reach, 0.25)
    pairs = np.sort(np.stack([recent[found[0]], verified[found[1]]], 1))
    pairs = pairs[np.sort(np.unique(pairs @ (len(walls.ids), 1), return_index=True)[1])]
    old, new = pairs[pairs[:, 0] != pairs[:, 1]].T
    return old, new


def _cover(lines: Segments, row: Ints, other: Ints) -> float:
    """Return the share of a wall's length that the other runs along."""
    return float(np.ptp(overlaps(lines, row, other)) / np.ptp(lines.extents[row]))
