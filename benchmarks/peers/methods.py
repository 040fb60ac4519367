"""The product, and each of its peers, on one drive."""

from __future__ import annotations

import cmath
import dataclasses
import itertools
import subprocess
import time
from pathlib import Path
from typing import Any

import numpy as np

from smlam_ros import Pipeline, Pose
from smlam_ros.process import freeze_imports

from ..common import OUT, other_threads_ms, peak_megabytes
from .drive import Drive, Run, Tuning

_SOURCE = Path(__file__).with_name("mrpt_ekf.cpp")
_DRIVER = OUT / "mrpt_ekf"
_MRPT = ("slam", "obs", "poses", "bayes", "math", "system", "core", "serialization", "rtti")


def product(drive: Drive, _: Tuning, cap: float, **changes: Any) -> Run:
    pipeline, poses, seconds = Pipeline(dataclasses.replace(drive.settings, **changes)), [], []
    freeze_imports()
    for value in drive.replay():
        pipeline.add(value)
        for step in pipeline.process():
            seconds.append(step.seconds)
            if step.estimate.pose:
                poses.append((step.estimate.stamp, step.estimate.pose))
    landmarks = [Pose(one.x, one.y) for one in pipeline.snapshot().landmarks]
    return Run(poses, landmarks, 1e3 * np.array(seconds), peak_megabytes(), other_threads_ms())


def dead_reckoning(drive: Drive, _: Tuning, cap: float) -> Run:
    stamps, steps = zip(*(one[:2] for one in drive.viewpoints), strict=True)
    poses = list(zip(stamps, itertools.accumulate(steps, Pose.then), strict=True))
    return Run(poses, [], np.zeros(0), 0.0)


def build_mrpt() -> bool:
    """Compile the driver. Say if that worked, which takes Debian's libmrpt-slam-dev."""
    if _DRIVER.exists() and _DRIVER.stat().st_mtime > _SOURCE.stat().st_mtime:
        return True
    folders = list(Path("/usr/include/mrpt").glob("*/include"))
    if not folders:
        return False
    OUT.mkdir(parents=True, exist_ok=True)
    includes = [f"-I{one}" for one in (*folders, "/usr/include/eigen3", "/usr/include/mrpt")]
    libraries = [f"-lmrpt-{name}" for name in _MRPT]
    command = ["c++", "-O3", "-std=c++17", *includes, str(_SOURCE), "-o", str(_DRIVER), *libraries]
    return subprocess.run(command).returncode == 0


def mrpt(drive: Drive, tuning: Tuning, cap: float, association: str) -> Run:
    lines = []
    for _, step, variances, rays, _ in drive.viewpoints:
        seen = [part for ray in rays for part in cmath.polar(ray)]
        numbers = (*step, *(tuning.odometry**2 * one for one in variances), len(rays), *seen)
        lines.append(" ".join(map(str, numbers)))
    noise = (drive.settings.range_stddev, drive.settings.bearing_stddev)
    words = (
        association,
        *(tuning.sensor * one for one in noise),
        drive.sensor.real,
        drive.sensor.imag,
        cap,
    )
    done = subprocess.run(
        [_DRIVER, *map(str, words)], input="\n".join(lines), text=True, capture_output=True
    )
    rows: dict[str, list[list[float]]] = {"P": [], "L": [], "M": []}
    for kind, *parts in filter(None, map(str.split, done.stdout.splitlines())):
        if kind in rows:
            rows[kind].append(list(map(float, parts)))
    poses = [
        (one.stamp, Pose(*row[:3])) for one, row in zip(drive.viewpoints, rows["P"], strict=False)
    ]
    megabytes = rows["M"][0][0] / 1e3 if rows["M"] else 0.0
    times = np.array([row[3] for row in rows["P"]])
    return Run(poses, [Pose(*row) for row in rows["L"]], times, megabytes)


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
        for ray, one in zip(rays, landmarks, strict=True):
            if one is not None:
                bearing = gtsam.Rot2(cmath.phase(ray))
                graph.add(
                    gtsam.BearingRangeFactor2D(X(number), L(one), bearing, abs(ray), sighting)
                )
                if one not in known:
                    known.add(one)
                    values.insert(L(one), pose.transformFrom(np.array([ray.real, ray.imag])))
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
    points = [Pose(*result.atPoint2(L(one))) for one in known if result.exists(L(one))]
    return Run(poses, points, 1e3 * np.array(seconds), peak_megabytes())
