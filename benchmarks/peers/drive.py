"""A drive as every method gets it: the product's own detections, and the raw odometry."""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smlam_ros import Pipeline, Pose, Settings
from smlam_ros.frontend import calibration
from smlam_ros.geometry import Array
from smlam_ros.mapping.tracking import Tracker


class Viewpoint(NamedTuple):
    stamp: float
    step: Pose
    variances: tuple[float, ...]  # of the step's x, y and yaw
    rays: list[complex]  # from the sensor, along the base's axes
    landmarks: list[int | None]  # which one the product takes each for, in hindsight


class Drive(NamedTuple):
    settings: Settings
    sensor: complex  # on the base
    viewpoints: list[Viewpoint]
    inputs: Path  # what the product itself reads, pickled one by one

    def replay(self) -> Iterator[Any]:
        with self.inputs.open("rb") as file:
            while file.peek(1):
                yield pickle.load(file)


class Tuning(NamedTuple):
    """Factors on the standard deviations that the product's settings give."""

    sensor: float = 1.0
    odometry: float = 1.0


class Run(NamedTuple):
    poses: list[tuple[float, Pose]]  # as estimated at each scan, up to the time cap
    landmarks: list[Pose]
    milliseconds: Array
    megabytes: float
    background: float = 0.0  # ms of work on other threads
    failed: bool = False

    @property
    def mean(self) -> float:
        return float(self.milliseconds.sum() + self.background) / len(self.milliseconds)


Method = Callable[[Drive, Tuning, float], Run]  # the float is the time cap, in s


def prepared(settings: Settings, inputs: Sequence[Any], folder: Path) -> Drive:
    """Run the product once, and note what it detects and what it takes each detection for."""
    pipeline, heard = Pipeline(settings), []
    estimator = pipeline.estimator

    class Listening(Tracker):
        def update(self, stamp: float, motion: Any, sensed: Any) -> Any:
            rays = (np.array(sensed.observations.points) - sensed.origin).tolist()
            sighting = super().update(stamp, motion, sensed)
            heard.append((stamp, motion.step, rays, sighting.tracks))
            return sighting

    estimator._tracker = Listening(settings, estimator._constellation)
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        for value in inputs:
            pickle.dump(value, file)
            pipeline.add(value)
            pipeline.process()
    heirs, viewpoints = estimator.chart._heirs, []
    for stamp, step, rays, tracks in heard:
        ids = [tracks[row].landmark if row in tracks else None for row in range(len(rays))]
        variances = tuple(max(one, 1e-6) for one in calibration.variances(step, settings))
        viewpoints.append(
            Viewpoint(
                stamp, step, variances, rays, [n if n is None else heirs.get(n, n) for n in ids]
            )
        )
    return Drive(settings, pipeline.sensor_position, viewpoints, Path(file.name))
