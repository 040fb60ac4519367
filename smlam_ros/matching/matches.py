"""The values that the matcher takes and returns."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import NamedTuple

from ..arrays import Floats
from ..geometry import Pose
from ..settings import Settings
from .spmap import JointState
from .walls import NO_WALLS, WallMatches

NOTHING: Mapping[int, int] = MappingProxyType({})


def is_adrift(covariance: Floats, settings: Settings) -> bool:
    """Say if a pose with this covariance may be too far off to be matched where it is."""
    return covariance.item(0) + covariance.item(4) > settings.position_bound**2


class Fix(NamedTuple):
    """The base's pose in the map."""

    pose: Pose
    covariance: Floats  # (3, 3) along the base's own axes
    misfits: tuple[int, ...] = ()  # tracks left out, as no pose explains them with the others
    held: bool = True  # if not, the identities contradict each other, and odometry carries the pose
    reduced_chi_squared: float = 0.0  # of a fit to landmarks; 1 if their errors are as stated

    def adrift(self, settings: Settings) -> bool:
        return is_adrift(self.covariance, settings)


class Identities(NamedTuple):
    """What the tracks are. All are known by their ids."""

    landmarks: Mapping[int, int] = NOTHING
    priors: Mapping[int, complex] = MappingProxyType({})  # a virtual track's place in the map
    refused: frozenset[tuple[int, int]] = frozenset()  # a track, and a landmark that it is not
    moved: frozenset[int] = frozenset()  # landmarks that are not where the map has them

    def naming(self, landmarks: Mapping[int, int]) -> Identities:
        return self._replace(landmarks={**self.landmarks, **landmarks})

    def in_place(self) -> Mapping[int, int]:
        """Return the landmarks of the tracks, but for those that have moved."""
        if not self.moved:
            return self.landmarks
        return {track: key for track, key in self.landmarks.items() if key not in self.moved}

    def refusing(self, landmarks: Mapping[int, int]) -> Identities:
        return self._replace(refused=self.refused.union(landmarks.items()))

    def without(self, tracks: Collection[int]) -> Identities:
        """Forget these tracks."""
        if not tracks:
            return self
        return Identities(
            {track: key for track, key in self.landmarks.items() if track not in tracks},
            {track: place for track, place in self.priors.items() if track not in tracks},
            frozenset(pair for pair in self.refused if pair[0] not in tracks),
            self.moved,
        )

    def retracting(self, misfits: Collection[int]) -> Identities:
        """Take the identities of these tracks back for good."""
        if not misfits:
            return self
        wrong = {track: key for track, key in self.landmarks.items() if track in misfits}
        return self.without(misfits)._replace(refused=self.refused).refusing(wrong)


class Prediction(NamedTuple):
    """Where the vehicle is before this scan is matched, and how far that is believed."""

    fix: Fix | None  # from the tracks that have an identity already
    joint: JointState | None  # the filter's vehicle among the walls, if walls are in use
    sure: bool
    lost: bool
    unproven_since: float | None  # a hint or a break in the scene may have put it anywhere by then
    suspect: bool  # something speaks against it, or nothing has spoken for it yet
    mapping: bool  # mode slam
    closing_loop: bool  # the estimator is still at work on the last loop


class Matches(NamedTuple):
    identities: Identities
    new: Mapping[int, int] = NOTHING  # those of them that this scan has found
    loop: Mapping[int, int] = NOTHING  # identities that hold only if the map can be bent to them
    overruled: Identities | None = None  # what held the pose until this scan found it elsewhere
    ambiguous: bool = False
    suspects: frozenset[int] = frozenset()  # unmatched tracks that may be landmarks even so
    walls: WallMatches = NO_WALLS
    lead: int | None = None  # tracks that this pose explains beyond any other, if that was asked
