"""The product, and each of its peers, on one drive."""

from __future__ import annotations

import cmath
import dataclasses
import itertools
import time
from typing import Any

import numpy as np

from smlam_ros import Pipeline, Pose
from smlam_ros.process import freeze_imports

from ..common import other_threads_ms, peak_megabytes
from . import mrpt
from .drive import Drive, Run, Tuning


def product(drive: Drive, _: Tuning, cap: float, **changes: Any) -> Run:
    pipeline, poses, seconds = Pipeline(dataclasses.replace(drive.settings, **changes)), [], []
    freeze_imports()
    for value in drive.replay():
        pipeline.add(value)
        for step in pipeline.process():
            seconds.append(step.seconds)
            if step.estimate.pose:
                poses.append((step.estimate.stamp, step.estimate.pose))
    landmarks = [Pose(landmark.x, landmark.y) for landmark in pipeline.snapshot().landmarks]
    return Run(poses, landmarks, 1e3 * np.array(seconds), peak_megabytes(), other_threads_ms())


def dead_reckoning(drive: Drive, _: Tuning, cap: float) -> Run:
    stamps, steps = zip(*(viewpoint[:2] for viewpoint in drive.viewpoints), strict=True)
    poses = list(zip(stamps, itertools.accumulate(steps, Pose.then), strict=True))
    return Run(poses, [], np.zeros(0), 0.0)


def mrpt_ekf(drive: Drive, tuning: Tuning, cap: float, association: str) -> Run:
    lines = []
    for _, step, variances, rays, _ in drive.viewpoints:
        seen = [part for ray in rays for part in cmath.polar(ray)]
        numbers = (
            *step,
            *(tuning.odometry**2 * variance for variance in variances),
            len(rays),
            *seen,
        )
        lines.append(" ".join(map(str, numbers)))
    noise = (drive.settings.range_stddev, drive.settings.bearing_stddev)
    words = (
        association,
        *(tuning.sensor * stddev for stddev in noise),
        drive.sensor.real,
        drive.sensor.imag,
        cap,
    )
    stamps = [viewpoint.stamp for viewpoint in drive.viewpoints]
    return mrpt.run("mrpt_ekf", words, "\n".join(lines).encode(), stamps)


def isam2(drive: Drive, tuning: Tuning, cap: float) -> Run:
    """It is handed the product's associations, and never meets a false detection."""
    import gtsam
    from gtsam.symbol_shorthand import L, X

    noise, sensor = gtsam.noiseModel, gtsam.Pose2(drive.sensor.real, drive.sensor.imag, 0)
    stddevs = np.array([drive.settings.bearing_stddev, drive.settings.range_stddev])
    sighting = noise.Robust.Create(
        noise.mEstimator.Huber.Create(2.0), noise.Diagonal.Sigmas(tuning.sensor * stddevs)
    )
    solver, known = gtsam.ISAM2(gtsam.ISAM2Params()), set()
    poses, seconds = list[tuple[float, Pose]](), list[float]()
    to_base, pose, spent = sensor.inverse(), sensor, 0.0  # its poses are the sensor's
    carry = to_base.AdjointMap()
    freeze_imports()
    for number, (stamp, step, variances, rays, landmarks) in enumerate(drive.viewpoints):
        moved = to_base.compose(gtsam.Pose2(*step)).compose(sensor)
        wheels = noise.Gaussian.Covariance(
            tuning.odometry**2 * carry @ np.diag(variances) @ carry.T
        )
        graph, values, pose = gtsam.NonlinearFactorGraph(), gtsam.Values(), pose.compose(moved)
        values.insert(X(number), pose)
        if number:
            graph.add(gtsam.BetweenFactorPose2(X(number - 1), X(number), moved, wheels))
        else:
            graph.add(gtsam.PriorFactorPose2(X(0), pose, noise.Isotropic.Sigma(3, 1e-4)))
        for ray, landmark in zip(rays, landmarks, strict=True):
            if landmark is not None:
                bearing = gtsam.Rot2(cmath.phase(ray))
                graph.add(
                    gtsam.BearingRangeFactor2D(X(number), L(landmark), bearing, abs(ray), sighting)
                )
                if landmark not in known:
                    known.add(landmark)
                    values.insert(L(landmark), pose.transformFrom(np.array([ray.real, ray.imag])))
        began = time.perf_counter()  # building the factors in Python is not held against it
        try:
            solver.update(graph, values)
        except RuntimeError:  # with poor settings, its system may become indeterminate
            return Run(poses, [], 1e3 * np.array(seconds), 0.0, failed=True)
        pose = solver.calculateEstimatePose2(X(number))
        seconds.append(time.perf_counter() - began)
        base = pose.compose(to_base)
        poses.append((stamp, Pose(base.x(), base.y(), base.theta())))
        if (spent := spent + seconds[-1]) > cap:
            break
    result = solver.calculateEstimate()
    points = [
        Pose(*result.atPoint2(L(landmark))) for landmark in known if result.exists(L(landmark))
    ]
    return Run(poses, points, 1e3 * np.array(seconds), peak_megabytes())
