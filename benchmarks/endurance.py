"""Eight simulated hours on one site: memory, and time a scan, hour by hour."""

from __future__ import annotations

import os
import time
from pathlib import Path

import numpy as np

from smlam_ros import Pipeline, Settings
from smlam_ros.mapping.keyframes import Keyframes
from smlam_ros.mapping.occupancy import OccupancyMapper
from smlam_ros.simulation import trial
from smlam_ros.simulation.cycab import Cycab


def _megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 1e6


def main() -> None:
    cycab, pipeline = Cycab(0), Pipeline(Settings())
    keyframes, grid, start = Keyframes(), OccupancyMapper(0.1), cycab.pose
    for hour in range(1, 9):
        scans = simulating = 0.0
        errors = []
        for _ in range(360):
            began = time.perf_counter()
            ticks = list(cycab.drive(10))
            simulating += time.perf_counter() - began
            for step, truth, *_ in trial.run(pipeline, ticks):
                scans += step.seconds
                keyframes.offer(step.estimate, step.view)
                assert step.estimate.pose is not None
                errors.append(start.to_parent(step.estimate.pose.position) - truth.position)
            grid.render(keyframes.all(), pipeline.estimator.chart.positions())
        # The simulator's own work is the same in every hour, so it shows the machine's speed.
        print(
            f"hour {hour}: {_megabytes():.1f} MB, {scans / 36:.3f} ms a scan "
            f"({scans / simulating:.3f} of the simulator's time), "
            f"{len(pipeline.snapshot().landmarks)} landmarks, "
            f"{trial.rms(np.array(errors)):.3f} m off",
            flush=True,
        )
