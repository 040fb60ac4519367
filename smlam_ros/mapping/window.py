"""The projection at each keyframe: the recent keyframes and their features, with the rest fixed."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, among
from ..map.map import Map
from ..models import motion
from ..models.motion import COUNT
from ..settings import Settings
from .estimator import Marginal
from .projection import Prior, Projection

LENGTH = 20  # keyframes; a longer window settles the newest landmarks sooner, and costs time
HISTORY = 80  # checkpoints that are kept, which limits how far back a relocation or undo reaches
WELL_KNOWN = 30  # sightings from before the window; only the whole projection moves such a feature


class _Checkpoint(NamedTuple):
    """What was known of the calibration and of a keyframe's pose while that was the newest."""

    keyframe: int  # its id
    mean: Floats
    covariance: Floats


class Window:
    """A fixed-lag smoother. It starts at a checkpoint, whose prior sums up all earlier data."""

    def __init__(self, settings: Settings, world: Map, first: int = 0) -> None:
        """The window never reaches back beyond `first`, by default the next keyframe added."""
        self._world, self._wander = world, motion.wander(settings)
        self._first_prior = Prior(*world.calibration)
        self._checkpoints: deque[_Checkpoint] = deque()
        self.first = first or len(world.database.keyframes)
        self._full = False  # the oldest checkpoints have been dropped
        self.values = world.calibration.values  # not yet clipped to their limits

    def project(self, features: Ints, frozen: bool, since: int | None = None) -> Marginal:
        """Solve, and return the marginal of some points. `frozen` fixes all published features.

        The window reaches back to the keyframe `since` at least.
        """
        database, newest = self._world.database, self._world.database.newest
        start, prior = self._start(min(newest - LENGTH, newest if since is None else since - 1))
        tracks, sightings = database.tracks, database.sightings
        recent = database.sightings_since(start)
        held = tracks.surveyed | tracks.summarized | (frozen and self._world.views.ids >= 0)
        involved = np.append(database.features_of(recent), features)
        older = database.sightings_of(involved[~held[involved]])
        older = older[sightings.keyframe[older] < start]
        held |= np.bincount(owners := database.features_of(older), None, len(held)) >= WELL_KNOWN
        steps = np.flatnonzero(database.steps.second >= start + (prior.keyframe is not None))
        projection = Projection(
            database,
            np.arange(start, newest + 1),
            steps[database.steps.active[steps]],
            np.append(older[~held[owners]], recent),
            held,
            prior,
            self.values,
        )
        projection.solve()
        projection.store()

        solved = among(features, projection.rows) & ~held[features]
        rows = np.r_[: COUNT + 3, COUNT + 3 + np.flatnonzero(solved.repeat(2))]
        covariance = np.diag(
            np.r_[np.zeros(COUNT + 3), self._world.views.variances[features].repeat(2)]
        )
        covariance[rows[:, None], rows] = projection.covariance(
            np.array([newest]), features[solved]
        )
        self.values, mean = projection.values, projection.likeliest()
        head = covariance[: COUNT + 3, : COUNT + 3].copy()
        head[:COUNT, :COUNT] += self._wander * self._distance(start)
        self._checkpoints.append(_Checkpoint(database.keyframes.id[newest], mean, head))
        return Marginal(database.pose(newest), self.values, tracks.place[features], covariance)

    def follow(self, since: int, calibration: motion.Calibration | None = None) -> None:
        """Update the checkpoints after keyframes from `since` on, or the calibration, changed."""
        keyframes = self._world.database.keyframes
        for number, (key, mean, covariance) in enumerate(self._checkpoints):
            if (row := int(keyframes.id.searchsorted(key))) >= since:
                mean[COUNT:] = keyframes.pose[row]
            if calibration:
                # The pose keeps its covariance, and loses its correlation with the calibration.
                mean[:COUNT], covariance = calibration.values, covariance.copy()
                covariance[:COUNT] = covariance[:, :COUNT] = 0.0
                covariance[:COUNT, :COUNT] = calibration.covariance
                self._checkpoints[number] = _Checkpoint(key, mean, covariance)
        self.values = calibration.values if calibration else self.values

    def forget_since(self, keyframe: int) -> None:
        """Drop the checkpoints from this keyframe on, because they were wrong."""
        first = self._world.database.keyframes.id[keyframe]
        while len(self._checkpoints) > self._full and self._checkpoints[-1].keyframe >= first:
            self._checkpoints.pop()

    def oldest(self) -> int:
        """Return the row of the oldest keyframe that the window may yet need."""
        if not self._full:
            return self.first - 1
        return int(self._world.database.keyframes.id.searchsorted(self._checkpoints[0].keyframe))

    def _start(self, latest: int) -> tuple[int, Prior]:
        while len(self._checkpoints) > HISTORY:
            self._checkpoints.popleft()
            self._full = True
        ids = self._world.database.keyframes.id
        if not self._full and (latest < self.first or not self._checkpoints):
            return self.first, self._first_prior
        usable = (one for one in reversed(self._checkpoints) if one.keyframe <= ids[max(latest, 0)])
        key, mean, covariance = next(usable, self._checkpoints[0])
        start = int(ids.searchsorted(key))
        return start, Prior(mean, covariance, start)

    def _distance(self, start: int) -> float:
        places = motion.positions(self._world.database.keyframes.pose[start:])
        return float(np.minimum(abs(np.diff(places)), 2.0).sum())
