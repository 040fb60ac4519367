"""A run of the estimator over the drive, and the noise that its residuals show."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..geometry import Pose
from ..localization.estimate import State
from ..models import motion
from ..pipeline import Pipeline, Step
from ..sensing.odometry import Sample
from ..settings import Settings
from ..slam import Located
from .drive import Drive
from .run import Run

_STRETCH = (2.0, 1.0)  # m or rad; shorter ones show the pose's own noise, and longer ones are few
_FEWEST_STRETCHES = 5
_FEWEST_RESIDUALS = 30
_OUTLIER = 4.0  # standard deviations; a larger error counts as this one
_CLEAR_GAIN = 0.05  # log likelihood for each residual that a noise which grows with range must add
_PRIOR_WEIGHT = 1.0  # errors' worth that the stated noise keeps, for motion that the drive lacks


class OdometryNoise(NamedTuple):
    """The three `odometry_…_stddev` settings."""

    position: float
    heading: float
    turn: float


class DetectionNoise(NamedTuple):
    """`range_stddev`, `range_ratio_stddev` and `bearing_stddev`."""

    range: float
    ratio: float
    bearing: float


class Trial:
    def __init__(self, drive: Drive, settings: Settings, tick: Callable[[], object]) -> None:
        """Run it. `tick` is called for each scan."""
        self.settings, self.pipeline = settings, Pipeline(settings)
        self.steps: list[Step] = []
        self._odometry: list[Sample] = []  # at each of those
        self._calibrations: list[Floats] = []
        self._sizes: list[int] = []  # of the map
        self._residuals: list[Floats] = []  # for each detection, as `detection_noise` reads them
        pipeline = self.pipeline
        self.run = Run(pipeline)
        for value in drive.inputs:
            pipeline.add(value)
            while (pending := pipeline._locate_next()) is not None:
                self._add(pipeline._update_map(pending), pending.located)
                tick()
        self.saved = pipeline.snapshot()

    @property
    def matched(self) -> float:
        """The share of the point detections that lie on a landmark, and so have stayed put."""
        estimates = [step.estimate for step in self.steps]
        detections = sum(len(estimate.detections) for estimate in estimates)
        return sum(len(estimate.matches) for estimate in estimates) / max(detections, 1)

    def path(self) -> dict[float, Sample]:
        """Return where the odometry was at each scan, or without one, the tracker."""
        return {sample.stamp: sample for sample in self._odometry}

    def usual_viewpoints(self) -> float:
        """Return from how many viewpoints three landmarks in four were seen. Glints come below."""
        entries = self.pipeline.estimator.census.entries()
        return float(np.percentile([entry.seen for entry in entries], 25))

    def detection_noise(self) -> DetectionNoise | None:
        """Return the noise that would explain the residuals."""
        table, stated = np.concatenate([np.zeros((0, 4)), *self._residuals]), self.settings
        if len(table) < _FEWEST_RESIDUALS:
            return None
        along, across, variances, ranges = table.T
        constant = np.maximum(variances - (stated.range_ratio_stddev * ranges) ** 2, 1e-12)
        sizes = np.c_[constant, ranges**2]
        factors = np.array(
            _fitted_stddevs(sizes, along, (1.0, stated.range_stddev / ranges.mean()))
        )
        if _misfit(along, sizes.dot(factors**2)) > _misfit(along, constant) - _CLEAR_GAIN:
            factors = np.array([1.0, 0.0])
        scale, ratio = (factors * _stddev(along / np.sqrt(sizes.dot(factors**2)))).tolist()
        bearing = _stddev(across) * stated.bearing_stddev
        return DetectionNoise(scale * stated.range_stddev, ratio, bearing)

    def odometry_noise(self) -> OdometryNoise | None:
        """Compare the calibrated wheels with the poses, over stretches that landmarks bound.

        The pose as known at the time jumps at each correction, which overstates the wheels'
        noise. In hindsight it leans on the wheels, which understates it. So take their mean.
        """
        hindsight = self.pipeline.estimator.map.hindsight
        online = self._noise_against({})
        later = self._noise_against(hindsight.path()) if hindsight else online
        if not (online and later):
            return None
        return OdometryNoise(*np.sqrt(np.multiply(online, later)).tolist())

    def _noise_against(self, path: dict[float, Pose]) -> OdometryNoise | None:
        """At a stamp that the path lacks, the pose is the one known at the time."""
        rows = []
        start: Pose | None = None
        told, distance, turn = Pose(), 0.0, 0.0
        befores = self._odometry[:1] + self._odometry
        columns = self.steps, befores, self._odometry, self._calibrations, self._sizes
        for step, before, sample, values, size in zip(*columns, strict=False):
            wheels, estimate = before.pose.step_to(sample.pose), step.estimate
            told = told.then(motion.corrected(wheels, values))
            distance, turn = distance + abs(wheels.position), turn + abs(wheels.yaw)
            if estimate.state is State.LOST or sample.position_doubt > before.position_doubt:
                start = None
            # A new map is `tracking` before it has anything to hold the pose by.
            if estimate.pose is None or estimate.state is not State.TRACKING or not size:
                continue
            if start and distance < _STRETCH[0] and turn < _STRETCH[1]:
                continue
            pose = path.get(estimate.stamp, estimate.pose)
            if start:
                rows.append((distance, turn, *told.step_to(start.step_to(pose))))
            start, told, distance, turn = pose, Pose(), 0.0, 0.0
        if len(rows) < _FEWEST_STRETCHES:
            return None
        distances, turns, x, y, yaw = np.array(rows).T
        headings = heading_noise(distances, turns, yaw)
        # An error of heading moves the end aside as well, and that is not the position's noise.
        aside = y - yaw * distances / 2
        sizes = np.tile(distances + 0.3 * turns, 2)[:, None]
        position = _fitted_stddevs(sizes, np.r_[x, aside], (Settings.odometry_position_stddev,))
        return OdometryNoise(*position, *headings)

    def _add(self, step: Step, located: Located) -> None:
        estimate, local_map = step.estimate, located.local_map
        self.steps.append(step)
        self.run.add(step)
        self._odometry.append(
            self.pipeline.inputs.history.at(estimate.stamp)._replace(stamp=estimate.stamp)
        )
        self._calibrations.append(self.pipeline.estimator.calibrated()[0])
        self._sizes.append(self.pipeline.estimator.size)
        landmarks = self.pipeline.estimator.map.views.landmarks
        informative = local_map.travel.informative and not located.carried
        if estimate.state is not State.TRACKING or not (estimate.matches and informative):
            return
        assert estimate.pose is not None
        rows, count = [row for row, _ in estimate.matches], len(estimate.matches)
        seen = local_map.detections.select(rows)
        mapped = landmarks.points[landmarks.rows(key for _, key in estimate.matches)]
        rays = np.exp(1j * np.angle(seen.points - local_map.origin))
        gaps = (estimate.pose.then(local_map.shift).from_parent(mapped) - seen.points) / rays
        xx, xy, yy = np.divide(seen.ellipses(), local_map.noise_factor)
        along = xx * rays.real**2 + 2 * xy * rays.real * rays.imag + yy * rays.imag**2
        # The pose was fitted to these detections, which takes up to three degrees of freedom.
        gaps *= math.sqrt(2 * count / (2 * count - min(count, 3)))
        across, ranges = gaps.imag / np.sqrt(xx + yy - along), abs(seen.points - local_map.origin)
        self._residuals.append(np.stack([gaps.real, across, along, ranges], 1))


def heading_noise(distances: Floats, turns: Floats, errors: Floats) -> list[float]:
    """Return the heading's noise after 1 m and after 1 rad, from its errors over some stretches.

    A drive that is always turning cannot tell the two apart. Wheels that turn badly keep straight
    badly too, so the two then keep the ratio of their defaults.
    """
    sizes = np.c_[distances, turns]
    usual = np.array([Settings.odometry_heading_stddev, Settings.odometry_turn_stddev])
    (factor,) = _fitted_stddevs(sizes.dot(usual**2)[:, None], errors, (1.0,))
    return _fitted_stddevs(sizes, errors, tuple(max(factor, 1.0) * usual))


def _stddev(errors: Floats) -> float:
    """Go by the tail, since real errors have heavy ones and the gates must let them in."""
    return float(np.percentile(abs(errors), 95)) / 1.96


def _misfit(errors: Floats, variances: Floats) -> float:
    """Return the errors' mean negative log likelihood, with the variances scaled to fit them."""
    variances = variances * _stddev(errors / np.sqrt(variances)) ** 2 + 1e-12
    return float(np.mean(np.minimum(errors**2 / variances, _OUTLIER**2) + np.log(variances))) / 2


def _fitted_stddevs(sizes: Floats, errors: Floats, stated: tuple[float, ...]) -> list[float]:
    """Return the likeliest s, where the errors' variances are `sizes` (n, k) times s²."""
    variances = prior = np.square(stated)
    for _ in range(50):
        expected = sizes.dot(variances) + 1e-12
        shares = sizes * variances / expected[:, None]
        surprises = np.minimum(errors**2 / expected, _OUTLIER**2)
        total = variances * surprises.dot(shares) + _PRIOR_WEIGHT * prior
        variances = total / (shares.sum(0) + _PRIOR_WEIGHT)
    return [math.sqrt(variance) for variance in variances]
