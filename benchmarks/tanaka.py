"""Tanaka's §V: relocation while crossing a mapped band of a changed world."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smlam_ros import Pipeline, Settings
from smlam_ros.files.picture import save_figure
from smlam_ros.matching.search import Search

from .common import IMAGES, in_parallel, plot_axes, table
from .scenarios import field
from .scenarios.trial import survey

SENSOR = Settings(
    mode="localization",
    detector="external",
    max_range=10.0,
    range_stddev=0.01,
    bearing_stddev=math.radians(0.5),
)
_WORLD, _LANDMARKS, _BAND = 400 + 100j, 20_000, 20.0
_SHARES = (0.0, 0.5, 0.75, 0.85, 0.9)
_WORLDS = 20


class Crossing(NamedTuple):
    error: float  # m at the goal; infinite with no fix
    milliseconds: list[float]


def crossing(seed: int, moved: float, order: str = "hybrid", reach: float = 100.0) -> Crossing:
    random = np.random.default_rng([seed, round(100 * moved)])
    landmarks = field.scattered(random, _LANDMARKS, _WORLD)
    pipeline = Pipeline(SENSOR, survey(landmarks[abs(landmarks.imag) <= _BAND]))
    pipeline.estimator.matcher.search = Search(order)
    count = round(moved * _LANDMARKS)
    landmarks[:count] = field.scattered(random, count, _WORLD)
    path = field.poses_along(1j * np.arange(-reach, reach + 0.1, 0.5))
    steps = list(
        field.cross(pipeline, field.viewpoints(landmarks, path, SENSOR, field.Wheels(), random))
    )
    pose = steps[-1].estimate.pose
    error = abs(pose.position - path[-1].position) if pose else math.inf
    return Crossing(error, [1e3 * step.seconds for step in steps])


def main() -> dict[str, str]:
    curve = plot_axes(
        xlabel="landmarks moved (%)", ylabel=f"worlds under 2 m at the goal, of {_WORLDS}"
    )
    rows, wrong = [], 0
    for order in ("hybrid", "depth_first", "breadth_first"):
        counts = []
        for moved in _SHARES:
            reach = 100.0 if order == "hybrid" else 35.0  # no fix can come from outside the band
            runs = in_parallel(crossing, [(seed, moved, order, reach) for seed in range(_WORLDS)])
            counts.append(sum(run.error < 2 for run in runs))
            wrong += sum(2 <= run.error < math.inf for run in runs)
        rows.append((order.replace("_", "-"), *counts))
        curve.plot(100 * np.array(_SHARES), counts, "o-", label=rows[-1][0])
    curve.legend()
    save_figure(curve, IMAGES / "tanaka.png")

    times = np.mean([crossing(seed, 0.75).milliseconds for seed in range(5)])
    text = f"Wrong fixes: {wrong}. With 75% moved, a viewpoint takes {times:.1f} ms."
    head = "moved", *(f"{share:.0%}" for share in _SHARES)
    return {"tanaka": f"{table(head, rows)}\n\n{text}"}
