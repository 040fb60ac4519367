"""Drives the pipeline from the simulator, and compares what comes out with the truth."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from smlam_ros.arrays import Floats, Ints, Points
from smlam_ros.geometry import Pose, fit_pose
from smlam_ros.map.saved_map import SavedLandmark, SavedMap
from smlam_ros.pipeline import Pipeline, Step
from smlam_ros.sensing.inputs import Transform
from smlam_ros.simulation.cycab import MOUNT, Tick

_SAME_LANDMARK = 0.5  # m


class Outcome(NamedTuple):
    step: Step
    truth: Pose
    hits: Ints
    laser: Pose


class MapScore(NamedTuple):
    rmse: float
    missed: int
    extra: int


def run(pipeline: Pipeline, ticks: Iterable[Tick], mount: Transform = MOUNT) -> list[Outcome]:
    pipeline.add(mount)
    outcomes, sent = [], {}
    for tick in ticks:
        pipeline.add(tick.odometry)
        if tick.scan is not None:
            pipeline.add(tick.scan)
            sent[tick.scan.stamp] = tick
        for step in pipeline.process():
            if (source := sent.pop(step.estimate.stamp, None)) is not None:
                assert source.hits is not None
                outcomes.append(Outcome(step, source.truth, source.hits, source.laser))
    return outcomes


def survey(poles: Points, stddev: float = 0.01) -> SavedMap:
    points = enumerate(poles.tolist())
    return SavedMap(tuple(SavedLandmark(n, p.real, p.imag, stddev, True) for n, p in points))


def paths(outcomes: list[Outcome]) -> tuple[Points, Points]:
    """Return the estimated and the true positions, for the scans that have a pose."""
    pairs = [(p.position, o.truth.position) for o in outcomes if (p := o.step.estimate.pose)]
    estimated, true = np.array(pairs).T
    return estimated, true


def rms(errors: Points | Floats) -> float:
    return float(np.sqrt(np.mean(abs(errors) ** 2)))


def score_path(estimated: Points, true: Points) -> tuple[float, Pose]:
    """Return the error after the best rigid motion, and that motion."""
    onto_truth = fit_pose(estimated, true)
    return rms(onto_truth.to_parent(estimated) - true), onto_truth


def score_map(saved: SavedMap, poles: Points, onto_truth: Pose) -> MapScore:
    """Pair landmarks with poles, starting from a rough motion, and fit the map rigidly."""
    points = np.array([complex(landmark.x, landmark.y) for landmark in saved.landmarks])
    for _ in range(3):
        gaps = abs(onto_truth.to_parent(points)[:, None] - poles)
        found = gaps.min(0) < _SAME_LANDMARK
        paired = points[gaps.argmin(0)[found]]
        onto_truth = fit_pose(paired, poles[found])
    rmse = rms(onto_truth.to_parent(paired) - poles[found])
    return MapScore(rmse, len(poles) - len(paired), len(points) - len(paired))
