"""A drive as every method gets it: the product's own detections, and the raw odometry."""

from __future__ import annotations

import dataclasses
import pickle
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from smlam_ros import Pipeline, Pose, Settings
from smlam_ros.arrays import Floats
from smlam_ros.map.map import Map
from smlam_ros.models import motion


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
    milliseconds: Floats
    megabytes: float
    background: float = 0.0  # ms of work on other threads
    failed: bool = False

    @property
    def mean(self) -> float:
        return float(self.milliseconds.sum() + self.background) / len(self.milliseconds)


Method = Callable[[Drive, Tuning, float], Run]  # the float is the time cap, in s


def prepared(settings: Settings, inputs: Sequence[Any], folder: Path) -> Drive:
    """Run the product once, and note what it detects and what it takes each detection for."""
    # With `always` no scan is skipped, so the peers get every detection.
    every_scan = dataclasses.replace(settings, scan_matching="always")
    pipeline, heard, identities = Pipeline(every_scan), [], dict[int, int | None]()
    slam = pipeline.estimator
    with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
        for value in inputs:
            pickle.dump(value, file)
            pipeline.add(value)
            while (pending := pipeline._locate_next()) is not None:
                local_map = pending.located.local_map
                rays = (local_map.detections.points - local_map.origin).tolist()
                tracks = np.append(local_map.tracks.id, -1)[local_map.seen].tolist()
                heard.append((local_map.stamp, pending.wheels, rays, tracks))
                pipeline._update_map(pending)
                if local_map.keyframe_due:  # now and then, since old tracks are forgotten
                    identities |= _landmarks_of_tracks(slam.map)
    identities |= _landmarks_of_tracks(slam.map)
    viewpoints = []
    for stamp, step, rays, tracks in heard:
        ids = [identities.get(track) for track in tracks]
        variances = tuple(max(variance, 1e-6) for variance in motion.variances(step, settings))
        viewpoints.append(Viewpoint(stamp, step, variances, rays, ids))
    return Drive(settings, pipeline.sensor_position, viewpoints, Path(file.name))


def _landmarks_of_tracks(world: Map) -> dict[int, int | None]:
    tracks = world.database.tracks
    pairs = zip(tracks.id.tolist(), world.views.ids[tracks.feature].tolist(), strict=True)
    return {track: None if landmark < 0 else landmark for track, landmark in pairs}
