"""Sites of growing size at one density, mapped from nothing in lanes, with both estimators."""

from __future__ import annotations

import math
import timeit
from typing import Any

import numpy as np

from smlam_ros import Pipeline, Settings, State
from smlam_ros.arrays import Points
from smlam_ros.health import Standing
from smlam_ros.process import freeze_imports

from .common import alone, other_threads_ms, peak_megabytes, table
from .scenarios import field, trial

_SPACING = 7.0  # m; one landmark in each square of this size
_RANGE, _LANE, _STEP = 18.0, 28.0, 0.75  # m
_SITES = {"gpf": (100, 10_000), "cekf": (100, 2_900)}


def _lanes(side: float) -> Points:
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


def mapped(estimator: str, count: int) -> tuple[Any, Pipeline, Any]:
    """Return the poles, the pipeline, and each scan's estimated and true position and its ms."""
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
    pipeline, scans = Pipeline(settings), []
    freeze_imports()
    inputs = field.viewpoints(poles, path, settings, field.Wheels(0.02, 0.005), random)
    for step, true in zip(field.cross(pipeline, inputs), path, strict=True):
        assert step.estimate.pose is not None
        scans.append((step.estimate.pose.position, true.position, 1e3 * step.seconds))
    return poles, pipeline, np.array(scans).T


def _drawing_ms(pipeline: Pipeline) -> float:
    """Return the time that the node takes to draw the map's markers and to serialize them."""
    from rclpy.serialization import serialize_message

    from smlam_ros.ros.view.map_painter import MapPainter

    painter, standing = MapPainter("map", 50.0), Standing(State.TRACKING, stale=False)

    def draw() -> None:
        painter.draw_map(pipeline)
        serialize_message(painter.message(pipeline, standing))

    return 1e3 * float(np.median(timeit.repeat(draw, number=1)))


def site(estimator: str, count: int) -> list[str]:
    poles, pipeline, (estimated, true, times) = mapped(estimator, count)
    times = times.real
    return [
        f"`{estimator}`",
        f"{pipeline.estimator.size:,} of {len(poles):,}",
        f"{trial.score_path(estimated, true)[0]:.2f}",
        f"{times.mean() + other_threads_ms() / len(times):.2f}",
        f"{times.max():.0f}",
        f"{peak_megabytes():.0f}",
        f"{_drawing_ms(pipeline):.0f}",
    ]


def main() -> dict[str, str]:
    rows = [alone(site, name, count) for name, counts in _SITES.items() for count in counts]
    head = (
        "estimator",
        "poles mapped",
        "path RMSE, m",
        "a scan, ms",
        "longest",
        "MB",
        "RViz's markers, ms",
    )
    return {"scale": table(head, rows)}
