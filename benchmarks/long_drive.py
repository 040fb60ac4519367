"""`intel` ten times over, forwards and backwards in turn: time and memory, pass by pass."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator

from smlam_ros import Pipeline, State, Transform
from smlam_ros.files.bag_inputs import Input
from smlam_ros.process import freeze_imports

from .common import alone, megabytes, table
from .recordings import RECORDINGS, feed, inputs_of, score, settings_of

_PASSES = 10
_TURNAROUND = 0.2  # s between two passes
_YARDSTICK = 20  # for so many inputs, one of a drive's beginning is worked through as well


def _endless_beginning(inputs: tuple[Input, ...]) -> Iterator[None]:
    """The same work again and again. It shows the machine's speed."""
    while True:
        pipeline = Pipeline(settings_of("intel"))
        for value in inputs[: len(inputs) // _YARDSTICK]:
            feed(pipeline, [value])
            yield None


def passes() -> list[tuple[object, ...]]:
    inputs, pipeline = inputs_of("intel"), Pipeline(settings_of("intel"))
    rows: list[tuple[object, ...]] = []
    feed(pipeline, [value for value in inputs if isinstance(value, Transform)])
    drive = [value for value in inputs if not isinstance(value, Transform)]
    start, end, yardstick = drive[0].stamp, drive[-1].stamp, _endless_beginning(inputs)
    freeze_imports()
    for number in range(_PASSES):
        began, sign = start + number * (end - start + _TURNAROUND), (-1) ** number
        origin, spent, other, tracking, poses = (start, end)[number % 2], 0.0, 0.0, 0, []
        values: Iterable[Input] = drive[::sign]
        for count, value in enumerate(values):
            moved = value._replace(stamp=began + sign * (value.stamp - origin))
            for estimate, _, seconds in feed(pipeline, [moved]):
                spent, tracking = spent + seconds, tracking + (estimate.state is State.TRACKING)
                if estimate.pose:
                    poses.append((origin + sign * (estimate.stamp - began), estimate.pose))
            if count % _YARDSTICK == 0:
                before = time.perf_counter()
                next(yardstick)
                other += time.perf_counter() - before
        times = f"{1e3 * spent / len(poses):.2f}", f"{spent / other / _YARDSTICK:.2f}"
        error, share = score("intel", poses, ())["path_rmse"], f"{tracking / len(poses):.0%}"
        size = pipeline.estimator.size
        rows.append((number + 1, f"{megabytes():.0f}", *times, size, f"{error:.2f}", share))
        print(*rows[-1], flush=True)
    return rows


def main() -> dict[str, str]:
    if not RECORDINGS.exists():
        print("skipped: the recordings are absent")
        return {}
    head = "pass", "MB", "a scan, ms", "÷ a new map's", "walls", "path RMSE, m", "tracking"
    rows = alone(passes)
    return {"long_drive": table(head, [rows[0], rows[3], rows[-1]])}
