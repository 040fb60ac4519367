"""Poses that are kept relative to a keyframe, so that they follow the map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..geometry import Pose
from ..models import motion
from .database import Database


class Tie(NamedTuple):
    keyframe: int  # its id
    step: Pose = Pose()  # from it


def neighbours_of(database: Database, rows: Ints) -> dict[int, Tie]:
    """Tie keyframes that are about to go, by their ids, to the nearest older ones that stay."""
    keyframes, found = database.keyframes, {}
    places, staying = motion.positions(keyframes.pose), keyframes.kept.copy()
    staying[rows] = False
    for row in rows.tolist():
        others = np.flatnonzero(staying[:row])
        other = int(others[abs(places[others] - places[row]).argmin()])
        step = database.pose(other).step_to(database.pose(row))
        found[keyframes.id.item(row)] = Tie(keyframes.id.item(other), step)
    return found
