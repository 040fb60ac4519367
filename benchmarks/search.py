"""Switched on with no pose in a large map: how long any one scan takes, and the memory."""

from __future__ import annotations

import math
import time

import numpy as np

from smlam_ros import Pipeline, Settings, State
from smlam_ros.process import freeze_imports
from smlam_ros.sensing.shedding import LoadShedder

from .common import alone, peak_megabytes, table
from .scenarios import field, trial

_AREA = 49.0  # m² for each landmark
_SETTINGS = Settings(mode="localization", detector="external", max_range=18.0, range_stddev=0.03)


def switched_on(count: int) -> list[str]:
    """Feed a pipeline in real time, set up as the node's is."""
    random = np.random.default_rng(0)
    poles = field.scattered(random, count, math.sqrt(count * _AREA) / 2 * (1 + 1j))
    path = field.poses_along(np.arange(0, 50, 0.4) + 0j)
    inputs = list(field.viewpoints(poles, path, _SETTINGS, field.Wheels(), random))
    survey = trial.survey(poles)
    freeze_imports()
    began, longest, found, error = time.perf_counter(), 0.0, math.inf, 0.0
    pipeline = Pipeline(_SETTINGS, survey, _shedder=LoadShedder())
    for number, (pair, true) in enumerate(zip(inputs, path, strict=True)):
        time.sleep(max(began + number * field.PERIOD - time.perf_counter(), 0))
        started = time.perf_counter()
        steps = list(field.cross(pipeline, iter([pair])))
        longest = max(longest, time.perf_counter() - started)
        if steps and (pose := steps[-1].estimate.pose) and pipeline.last:
            error = max(error, abs(pose.position - true.position))
            if pipeline.last.state is State.TRACKING:
                found = min(found, started - began)
        if started - began > found + 2:
            break
    figures = f"{1e3 * longest:.0f}", f"{found:.1f}", f"{error:.2f}", f"{peak_megabytes():.0f}"
    return [f"{count:,}", *figures]


def main() -> dict[str, str]:
    rows = [alone(switched_on, count) for count in (1_000, 10_000, 100_000)]
    head = "landmarks", "longest scan, ms", "found after, s", "worst error, m", "MB"
    return {"search": table(head, rows)}
