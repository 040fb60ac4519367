"""What differs between the estimators: how the absolute map is kept, and how a loop is closed."""

from __future__ import annotations

from collections.abc import Collection
from typing import Protocol

from ..geometry import Array
from .anchoring import Fix
from .constellation import Track
from .tracking import Sighting

LOOP_TOLERANCE = 4.0  # times the chi-squared limit, as odometry errs more than its model says


class Backend(Protocol):
    corrects_pose: bool  # in every `update`, and not only when the map has moved under the vehicle

    @property
    def awaited(self) -> Collection[Track]:
        """Tracks that a loop closure is still working on. They stay, and nothing is verified."""

    @property
    def trouble(self) -> str:
        """Why the map cannot grow, if it cannot."""

    def drive(self, sighting: Sighting) -> None:
        """Follow the odometry up to this scan."""

    def update(self, stamp: float, sighting: Sighting, fix: Fix) -> Fix:
        """Do a scan's share of the work while mapping, and return the pose."""

    def identified(self, named: dict[Track, int], fix: Fix) -> None:
        """Learn that these tracks have just been found to be these nearby landmarks."""

    def close_loop(self, named: dict[Track, int], fix: Fix) -> None:
        """Bend the map so that these tracks are these landmarks, unless drift cannot explain it."""

    def pause(self) -> None:
        """Mapping has stopped, or the pose is no longer the one that led up to here."""

    def settle(self) -> None:
        """Wait for work on another thread. Replay does, so that its result does not vary."""

    def positions(self) -> Array:
        """Return the best positions for all rows of the absolute map. Nothing changes."""


def refuse(named: dict[Track, int]) -> None:
    for track, landmark in named.items():
        track.refused.add(landmark)
