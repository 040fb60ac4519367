"""Sites of growing size at one density, mapped from nothing in lanes, with both estimators."""

from __future__ import annotations

import math
import multiprocessing
import resource
import time

import numpy as np

from smlam_ros import Pipeline, Settings
from smlam_ros.geometry import Array
from smlam_ros.mapping.cekf import CompressedEkf
from smlam_ros.simulation import field, trial

_SPACING = 7.0  # m; one landmark in each square of this size
_RANGE, _LANE, _STEP = 18.0, 28.0, 0.75  # m
_SITES = {"gpf": (100, 1_000, 10_000), "cekf": (100, 1_000, 2_900)}


def _lanes(side: float) -> Array:
    """Return a route to and fro across a square, with half circles between the lanes."""
    straight = np.arange(0, side, _STEP)
    turn = straight[-1] + _LANE / 2 * 1j * (
        1 - np.exp(1j * np.arange(_STEP, math.pi * _LANE / 2, _STEP) / (_LANE / 2))
    )
    lane = np.append(straight, turn)
    count = math.ceil((side - _LANE / 4) / _LANE)
    lanes = [
        (straight[-1] - lane.conj() if n % 2 else lane) + 1j * _LANE * (n + 0.4)
        for n in range(count)
    ]
    return np.concatenate(lanes)[: -len(turn)]


def site(estimator: str, count: int) -> str:
    random, across = np.random.default_rng(0), round(math.sqrt(count))
    cells = (np.arange(across) + 1j * np.arange(across)[:, None]).ravel() + 0.5 + 0.5j
    poles = _SPACING * (cells + field.scattered(random, len(cells), 0.4 + 0.4j))
    path = field.poses_along(_lanes(across * _SPACING))
    settings = Settings(
        detector="external",
        estimator=estimator,
        max_range=_RANGE,
        range_stddev=0.03,
        initial_pose=tuple(path[0]),
    )
    pipeline = Pipeline(settings)
    backend, times, changes, route = pipeline.estimator.backend, [], [], []
    inputs = field.viewpoints(poles, path, settings, field.Wheels(0.02, 0.005), random)
    began = time.perf_counter()
    for step, true in zip(field.cross(pipeline, inputs), path, strict=True):
        assert step.estimate.pose is not None
        times.append(1e3 * step.seconds)
        route.append((step.estimate.pose.position, true.position))
        changes.append(backend.region_changes if isinstance(backend, CompressedEkf) else 0)
    elapsed = 1e3 * (time.perf_counter() - began) / len(times)
    between = np.array(times)[np.diff(changes, prepend=0) == 0]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    return (
        f"{estimator}, {len(poles)} poles: {len(pipeline.estimator.chart.landmarks)} mapped, "
        f"path RMSE {trial.score_path(*np.array(route).T)[0]:.2f} m; "
        f"a scan: mean {np.mean(times):.2f} ms, "
        f"between region changes {between.mean():.2f}, worst {max(times):.0f}, "
        f"with the simulator and all threads {elapsed:.2f}; {megabytes:.0f} MB"
    )


def main() -> None:
    for estimator, counts in _SITES.items():
        for count in counts:
            with multiprocessing.get_context("fork").Pool(
                1
            ) as pool:  # for each its own peak memory
                print(pool.apply(site, (estimator, count)), flush=True)
