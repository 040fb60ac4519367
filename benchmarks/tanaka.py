"""Tanaka's §V: relocation while crossing a mapped band of a changed world."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smlam_ros import Pipeline, Settings
from smlam_ros.files.picture import save_figure
from smlam_ros.simulation import field
from smlam_ros.simulation.trial import survey

from .common import PLOTS, in_parallel, plot_axes

SENSOR = Settings(
    mode="localization",
    detector="external",
    max_range=10.0,
    range_stddev=0.01,
    bearing_stddev=math.radians(0.5),
)
_WORLD, _LANDMARKS, _BAND = 400 + 100j, 20_000, 20.0
_SHARES = (0.0, 0.5, 0.65, 0.75, 0.85, 0.9, 0.99)
_WORLDS = 20


class Crossing(NamedTuple):
    error: float  # m at the goal; infinite with no fix
    milliseconds: list[float]


def crossing(seed: int, moved: float, order: str = "hybrid", reach: float = 100.0) -> Crossing:
    random = np.random.default_rng([seed, round(100 * moved)])
    landmarks = field.scattered(random, _LANDMARKS, _WORLD)
    pipeline = Pipeline(SENSOR, survey(landmarks[abs(landmarks.imag) <= _BAND]))
    pipeline.estimator.locator.recovery.order = order
    count = round(moved * _LANDMARKS)
    landmarks[:count] = field.scattered(random, count, _WORLD)
    path = field.poses_along(1j * np.arange(-reach, reach + 0.1, 0.5))
    steps = list(
        field.cross(pipeline, field.viewpoints(landmarks, path, SENSOR, field.Wheels(), random))
    )
    pose = steps[-1].estimate.pose
    error = abs(pose.position - path[-1].position) if pose else math.inf
    return Crossing(error, [1e3 * step.seconds for step in steps])


def main() -> None:
    curve = plot_axes(
        xlabel="landmarks moved (%)", ylabel=f"worlds under 2 m at the goal, of {_WORLDS}"
    )
    for order in ("hybrid", "depth_first", "breadth_first"):
        counts = []
        for moved in _SHARES:
            reach = 100.0 if order == "hybrid" else 35.0  # no fix can come from outside the band
            runs = in_parallel(crossing, [(seed, moved, order, reach) for seed in range(_WORLDS)])
            counts.append(sum(run.error < 2 for run in runs))
            off = [round(run.error, 1) for run in runs if 2 <= run.error < math.inf]
            print(
                f"{order}, {moved:.0%} moved: {counts[-1]} of {_WORLDS}; farther off: {off}",
                flush=True,
            )
        curve.plot(100 * np.array(_SHARES), counts, "o-", label=order.replace("_", "-"))
    curve.legend()
    save_figure(curve, PLOTS / "tanaka.png")

    timing = plot_axes(
        xlabel="distance driven (m)", ylabel="mean time a viewpoint (ms)", ylim=(0, 20)
    )
    for moved in (0.75, 0.99):
        times = np.array([crossing(seed, moved).milliseconds for seed in range(5)])
        quarters = [round(float(part.mean()), 1) for part in np.array_split(times.mean(0), 4)]
        print(f"{moved:.0%} moved: {times.mean():.1f} ms a viewpoint; by quarter {quarters}")
        timing.plot(np.arange(times.shape[1]) / 2, times.mean(0), label=f"{moved:.0%} moved")
    timing.legend()
    save_figure(timing, PLOTS / "tanaka_time.png")
