"""The indoor recordings, beside MRPT's ICP-SLAM on the same raw scans and odometry."""

from __future__ import annotations

import functools
import itertools
from typing import NamedTuple

import numpy as np

from smlam_ros import Odometry, Pipeline, Scan, Transform
from smlam_ros.process import freeze_imports
from smlam_ros.sensing.ordering import InputQueue
from smlam_ros.sensing.tally import Tally

from .common import alone, in_parallel, table
from .peers import mrpt
from .peers.drive import Run
from .recordings import INDOOR, RECORDINGS, feed, inputs_of, score, settings_of

_CAP = 60.0  # s of MRPT's own work on a whole drive
_TUNING_SCANS = 1_000
_FINALISTS = 3  # of the settings drive the whole way


class Tuning(NamedTuple):
    map: str
    decimation: int
    gate: float  # m
    every_scan: int

    def __str__(self) -> str:
        return f"{self.map}, {self.decimation}, {self.gate}, {0 if self.every_scan else 0.2}"


_GRID = [
    Tuning(*values) for values in itertools.product(("points", "grid"), (1, 5), (0.3, 0.75), (0, 1))
]


@functools.cache
def _scans(name: str) -> tuple[list[float], list[bytes], float]:
    """Return the stamps, each scan as the driver reads it, and how far ahead the scanner is."""
    settings, stamps, records, ahead = settings_of(name), [], [], 0.0
    queue = InputQueue(settings, Tally())
    for value in inputs_of(name):
        if isinstance(value, Odometry):
            queue.add_odometry(value)
        elif isinstance(value, Transform):
            queue.add_transform(value)
        elif isinstance(value, Scan):
            queue.add_scan(value)
        for ready in queue.ready():
            scan, ahead = ready.sweep, ready.mount.item(3)
            assert isinstance(scan, Scan)
            ranges = np.where(scan.returns(settings.min_range, settings.max_range), scan.ranges, 0)
            aperture = scan.span - scan.angle_increment
            head = scan.stamp, *ready.odometry.pose, scan.angle_min + aperture / 2, aperture
            stamps.append(scan.stamp)
            records.append(np.r_[head, len(ranges), ranges].tobytes())
    return stamps, records, ahead


def icp(name: str, tuning: Tuning, scans: int | None = None) -> Run:
    stamps, records, ahead = _scans(name)
    return mrpt.run("mrpt_icp", (*tuning, _CAP, ahead), b"".join(records[:scans]), stamps)


def ours(name: str) -> Run:
    inputs, pipeline, poses, seconds = inputs_of(name), Pipeline(settings_of(name)), [], []
    freeze_imports()
    for value in inputs:
        for estimate, _, took in feed(pipeline, [value]):
            seconds.append(took)
            poses += [(estimate.stamp, estimate.pose)] if estimate.pose else []
    return Run(poses, [], 1e3 * np.array(seconds), 0.0)


def main() -> dict[str, str]:
    if not (RECORDINGS.exists() and mrpt.build("mrpt_icp")):
        print("skipped: it needs the recordings and MRPT")
        return {}
    rows = []
    for name in INDOOR:
        count = len(_scans(name)[0])
        tries = in_parallel(icp, [(name, tuning, _TUNING_SCANS) for tuning in _GRID])
        errors = [score(name, run.poses, ())["path_rmse"] for run in tries]
        finalists = [_GRID[index] for index in np.argsort(errors)[:_FINALISTS]]
        finalists = list(dict.fromkeys([*finalists, _GRID[4]]))  # and the demo's own
        runs = dict(zip(finalists, in_parallel(icp, [(name, t) for t in finalists]), strict=True))
        errors = [score(name, runs[tuning].poses, ())["path_rmse"] for tuning in finalists]
        best = finalists[int(np.lexsort((errors, [len(runs[t].poses) < count for t in runs]))[0])]
        own = alone(ours, name)
        for method, run in {"smlam": own, f"MRPT ({best})": runs[best]}.items():
            done, error = len(run.poses), score(name, run.poses, ())["path_rmse"]
            stopped = f", **stopped** at scan {done:,}" * (done < count)
            ratio = run.mean / own.milliseconds[:done].mean()
            rows.append((name, method, f"{error:.3f}{stopped}", f"{run.mean:.2f}", f"{ratio:.2f}"))
    return {"icp": table(("drive", "method", "path RMSE, m", "a scan, ms", "÷ ours"), rows)}
