"""What differs between the estimators: how the absolute map is kept, and how a loop is closed."""

from __future__ import annotations

from collections.abc import Collection
from typing import Protocol

from ..arrays import Points
from ..frontend.local_map import LocalMap
from ..localization.integrity import Evidence
from ..matching.matches import Matches
from ..matching.spmap import JointState
from .scene import Scene

LOOP_TOLERANCE = 4.0  # times the chi-squared limit, as odometry errs more than its model says


class Estimator(Protocol):
    @property
    def awaited(self) -> Collection[int]:
        """Tracks that a loop closure is still working on. They stay, and nothing is verified."""

    @property
    def trouble(self) -> str:
        """Why the map cannot grow, if it cannot."""

    def predict(self, local_map: LocalMap) -> JointState | None:
        """Follow the vehicle up to this scan. With walls, return what they are matched from."""

    def revisit(self, scene: Scene, matches: Matches) -> Scene:
        """Fit the map to the landmarks just found again. Close a loop, if drift can explain it."""

    def update(self, scene: Scene, matches: Matches, evidence: Evidence) -> Scene:
        """Do a scan's share of the work."""

    def pause(self) -> None:
        """Mapping has stopped, or the pose is no longer the one that led up to here."""

    def settle(self) -> None:
        """Wait for work on another thread. Replay does, so that its result does not vary."""

    def positions(self) -> Points:
        """Return the best positions of all landmarks, by their rows. Nothing changes."""
