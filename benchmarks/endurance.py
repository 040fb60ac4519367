"""Four simulated hours on one site: memory, and time a scan, hour by hour."""

from __future__ import annotations

import time

import numpy as np

from smlam_ros import Pipeline, Settings
from smlam_ros.map.occupancy import OccupancyMapper
from smlam_ros.simulation.cycab import Cycab

from .common import alone, megabytes, table
from .scenarios import trial


def hours() -> list[tuple[object, ...]]:
    cycab, pipeline = Cycab(0), Pipeline(Settings())
    grid, start = OccupancyMapper(0.1), cycab.pose
    rows: list[tuple[object, ...]] = []
    for hour in range(1, 5):
        scans = simulating = 0.0
        errors = []
        for _ in range(360):
            began = time.perf_counter()
            ticks = list(cycab.drive(10))
            simulating += time.perf_counter() - began
            for step, truth, *_ in trial.run(pipeline, ticks):
                scans += step.seconds
                assert step.estimate.pose is not None
                errors.append(start.to_parent(step.estimate.pose.position) - truth.position)
            grid.render(pipeline.estimator.map.scenery())
        # The simulator's own work is the same in every hour, so it shows the machine's speed.
        times = f"{scans / 36:.2f}", f"{scans / simulating:.2f}"
        error = f"{trial.rms(np.array(errors)):.2f}"
        sizes = len(pipeline.estimator.map.database.keyframes), pipeline.estimator.size
        rows.append((hour, f"{megabytes():.0f}", *times, *sizes, error))
    return rows


def main() -> dict[str, str]:
    times = "a scan, ms", "÷ the simulator's time"
    head = "hour", "MB", *times, "keyframes", "landmarks", "error with no fit, m"
    rows = alone(hours)
    return {"endurance": table(head, rows)}
