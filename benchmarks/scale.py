"""Sites of growing size at one density, mapped from nothing in lanes, with both estimators."""

from __future__ import annotations

import math
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from smlam_ros import Pipeline, Settings, State, load_map, save_map
from smlam_ros.arrays import Points
from smlam_ros.health import Standing
from smlam_ros.jobs import in_background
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


def _probe() -> None:
    """Do a fixed piece of work, whose time shows how fast the machine is at the moment."""
    for _ in range(5):
        np.unique(np.linalg.inv(np.eye(8)).sum(0))


def mapped(estimator: str, count: int) -> tuple[Any, Pipeline, Any]:
    """Return the poles, the pipeline, and each scan's estimated and true position and two times."""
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
        probe = timeit.timeit(_probe, number=1)
        scans.append((step.estimate.pose.position, true.position, 1e3 * step.seconds, probe))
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


def _beside(work: Callable[[], object]) -> tuple[float, float]:
    """Return the seconds that work takes on a thread, and the longest that it holds this one up."""
    start = last = time.perf_counter()
    job, longest = in_background(work), 0.0
    while not job.done():
        time.sleep(0.002)
        longest, last = max(longest, time.perf_counter() - last), time.perf_counter()
    job.result()
    return last - start, longest


def _upkeep(pipeline: Pipeline) -> list[str]:
    """Time a revision of the whole graph, as after a loop, and then a save and a load."""
    estimator = pipeline.estimator.mapper.estimator

    def revise() -> None:
        estimator.revise(1 / _SPACING**2, at_once=True)
        estimator.settle()

    estimator.settle()
    estimator.collect()
    with tempfile.TemporaryDirectory() as folder:
        path, started = Path(folder, "map.json"), time.perf_counter()
        snapshot = pipeline._snapshot_later()
        copying = time.perf_counter() - started
        revising = _beside(revise)
        collecting = timeit.timeit(estimator.collect, number=1)
        saving = _beside(lambda: save_map(snapshot(), path))
        loading = timeit.timeit(lambda: Pipeline(pipeline.settings, load_map(path)), number=1)
        seconds = (f"{one:.2f}" for one in (revising[0], saving[0], loading))
        stall = 1e3 * max(copying, revising[1], collecting, saving[1])
        return [*seconds, f"{path.stat().st_size / 1e6:.1f}", f"{stall:.0f}"]


def site(estimator: str, count: int) -> tuple[list[str], list[str]]:
    """Return the figures of mapping it, and those of its upkeep."""
    poles, pipeline, (estimated, true, times, probes) = mapped(estimator, count)
    times, route = times.real, f"{abs(np.diff(true)).sum() / 1e3:.1f}"
    first, *_, last = (part.mean(0) for part in np.array_split(np.c_[times, probes.real], 5))
    mapping = [
        f"`{estimator}`",
        f"{pipeline.estimator.size:,} of {len(poles):,}",
        f"{trial.score_path(estimated, true)[0]:.2f}",
        f"{times.mean() + other_threads_ms() / len(times):.2f}",
        f"{last[0] / last[1] * first[1] / first[0]:.2f}",
        f"{times.max():.0f}",
        f"{peak_megabytes():.0f}",
        f"{_drawing_ms(pipeline):.0f}",
    ]
    return mapping, [f"{len(poles):,}", route, *_upkeep(pipeline)] if estimator == "gpf" else []


def main() -> dict[str, str]:
    rows = [alone(site, name, count) for name, counts in _SITES.items() for count in counts]
    head = (
        "estimator",
        "poles mapped",
        "path RMSE, m",
        "a scan, ms",
        "last fifth ÷ first",
        "longest",
        "MB",
        "RViz's markers, ms",
    )
    upkeep = "poles", "route, km", "a loop, s", "a save, s", "a load, s", "file, MB", "stall, ms"
    tables = table(head, [one for one, _ in rows]), table(upkeep, [one for _, one in rows if one])
    return {"scale": "\n\n".join(tables)}
