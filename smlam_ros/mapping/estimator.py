"""What the mapper needs of an estimator, which turns the database into the absolute map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Points
from ..geometry import Pose, position_variance
from ..map.database import ORIGIN
from ..map.map import Map
from ..models.features import OVERCONFIDENCE
from .projection import Prior, Projection
from .walls import stretch


class Marginal(NamedTuple):
    """What is known at the newest keyframe, in the map's frame."""

    pose: Pose
    values: Floats
    points: Points
    covariance: Floats  # of the calibration, the pose and the points


class Estimator:
    """The base class. Its defaults suit an estimator that does no work on another thread."""

    trouble = ""  # why the map cannot grow, if it cannot
    has_hindsight = True  # it moves old keyframes as it learns more

    @property
    def busy(self) -> bool:
        """Whether work on another thread needs the database's rows to keep their numbers."""
        return False

    @property
    def has_news(self) -> bool:
        """Whether that work has ended, and has moved the vehicle."""
        return False

    @property
    def oldest(self) -> int:
        """The row of the oldest keyframe that it may yet need."""
        raise NotImplementedError

    def drift(self, pose: Pose, covariance: Floats) -> float:
        """Return the variance of a position in the map as a whole, in m².

        `pose` and `covariance` are the tracker's, which continue from the last `project`.
        """
        return OVERCONFIDENCE * position_variance(covariance)

    def project(self, features: Ints, frozen: bool, since: int | None) -> Marginal:
        """Add the newest keyframe, and return the marginal of the pose and of some points.

        `frozen` keeps all published features fixed. Keyframes from `since` on have just been moved.
        """
        raise NotImplementedError

    def revise(self, density: float, at_once: bool = False) -> None:
        """Begin to revise the links and the whole map, if that is due."""

    def collect(self) -> None:
        """Take the result of a revision that has ended."""

    def settle(self) -> None:
        """Wait for a revision to end."""

    def pause(self) -> None:
        """Give up a revision that is under way."""

    def moved(self, keyframe: int) -> None:
        """Prepare for a move of the keyframes from this one on."""


def fit_keyframes(world: Map) -> None:
    """Move all keyframes to where the features put them. The grid and the anchors follow."""
    database = world.database
    sightings = database.sightings_since(ORIGIN)
    projection = Projection(
        database,
        np.arange(ORIGIN + 1, len(database.keyframes)),
        database.steps.active.nonzero()[0],
        sightings,
        world.views.ids >= 0,
        Prior(*world.calibration),
        world.calibration.values,
    )
    projection.solve()
    projection.store()
    stretch(database, sightings[database.seen(sightings).walls], anew=True)
