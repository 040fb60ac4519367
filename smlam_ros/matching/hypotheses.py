"""What the matcher is told, and what it proposes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..geometry import Pose, position_variance
from ..map.map import Landmarks
from ..settings import Settings
from .walls import NO_WALLS, WallMatches

_CLEAR_LEAD = 2  # landmarks by which one place must beat another, as one may have been moved
_NONE = np.zeros(0, int)
_NO_LANDMARKS = Landmarks(_NONE, _NONE, np.zeros(0, complex), np.zeros(0), np.zeros(0, bool))


def is_adrift(covariance: Floats, settings: Settings) -> bool:
    """Say if a pose with this covariance may be too far off to be matched where it is."""
    return position_variance(covariance) > settings.position_bound**2


class Trust(NamedTuple):
    """How far the pose is believed before a scan is matched."""

    placed: bool  # there is a pose at all
    sure: bool
    lost: bool
    unproven_since: float | None  # the stamp of an initial pose or scene change not yet verified
    suspect: bool  # there is evidence against the pose, or it is an unconfirmed initial pose
    mapping: bool  # mode slam


class Lead(NamedTuple):
    """How a pose compares with its look-alikes."""

    tracks: int  # how many more tracks it explains than the best other place
    symmetric: bool  # the whole map is symmetric, and the pose's symmetric twin was not counted

    @property
    def clear(self) -> bool:
        return self.tracks >= _CLEAR_LEAD

    @property
    def beaten(self) -> bool:
        return self.tracks <= -_CLEAR_LEAD


class Hypotheses(NamedTuple):
    tracks: Ints = _NONE  # rows of the local map that have no link yet
    landmarks: Landmarks = _NO_LANDMARKS  # the landmark proposed for each of those tracks
    found: Pose | None = None  # set if the vehicle was found here, away from its believed pose
    ambiguous: bool = False
    suspects: Ints = _NONE  # ids of unmatched tracks that may still be mapped landmarks
    walls: WallMatches = NO_WALLS
    lead: Lead | None = None  # set if the pose was compared with its look-alikes
